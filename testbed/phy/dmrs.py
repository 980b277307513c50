"""Configuration type 1 DM-RS on port 1000, with data on the other comb."""

from functools import lru_cache

import numpy as np

from testbed.phy.arrays import Bits, Complex
from testbed.phy.numerology import SYMBOLS_PER_SLOT

COMB = 2
_GOLD_SKIP = 1600


def gold(c_init: int, count: int) -> Bits:
    """The pseudo-random sequence of TS 38.211 5.2.1."""
    total, known = _GOLD_SKIP + count, 31
    x1, x2 = np.zeros((2, total), np.uint8)
    x1[0] = 1
    x2[:31] = [(c_init >> bit) & 1 for bit in range(31)]
    while known < total:
        # Squaring a feedback polynomial spreads its taps, and none is then nearer than 28 strides.
        stride = 1 << (known // 31).bit_length() - 1
        made, first = min(28 * stride, total - known), known - 31 * stride
        a, b, c, d = (slice(first + tap * stride, first + tap * stride + made) for tap in range(4))
        x1[known : known + made] = x1[a] ^ x1[d]
        x2[known : known + made] = x2[a] ^ x2[b] ^ x2[c] ^ x2[d]
        known += made
    return x1[_GOLD_SKIP:] ^ x2[_GOLD_SKIP:]


@lru_cache(maxsize=4096)
def sequence(cell_id: int, slot: int, symbol: int, count: int) -> Complex:
    """One symbol's pilots (TS 38.211 7.4.1.1.1; 6.4.1.1.1.1 is the same), with n_SCID = 0."""
    c_init = ((SYMBOLS_PER_SLOT * slot + symbol + 1) * (2 * cell_id + 1) * 2**17 + 2 * cell_id) % 2**31
    signs = 1.0 - 2.0 * gold(c_init, 2 * count)
    return (signs[0::2] + 1j * signs[1::2]) / np.sqrt(2)


def type_a_symbols(duration: int) -> tuple[int, ...]:
    """DM-RS symbols of a slot with this many downlink symbols (table 7.4.1.1.2-3; pos2, additional pos3)."""
    for shortest, symbols in ((12, (2, 5, 8, 11)), (10, (2, 6, 9)), (8, (2, 7)), (3, (2,))):
        if duration >= shortest:
            return symbols
    return ()
