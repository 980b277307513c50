"""A UE's signal processing: samples in, samples out, on any radio and any schedule."""

import math

import numpy as np

from calibration.values import pack
from radios.interface import Capture, Samples
from testbed import schemes
from testbed.cell import Cell
from testbed.nodes.reports import Measurement, Taps, View
from testbed.phy import estimation, impulse_response, ofdm, receiver, timing, transport
from testbed.schemes.interface import Heard
from testbed.windowing.ramps import receive_ramps

ADVANCE_TOLERANCE_S = 0.25e-6  # a smaller timing error is the fading's doing, not the distance's


class Ue:
    def __init__(self, cell: Cell, name: str) -> None:
        self._cell = cell
        self.noise_power = 1e-3  # per sample; set it once it has been measured
        self._config = cell.ue(name)
        self._uplink = cell.link(self._config, uplink=True)
        self._downlink = cell.link(self._config, uplink=False)
        self._ramps = receive_ramps(self._downlink.layout, cell.ramp)

    def uplink(self, slot: int) -> Samples:
        sent = transport.build(self._uplink, slot, self._cell.payload_key(self._config, uplink=True))
        return (self._cell.amplitude * ofdm.modulate(self._uplink.layout, sent.grid)).astype(np.complex64)

    def receive_downlink(
        self, slot: int, turn: str, capture: Capture, due_sample: int
    ) -> tuple[dict[str, Measurement], View | None]:
        """Every scheme whose transmit half is `turn`, all on this one capture and with one timing."""
        receivers = {scheme: schemes.receive_scheme(rx) for scheme, rx in self._cell.receivers(turn).items()}
        if capture.faults:
            return {}, None

        link = self._downlink
        samples = capture.samples.astype(np.complex128) / math.sqrt(self.noise_power)
        arrival = timing.find(link, slot, samples, self._cell.timing_margin)
        samples = samples[arrival.start_sample :]
        plain = ofdm.demodulate(link.layout, samples)
        heard = Heard(link, samples, plain, estimation.estimate(link, slot, plain, arrival.profile), self._ramps)
        delay_samples = capture.start_sample - due_sample + arrival.first_path_sample

        sent = transport.build(link, slot, self._cell.payload_key(self._config, uplink=False))  # to score only
        measurements = {}
        for scheme, receive in receivers.items():
            rx_windows, grid = receive(heard)
            channel = heard.channel if grid is plain else estimation.estimate(link, slot, grid, arrival.profile)
            score = receiver.score(link, receiver.receive(link, grid, channel), sent)
            measurements[scheme] = Measurement(score, delay_samples, channel.sinr_db, float(rx_windows.mean()))
        return measurements, self._view(slot, heard)

    def _view(self, slot: int, heard: Heard) -> View:
        boost, taps = math.sqrt(self._config.power), None
        if self._cell.csi == "feedback":
            fitted = impulse_response.fit(heard.link, slot, heard.grid, heard.channel)
            taps = Taps(pack(fitted.taps / boost), fitted.precursors)
        return View(pack(heard.channel.response[self._config.checked, 0] / boost), taps)


def static(count: int) -> Capture:
    return Capture(np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64), 0)


def warm_up(cell: Cell, name: str) -> None:
    """Compile and fill caches, so that the first exchange is as quick as the rest."""
    for scheme in cell.transmit_schemes:
        Ue(cell, name).receive_downlink(0, scheme, static(cell.frame.slot_samples), 0)
