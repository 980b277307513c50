"""CP-OFDM with TS 38.211 5.3.1's signs and unitary transforms, at baseband (no 5.4 phase term)."""

from functools import lru_cache

import numpy as np

from testbed.phy.arrays import Complex, Ints
from testbed.phy.numerology import Layout


@lru_cache(maxsize=256)
def _sources(layout: Layout) -> Ints:
    """For each sample of the burst, its index among the symbols' bodies."""
    size = layout.fft_size
    parts = [n * size + np.arange(-prefix, size) % size for n, prefix in enumerate(layout.prefixes)]
    return np.concatenate(parts)


@lru_cache(maxsize=256)
def _bodies(layout: Layout) -> Ints:
    return layout.body_starts[:, None] + np.arange(layout.fft_size)


def modulate(layout: Layout, grid: Complex) -> Complex:
    """(subcarrier, symbol) to (sample,)."""
    if grid.shape != layout.shape:
        raise ValueError(f"a grid of {grid.shape} does not fit a layout of {layout.shape}")
    spectrum = np.zeros((grid.shape[1], layout.fft_size), np.complex128)
    first = layout.allocation.first % layout.fft_size
    unwrapped = min(len(grid), layout.fft_size - first)
    spectrum[:, first : first + unwrapped] = grid[:unwrapped].T
    spectrum[:, : len(grid) - unwrapped] = grid[unwrapped:].T
    return np.fft.ifft(spectrum, norm="ortho").take(_sources(layout))


def demodulate(layout: Layout, samples: Complex) -> Complex:
    """(..., sample) to (..., subcarrier, symbol). FFT windows start where the prefixes end."""
    bodies = samples.take(_bodies(layout), axis=-1)
    return np.fft.fft(bodies, norm="ortho").take(layout.bins, axis=-1).swapaxes(-1, -2)


@lru_cache(maxsize=256)
def phasors(layout: Layout, first_sample: int, count: int) -> Complex:
    """Each subcarrier's unit-energy wave, (subcarrier, sample). Sample 0 is where a prefix ends."""
    turns = np.outer(layout.bins, np.arange(first_sample, first_sample + count)) % layout.fft_size
    return np.exp(2j * np.pi * turns / layout.fft_size) / np.sqrt(layout.fft_size)
