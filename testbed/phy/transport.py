"""From seeded payload to a grid, and from soft bits back to payload."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.phy import chase, dmrs, qam
from testbed.phy.arrays import Bits, Complex, Ints, Real
from testbed.phy.frame import LinkFormat


@dataclass(frozen=True)
class Transmission:
    payload: Bits  # (block, bit)
    channel_bits: Bits  # (bit,), in the order sent
    grid: Complex  # data and DM-RS, of unit mean power


def _stream(key: str, count: int) -> bytes:
    """A hash rather than NumPy's generators, whose streams may differ between two nodes' versions."""
    return hashlib.shake_128(key.encode()).digest(count)


@lru_cache(maxsize=256)
def interleaver(count: int) -> Ints:
    """A fixed pseudo-random order for a slot's bits. It spreads each block over the band and the slot."""
    return np.argsort(np.frombuffer(_stream("interleaver", 8 * count), "<u8"), kind="stable")


def build(link: LinkFormat, slot: int, key: str) -> Transmission:
    """The slot's content, drawn from `key`. Bits that no block fills are random, and carry no payload."""
    drawn = _stream(f"{slot} {key}", link.channel_bits // 8 + 1)
    bits = np.unpackbits(np.frombuffer(drawn, np.uint8), count=link.channel_bits)
    payload = bits[: link.blocks * link.block_payload_bits].reshape(link.blocks, -1).copy()
    if link.code:
        bits[: link.blocks * link.code.block_bits] = link.code.encode(payload).ravel()
    channel_bits = bits[interleaver(len(bits))]

    grid = np.empty(link.layout.shape, np.complex128)
    grid[link.data_mask] = qam.modulate(channel_bits, link.bits_per_symbol)
    grid[:: dmrs.COMB, link.dmrs_symbols] = link.pilots(slot)
    return Transmission(payload, channel_bits, grid)


def decode(link: LinkFormat, soft_bits: Real) -> Bits:
    """(bit,) in the order sent, to (block, payload bit)."""
    ordered = np.empty_like(soft_bits)
    ordered[interleaver(len(soft_bits))] = soft_bits
    if not link.code:
        return (ordered[None] < 0).astype(np.uint8)
    return chase.decode(link.code, ordered[: link.blocks * link.code.block_bits].reshape(link.blocks, -1))
