"""Timed bursts, and loops for cells that have a Pluto in them."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from radios.interface import Fault, Samples, clipping
from radios.usrp.feeder import Feed, Feeder
from radios.usrp.timebase import Lead, Timebase

_TAIL_S = 20e-6
_TURNAROUND = 4  # samples after one burst, before the device can start the next
_LOOP_CHUNK_S = 0.002
_LOOP_LEADS_S = 0.005, 0.1
_ACK_WAITS_S = 0.004, 0.064  # after a burst's end
_LONGEST_S = 1.0  # above any lead
_REMEMBERED = 256  # bursts; a schedule that was abandoned never asks how its last ones went
_FAULTS: dict[str, Fault] = {
    "time_error": "late",
    "underflow": "underflow",
    "underflow_in_packet": "underflow",
}


def _padded(samples: Samples, before: int = 0, after: int = 0) -> Samples:
    """A copy with zeros around it, and in the one form that UHD takes: it checks neither type nor stride."""
    return np.concatenate([np.zeros(before, np.complex64), samples, np.zeros(after, np.complex64)], dtype=np.complex64)


@dataclass(eq=False)
class _Sent:
    """A burst with its zeros, or a loop."""

    start: int
    end: int
    middle: int  # its acknowledgement comes after this, and that of the burst before it does not
    faults: tuple[Fault, ...]
    feed: Feed | None = None  # unless UHD took it whole at once


class Transmitter:
    """Several bursts may be queued, in the order of their times. The device's events are matched to them by time."""

    def __init__(self, uhd: Any, streamer: Any, timebase: Timebase, lead_in_s: float) -> None:
        self._types, self._streamer, self._time = uhd.types, streamer, timebase
        self._lead_in = timebase.samples(lead_in_s)  # of zeros, while the switch and the amplifier settle
        self._unasked: dict[int, _Sent] = {}  # by the start that the caller gave
        self._awaited: deque[_Sent] = deque()  # those whose fate is not known yet
        self._busy_until = 0
        self._given_up: _Sent | None = None
        self._ack_wait, self._loop_lead = Lead(*_ACK_WAITS_S), Lead(*_LOOP_LEADS_S)
        self._loop: _Sent | None = None  # until its faults are asked for
        self._feeder = Feeder(uhd, streamer, timebase)

    @property
    def failure(self) -> str | None:
        """Why it can send no more, if so."""
        return self._feeder.failure

    def _begin(self, feed: Feed) -> _Sent:
        samples, start = feed.samples, feed.start
        burst = _Sent(start, start + len(samples), start + len(samples) // 2, clipping(samples))
        if start < self._busy_until:  # the device would find it late, and the events of the two would be confused
            burst.faults += ("late",)
            return burst
        if burst.faults:  # UHD would wrap what lies beyond full scale
            np.clip(samples.view(np.float32), -1, 1, out=samples.view(np.float32))
        if len(self._awaited) >= _REMEMBERED:
            self._settle(self._awaited[0], "lost")
        self._awaited.append(burst)
        self._busy_until = burst.end + _TURNAROUND
        self._feeder.add(feed)
        burst.feed = None if feed.whole else feed
        return burst

    def send(self, samples: Samples, start_sample: int) -> None:
        """Queue a burst, and return at once however little the device's buffer holds."""
        self._end_loop()
        lead_in = self._lead_in
        if self._busy_until <= start_sample:  # close behind another burst, the amplifier is on already
            lead_in = min(lead_in, start_sample - self._busy_until)
        padded = _padded(samples, lead_in, self._time.samples(_TAIL_S))
        self._unasked[start_sample] = self._begin(Feed(padded, start_sample - lead_in))
        if len(self._unasked) > _REMEMBERED:
            del self._unasked[next(iter(self._unasked))]

    def loop(self, frame: Samples) -> int:
        """Returns the sample at which it starts."""
        self._end_loop()
        chunk = np.tile(_padded(frame), 1 + self._time.samples(_LOOP_CHUNK_S) // len(frame))
        start = max(self._time.now() + self._time.samples(self._loop_lead.seconds), self._busy_until)
        self._loop = self._begin(Feed(chunk, start, loops=True))
        return start

    def _end_loop(self) -> None:
        """Wait until what the device holds of any loop has been sent."""
        loop = self._loop
        if loop is None or (feed := loop.feed) is None or feed.stopped:
            return
        feed.stopped = True
        self._feeder.await_fed(feed)
        loop.end = max(loop.start + feed.taken, self._time.now())
        self._loop_lead.update(enough="late" not in self._await(loop))
        self._busy_until = 0

    def stop_loop(self) -> tuple[Fault, ...]:
        """Fall silent, and tell what spoilt the loop."""
        self._end_loop()
        loop, self._loop = self._loop, None
        return self._await(loop) if loop else ()

    def outcome(self, start_sample: int) -> tuple[Fault, ...]:
        """Wait for the end of the burst that was sent for this time. One that it knows nothing of is lost."""
        burst = self._unasked.pop(start_sample, None)
        return self._await(burst) if burst else ("lost",)

    def finish(self) -> None:
        """Wait until nothing is on air or queued. Nothing can be sent after this."""
        try:
            if not self.failure:
                self._end_loop()
        finally:
            self._feeder.close(self._time.host_s(_LONGEST_S))
        if self._awaited and not self.failure:
            self._await(self._awaited[-1])

    def _await(self, burst: _Sent) -> tuple[Fault, ...]:
        """A late send looks fine, so only the events tell. An acknowledgement that is overdue is given up."""
        if burst.feed:
            self._feeder.await_fed(burst.feed)
        event = self._types.TXAsyncMetadata()
        while burst in self._awaited:
            left_s = max(burst.end - self._time.now(), 0) / self._time.rate_hz + self._ack_wait.seconds
            if self._streamer.recv_async_msg(event, self._time.host_s(min(left_s, _LONGEST_S))):
                self._note(event.event_code.name, self._time.sample(event.time_spec) if event.has_time_spec else None)
            else:
                self._settle(burst, "lost")
                self._given_up = burst
        return tuple(dict.fromkeys(burst.faults))

    def _note(self, code: str, sample: int | None) -> None:
        """An event belongs to the last burst that was due by its time. With none, it repeats an older fault."""
        acknowledged = code == "burst_ack"
        if sample is None:
            due = list(self._awaited)[:1]
        else:
            due = [each for each in self._awaited if (each.middle if acknowledged else each.start - 1) <= sample]
        if acknowledged and (due or self._given_up):
            self._ack_wait.update(enough=bool(due))  # or it was only slow
            self._given_up = None
        if code == "time_error":  # the device takes bursts in order, so all that wait behind a late one are late too
            for burst in due:
                self._settle(burst, "late")
        elif due:
            self._settle(due[-1], None if acknowledged else _FAULTS.get(code, "lost"))

    def _settle(self, burst: _Sent, fault: Fault | None) -> None:
        """Those before it will hear nothing more."""
        while (earlier := self._awaited.popleft()) is not burst:
            earlier.faults += ("lost",)
        if fault:
            burst.faults += (fault,)
