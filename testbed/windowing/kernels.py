"""The transmit searches' hot loops. They share a file since Numba's cache does not see changes in another."""

import numpy as np

from testbed.phy.arrays import Complex, Ints, Real, kernel
from testbed.windowing.groups import Shapes, Sources, Victims

LEAST_GAIN = 1e-9  # relative; a smaller rise in utility is a tie


@kernel
def add(start: Real, change: complex, real: Real, imag: Real, total: Real) -> None:
    """`total` is the errors `start`, with one changed sample's row of the table on top."""
    for n in range(len(real)):
        total[0, n] = start[0, n] + change.real * real[n] - change.imag * imag[n]
    for n in range(len(real)):
        total[1, n] = start[1, n] + change.real * imag[n] + change.imag * real[n]


@kernel
def utility(error: Real, victims: Victims) -> float:
    """The product over UEs of their summed capacity: one logarithm for a run of REs, not one for each."""
    value = 1.0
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
        value *= capacity
    return value


@kernel
def lengthen(order: Ints, jumps: Complex, shapes: Shapes, sources: Sources, victims: Victims, error: Real) -> Ints:
    """Algorithm 1's loop for one group: visit the REs in order, and lengthen each window while that helps."""
    lengths = np.zeros(len(order), np.int64)
    error, trial, kept = error.copy(), np.empty_like(error), np.empty_like(error)
    best = utility(error, victims)
    for re in order:
        ue, m = sources.ue[re], sources.subcarrier[re]
        ramp, wave = shapes.ramps[ue].table[shapes.ramps[ue].rows[m]], shapes.waves[ue][m]
        for length in range(1, sources.prefix[re] + 1):
            first = length * (length - 1) // 2
            for k in range(length):
                change = (1 - ramp[first + k]) * wave[k] * jumps[re]
                row = sources.first_row[re] + k
                add(trial if k else error, change, sources.real[row], sources.imag[row], trial)
            reached = utility(trial, victims)
            if not reached > best * (1 + LEAST_GAIN):
                break
            best, lengths[re] = reached, length
            trial, kept = kept, trial
        if lengths[re]:
            error, kept = kept, error
    return lengths


@kernel
def utilities(trials: Ints, jumps: Complex, shapes: Shapes, sources: Sources, victims: Victims, error: Real) -> Real:
    """One group's utility for each row of window lengths."""
    reached, total = np.empty(len(trials)), np.empty_like(error)
    for trial in range(len(trials)):
        changes = np.zeros(len(sources.real), np.complex128)
        for re in range(trials.shape[1]):
            ue, m, length = sources.ue[re], sources.subcarrier[re], trials[trial, re]
            if length:
                ramp, wave = shapes.ramps[ue].table[shapes.ramps[ue].rows[m]], shapes.waves[ue][m]
                for k in range(length):
                    changes[sources.first_row[re] + k] += (
                        (1 - ramp[length * (length - 1) // 2 + k]) * wave[k] * jumps[re]
                    )
        for row in range(len(changes)):
            add(total if row else error, changes[row], sources.real[row], sources.imag[row], total)
        reached[trial] = utility(total, victims)
    return reached
