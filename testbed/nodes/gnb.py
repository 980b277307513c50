"""The gNB's signal processing: samples in, samples out, on any radio and any schedule."""

import math
from collections.abc import Mapping

import numpy as np

from calibration.reciprocity import Reciprocity
from calibration.values import pack, unpack
from radios.interface import Capture, Samples
from testbed import schemes
from testbed.cell import Cell
from testbed.nodes.reports import Measurement, Shaping, Taps
from testbed.nodes.ue import static
from testbed.phy import estimation, impulse_response, ofdm, receiver, timing, transport
from testbed.phy.arrays import Ints
from testbed.windowing.ramps import transmit_ramps
from testbed.windowing.transmit import Downlink, apply_windows


class Gnb:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.noise_power = 1e-3  # its own, per sample; set it once it has been measured
        self.maps: dict[str, Reciprocity] = {}  # without one, a UE's downlink and noise are taken to be the gNB's
        self._uplinks = {ue.name: cell.link(ue, uplink=True) for ue in cell.ues}
        self._downlinks = [cell.link(ue, uplink=False) for ue in cell.ues]
        self._ramps = [transmit_ramps(link.layout, cell.ramp) for link in self._downlinks]
        unknown = impulse_response.ImpulseResponse(np.zeros(1, np.complex128))
        self._channels = {ue.name: unknown for ue in cell.ues}
        self._sounded_sample: dict[str, int] = {}

    def receive_uplink(
        self, name: str, slot: int, capture: Capture, due_sample: int | None, guard: int = 0
    ) -> Measurement:
        """Decode a UE's uplink, in an FFT window of its own, and keep its channel for the downlink."""
        if capture.faults:
            return Measurement()
        link = self._uplinks[name]
        samples = capture.samples.astype(np.complex128) / math.sqrt(self.noise_power)
        if name in self.maps:
            samples = self.maps[name].apply(samples, self._cell.sample_rate_hz)
        arrival = timing.find(link, slot, samples, self._cell.timing_margin, guard)
        grid = ofdm.demodulate(link.layout, samples[arrival.start_sample :])
        channel = estimation.estimate(link, slot, grid, arrival.profile)
        if self._cell.csi == "uplink":
            # The UE times its window by the same rule on the same channel, which places this response in it.
            self._channels[name] = impulse_response.fit(link, slot, grid, channel)
            self._sounded_sample[name] = capture.start_sample + arrival.start_sample

        sent = transport.build(link, slot, self._cell.payload_key(self._cell.ue(name), uplink=True))
        score = receiver.score(link, receiver.receive(link, grid, channel), sent)
        late = None if due_sample is None else capture.start_sample - due_sample + arrival.first_path_sample
        return Measurement(score, late, channel.sinr_db)

    def adopt(self, channels: Mapping[str, Taps], last_downlink_sample: int) -> None:
        """Take channels that were fed back from the downlink that started then, or that a genie gave."""
        for ue, link in zip(self._cell.ues, self._downlinks, strict=True):
            if taps := channels.get(ue.name):
                self._channels[ue.name] = impulse_response.ImpulseResponse(unpack(taps.values), taps.precursors)
                last_dmrs = int(link.layout.symbol_starts[link.dmrs_symbols[-1]])
                self._sounded_sample[ue.name] = last_downlink_sample + last_dmrs

    def downlink(self, slot: int, scheme: str) -> tuple[Samples, list[Ints]]:
        """The burst for all UEs, and the windows that the transmit scheme gave each."""
        cell = self._cell
        downlinks = []
        for ue, link, ramps in zip(cell.ues, self._downlinks, self._ramps, strict=True):
            grid = math.sqrt(ue.power) * transport.build(link, slot, cell.payload_key(ue, uplink=False)).grid
            downlinks.append(Downlink(link.layout, grid, ramps, self._channels[ue.name], ue.power))
        tx_windows = schemes.transmit_scheme(scheme)(downlinks, self._downlinks)

        burst = np.zeros(cell.frame.downlink_samples, np.complex128)
        for downlink, lengths in zip(downlinks, tx_windows, strict=True):
            burst += apply_windows(downlink.layout, downlink.grid, downlink.ramps, lengths)
        return (cell.amplitude * burst).astype(np.complex64), tx_windows

    def shapings(self, tx_windows: list[Ints], start_sample: int) -> dict[str, Shaping]:
        """What to log of a downlink that went out at this time."""
        shapings = {}
        for ue, link, lengths in zip(self._cell.ues, self._downlinks, tx_windows, strict=True):
            age_s = predicted = None
            if (sounded := self._sounded_sample.get(ue.name)) is not None:
                age_s = 0.0 if self._cell.csi == "genie" else (start_sample - sounded) / self._cell.sample_rate_hz
                predicted = pack(self._channels[ue.name].response(link.layout)[ue.checked])
            shapings[ue.name] = Shaping(float(lengths.mean()), age_s, predicted)
        return shapings


def warm_up(cell: Cell) -> None:
    """Compile and fill caches, so that the first exchange is as quick as the rest."""
    gnb = Gnb(cell)
    for ue in cell.ues:
        gnb.receive_uplink(ue.name, 0, static(cell.frame.slot_samples), 0)
    for scheme in cell.transmit_schemes:
        gnb.downlink(0, scheme)
