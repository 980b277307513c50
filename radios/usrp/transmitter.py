"""Timed bursts, and loops for cells that have a Pluto in them."""

import threading
from typing import Any

import numpy as np

from radios.interface import Fault, Samples, clipping

_LEAD_IN_S = 100e-6  # of zeros, while the switch and the amplifier settle
_TAIL_S = 20e-6
_LOOP_CHUNK_S = 0.002
_SEND_TIMEOUT_S = 1.0  # above any lead
_FAULTS: dict[str, Fault] = {
    "time_error": "late",
    "underflow": "underflow",
    "underflow_in_packet": "underflow",
}


def _for_uhd(samples: Samples) -> Samples:
    """UHD checks neither type nor stride, and wraps values beyond full scale."""
    return np.clip(np.ascontiguousarray(samples, np.complex64).view(np.float32), -1, 1).view(np.complex64)


class Transmitter:
    """One burst or loop at a time, so every event belongs to it."""

    def __init__(self, uhd: Any, streamer: Any, rate_hz: float) -> None:
        self._types, self._streamer, self._rate_hz = uhd.types, streamer, rate_hz
        self._faults: tuple[Fault, ...] = ()
        self._open = self._pending = False
        self._looping: threading.Thread | None = None
        self._stop = threading.Event()

    def _metadata(self, start_sample: int | None = None, ends: bool = False) -> Any:
        metadata = self._types.TXMetadata()
        metadata.end_of_burst = ends
        if start_sample is not None:
            metadata.start_of_burst = metadata.has_time_spec = True
            metadata.time_spec = self._types.TimeSpec.from_ticks(int(start_sample), self._rate_hz)
        return metadata

    def _begin(self, samples: Samples) -> None:
        self.stop()
        self._events(0.0)  # a late burst leaves several behind
        self._faults, self._open, self._pending = clipping(samples.astype(np.complex64)), True, True

    def send(self, samples: Samples, start_sample: int) -> None:
        """In one call with its end marked: later parts of a late burst would go on air at once."""
        self._begin(samples)
        lead_in = round(_LEAD_IN_S * self._rate_hz)
        padded = _for_uhd(np.pad(samples, (lead_in, round(_TAIL_S * self._rate_hz))))
        sent = self._streamer.send(padded, self._metadata(start_sample - lead_in, ends=True), _SEND_TIMEOUT_S)
        self._open = sent < len(padded)
        if self._open:
            self._faults += ("underflow",)
            self.stop()

    def loop(self, frame: Samples, start_sample: int) -> None:
        self._begin(frame)
        chunk = np.tile(_for_uhd(frame), 1 + int(_LOOP_CHUNK_S * self._rate_hz / len(frame)))
        sent = self._streamer.send(chunk, self._metadata(start_sample), _SEND_TIMEOUT_S)
        self._stop.clear()
        self._looping = threading.Thread(target=self._feed, args=[chunk, sent % len(chunk)], daemon=True)
        self._looping.start()

    def _feed(self, chunk: Samples, position: int) -> None:
        metadata = self._metadata()
        try:
            while not self._stop.is_set():  # a send that times out takes only part
                position = (position + self._streamer.send(chunk[position:], metadata, 0.01)) % len(chunk)
        except RuntimeError:
            self._faults += ("lost",)

    def stop(self) -> None:
        if self._looping:
            self._stop.set()
            self._looping.join(5.0)
            self._looping = None
        if self._open:
            self._open = False
            self._streamer.send(np.zeros((1, 0), np.complex64), self._metadata(ends=True), _SEND_TIMEOUT_S)

    def _events(self, timeout_s: float) -> tuple[Fault, ...]:
        """Until the burst is acknowledged or has failed. A late send looks fine; only these tell."""
        event, faults = self._types.TXAsyncMetadata(), list[Fault]()
        while self._streamer.recv_async_msg(event, 0.0 if faults else timeout_s):
            if event.event_code.name != "burst_ack":
                faults.append(_FAULTS.get(event.event_code.name, "lost"))
            elif timeout_s:
                return tuple(faults)
        return tuple(faults) or ("lost",)

    def outcome(self) -> tuple[Fault, ...]:
        """Wait for the end of the burst or the stopped loop."""
        if not self._pending:
            return ()
        self._pending = False
        return tuple(dict.fromkeys(self._faults + self._events(_SEND_TIMEOUT_S)))
