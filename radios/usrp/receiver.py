"""One continuous receive stream, kept in a ring by its time stamps.

A stream command for each capture would be simpler, but some devices leak memory or turn late after
many commands, and others stop answering when idle.
"""

import threading
from collections import deque
from typing import Any

import numpy as np

from radios.interface import Capture, Samples, TimedDevice, clipping
from radios.usrp import library
from radios.usrp.timebase import LATENCY_S, TIMEOUT_S, Lead, Timebase

_RING = 2 * TimedDevice.MEMORY_SAMPLES
_READ_S = 0.002  # a capture that was not announced may be this late
_LONGEST_READ_S = 0.006  # while one that was is awaited
_START_LEADS_S = 0.005, 0.2
_TIMEOUT_S = 0.03
_TIMEOUTS_BEFORE_RESTART = 3
_PAUSE_S = 0.09  # for which a stream may stand still; an RFNoC device's does for 50 ms after an overflow
_DRAIN_S = 0.01


class Receiver:
    """UHD restarts the stream itself after an overflow, so that costs only the samples that were lost.

    While the stream stands still, captures are given up as their times pass, so that the node keeps its pace.
    """

    def __init__(self, uhd: Any, streamer: Any, timebase: Timebase) -> None:
        self._types, self._streamer, self._time = uhd.types, streamer, timebase
        self._usual, self._longest = timebase.samples(_READ_S), timebase.samples(_LONGEST_READ_S)
        self._ring = np.zeros(_RING + self._longest, np.complex64)  # a read may run over its end
        self._gaps: deque[tuple[int, int]] = deque(maxlen=256)
        self._end = 0
        self._wanted: list[int] = []  # the ends of the captures that are due, at which a read should end too
        self._changed = threading.Condition()
        self._commanding = threading.Lock()
        self._lead = Lead(*_START_LEADS_S)
        self._stopping = self._flowing = self._commanded = False
        self._due = 0  # while it does not flow: the sample from which it is waited for
        self._stood_since: int | None = None  # and when that was first seen
        self._silent_until = 0  # and a sample before which none will come
        self.failure: str | None = None
        self._start()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _start(self) -> None:
        """At a time: some devices send nothing, or zeros, after an untimed start."""
        self.start_sample = self._time.ask() + self._time.samples(self._lead.seconds)
        self._stand_still(self.start_sample)
        self._commanded = True
        command = self._types.StreamCMD(self._types.StreamMode.start_cont)
        command.stream_now = False
        command.time_spec = self._time.time_spec(self.start_sample)
        self._streamer.issue_stream_cmd(command)
        self._store(self.start_sample - 1, 0)  # its grid may lie a little before ours

    def _halt(self) -> None:
        self._streamer.issue_stream_cmd(self._types.StreamCMD(self._types.StreamMode.stop_cont))

    def _stand_still(self, due: int) -> None:
        """No samples are expected before `due`. A stream that never flows again is a failure, not endless faults."""
        with self._changed:
            self._flowing, self._due = False, due
        if self._stood_since is None:
            self._stood_since = due
        elif due - self._stood_since > self._time.samples(TIMEOUT_S):
            raise RuntimeError(f"it has sent no samples for {TIMEOUT_S:g} s")

    def _run(self) -> None:
        try:
            buffer, metadata = np.zeros(self._longest, np.complex64), self._types.RXMetadata()
            while True:
                self._read_until_broken(metadata)
                with self._commanding:
                    if self._stopping:
                        break
                    self._halt()
                    self._drain(buffer, metadata)
                    self._start()
            self._drain(buffer, metadata)
        except Exception as error:  # whatever it is, someone may be waiting for this thread
            with self._changed:
                self.failure = library.reason(error)
                self._changed.notify_all()

    def _read_until_broken(self, metadata: Any) -> None:
        """It returns when the stream must be started again, or is being stopped."""
        codes, timeouts = self._types.RXMetadataErrorCode, 0
        timeout, late, overflow = int(codes.timeout), int(codes.late), int(codes.overflow)
        harmless = {int(codes.none), overflow, timeout}
        while not self._stopping and timeouts < _TIMEOUTS_BEFORE_RESTART:
            began = None if self._flowing else self._time.glance()
            timeout_s = self._time.host_s(_TIMEOUT_S if self._flowing else _READ_S)
            # Straight into the ring, at the place where the samples belong unless some were lost.
            count = self._streamer.recv(self._ring[self._end % _RING :][: self._next_read()], metadata, timeout_s)
            code = int(metadata.error_code)
            if code == late or (count and self._commanded):
                self._lead.update(enough=count > 0)
                self._commanded = False
            if code not in harmless:
                return
            if count:  # an overflow is reported late, behind good samples, so only the stamps tell what was lost
                if (start := self._time.follow(metadata.time_spec, count)) < self._end:
                    return
                self._store(start, count)
                timeouts = 0
            elif code == overflow:
                self._stand_still(self._time.glance())
            elif began is None:
                timeouts += 1
            elif not self._wait_on(began):
                return

    def _wait_on(self, began: int) -> bool:
        """A read that began at this sample has found the stream standing still. Returns whether it may yet flow."""
        with self._changed:
            self._silent_until = began - self._time.samples(LATENCY_S)
            self._changed.notify_all()
        return began - self._due < self._time.samples(_PAUSE_S)

    def _next_read(self) -> int:
        with self._changed:
            left = min(self._wanted, default=0) - self._end
        return min(left, self._longest) if left > 0 else self._usual

    def _drain(self, buffer: Samples, metadata: Any) -> None:
        for _ in range(1000):
            self._streamer.recv(buffer, metadata, _DRAIN_S)
            if metadata.error_code == self._types.RXMetadataErrorCode.timeout:
                return

    def _store(self, start: int, count: int) -> None:
        """Account for samples that were read to the ring's place for `_end`."""
        with self._changed:
            ring, place = self._ring, start % _RING
            if start > self._end:
                self._gaps.append((self._end, start))
                ring[place:][:count] = ring[self._end % _RING :][:count]
            if place + count > _RING:
                ring[: place + count - _RING] = ring[_RING : place + count]
            self._end = max(self._end, start + count)
            wanted, self._wanted = self._wanted, [end for end in self._wanted if end > self._end]
            if len(wanted) > len(self._wanted) or not self._flowing:
                self._changed.notify_all()
            if count:
                self._flowing, self._stood_since = True, None

    @property
    def settled_until(self) -> int:
        """Each sample before this one has come, or is lost."""
        return self._end if self._flowing else max(self._end, self._silent_until)

    def await_flow(self, timeout_s: float) -> bool:
        """Whether samples have come, and with them their grid, or the stream has failed."""
        with self._changed:
            return self._changed.wait_for(lambda: self._flowing or self.failure is not None, timeout_s)

    def expect(self, end: int) -> None:
        """Someone will wait for the samples before `end`."""
        with self._changed:
            if end > self._end and end not in self._wanted:
                self._wanted.append(end)

    def take(self, start: int, count: int, timeout_s: float) -> Capture | None:
        """None if the samples are not in yet. Those that were lost are zeros, and a fault."""
        with self._changed:
            self.expect(start + count)
            if not self._changed.wait_for(lambda: self.settled_until >= start + count or self.failure, timeout_s):
                return None
            samples = np.empty(count, np.complex64)
            old = max(count - _RING, 0)
            head = self._ring[(start + old) % _RING : _RING][: count - old]
            samples[old : old + len(head)], samples[old + len(head) :] = head, self._ring[: count - old - len(head)]
            lost, oldest = False, self._end + self._longest - _RING  # the read under way overwrites those before it
            for low, high in (*self._gaps, (start, oldest), (self._end, start + count)):
                if high > start and (low := max(low - start, 0)) < (high := min(high - start, count)):
                    samples[low:high], lost = 0, True
        return Capture(samples, start, ("overflow",) if lost else clipping(samples))

    def stop(self) -> None:
        """A device that is left streaming may need a power cycle."""
        try:
            with self._commanding:  # so the thread drains the stream only once it has been halted
                self._stopping = True
                self._halt()
        finally:
            self._thread.join(5.0)
