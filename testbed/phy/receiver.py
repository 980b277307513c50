"""From a received grid to payload, and the score against what was sent."""

from dataclasses import dataclass

import numpy as np

from testbed.phy import qam, transport
from testbed.phy.arrays import Bits, Complex, Real
from testbed.phy.estimation import ChannelEstimate
from testbed.phy.frame import LinkFormat
from testbed.phy.score import Score


@dataclass(frozen=True)
class Reception:
    symbols: Complex  # (data RE,), after the MMSE equaliser
    soft_bits: Real  # (bit,), in the order sent
    payload: Bits  # (block, bit)


def receive(link: LinkFormat, grid: Complex, channel: ChannelEstimate) -> Reception:
    weights = channel.response.conj() / channel.disturbance[:, None]
    matched = (weights * grid)[link.data_mask]
    snr = (weights * channel.response).real[link.data_mask]
    soft_bits = qam.soft_bits(matched, snr, link.bits_per_symbol)
    return Reception(matched / (1 + snr), soft_bits, transport.decode(link, soft_bits))


def score(link: LinkFormat, reception: Reception, sent: transport.Transmission) -> Score:
    wrong = reception.payload != sent.payload
    symbols = sent.grid[link.data_mask]
    return Score(
        blocks=link.blocks,
        block_errors=int(wrong.any(axis=1).sum()),
        payload_bits=wrong.size,
        payload_bit_errors=int(wrong.sum()),
        good_bits=int((~wrong.any(axis=1)).sum()) * link.block_payload_bits,
        raw_bits=len(sent.channel_bits),
        raw_bit_errors=int(((reception.soft_bits < 0) != sent.channel_bits).sum()),
        error_energy=float((np.abs(reception.symbols - symbols) ** 2).sum()),
        symbol_energy=float((np.abs(symbols) ** 2).sum()),
    )
