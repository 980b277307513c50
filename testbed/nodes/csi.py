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
from testbed.nodes.commands import Adopt, Command, Outcome, Redraw, Reveal, UseWindows
from testbed.nodes.reports import GnbReport, Taps, UeReport
from testbed.phy import timing
from testbed.schemes import TRANSMIT

_GRID = 2048
_RINGING = 48


def _placed(cell: Cell, ue: UeConfig, response: Callable[[Real], Complex], spread_s: float, delay: float = 0.0) -> Taps:
    """A true response, in the FFT window of a UE that had timed its first path perfectly."""
    link, cycles = cell.downlink(ue), fft.fftfreq(_GRID)
    first_path = timing.early_samples(link, cell.timing_margin, spread_s * cell.sample_rate_hz) + delay - round(delay)
    taps = fft.ifft(cell.amplitude * response(cycles) * np.exp(-2j * np.pi * cycles * first_path))
    return Taps(pack(taps[np.arange(-_RINGING, 2 * link.prefix + _RINGING)]), _RINGING)


def bench_truth(cell: Cell, bench: Bench) -> dict[str, Taps]:
    links = bench.medium.peers[GNB]
    return {
        ue.name: _placed(cell, ue, partial(bench_response, bench, GNB, ue.name), links[ue.name].delay_spread_s)
        for ue in cell.ues
    }


def fed_back(reports: Mapping[str, UeReport]) -> dict[str, Taps]:
    return {name: each.view.taps for name, each in reports.items() if each.view and each.view.taps}


class IdealFeed:
    """For ideal radios: what the gNB adopts before each slot, and the windows that a genie gives the UEs.

    Feedback comes from the slot before. The repeat of a slot for another scheme would be a genie in disguise.
    """

    def __init__(self, cell: Cell, air: AirConfig) -> None:
        self._cell, self._air, self._medium = cell, air, Medium(air)
        self._reports: dict[int, dict[str, UeReport]] = defaultdict(dict)

    def first(self) -> list[tuple[str, Command]]:
        return [self._for_slot(0, {})] if self._cell.adopts_channels else []

    def after(self, report: GnbReport | UeReport) -> list[tuple[str, Command]]:
        """Who is to be told what, now that this report has come."""
        slot, turn = self._cell.turn(report.exchange)
        if isinstance(report, GnbReport):
            told = report.downlinks if TRANSMIT[turn].tells_windows else {}
            return [(name, UseWindows(rx_windows=shaping.rx_windows)) for name, shaping in told.items()]
        if not self._cell.adopts_channels or turn != self._cell.transmit_schemes[0]:
            return []
        self._reports[slot][report.ue] = report
        if len(self._reports[slot]) < len(self._cell.ues) or slot + 1 == self._cell.slots:
            return []
        return [self._for_slot(slot + 1, self._reports.pop(slot))]

    def _for_slot(self, slot: int, reports: Mapping[str, UeReport]) -> tuple[str, Command]:
        return GNB, Adopt(fed_back=fed_back(reports), truths=self._truths(slot) if self._cell.needs_truth else {})

    def _truths(self, slot: int) -> dict[str, Taps]:
        """In the middle of the downlink."""
        cell = self._cell
        drop, start = self._air.rounds.locate(
            slot * len(cell.transmit_schemes) * cell.period_samples + cell.frame.slot_samples
        )
        channels = {}
        for ue in cell.ues:
            link = self._medium.peers[GNB][ue.name]
            middle = partial(
                air_response, self._medium.fading(link, drop, GNB), start + cell.frame.downlink_samples / 2
            )

            def over_noise(cycles: Real, response: Callable[[Real], Complex] = middle) -> Complex:
                return response(cycles) / np.sqrt(self._air.noise_power)

            channels[ue.name] = _placed(cell, ue, over_noise, link.delay_spread_s, link.delay_s * cell.sample_rate_hz)
        return channels


def obey_as_emulator(cell: Cell, bench: Bench, command: Command) -> Outcome:
    if isinstance(command, Redraw):
        bench.redraw(command.drop)
    return Outcome(channels=bench_truth(cell, bench) if isinstance(command, Reveal) else {})
