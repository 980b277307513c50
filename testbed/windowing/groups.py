"""A burst as the transmit searches see it: independent groups, in which changed prefix samples add to the REs.

Within a group, REs are ordered by UE, symbol and subcarrier.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real
from testbed.phy.numerology import Layout
from testbed.windowing import receive
from testbed.windowing.ramps import Ramps
from testbed.windowing.transmit import Downlink, plain_waveform, steps


class Sources(NamedTuple):
    """How each RE of a group changes the waveform."""

    ue: Ints
    subcarrier: Ints
    prefix: Ints
    first_row: Ints  # of its prefix in the tables
    real: Real  # (prefix sample, RE): what a unit sample adds to each RE
    imag: Real


class Shapes(NamedTuple):
    """By UE."""

    ramps: tuple[Ramps, ...]
    waves: tuple[Complex, ...]


class Victims(NamedTuple):
    bounds: Ints  # UE u has the REs from bounds[u] to bounds[u + 1]
    signal: Real  # (RE,), over the noise
    cap: Real  # (UE,), on 1 + SINR
    run: int  # so many factors of 1 + SINR cannot overflow


def _demodulate(downlink: Downlink, layout: Layout, samples: Complex, symbols: slice) -> Complex:
    if downlink.rx_ramps is None or downlink.rx_windows is None:
        return ofdm.demodulate(layout, samples)
    return receive.demodulate(layout, samples, downlink.rx_ramps, downlink.rx_windows[:, symbols])


class Groups:
    """All layouts must span the same samples."""

    def __init__(self, downlinks: Sequence[Downlink]) -> None:
        self._downlinks = downlinks
        self.count = min(len(each.layout.prefixes) for each in downlinks)
        plain, errors, signals = plain_waveform(downlinks), [], []
        for each in downlinks:
            response = each.channel.response(each.layout)[:, None]
            errors.append(_demodulate(each, each.layout, each.channel.filter(plain), np.s_[:]) - response * each.grid)
            signals.append(np.broadcast_to(each.power * np.abs(response) ** 2, each.layout.shape))
        error, signal = self.gather(errors), self.gather(signals)[0].copy()
        self.errors: Real = np.stack([error.real, error.imag], axis=1)  # without windows: (group, part, RE)
        self.jumps: Complex = self.gather([steps(each.layout, each.grid) for each in downlinks])
        bounds = np.cumsum([0] + [each.grid.size // self.count for each in downlinks])
        cap = 2.0 ** np.array([each.cap_bits for each in downlinks])
        self.victims = Victims(bounds, signal, cap, int(1000 / np.log2(2 + signal.max())))
        waves = tuple(ofdm.phasors(each.layout, 0, max(each.layout.prefixes)) for each in downlinks)
        self.shapes = Shapes(tuple(each.ramps for each in downlinks), waves)
        self._tables: dict[object, Sources] = {}

    def gather(self, grids: Sequence[np.ndarray]) -> np.ndarray:
        """Each UE's (subcarrier, symbol) to (group, RE)."""
        return np.ascontiguousarray(np.hstack([grid.T.reshape(self.count, -1) for grid in grids]))

    def scatter(self, values: Ints) -> list[Ints]:
        shares = zip(np.split(values, self.victims.bounds[1:-1], axis=1), self._downlinks, strict=True)
        return [share.reshape(each.layout.shape[::-1]).T.copy() for share, each in shares]

    def sources(self, group: int) -> Sources:
        sizes = [len(each.layout.prefixes) // self.count for each in self._downlinks]
        symbols = [np.s_[group * size : (group + 1) * size] for size in sizes]
        layouts = tuple(
            replace(each.layout, prefixes=each.layout.prefixes[own])
            for each, own in zip(self._downlinks, symbols, strict=True)
        )
        # For plain receivers, groups differ only where a prefix is longer.
        key = layouts if all(each.rx_windows is None for each in self._downlinks) else group
        if key not in self._tables:
            self._tables[key] = self._table(layouts, symbols)
        return self._tables[key]

    def _table(self, layouts: Sequence[Layout], symbols: Sequence[slice]) -> Sources:
        """The paper's eq. diffsymbol, extended to every FFT window that a sample reaches, in any numerology."""
        spans = [
            np.arange(start, start + prefix)
            for layout in layouts
            for start, prefix in zip(layout.symbol_starts, layout.prefixes, strict=True)
        ]
        samples = np.unique(np.concatenate(spans))
        columns, facts = [], []
        for ue, (each, layout) in enumerate(zip(self._downlinks, layouts, strict=True)):
            taps = each.channel.taps
            arrivals = np.zeros((len(samples), layout.samples + len(taps)), np.complex128)
            np.put_along_axis(arrivals, samples[:, None] + np.arange(len(taps)), taps[None], axis=1)
            grids = _demodulate(each, layout, arrivals[:, each.channel.precursors :], symbols[ue])
            columns.append(grids.swapaxes(1, 2).reshape(len(samples), -1))
            for row, prefix in zip(np.searchsorted(samples, layout.symbol_starts), layout.prefixes, strict=True):
                facts.append(np.stack(np.broadcast_arrays(ue, np.arange(layout.allocation.count), prefix, row)))
        table = np.hstack(columns)
        owner, subcarrier, prefixes, first_row = np.ascontiguousarray(np.hstack(facts))
        return Sources(owner, subcarrier, prefixes, first_row, table.real.copy(), table.imag.copy())
