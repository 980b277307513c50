"""A UE's signal processing: samples in, samples out, on any radio and any schedule."""

import math

import numpy as np

from calibration.values import pack
from radios.interface import Capture, Samples
from testbed.cell import Cell
from testbed.nodes import listening
from testbed.nodes.reports import Measurement, Taps, View
from testbed.phy import impulse_response, ofdm, transport
from testbed.runlog.blobs import from_blob, to_blob
from testbed.schemes.interface import Heard

ADVANCE_TOLERANCE_S = 0.25e-6  # a smaller timing error is the fading's doing, not the distance's
_CONSTELLATIONS = 2  # slots; they are far larger than the other snapshots


class Ue:
    def __init__(self, cell: Cell, name: str) -> None:
        self._cell = cell
        self._config = cell.ue(name)
        self.noise_power = 1e-3  # per sample; set it once it has been measured

    def uplink(self, slot: int) -> Samples:
        link = self._cell.uplink(self._config)
        sent = transport.build(link, slot, self._cell.payload_key(self._config, uplink=True))
        return (self._cell.amplitude * ofdm.modulate(link.layout, sent.grid)).astype(np.complex64)

    def receive_downlink(
        self, slot: int, turn: str, capture: Capture, due_sample: int, told_windows: bytes | None = None
    ) -> tuple[dict[str, Measurement], View | None]:
        """Every scheme whose transmitter is `turn`, all on this one capture and with one timing."""
        if capture.faults:
            return {}, None
        cell, link = self._cell, self._cell.downlink(self._config, turn)
        samples = capture.samples.astype(np.complex128) / math.sqrt(self.noise_power)
        told = None if told_windows is None else from_blob(told_windows).astype(np.int64)
        heard = listening.hear(cell, link, slot, samples, cell.overhang(turn), told)
        delay_samples = capture.start_sample - due_sample + listening.first_path(heard)

        sent = transport.build(link, slot, cell.payload_key(self._config, uplink=False))
        measurements = {}
        for scheme in cell.schemes_of(turn):
            decoded = listening.decode(heard, scheme, sent)
            measurements[scheme] = Measurement(
                decoded.score,
                delay_samples,
                decoded.channel.sinr_db,
                float(decoded.rx_windows.mean()),
                rx_windows=to_blob(decoded.rx_windows, "<u2") if slot < cell.snapshots else None,
                symbols=to_blob(decoded.symbols, "<c8") if slot < min(cell.snapshots, _CONSTELLATIONS) else None,
            )
        return measurements, self._view(heard)

    def _view(self, heard: Heard) -> View:
        boost, taps = math.sqrt(self._config.power), None
        if self._cell.csi == "feedback":
            fitted = impulse_response.fit(heard.link, heard.slot, heard.grid, heard.channel)
            taps = Taps(pack(fitted.taps / boost), fitted.precursors)
        return View(pack(heard.channel.response[self._config.checked, 0] / boost), taps)


def warm_up(cell: Cell, name: str) -> None:
    """Compile and fill caches, so that the first exchange is as quick as the rest."""
    noise = Capture(listening.static(2 * cell.frame.slot_samples).astype(np.complex64), 0)
    for turn in cell.transmit_schemes:
        unwindowed = to_blob(np.zeros(cell.downlink(cell.ue(name)).layout.shape), "<u2")
        Ue(cell, name).receive_downlink(0, turn, noise, 0, unwindowed)
