"""The gNB's signal processing: samples in, samples out, on any radio and any schedule."""

import math
from collections.abc import Mapping

import numpy as np

from calibration.reciprocity import Reciprocity
from calibration.values import pack, unpack
from radios.interface import Capture, Samples
from testbed import schemes
from testbed.cell import Cell
from testbed.nodes import listening
from testbed.nodes.reports import Measurement, Shaping, Taps
from testbed.phy import impulse_response, transport
from testbed.phy.impulse_response import ImpulseResponse
from testbed.phy.spectrum import spectrum_db
from testbed.runlog.blobs import to_blob
from testbed.schemes.interface import Job, Shaped
from testbed.windowing.ramps import transmit_ramps
from testbed.windowing.transmit import Downlink


class Gnb:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.noise_power = 1e-3  # its own, per sample; set it once it has been measured
        self.maps: dict[str, Reciprocity] = {}  # without one, a UE's downlink and noise are taken to be the gNB's
        self._channels = {ue.name: ImpulseResponse(np.zeros(1, np.complex128)) for ue in cell.ues}
        self._truths = dict(self._channels)
        self._sounded_sample: dict[str, int] = {}

    def receive_uplink(
        self, name: str, slot: int, capture: Capture, due_sample: int | None, guard: int = 0
    ) -> Measurement:
        """Decode a UE's uplink, in an FFT window of its own, and keep its channel for the downlink."""
        if capture.faults:
            return Measurement()
        cell, ue = self._cell, self._cell.ue(name)
        link = cell.uplink(ue)
        samples = capture.samples.astype(np.complex128) / math.sqrt(self.noise_power)
        if name in self.maps:
            samples = self.maps[name].apply(samples, cell.sample_rate_hz)
        heard = listening.hear(cell, link, slot, samples, guard)
        sent = transport.build(link, slot, cell.payload_key(ue, uplink=True))
        decoded = listening.decode(heard, f"none/{cell.uplink_receiver}", sent)
        if cell.csi == "uplink":
            # The UE times its window by the same rule on the same channel, which places this response in it.
            self._channels[name] = impulse_response.fit(link, slot, decoded.grid, decoded.channel)
            self._sounded_sample[name] = capture.start_sample + heard.start_sample
        late = None if due_sample is None else capture.start_sample - due_sample + listening.first_path(heard)
        return Measurement(decoded.score, late, decoded.channel.sinr_db, float(decoded.rx_windows.mean()))

    def adopt(self, fed_back: Mapping[str, Taps], truths: Mapping[str, Taps], last_downlink_sample: int) -> None:
        """Take channels that were fed back from the downlink that started then, and any that a genie gave."""
        self._truths |= {name: ImpulseResponse(unpack(each.values), each.precursors) for name, each in truths.items()}
        for name, taps in (truths if self._cell.csi == "genie" else fed_back).items():
            link = self._cell.downlink(self._cell.ue(name))
            self._channels[name] = ImpulseResponse(unpack(taps.values), taps.precursors)
            self._sounded_sample[name] = last_downlink_sample + int(link.layout.symbol_starts[link.dmrs_symbols[-1]])

    def _channels_for(self, turn: str) -> dict[str, ImpulseResponse]:
        return self._truths if schemes.TRANSMIT[turn].genie else self._channels

    def downlink(self, slot: int, turn: str) -> tuple[Samples, list[Shaped]]:
        """The burst for all UEs, with `cell.overhang(turn)` samples before and after; and each UE's share."""
        cell = self._cell
        links, downlinks = [cell.downlink(ue, turn) for ue in cell.ues], []
        for ue, link in zip(cell.ues, links, strict=True):
            grid = math.sqrt(ue.power) * transport.build(link, slot, cell.payload_key(ue, uplink=False)).grid
            ramps, channel = transmit_ramps(link.layout, cell.ramp), self._channels_for(turn)[ue.name]
            downlinks.append(Downlink(link.layout, grid, ramps, channel, ue.power))
        shares = schemes.transmit_scheme(turn)(Job(downlinks, links, cell.ramp, cell.fixed_transmit, (cell.seed, slot)))

        count = cell.downlink_samples(turn) + 2 * cell.overhang(turn)
        burst = np.sum([np.pad(each.samples, (count - len(each.samples)) // 2) for each in shares], axis=0)
        return (cell.amplitude * burst).astype(np.complex64), shares

    def shapings(self, slot: int, turn: str, shares: list[Shaped], start_sample: int) -> dict[str, Shaping]:
        """What to log of a downlink that went out at this time."""
        cell, shapings, genie = self._cell, {}, schemes.TRANSMIT[turn].genie
        for ue, share in zip(cell.ues, shares, strict=True):
            age_s = predicted = None
            if genie or (sounded := self._sounded_sample.get(ue.name)) is not None:
                age_s = 0.0 if genie or cell.csi == "genie" else (start_sample - (sounded or 0)) / cell.sample_rate_hz
                predicted = pack(self._channels_for(turn)[ue.name].response(cell.downlink(ue).layout)[ue.checked])
            pictured = slot < cell.snapshots
            shapings[ue.name] = Shaping(
                float(share.tx_windows.mean()),
                age_s,
                predicted,
                to_blob(share.tx_windows, "<u2") if pictured else None,
                to_blob(share.rx_windows, "<u2") if share.rx_windows is not None and (pictured or genie) else None,
                to_blob(spectrum_db(share.samples, cell.sample_rate_hz), "<f2") if pictured else None,
            )
        return shapings


def warm_up(cell: Cell) -> None:
    """Compile and fill caches, so that the first exchange is as quick as the rest."""
    gnb, noise = Gnb(cell), Capture(listening.static(cell.frame.slot_samples).astype(np.complex64), 0)
    for ue in cell.ues:
        gnb.receive_uplink(ue.name, 0, noise, 0)
    for turn in cell.transmit_schemes:
        gnb.downlink(0, turn)
