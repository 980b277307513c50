"""Gray QAM of unit mean power (TS 38.211 5.1)."""

from functools import cache

import numpy as np

from testbed.phy.arrays import Bits, Complex, Real

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


@cache
def _levels(bits: int) -> Real:
    """One axis's amplitude for each value of its bits, the first bit being the highest."""
    signs = 1.0 - 2.0 * (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1)
    levels = signs[:, 0]
    for depth in range(1, bits):
        levels = signs[:, depth] * (2**depth - levels)
    return levels / np.sqrt(2 * np.mean(levels**2))


def modulate(bits: Bits, bits_per_symbol: int) -> Complex:
    """(bit,) to (symbol,). Even bits set the real part, odd bits the imaginary part."""
    half = bits_per_symbol // 2
    labels = bits.reshape(-1, half, 2).swapaxes(1, 2) @ (1 << np.arange(half)[::-1])
    levels = _levels(half)[labels]
    return levels[:, 0] + 1j * levels[:, 1]


def soft_bits(matched: Complex, snr: Real, bits_per_symbol: int) -> Real:
    """Max-log likelihood ratios, (bit,), positive for 0.

    For y = hx + n, `matched` is conj(h) y / var(n) and `snr` is |h|^2 / var(n), both (symbol,).
    Nothing is divided by h, so a null in the channel gives zeros.
    """
    half = bits_per_symbol // 2
    levels = _levels(half)[:, None, None]
    costs = levels * (levels * snr[:, None] - 2 * np.stack([matched.real, matched.imag], axis=1))
    ratios = np.empty((len(matched), half, 2))
    for bit in range(half):
        zero, one = costs.reshape(1 << bit, 2, -1, len(matched), 2).min(axis=(0, 2))
        ratios[:, bit] = one - zero
    return ratios.ravel()
