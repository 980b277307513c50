"""A transmit search that tries every length for every RE, behind any receive window.

Its utility is the product of the UEs' capacities, with each subcarrier's interference averaged over the burst,
as a decoder sees it. Around the present windows that is a weighted sum of squared errors, and so quadratic in the
prefix samples: a trial costs a few products, not a pass over the REs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real, kernel
from testbed.windowing import weights as windows
from testbed.windowing.ramps import Ramps
from testbed.windowing.transmit import Downlink, apply_windows, plain_waveform, steps

_ROUNDS = 3  # each renews the errors and their prices
_SWEEPS = 2
_USEFUL_SINR = 1000.0  # no modulation gains from more
_DOUBT = 0.03  # the share of a change's effect that the gNB's channels are taken to get wrong


class _Table(NamedTuple):
    """What a unit sample in a group's prefixes adds to the REs of that group, and of the one before it."""

    samples: Ints  # from the group's start
    effects: list[Complex]  # by UE: (sample, subcarrier, symbol)


def _symbols(downlink: Downlink, groups: int, first: int, end: int) -> slice:
    size = len(downlink.layout.prefixes) // groups
    return slice(max(first, 0) * size, end * size)


def _table(downlinks: Sequence[Downlink], receivers: Sequence[Complex], groups: int, group: int) -> _Table:
    spans, effects = [], []
    for each in downlinks:
        own = _symbols(each, groups, group, group + 1)
        starts = each.layout.symbol_starts[own]
        spans += [start + np.arange(n) for start, n in zip(starts - starts[0], each.layout.prefixes[own], strict=True)]
    samples = np.unique(np.concatenate(spans))
    for each, weights in zip(downlinks, receivers, strict=True):
        reached, taps = _symbols(each, groups, group - 1, group + 1), each.channel.taps
        layout = replace(each.layout, prefixes=each.layout.prefixes[reached])
        start = layout.symbol_starts[len(layout.prefixes) // 2] if group else 0
        arrivals = np.zeros((len(samples), layout.samples + len(taps)), np.complex128)
        np.put_along_axis(arrivals, start + samples[:, None] + np.arange(len(taps)), taps[None], axis=1)
        repeated = weights[:, reached] if weights.shape[1] == each.layout.shape[1] else weights
        effects.append(windows.demodulate(layout, arrivals[:, each.channel.precursors :], repeated))
    return _Table(samples, effects)


def _errors_and_prices(each: Downlink, weights: Complex, waveform: Complex) -> tuple[Complex, Real]:
    """Each RE's error, and what a unit of squared error on each subcarrier costs in log utility."""
    response = each.channel.response(each.layout)
    errors = windows.demodulate(each.layout, each.channel.filter(waveform), weights) - response[:, None] * each.grid
    signal = each.power * np.abs(response) ** 2
    floor = windows.noise_shares(each.layout, weights) + np.mean(np.abs(errors) ** 2, axis=1) + signal / _USEFUL_SINR
    capacity = np.log1p(signal / floor).sum() * errors.shape[1]
    return errors, signal / floor / (floor + signal) / max(capacity, 1e-9)


def choose_windows(downlinks: Sequence[Downlink], receivers: Sequence[Complex]) -> list[Ints]:
    """Each UE's window lengths, (subcarrier, symbol), given the weights that it will receive with."""
    groups = min(len(each.layout.prefixes) for each in downlinks)
    widest = next(each.layout for each in downlinks if len(each.layout.prefixes) == groups)
    periodic = all(weights.shape[1] < each.layout.shape[1] for each, weights in zip(downlinks, receivers, strict=True))
    alike: dict[object, list[int]] = {}
    for group in range(groups):
        alike.setdefault((widest.prefixes[group], group > 0) if periodic else group, []).append(group)
    tables = [(_table(downlinks, receivers, groups, members[0]), members) for members in alike.values()]

    lengths = [np.zeros(each.layout.shape[::-1], np.int64) for each in downlinks]
    jumps = [np.ascontiguousarray(steps(each.layout, each.grid).T) for each in downlinks]
    plain = waveform = plain_waveform(downlinks)
    for done in range(_ROUNDS):
        if done:
            pairs = zip(downlinks, lengths, strict=True)
            waveform = np.sum([apply_windows(each.layout, each.grid, each.ramps, own.T) for each, own in pairs], axis=0)
        priced = [_errors_and_prices(*pair, waveform) for pair in zip(downlinks, receivers, strict=True)]
        for table, members in tables:
            starts = widest.symbol_starts[members]
            changes = (waveform - plain)[starts[:, None] + table.samples]
            gram, gradients = _quadratic(downlinks, priced, table, groups, members, changes)
            _descend(downlinks, groups, members, table.samples, gram, gradients, jumps, lengths)
    return [np.ascontiguousarray(each.T) for each in lengths]


def _quadratic(
    downlinks: Sequence[Downlink],
    priced: Sequence[tuple[Complex, Real]],
    table: _Table,
    groups: int,
    members: list[int],
    changes: Complex,
) -> tuple[Complex, Complex]:
    """The cost of a further change c is 2 Re(c^H gradient) + c^H gram c. The gradients are (member, sample)."""
    count = len(table.samples)
    gram, gradients = np.zeros((count, count), np.complex128), np.zeros((len(members), count), np.complex128)
    for each, (errors, prices), effects in zip(downlinks, priced, table.effects, strict=True):
        adjoint = (effects.conj() * prices[:, None]).reshape(count, -1)
        gram += adjoint @ effects.reshape(count, -1).T
        reached = [errors[:, _symbols(each, groups, group - 1, group + 1)].ravel() for group in members]
        gradients += np.array(reached) @ adjoint.T
    doubts = _DOUBT * gram.diagonal().real
    return gram + np.diag(doubts), gradients + doubts * changes


def _descend(
    downlinks: Sequence[Downlink],
    groups: int,
    members: list[int],
    samples: Ints,
    gram: Complex,
    gradients: Complex,
    jumps: Sequence[Complex],
    lengths: Sequence[Ints],
) -> None:
    """Sweep the groups' symbols, changing `lengths`, which is (symbol, subcarrier), in place."""
    symbols = []
    for each, own_jumps, own_lengths in zip(downlinks, jumps, lengths, strict=True):
        layout, size = each.layout, len(each.layout.prefixes) // groups
        first = members[0] * size
        for place in range(size):
            row = int(np.searchsorted(samples, layout.symbol_starts[first + place] - layout.symbol_starts[first]))
            waves = ofdm.phasors(layout, 0, layout.prefixes[first + place])
            columns = np.ascontiguousarray(gram[:, row : row + waves.shape[1]].T)
            costs = _own_costs(each.ramps, waves, columns, row)
            symbols.append(
                (np.array(members) * size + place, own_jumps, own_lengths, each.ramps, waves, columns, row, costs)
            )
    for _ in range(_SWEEPS):
        for arguments in symbols:
            _sweep(gradients, *arguments)


@kernel
def _own_costs(ramps: Ramps, waves: Complex, columns: Complex, row: int) -> Real:
    """c^H gram c for a unit jump, (subcarrier, length)."""
    subcarriers, prefix = waves.shape
    costs, turned = np.zeros((subcarriers, prefix + 1)), np.empty((prefix, prefix))
    for m in range(subcarriers):
        ramp = ramps.table[ramps.rows[m]]
        for k in range(prefix):
            for n in range(prefix):
                turned[k, n] = (np.conj(waves[m, n]) * columns[k, row + n] * waves[m, k]).real
        for length in range(1, prefix + 1):
            first, cost = length * (length - 1) // 2, 0.0
            for k in range(length):
                inner = 0.0
                for n in range(length):
                    inner += turned[k, n] * (1 - ramp[first + n])
                cost += inner * (1 - ramp[first + k])
            costs[m, length] = cost
    return costs


@kernel
def _sweep(
    gradients: Complex,
    symbols: Ints,
    jumps: Complex,
    lengths: Ints,
    ramps: Ramps,
    waves: Complex,
    columns: Complex,
    row: int,
    costs: Real,
) -> None:
    """Give each RE of one symbol in each group its cheapest length, with all other REs as they are."""
    subcarriers, prefix = waves.shape
    slopes = np.empty(prefix)
    for member in range(len(symbols)):
        gradient, symbol = gradients[member], symbols[member]
        for m in range(subcarriers):
            ramp, jump, held = ramps.table[ramps.rows[m]], jumps[symbol, m], lengths[symbol, m]
            held_first = held * (held - 1) // 2
            for n in range(prefix):  # without this RE's present window
                bare = gradient[row + n]
                for k in range(held):
                    bare -= columns[k, row + n] * ((1 - ramp[held_first + k]) * waves[m, k] * jump)
                slopes[n] = 2 * (np.conj(waves[m, n] * jump) * bare).real
            best, least = 0, 0.0
            for length in range(1, prefix + 1):
                first, cost = length * (length - 1) // 2, (jump.real**2 + jump.imag**2) * costs[m, length]
                for k in range(length):
                    cost += (1 - ramp[first + k]) * slopes[k]
                if cost < least:
                    best, least = length, cost
            if best != held:
                lengths[symbol, m] = best
                for k in range(max(best, held)):
                    now = 1 - ramp[best * (best - 1) // 2 + k] if k < best else 0.0
                    change = (now - (1 - ramp[held_first + k] if k < held else 0.0)) * waves[m, k] * jump
                    for n in range(len(gradient)):
                        gradient[n] += columns[k, n] * change
