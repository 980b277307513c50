"""One continuous receive stream, kept in a ring by its time stamps.

A stream command for each capture would be simpler, but some devices leak memory or turn late after
many commands, and others stop answering when idle.
"""

import threading
from collections import deque
from typing import Any

import numpy as np

from radios.interface import Capture, Samples, TimedDevice, clipping

_RING = 2 * TimedDevice.MEMORY_SAMPLES
_READ_S = 0.002
_START_LEAD_S = 0.02
_TIMEOUT_S = 0.1
_TIMEOUTS_BEFORE_RESTART = 3


class Receiver:
    def __init__(self, uhd: Any, usrp: Any, streamer: Any, rate_hz: float) -> None:
        self._types, self._usrp, self._streamer, self._rate_hz = uhd.types, usrp, streamer, rate_hz
        self._master_hz = usrp.get_master_clock_rate(0)
        self._ring = np.zeros(_RING, np.complex64)
        self._gaps: deque[tuple[int, int]] = deque(maxlen=256)
        self._end = 0
        self._changed = threading.Condition()
        self._commanding = threading.Lock()
        self._stopping = False
        self.failure: str | None = None
        self.first_sample = self._start()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _start(self) -> int:
        """At a time on the sample grid: an untimed start may fall between two samples."""
        start = self._usrp.get_time_now().to_ticks(self._rate_hz) + round(_START_LEAD_S * self._rate_hz)
        command = self._types.StreamCMD(self._types.StreamMode.start_cont)
        command.stream_now = False
        command.time_spec = self._types.TimeSpec.from_ticks(start, self._rate_hz)
        self._streamer.issue_stream_cmd(command)
        self._store(start, np.zeros(0, np.complex64))
        return start

    def _halt(self) -> None:
        self._streamer.issue_stream_cmd(self._types.StreamCMD(self._types.StreamMode.stop_cont))

    def _run(self) -> None:
        buffer = np.zeros(round(_READ_S * self._rate_hz), np.complex64)
        metadata, codes = self._types.RXMetadata(), self._types.RXMetadataErrorCode
        ticks_per_sample, timeouts = round(self._master_hz / self._rate_hz), 0
        try:
            while not self._stopping:
                count = self._streamer.recv(buffer, metadata, _TIMEOUT_S)
                broken = metadata.error_code not in (codes.none, codes.timeout, codes.overflow)
                timeouts = timeouts + 1 if metadata.error_code == codes.timeout and not count else 0
                if count:  # an overflow is reported late, behind good samples, so only the time stamps count
                    start, between = divmod(metadata.time_spec.to_ticks(self._master_hz), ticks_per_sample)
                    broken = broken or between != 0 or start < self._end
                    if not broken:
                        self._store(start, buffer[:count])
                if broken or timeouts >= _TIMEOUTS_BEFORE_RESTART:
                    timeouts = 0
                    with self._commanding:
                        self._halt()
                        self._drain(buffer, metadata)
                        if not self._stopping:
                            self._start()
            self._drain(buffer, metadata)
        except RuntimeError as error:
            with self._changed:
                self.failure = str(error)
                self._changed.notify_all()

    def _drain(self, buffer: Samples, metadata: Any) -> None:
        for _ in range(1000):
            self._streamer.recv(buffer, metadata, _TIMEOUT_S)
            if metadata.error_code == self._types.RXMetadataErrorCode.timeout:
                return

    def _store(self, start: int, samples: Samples) -> None:
        with self._changed:
            if start > self._end:
                self._gaps.append((self._end, start))
            head = samples[: _RING - start % _RING]
            self._ring[start % _RING :][: len(head)] = head
            self._ring[: len(samples) - len(head)] = samples[len(head) :]
            self._end = max(self._end, start + len(samples))
            self._changed.notify_all()

    def take(self, start: int, count: int, timeout_s: float) -> Capture | None:
        """None if the samples are not in yet. Those that were lost are zeros, and a fault."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._end >= start + count or self.failure, timeout_s):
                return None
            samples = self._ring[np.arange(start, start + count) % _RING]
            lost = False
            for low, high in (*self._gaps, (start, self._end - _RING), (self._end, start + count)):
                low, high = max(low - start, 0), min(high - start, count)
                if low < high:
                    samples[low:high], lost = 0, True
        return Capture(samples, start, ("overflow",) if lost else clipping(samples))

    def stop(self) -> None:
        """A device that is left streaming may need a power cycle."""
        self._stopping = True
        try:
            with self._commanding:
                self._halt()
        finally:
            self._thread.join(5.0)
            self._streamer = self._usrp = None
