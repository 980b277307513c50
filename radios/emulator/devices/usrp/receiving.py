"""A B200's receive stream: when samples come, how they are stamped, and how they are lost."""

import math
import threading
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from radios.emulator.devices.usrp.clock import CALL_S, PACKET, TRANSPORT_S, Clock, Mishaps
from radios.emulator.devices.usrp.recipes import MOST_SAMPLES, Recipes
from radios.interface import Samples

Payload = Samples | NDArray[np.float64]  # samples, or on the running clock the recipe for them
NOTHING = np.zeros(0, np.complex64)

_TIMEOUT, _LATE_COMMAND, _OVERFLOW = 1, 2, 8  # UHD's own codes
_BLOCK = 8192  # on the virtual clock, samples reach the host in these
_FPGA_FIFO = 1 << 14  # radio_legacy.v: 2 ** 13 lines of two samples
_FLUSH_S = 1e-3  # b200_io_impl.cpp, handle_overflow
# A stream's first sample is stamped as it leaves the DDC (radio_legacy.v, new_rx_framer.v). By a simulation of
# that Verilog it is so many ticks late, at the first start and at later ones, when decimating by 2 and by 4.
_DDC_TICKS = {2: (77, 30), 4: (193, 52)}


@dataclass
class _Stream:
    first: int
    next: int
    end: float
    late: bool = False
    overrun: float = math.inf  # the first sample for which there was no room
    held: Samples | None = None  # the rest of a block


class Receiving:
    """An answer is the error code, whether packets were lost, the time stamp and the count; and a payload."""

    def __init__(self, clock: Clock, mishaps: Mishaps) -> None:
        self._clock, self._mishaps, self._radio = clock, mishaps, clock.radio
        self.recipes = Recipes(clock.radio) if clock.running else None
        self.frames = 16  # num_recv_frames
        self._stream: _Stream | None = None
        self._stalled = self._has_run = False
        self._paused_until = 0  # after an overflow, no stream starts before this sample
        # The air's own condition wakes all its threads at every step, which the running clock cannot afford.
        lock = clock.radio.air.lock
        self._wakeup = threading.Condition(lock) if clock.running else lock  # type: ignore[arg-type]

    def start(self, tick: int | None, count: float = math.inf) -> None:
        """At a tick, or at once, which is at any tick (new_rx_control.v)."""
        clock = self._clock
        now = clock.tick(clock.now())
        tick = now + 1 if tick is None else tick
        if tick < now:
            self._stream = _Stream(0, 0, 0, late=True)
        else:
            tick = max(tick, clock.tick(self._paused_until))
            first = clock.align(tick + _DDC_TICKS[2 if clock.ticks_per_sample <= 2 else 4][self._has_run])
            self._stream, self._has_run = _Stream(first, first, first + count), True
        self._stalled = False
        self._wakeup.notify_all()

    def stop(self) -> None:
        self._stream, self._stalled = None, False
        self._wakeup.notify_all()

    def receive(self, most: int, timeout_s: float) -> tuple[str, Payload]:
        return self._receive_running(most, timeout_s) if self._clock.running else self._receive_virtual(most, timeout_s)

    def _fault(self, stream: _Stream, count: int) -> str | None:
        """The answer, if something befalls the stream in place of its next samples."""
        if stream.late:
            self._stream = None
            return f"{_LATE_COMMAND} 0 0 0"
        if self._mishaps.happens("stall"):
            self._stalled = True
            return f"{_TIMEOUT} 0 0 0"
        if self._mishaps.happens("packet loss"):
            stream.next += PACKET
            return f"{_OVERFLOW} 1 0 0"
        if stream.next >= stream.overrun or self._mishaps.happens("overflow", stream.next + count):
            # The FPGA has stopped. UHD flushes, and starts it again with no time (rx_vita_core_3000.cpp).
            # On an RFNoC device it asks the time, and starts it 50 ms after that (radio_control_impl.cpp).
            clock = self._clock
            seen = clock.now() if clock.running else stream.next + count
            pause_s = self._radio.config.habits.overflow_pause_s or _FLUSH_S
            self._paused_until = seen + round((pause_s + CALL_S) * self._radio.rate_hz)
            first = clock.align(clock.tick(self._paused_until) + 1)
            self._stream = _Stream(first, first, stream.end) if stream.end == math.inf else None
            return f"{_OVERFLOW} 0 0 0"
        return None

    def _hand_over(self, stream: _Stream, count: int) -> str:
        answer = f"0 0 {self._clock.ns(stream.next)} {count}"
        stream.next += count
        if stream.next >= stream.end:
            self._stream = None
        return answer

    def _receive_running(self, most: int, timeout_s: float) -> tuple[str, Payload]:
        assert self.recipes
        give_up_s, transport = time.monotonic() + timeout_s, round(TRANSPORT_S * self._radio.rate_hz)
        while True:
            stream, now, left_s = self._stream, self._clock.now(), give_up_s - time.monotonic()
            due = math.inf
            if stream and not self._stalled:
                room = stream.next + self.frames * PACKET + _FPGA_FIFO
                if now > room:
                    stream.overrun = min(stream.overrun, room)
                count = int(min(most, MOST_SAMPLES, min(stream.end, stream.overrun) - stream.next))
                due = stream.next + count + (stream.first - stream.next - count) % PACKET + transport
                if left_s <= 0 and now < due:  # the whole packets that have come
                    count = min(count, now - transport - (now - transport - stream.first) % PACKET - stream.next)
                    due = now if count > 0 else due
                if now >= due:
                    if fault := self._fault(stream, count):
                        return fault, NOTHING
                    recipe = self.recipes.recipe(stream.next, count)
                    return self._hand_over(stream, count), recipe
            if left_s <= 0:
                return f"{_TIMEOUT} 0 0 0", NOTHING
            self._clock.sleep(self._wakeup, min(due, now + self._radio.rate_hz), left_s)

    def _receive_virtual(self, most: int, timeout_s: float) -> tuple[str, Payload]:
        radio = self._radio
        while (stream := self._stream) and not self._stalled and stream.held is None:
            count = int(min(_BLOCK, stream.end - stream.next))
            if stream.end < math.inf:
                radio.wait_until(stream.next + count)
            if radio.now < stream.next + count:
                if stream.next == stream.first:  # it has yet to start
                    break
                self._wakeup.wait()  # the time-out is in device time, which stands still meanwhile
            elif fault := self._fault(stream, count):
                return fault, NOTHING
            else:
                parts = np.rint(32767 * radio.hear(stream.next, count).view(np.float64)) / 32767
                stream.held = parts.astype(np.float32).view(np.complex64)
        if not stream or stream.held is None:
            self._wakeup.wait(min(timeout_s, 0.01))
            return f"{_TIMEOUT} 0 0 0", NOTHING

        count = min(most, len(stream.held) if stream.next // _BLOCK % 3 else 2 * PACKET)  # short reads
        samples, stream.held = stream.held[:count], stream.held[count:] if count < len(stream.held) else None
        return self._hand_over(stream, len(samples)), samples
