"""The gNB's signal processing: samples in, samples out, on any radio and any schedule."""

import math

import numpy as np

from radios.interface import Capture, Samples
from testbed import schemes
from testbed.cell import Cell
from testbed.nodes.reports import Measurement, Shaping
from testbed.phy import estimation, impulse_response, ofdm, receiver, timing, transport
from testbed.windowing.ramps import transmit_ramps
from testbed.windowing.transmit import Downlink, apply_windows


class Gnb:
    def __init__(self, cell: Cell, noise_power: float) -> None:
        """`noise_power` is the gNB's own noise floor. It takes the UEs' to be the same."""
        self._cell = cell
        self._noise_amplitude = math.sqrt(noise_power)
        self._uplinks = {ue.name: cell.link(ue, uplink=True) for ue in cell.ues}
        self._downlinks = [cell.link(ue, uplink=False) for ue in cell.ues]
        self._ramps = [transmit_ramps(link.layout, cell.ramp) for link in self._downlinks]
        unknown = impulse_response.ImpulseResponse(np.zeros(1, np.complex128))
        self._channels = {ue.name: unknown for ue in cell.ues}
        self._sounded_sample: dict[str, int] = {}

    def receive_uplink(self, name: str, slot: int, capture: Capture, due_sample: int) -> Measurement:
        """Decode a UE's uplink, in an FFT window of its own, and keep its channel for the downlink."""
        if capture.faults:
            return Measurement()
        link = self._uplinks[name]
        samples = capture.samples.astype(np.complex128) / self._noise_amplitude
        arrival = timing.find(link, slot, samples, self._cell.timing_margin)
        grid = ofdm.demodulate(link.layout, samples[arrival.start_sample :])
        channel = estimation.estimate(link, slot, grid, arrival.profile)
        # The UE times its window by the same rule on the same channel, which places this response in it.
        self._channels[name] = impulse_response.fit(link, slot, grid, channel)
        self._sounded_sample[name] = capture.start_sample + arrival.start_sample

        sent = transport.build(link, slot, self._cell.payload_key(self._cell.ue(name), uplink=True))
        score = receiver.score(link, receiver.receive(link, grid, channel), sent)
        return Measurement(score, capture.start_sample - due_sample + arrival.first_path_sample)

    def downlink(self, slot: int, scheme: str, start_sample: int) -> tuple[Samples, dict[str, Shaping]]:
        """The burst for all UEs, windowed by a transmit scheme."""
        cell = self._cell
        downlinks = []
        for ue, link, ramps in zip(cell.ues, self._downlinks, self._ramps, strict=True):
            grid = math.sqrt(ue.power) * transport.build(link, slot, cell.payload_key(ue, uplink=False)).grid
            downlinks.append(Downlink(link.layout, grid, ramps, self._channels[ue.name], ue.power))
        tx_windows = schemes.transmit_scheme(scheme)(downlinks, self._downlinks)

        burst = np.zeros(cell.frame.downlink_samples, np.complex128)
        shapings = {}
        for ue, downlink, lengths in zip(cell.ues, downlinks, tx_windows, strict=True):
            burst += apply_windows(downlink.layout, downlink.grid, downlink.ramps, lengths)
            sounded = self._sounded_sample.get(ue.name)
            age_s = None if sounded is None else (start_sample - sounded) / cell.sample_rate_hz
            shapings[ue.name] = Shaping(float(lengths.mean()), age_s)
        return (cell.amplitude * burst).astype(np.complex64), shapings
