"""A transmit search that tries every length for every RE, behind any receive window.

Its utility is the product of the UEs' capacities. Around the present windows that is a weighted sum of squared errors
at the *victims*, and so quadratic in the prefix samples: a trial costs a few products, not a pass over the REs.
A further victim adds to that one quadratic, and costs the trials nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real, kernel
from testbed.windowing.ramps import Ramps
from testbed.windowing.transmit import Downlink, apply_windows, plain_waveform, steps
from testbed.windowing.victims import Analyser, Victim, demodulate, errors_at

_ROUNDS = 3  # each renews the errors and their prices
_MOST_ROUNDS = 8  # while a victim insists
_SWEEPS = 2


def _symbols(downlink: Downlink, groups: int, first: int, end: int) -> slice:
    size = len(downlink.layout.prefixes) // groups
    return slice(max(first, 0) * size, end * size)


class _Table:
    """What a unit sample in a group's prefixes adds to the REs of that group, and of the one before it."""

    def __init__(self, downlinks: Sequence[Downlink], groups: int, members: list[int]) -> None:
        """`members` are the groups that it holds for."""
        self.groups, self.members, spans = groups, members, []
        for each in downlinks:
            own = _symbols(each, groups, members[0], members[0] + 1)
            starts = each.layout.symbol_starts[own] - each.layout.symbol_starts[own][0]
            spans += [start + np.arange(n) for start, n in zip(starts, each.layout.prefixes[own], strict=True)]
        self.samples: Ints = np.unique(np.concatenate(spans))  # from the group's start
        self._effects: dict[int, Complex] = {}

    def effects(self, victim: Victim) -> Complex:
        """(sample, subcarrier, symbol)."""
        if id(victim) not in self._effects:
            each, weights, group = victim.downlink, victim.weights, self.members[0]
            reached, taps = _symbols(each, self.groups, group - 1, group + 1), each.channel.taps
            layout = replace(each.layout, prefixes=each.layout.prefixes[reached])
            start = layout.symbol_starts[len(layout.prefixes) // 2] if group else 0
            arrivals = np.zeros((len(self.samples), layout.samples + len(taps)), np.complex128)
            np.put_along_axis(arrivals, start + self.samples[:, None] + np.arange(len(taps)), taps[None], axis=1)
            if weights is not None and not _repeats(victim):
                weights = weights[:, reached]
            self._effects[id(victim)] = demodulate(layout, arrivals[:, each.channel.precursors :], weights)
        return self._effects[id(victim)]


class _Priced(NamedTuple):
    victim: Victim
    errors: Complex  # (subcarrier, symbol)
    prices: Real  # (subcarrier,)


def _repeats(victim: Victim) -> bool:
    """Its receive window is the same in every group."""
    return victim.weights is None or victim.weights.shape[1] < victim.downlink.layout.shape[1]


def choose_windows(downlinks: Sequence[Downlink], victims: Sequence[Victim]) -> list[Ints]:
    """Each downlink's window lengths, (subcarrier, symbol), for these receivers of them."""
    groups = min(len(each.layout.prefixes) for each in downlinks)
    widest = next(each.layout for each in downlinks if len(each.layout.prefixes) == groups)
    periodic = all(map(_repeats, victims))
    alike: dict[object, list[int]] = {}
    for group in range(groups):
        alike.setdefault((widest.prefixes[group], group > 0) if periodic else group, []).append(group)
    tables = [_Table(downlinks, groups, members) for members in alike.values()]

    lengths = [np.zeros(each.layout.shape[::-1], np.int64) for each in downlinks]
    jumps = [np.ascontiguousarray(steps(each.layout, each.grid).T) for each in downlinks]
    plain = waveform = plain_waveform(downlinks)
    constrained = any(isinstance(victim, Analyser) for victim in victims)
    for done in range(_MOST_ROUNDS if constrained else _ROUNDS):
        if done:
            pairs = zip(downlinks, lengths, strict=True)
            waveform = np.sum([apply_windows(each.layout, each.grid, each.ramps, own.T) for each, own in pairs], axis=0)
        priced = _priced(victims, waveform)
        if done >= _ROUNDS and not any(victim.insists for victim in victims):
            break
        for table in tables:
            changes = (waveform - plain)[widest.symbol_starts[table.members][:, None] + table.samples]
            gram, gradients = _quadratic(priced, table, changes)
            _descend(downlinks, groups, table.members, table.samples, gram, gradients, jumps, lengths)
    return [np.ascontiguousarray(each.T) for each in lengths]


def _priced(victims: Sequence[Victim], waveform: Complex) -> list[_Priced]:
    """Those of them that ask for something."""
    priced = []
    for victim in victims:
        errors = errors_at(victim, waveform)
        if (prices := victim.prices(errors)).any():
            priced.append(_Priced(victim, errors, prices))
    return priced


def _quadratic(priced: Sequence[_Priced], table: _Table, changes: Complex) -> tuple[Complex, Complex]:
    """The cost of a further change c is 2 Re(c^H gradient) + c^H gram c. The gradients are (member, sample)."""
    size = len(table.samples)
    gram, gradients = np.zeros((size, size), np.complex128), np.zeros((len(table.members), size), np.complex128)
    doubts = np.zeros(size)
    for victim, errors, prices in priced:
        effects = table.effects(victim)
        adjoint = (effects.conj() * prices[:, None]).reshape(size, -1)
        own = adjoint @ effects.reshape(size, -1).T
        gram += own
        doubts += victim.doubt * own.diagonal().real
        spans = (_symbols(victim.downlink, table.groups, group - 1, group + 1) for group in table.members)
        gradients += np.array([errors[:, span].ravel() for span in spans]) @ adjoint.T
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
