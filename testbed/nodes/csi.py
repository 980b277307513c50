"""Channels that reach the gNB by another way than the uplink: `csi = "feedback"` and `"genie"`."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy import fft

from calibration.values import Complex, Real, pack
from radios.emulator.bench import Bench
from radios.emulator.config import AirConfig
from radios.emulator.medium import Medium
from radios.emulator.truth import air_response, bench_response
from testbed.cell import GNB, Cell, UeConfig
from testbed.nodes.commands import Adopt, Command, Outcome, Redraw, Reveal
from testbed.nodes.reports import GnbReport, Taps, UeReport
from testbed.phy import timing

_GRID = 2048
_RINGING = 48


def _placed(cell: Cell, ue: UeConfig, response: Callable[[Real], Complex], spread_s: float, delay: float = 0.0) -> Taps:
    """A true response, in the FFT window of a UE that had timed its first path perfectly."""
    layout, cycles = cell.link(ue, uplink=False).layout, fft.fftfreq(_GRID)
    first_path = timing.early_samples(layout, cell.timing_margin, spread_s * cell.sample_rate_hz) + delay - round(delay)
    taps = fft.ifft(cell.amplitude * response(cycles) * np.exp(-2j * np.pi * cycles * first_path))
    return Taps(pack(taps[np.arange(-_RINGING, 2 * min(layout.prefixes) + _RINGING)]), _RINGING)


def bench_truth(cell: Cell, bench: Bench) -> dict[str, Taps]:
    links = bench.medium.peers[GNB]
    return {
        ue.name: _placed(cell, ue, partial(bench_response, bench, GNB, ue.name), links[ue.name].delay_spread_s)
        for ue in cell.ues
    }


def fed_back(reports: Mapping[str, UeReport]) -> Adopt:
    return Adopt(channels={name: each.view.taps for name, each in reports.items() if each.view and each.view.taps})


class IdealFeed:
    """For ideal radios: what the gNB adopts before each slot.

    Feedback comes from the slot before. The repeat of a slot for another scheme would be a genie in disguise.
    """

    def __init__(self, cell: Cell, air: AirConfig) -> None:
        self._cell, self._air, self._medium = cell, air, Medium(air)
        self._reports: dict[int, dict[str, UeReport]] = defaultdict(dict)

    def first(self) -> list[Adopt]:
        return [] if self._cell.csi == "uplink" else [self._for_slot(0, {})]

    def after(self, report: GnbReport | UeReport) -> list[Adopt]:
        slot, scheme = self._cell.turn(report.exchange)
        if self._cell.csi == "uplink" or isinstance(report, GnbReport) or scheme != self._cell.transmit_schemes[0]:
            return []
        self._reports[slot][report.ue] = report
        if len(self._reports[slot]) < len(self._cell.ues) or slot + 1 == self._cell.slots:
            return []
        return [self._for_slot(slot + 1, self._reports.pop(slot))]

    def _for_slot(self, slot: int, reports: Mapping[str, UeReport]) -> Adopt:
        cell = self._cell
        if cell.csi == "feedback":
            return fed_back(reports)
        drop, start = self._air.rounds.locate((slot * len(cell.transmit_schemes) + 1) * cell.frame.slot_samples)
        channels = {}
        for ue in cell.ues:
            link = self._medium.peers[GNB][ue.name]
            middle = partial(
                air_response, self._medium.fading(link, drop, GNB), start + cell.frame.downlink_samples / 2
            )

            def over_noise(cycles: Real, response: Callable[[Real], Complex] = middle) -> Complex:
                return response(cycles) / np.sqrt(self._air.noise_power)

            channels[ue.name] = _placed(cell, ue, over_noise, link.delay_spread_s, link.delay_s * cell.sample_rate_hz)
        return Adopt(channels=channels)


def obey_as_emulator(cell: Cell, bench: Bench, command: Command) -> Outcome:
    if isinstance(command, Redraw):
        bench.redraw(command.drop)
    return Outcome(channels=bench_truth(cell, bench) if isinstance(command, Reveal) else {})
