"""Window shapes. A window rises by a ramp and falls by one minus that ramp, so overlapping ramps add to one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg

from testbed.phy.arrays import Real
from testbed.phy.numerology import Layout

# Pulls a ramp toward the raised cosine. Inner subcarriers have many ramps that leak next to nothing,
# and without it the solve picks among them by rounding error.
REGULARISATION = 1e-3


@dataclass(frozen=True)
class Ramps:
    """The rising ramp of every length for every subcarrier."""

    table: Real  # (subcarrier, value): the ramp of length 1, then that of length 2, and so on

    def rising(self, subcarrier: int, length: int) -> Real:
        first = length * (length - 1) // 2
        return self.table[subcarrier, first : first + length]


def raised_cosine(length: int) -> Real:
    return 0.5 - 0.5 * np.cos(np.pi * np.arange(1, length + 1) / (length + 1))


def transmit_ramps(layout: Layout, shape: str) -> Ramps:
    """A transmit pulse repeats every symbol. The longer first prefix reuses the ordinary symbols' shapes."""
    period = layout.fft_size + min(layout.prefixes)
    return _ramps(shape, layout.fft_size, layout.allocation.count, period, max(layout.prefixes))


def receive_ramps(layout: Layout, shape: str) -> Ramps:
    """A receive window folds onto one FFT length."""
    return _ramps(shape, layout.fft_size, layout.allocation.count, layout.fft_size, min(layout.prefixes))


@lru_cache(maxsize=256)
def _ramps(shape: str, fft_size: int, count: int, period: int, longest: int) -> Ramps:
    cosines = np.zeros((longest, longest))  # (sample, length - 1)
    for length in range(1, longest + 1):
        cosines[:length, length - 1] = raised_cosine(length)
    used = np.tri(longest, dtype=bool)
    table = np.tile(cosines.T[used], (count, 1))
    if shape == "optimised":
        for m in range((count + 1) // 2):
            edges = np.array([-m - 0.5, count - m - 0.5]) / fft_size
            # A real window's spectrum is even, so the band's two halves mirror each other.
            table[m] = table[count - 1 - m] = _least_leakage(edges, period, cosines).T[used]
    elif shape != "raised-cosine":
        raise ValueError(f"no ramp is called {shape!r}")
    return Ramps(table)


def _least_leakage(edges: Real, period: int, cosines: Real) -> Real:
    """Ramps of all lengths, (sample, length - 1), with the least energy outside `edges`, in cycles a sample.

    A ramp r turns the rectangular pulse into itself, plus (r - 1) at its start, minus (r - 1) a period
    later. The energy outside the band is quadratic in r, and the matrix for each length is the corner
    of the next one's, so one Cholesky factor serves all lengths.
    """
    longest = len(cosines)
    lags = np.arange(period + longest + 1)
    low, high = edges
    outside = (lags == 0) - (high * np.sinc(2 * high * lags) - low * np.sinc(2 * low * lags))
    n = np.arange(longest)
    quadratic = linalg.toeplitz(2 * outside[n] - outside[period + n] - outside[period - n])
    sums = np.cumsum(outside)
    at_start = sums[n] + sums[period - 1 - n] - sums[0]
    at_end = sums[period + n] - sums[n]

    factor = linalg.cholesky(quadratic + REGULARISATION * np.eye(longest), lower=True)
    targets = (at_end - at_start)[:, None] + REGULARISATION * (cosines - 1)
    halfway = np.triu(linalg.solve_triangular(factor, targets, lower=True))
    return 1 + linalg.solve_triangular(factor, halfway, lower=True, trans="T")
