"""Configuration type 1 DM-RS on port 1000, with data on the other comb."""

from functools import lru_cache

import numpy as np

from testbed.phy.arrays import Bits, Complex
from testbed.phy.numerology import SYMBOLS_PER_SLOT

COMB = 2
_GOLD_SKIP = 1600


def gold(c_init: int, count: int) -> Bits:
    """The pseudo-random sequence of TS 38.211 5.2.1."""
    total = _GOLD_SKIP + count + 31
    x1, x2 = np.zeros((2, total + 28), np.uint8)
    x1[0] = 1
    x2[:31] = [(c_init >> bit) & 1 for bit in range(31)]
    # No feedback tap is nearer than 28 bits, so that many can be made at once.
    for n in range(0, total - 31, 28):
        x1[n + 31 : n + 59] = x1[n + 3 : n + 31] ^ x1[n : n + 28]
        x2[n + 31 : n + 59] = x2[n + 3 : n + 31] ^ x2[n + 2 : n + 30] ^ x2[n + 1 : n + 29] ^ x2[n : n + 28]
    return (x1 ^ x2)[_GOLD_SKIP : _GOLD_SKIP + count]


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
