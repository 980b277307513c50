"""A B200's transmit stream, under the policy next_burst (new_tx_control.v), and the events that tell how it went."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from radios.emulator.devices.usrp.clock import CALL_S, PACKET, TRANSPORT_S, Clock, Mishaps
from radios.emulator.own_clocks.transceiver import Emission
from radios.interface import Samples, clipping
from radios.resample import resample

_BURST_ACK, _UNDERFLOW, _TIME_ERROR = 1, 2, 8  # UHD's own codes
_FPGA_FIFO = 1 << 14  # radio_legacy.v: 2 ** 13 lines of two samples
_VIRTUAL_FIFO = 1 << 15  # all that lies between the host and the DAC, on the virtual clock
_RESAMPLER_REACH = 256  # samples


class Sending:
    def __init__(self, clock: Clock, mishaps: Mishaps) -> None:
        self._clock, self._mishaps, self._radio = clock, mishaps, clock.radio
        self.frames = 16  # num_send_frames
        self._gain_db = 0.0
        self._bursting = self._discarding = False
        self._busy_until = 0  # a burst is looked at only when those before it are over
        self._queued: deque[tuple[int, int]] = deque()  # the spans that the FIFOs still hold, on the running clock
        self._fraction = 0.0  # of a sample, by which the open burst lies behind the transceiver's grid
        self._sent_last = np.zeros(0, np.complex64)  # the end of what has come of it
        self._events: list[tuple[int, int]] = []
        self._wakeup = threading.Condition(clock.radio.air.lock)  # type: ignore[arg-type]

    def set_gain(self, gain_db: float) -> None:
        """At once, whatever is on air or queued: it is a register of the AD9361 (ad9361_device.cpp, set_gain)."""
        self._gain_db, now = gain_db, self._clock.now()
        later = [
            replace(each, begin=max(each.begin, now), gain_db=gain_db)
            for each in self._radio.emissions
            if each.end > now
        ]
        self._radio.cut(now)
        self._radio.emissions += later

    def _report(self, sample: int, code: int) -> None:
        self._events.append((sample, code))
        self._wakeup.notify_all()

    def _check_fed(self, more: bool) -> None:
        """An open burst that has run dry is over, and the rest of it is discarded."""
        if not self._bursting:
            return
        radio, now = self._radio, self._clock.now()
        starved = radio.fed_until is None or (self._clock.running and radio.fed_until < now)
        if starved or (more and self._mishaps.happens("underflow")):
            self._report(min(now, radio.fed_until or now), _UNDERFLOW)
            self._bursting, self._discarding, radio.fed_until = False, True, None

    def _begin(self, tick: int | None) -> None:
        radio, clock = self._radio, self._clock
        if self._mishaps.happens("slow send"):
            radio.spend(0.1)
        now = clock.now() + round(TRANSPORT_S * radio.rate_hz) if clock.running else radio.spend(CALL_S)
        now = max(now, self._busy_until)
        start, self._fraction = (now, 0.0) if tick is None else clock.sample(tick)
        if self._mishaps.happens("late burst", start):
            now = self._busy_until = max(now, start + 1)
        self._bursting, self._discarding = start >= now, start < now
        if self._bursting:
            radio.fed_until = start
        else:
            self._report(now, _TIME_ERROR)
        self._sent_last = self._sent_last[:0]

    def _fits_at(self, spans: Iterable[tuple[int, int]]) -> float:
        """The sample from which the buffer holds all that is left of these. Each leaves it only as it goes on air."""
        room = self._radio.config.habits.transmit_buffer_samples or self.frames * PACKET + _FPGA_FIFO
        for begin, end in reversed(list(spans)):
            if end - begin > room:
                return end - room
            room -= end - begin
        return -math.inf

    def _sleep_until(self, sample: float, most_s: float = math.inf) -> bool:
        """On the running clock. Returns whether that sample came within so many of the host's seconds."""
        give_up_s = time.monotonic() + most_s
        while self._clock.now() < sample:
            if (left_s := give_up_s - time.monotonic()) <= 0:
                return False
            self._clock.sleep(self._wakeup, sample, left_s)
        return True

    def _has_room(self, count: int, timeout_s: float) -> bool:
        """Wait until the first packet of so many samples fits."""
        radio = self._radio
        if not self._clock.running:
            return not self._bursting or radio.air.lock.wait_for(
                lambda: (radio.fed_until or 0) < radio.sample_at(radio.playhead_s) + _VIRTUAL_FIFO, timeout_s
            )
        now = self._clock.now()
        while self._queued and self._queued[0][1] <= now:
            self._queued.popleft()
        return self._sleep_until(self._fits_at([*self._queued, (0, min(count, PACKET))]), timeout_s)

    def _intake(self, start: int, count: int, timeout_s: float) -> tuple[int, float]:
        """How many samples a send hands over, and the sample at which it returns.

        UHD sends packet by packet, and gives up at the first that finds no room within the time-out
        (tx_streamer_impl.hpp, super_send_packet_handler.hpp).
        """
        taken, reached = 0, float(self._clock.now())
        if self._fits_at([*self._queued, (start, start + count)]) <= reached:
            return count, reached
        patience = timeout_s / self._radio.air.config.clock.slowdown * self._radio.rate_hz
        while taken < count:
            more = min(taken + PACKET, count)
            fits_at = self._fits_at([*self._queued, (start, start + more)])
            if fits_at > reached + patience:
                return taken, reached + patience
            taken, reached = more, max(reached, fits_at)
        return taken, reached

    def _emit(self, samples: Samples, count: int, start: int, on_its_tick: bool) -> None:
        """Put the first `count` of these samples on air."""
        converted = np.clip(samples.view(np.float32), -1, 1).view(np.complex64) if clipping(samples) else samples
        if self._fraction and on_its_tick:
            before = self._sent_last
            self._sent_last = np.concatenate([before, converted[:count]])[-_RESAMPLER_REACH:]
            converted = resample(np.concatenate([before, converted]), len(before) - self._fraction, 1, count)
        self._radio.emit(Emission(converted[:count], start, start, start + count, self._gain_db))
        self._radio.fed_until = start + count
        if self._clock.running:
            self._queued.append((start, start + count))

    def send(self, samples: Samples, tick: int | None, ends: bool, timeout_s: float) -> int:
        """How many samples were taken. A late burst is taken whole, and only an event tells."""
        radio, taken, returns_at = self._radio, len(samples), None
        if taken and not self._has_room(taken, timeout_s):
            return 0
        self._check_fed(more=taken > 0)
        if not (self._bursting or self._discarding):
            self._begin(tick)
        elif self._discarding and not ends:
            self._wakeup.wait(0.001)  # discarding takes time too

        if radio.fed_until is not None and taken:
            if self._clock.running:
                taken, returns_at = self._intake(radio.fed_until, taken, timeout_s)
            self._emit(samples, taken, radio.fed_until, on_its_tick=ends)
        if ends and taken == len(samples):
            self._end_burst(streamed=not taken)
        radio.air.lock.notify_all()
        if returns_at is not None:
            self._sleep_until(returns_at)
        return taken

    def _end_burst(self, streamed: bool) -> None:
        radio = self._radio
        if radio.fed_until is not None:
            # How full the FIFO was depends on the host's threads, and virtual time must not.
            if streamed and not self._clock.running:
                radio.fed_until = radio.spend(0) + _VIRTUAL_FIFO
                radio.cut(radio.fed_until)
            self._busy_until = radio.fed_until
            if not self._mishaps.happens("lost ack", radio.fed_until):
                self._report(radio.fed_until, _BURST_ACK)
        self.hang_up()

    def event(self, timeout_s: float) -> str:
        """The next event's code, or 0, and its time."""
        radio, clock = self._radio, self._clock
        if clock.running:
            give_up_s = time.monotonic() + timeout_s
            self._check_fed(more=False)
            while not (self._events and self._events[0][0] <= clock.now()):
                if (left_s := give_up_s - time.monotonic()) <= 0:
                    return "0 0"
                clock.sleep(self._wakeup, self._events[0][0] if self._events else radio.now + radio.rate_hz, left_s)
        else:
            limit = radio.now + round(timeout_s * radio.rate_hz)
            if not self._events or self._events[0][0] > limit:
                radio.wait_until(limit)
                return "0 0"
            radio.wait_until(self._events[0][0])
        sample, code = self._events.pop(0)
        return f"{code} {clock.ns(sample)}"

    def hand_over_events(self) -> str:
        """On the running clock, those that are settled: each one's code, its time, and the host's time for it.

        The plugin holds them back until then, as UHD's own queue would, and need not ask for each.
        """
        if not self._clock.running or self._bursting:
            return ""
        air, events, self._events = self._radio.air, self._events, []
        plugins_s = time.clock_gettime(time.CLOCK_MONOTONIC)  # C++'s steady_clock
        origin_s = plugins_s - air.running_s * air.config.clock.slowdown
        hosts_s = (origin_s + self._radio.time_of(sample) * air.config.clock.slowdown for sample, _ in events)
        return "".join(f" {code} {self._clock.ns(at)} {s}" for (at, code), s in zip(events, hosts_s, strict=True))

    def hang_up(self) -> None:
        """A burst that the host left open runs dry."""
        self._bursting, self._discarding, self._radio.fed_until = False, False, None

    def reset(self) -> None:
        """A new streamer drops what the last one left queued, and hears nothing of it (b200_io_impl.cpp)."""
        self._events.clear()
        self._queued.clear()
        self._busy_until = 0
        self._radio.cut(self._clock.now())
