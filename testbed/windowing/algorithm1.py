"""Peköz et al., Algorithm 1, in its differential form: a transmit window length for every RE.

A trial changes a few prefix samples. A table gives what each of those samples adds to every RE of
the group, through that RE's channel, so no trial rebuilds the waveform.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real, kernel
from testbed.phy.impulse_response import ImpulseResponse
from testbed.phy.numerology import Layout
from testbed.windowing.ramps import Ramps
from testbed.windowing.transmit import Downlink, steps

LEAST_GAIN = 1e-9  # relative; a smaller rise in utility is a tie


class _Sources(NamedTuple):
    """How each RE of a group changes the waveform. REs are ordered by UE, symbol and subcarrier."""

    ue: Ints
    subcarrier: Ints
    prefix: Ints
    first_row: Ints  # of its prefix in the tables
    real: Real  # (prefix sample, RE): what a unit sample adds to each RE
    imag: Real


class _Victims(NamedTuple):
    bounds: Ints  # UE u has the REs from bounds[u] to bounds[u + 1]
    signal: Real  # (RE,), over the noise
    cap: Real  # (UE,), on 1 + SINR
    run: int  # so many factors of 1 + SINR cannot overflow


def choose_windows(downlinks: Sequence[Downlink]) -> list[Ints]:
    """Each UE's window lengths, (subcarrier, symbol). All layouts must span the same samples."""
    layouts = [downlink.layout for downlink in downlinks]
    groups = min(len(layout.prefixes) for layout in layouts)
    plain = np.sum([ofdm.modulate(downlink.layout, downlink.grid) for downlink in downlinks], axis=0)

    def by_group(grids: Sequence[Complex | Real]) -> Complex:
        return np.hstack([grid.T.reshape(groups, -1) for grid in grids])

    errors, signals, caps = [], [], []
    for downlink in downlinks:
        layout, channel = downlink.layout, downlink.channel
        response = channel.response(layout)[:, None]
        errors.append(ofdm.demodulate(layout, channel.filter(plain)) - response * downlink.grid)
        signals.append(np.broadcast_to(downlink.power * np.abs(response) ** 2, layout.shape))
        caps.append(np.full(layout.shape, downlink.cap_bits if np.isfinite(downlink.cap_bits) else 0.0))
    error, signal = by_group(errors), by_group(signals)[0].real.copy()
    excess = np.log2(1 + signal / (1 + np.abs(error) ** 2)) - by_group(caps).real
    orders = np.argsort(-excess, axis=1, kind="stable")
    jumps = by_group([steps(downlink.layout, downlink.grid) for downlink in downlinks])

    bounds = np.cumsum([0] + [downlink.grid.size // groups for downlink in downlinks])
    cap = 2.0 ** np.array([downlink.cap_bits for downlink in downlinks])
    victims = _Victims(bounds, signal, cap, int(1000 / np.log2(2 + signal.max())))
    ramps = tuple(downlink.ramps for downlink in downlinks)
    waves = tuple(ofdm.phasors(layout, 0, max(layout.prefixes)) for layout in layouts)

    lengths = np.zeros(error.shape, np.int64)
    tables: dict[tuple[Layout, ...], _Sources] = {}  # groups differ only where a prefix is longer
    for group in range(groups):
        parts = tuple(_group_layout(layout, group, groups) for layout in layouts)
        if parts not in tables:
            tables[parts] = _sources(parts, [downlink.channel for downlink in downlinks])
        start = np.stack([error[group].real, error[group].imag])
        _search(orders[group], jumps[group].copy(), ramps, waves, tables[parts], victims, start, lengths[group])
    shares = np.split(lengths, bounds[1:-1], axis=1)
    return [share.reshape(layout.shape[::-1]).T.copy() for share, layout in zip(shares, layouts, strict=True)]


def _group_layout(layout: Layout, group: int, groups: int) -> Layout:
    symbols = len(layout.prefixes) // groups
    return replace(layout, prefixes=layout.prefixes[group * symbols : (group + 1) * symbols])


def _sources(layouts: Sequence[Layout], channels: Sequence[ImpulseResponse]) -> _Sources:
    """The paper's eq. diffsymbol, extended to every FFT window that a sample reaches, in any numerology."""
    spans = [
        np.arange(start, start + prefix)
        for layout in layouts
        for start, prefix in zip(layout.symbol_starts, layout.prefixes, strict=True)
    ]
    samples = np.unique(np.concatenate(spans))
    columns, facts = [], []
    for ue, (layout, channel) in enumerate(zip(layouts, channels, strict=True)):
        taps = channel.taps
        arrivals = np.zeros((len(samples), layout.samples + len(taps)), np.complex128)
        np.put_along_axis(arrivals, samples[:, None] + np.arange(len(taps)), taps[None], axis=1)
        grids = ofdm.demodulate(layout, arrivals[:, channel.precursors :])
        columns.append(grids.swapaxes(1, 2).reshape(len(samples), -1))
        count = layout.allocation.count
        for row, prefix in zip(np.searchsorted(samples, layout.symbol_starts), layout.prefixes, strict=True):
            facts.append(np.stack(np.broadcast_arrays(ue, np.arange(count), prefix, row)))
    table = np.hstack(columns)
    owner, subcarrier, prefixes, first_row = np.ascontiguousarray(np.hstack(facts))
    return _Sources(owner, subcarrier, prefixes, first_row, table.real.copy(), table.imag.copy())


@kernel
def _search(
    order: Ints,
    jumps: Complex,
    ramps: tuple[Ramps, ...],
    waves: tuple[Complex, ...],
    sources: _Sources,
    victims: _Victims,
    error: Real,
    lengths: Ints,
) -> None:
    """One group. `error` holds the real and imaginary parts of each RE's interference, (2, RE)."""
    trial, kept = np.empty_like(error), np.empty_like(error)
    best = _utility(error, victims)
    for re in order:
        ue, m = sources.ue[re], sources.subcarrier[re]
        ramp, wave = ramps[ue].table[ramps[ue].rows[m]], waves[ue][m]
        for length in range(1, sources.prefix[re] + 1):
            first = length * (length - 1) // 2
            for k in range(length):
                change = (1 - ramp[first + k]) * wave[k] * jumps[re]
                row = sources.first_row[re] + k
                _add(trial if k else error, change, sources.real[row], sources.imag[row], trial)
            utility = _utility(trial, victims)
            if not utility > best * (1 + LEAST_GAIN):
                break
            best, lengths[re] = utility, length
            trial, kept = kept, trial
        if lengths[re]:
            error, kept = kept, error


@kernel
def _add(start: Real, change: complex, real: Real, imag: Real, total: Real) -> None:
    for n in range(len(real)):
        total[0, n] = start[0, n] + change.real * real[n] - change.imag * imag[n]
    for n in range(len(real)):
        total[1, n] = start[1, n] + change.real * imag[n] + change.imag * real[n]


@kernel
def _utility(error: Real, victims: _Victims) -> float:
    """The product over UEs of their summed capacity: one logarithm for a run of REs, not one for each."""
    utility = 1.0
    for ue in range(len(victims.cap)):
        capacity, cap, end = 0.0, victims.cap[ue], victims.bounds[ue + 1]
        for first in range(victims.bounds[ue], end, victims.run):
            last = min(first + victims.run, end)
            real, imag, signal = error[0, first:last], error[1, first:last], victims.signal[first:last]
            product = 1.0
            for n in range(len(signal)):
                factor = 1 + signal[n] / (1 + real[n] * real[n] + imag[n] * imag[n])
                product *= factor if factor < cap else cap
            capacity += np.log2(product)
        utility *= capacity
    return utility
