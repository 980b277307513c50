"""Turbo decoding of product codes (Pyndiah, 1998), with Chase's second algorithm on each row and column."""

import numpy as np

from testbed.phy.arrays import Bits, Ints, Real, kernel
from testbed.phy.codes import ProductCode

_HALF_ITERATIONS = 8
_WEAK_BITS = 4
# Both by simulation on AWGN and Rayleigh channels; the optimum is broad.
_EXTRINSIC_WEIGHT = 0.4
_UNDISPUTED_WEIGHT = 0.35


def decode(code: ProductCode, soft_bits: Real) -> Bits:
    """(block, code bit), positive for 0 and in any scale, to (block, payload bit)."""
    rows, columns = code.rows, code.columns
    blocks = np.ascontiguousarray(soft_bits).reshape(-1, columns.length, rows.length)
    decided = _decode_blocks(
        blocks,
        (rows.syndromes, rows.corrections, rows.extended),
        (columns.syndromes, columns.corrections, columns.extended),
    )
    return decided[:, : columns.message_bits, : rows.message_bits].reshape(-1, code.payload_bits)


_Component = tuple[Ints, Ints, bool]


@kernel
def _decode_blocks(blocks: Real, rows: _Component, columns: _Component) -> Bits:
    decided = np.zeros(blocks.shape, np.uint8)
    for block in range(len(blocks)):
        channel, bits = blocks[block], decided[block]
        extrinsic = np.zeros(channel.shape)
        for row in range(channel.shape[0]):
            for column in range(channel.shape[1]):
                bits[row, column] = channel[row, column] < 0
        for half in range(_HALF_ITERATIONS):
            if _all_words(bits, rows) and _all_words(bits.T, columns):
                break
            if half % 2:
                _decode_words(channel, extrinsic, bits, rows)
            else:
                _decode_words(channel.T, extrinsic.T, bits.T, columns)
    return decided


@kernel
def _all_words(bits: Bits, code: _Component) -> bool:
    syndromes, _, extended = code
    for word in range(bits.shape[0]):
        syndrome = parity = 0
        for n in range(bits.shape[1]):
            syndrome ^= syndromes[n] * bits[word, n]
            parity ^= bits[word, n]
        if syndrome or (extended and parity):
            return False
    return True


@kernel
def _decode_words(channel: Real, extrinsic: Real, bits: Bits, code: _Component) -> None:
    """One half iteration: decide every word, and replace `extrinsic` by what this code adds."""
    length = channel.shape[1]
    soft, size, rival = np.empty(length), np.empty(length), np.empty(length)
    weak = np.empty(_WEAK_BITS, np.int64)
    flips, costs = np.empty(1 << _WEAK_BITS, np.int64), np.empty(1 << _WEAK_BITS)
    for word in range(channel.shape[0]):
        for n in range(length):
            soft[n] = channel[word, n] + _EXTRINSIC_WEIGHT * extrinsic[word, n]
            size[n] = abs(soft[n])
        found = _candidates(soft, size, code, weak, flips, costs)
        best, worst = 0, 0
        for candidate in range(found):
            if costs[candidate] < costs[best]:
                best = candidate
            if costs[candidate] > costs[worst]:
                worst = candidate
        if not found:
            flips[0], costs[0] = 0, 0.0

        rival[:] = np.inf
        for candidate in range(found):
            differs = flips[candidate] ^ flips[best]
            for n in range(length):
                if differs >> n & 1:
                    rival[n] = min(rival[n], costs[candidate])
        # Where no candidate disputes a bit, Pyndiah's fixed reliability would assume equal noise on all
        # bits. The spread of the candidates' costs follows the fading instead.
        undisputed = _UNDISPUTED_WEIGHT * (costs[worst] - costs[best])
        for n in range(length):
            bit = (soft[n] < 0) != bool(flips[best] >> n & 1)
            sign = -1.0 if bit else 1.0
            bits[word, n] = bit
            extrinsic[word, n] = sign * undisputed if rival[n] == np.inf else sign * (rival[n] - costs[best]) - soft[n]


@kernel
def _candidates(soft: Real, size: Real, code: _Component, weak: Ints, flips: Ints, costs: Real) -> int:
    """Codewords near the hard decision, as masks of flipped bits with their costs. Returns how many."""
    syndromes, corrections, extended = code
    length = len(soft)
    syndrome = parity = taken = found = 0
    for n in range(length):
        if soft[n] < 0:
            syndrome ^= syndromes[n]
            parity ^= 1
    for rank in range(_WEAK_BITS):
        least = -1
        for n in range(length - extended):
            if not taken >> n & 1 and (least < 0 or size[n] < size[least]):
                least = n
        weak[rank] = least
        taken |= 1 << least

    for pattern in range(1 << _WEAK_BITS):
        mask, remaining = 0, syndrome
        for rank in range(_WEAK_BITS):
            if pattern >> rank & 1:
                mask |= 1 << weak[rank]
                remaining ^= syndromes[weak[rank]]
        if corrections[remaining] < 0:
            continue
        mask ^= corrections[remaining]
        cost, odd = 0.0, parity
        for n in range(length):
            flipped = mask >> n & 1
            cost += size[n] * flipped
            odd ^= flipped
        if extended and odd:
            mask |= 1 << (length - 1)
            cost += size[length - 1]
        flips[found], costs[found] = mask, cost
        found += 1
    return found
