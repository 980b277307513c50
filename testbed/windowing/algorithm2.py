"""Peköz et al., Algorithm 2: a receive window length for every RE, from the received samples alone."""

import numpy as np
from scipy.special import j0

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, kernel
from testbed.phy.estimation import ChannelEstimate
from testbed.phy.frame import LinkFormat
from testbed.phy.numerology import Layout
from testbed.windowing.ramps import Ramps

# (subcarriers, symbols): the centred boxes that come nearest to the paper's 33 REs.
_BOXES = ((11, 3), (7, 5), (5, 7), (3, 11), (33, 1))


def neighbourhood(link: LinkFormat, channel: ChannelEstimate) -> tuple[int, int]:
    """The box whose REs are most correlated with its centre, by the receiver's own channel estimate."""
    layout = link.layout
    symbol_s = layout.samples / len(layout.prefixes) / link.numerology.sample_rate_hz

    def correlation(box: tuple[int, int]) -> float:
        subcarriers, symbols = (np.arange(side) - side // 2 for side in box)
        in_frequency = np.abs(channel.profile.correlation(subcarriers, layout.fft_size)).mean()
        return float(in_frequency * j0(2 * np.pi * channel.doppler_hz * symbol_s * symbols).mean())

    fitting = [box for box in _BOXES if box[0] <= layout.shape[0] and box[1] <= layout.shape[1]]
    return max(fitting, key=correlation, default=layout.shape)  # a small uplink is one box


def choose_windows(layout: Layout, samples: Complex, ramps: Ramps, box: tuple[int, int]) -> tuple[Ints, Complex]:
    """The window lengths and the windowed grid, both (subcarrier, symbol), of a burst that starts at 0."""
    if box[0] > layout.shape[0] or box[1] > layout.shape[1]:
        raise ValueError(f"a box of {box} does not fit a grid of {layout.shape}")
    longest = min(layout.prefixes)
    in_prefix = layout.body_starts + np.arange(-longest, 0)[:, None]
    differences = np.ascontiguousarray(samples[in_prefix] - samples[in_prefix + layout.fft_size])
    plain = np.ascontiguousarray(ofdm.demodulate(layout, samples))
    return _search(plain, differences, ofdm.phasors(layout, -longest, longest), ramps, box)


@kernel
def _search(
    plain: Complex, differences: Complex, waves: Complex, ramps: Ramps, box: tuple[int, int]
) -> tuple[Ints, Complex]:
    subcarriers, symbols = plain.shape
    longest = len(differences)
    lengths = np.zeros(plain.shape, np.int64)
    chosen, windowed = plain.copy(), plain.copy()
    least = np.full(plain.shape, np.inf)
    for length in range(longest + 1):
        first = length * (length - 1) // 2
        for m in range(subcarriers):  # eq. rxwinsym
            for symbol in range(symbols):
                windowed[m, symbol] = plain[m, symbol]
            for k in range(length):
                weight = ramps.table[ramps.rows[m], first + k] * np.conj(waves[m, longest - length + k])
                for symbol in range(symbols):
                    windowed[m, symbol] += weight * differences[longest - length + k, symbol]

        growing = False
        for m in range(subcarriers):
            for symbol in range(symbols):
                if lengths[m, symbol] < length - 1:
                    continue
                variance = _variance(windowed, m, symbol, box)
                if variance <= least[m, symbol]:
                    least[m, symbol], lengths[m, symbol], chosen[m, symbol] = (
                        variance,
                        length,
                        windowed[m, symbol],
                    )
                    growing = True
        if not growing:
            break
    return lengths, chosen


@kernel
def _variance(grid: Complex, m: int, symbol: int, box: tuple[int, int]) -> float:
    """Over the box around an RE, moved inward at the grid's edges."""
    top = min(max(m - box[0] // 2, 0), grid.shape[0] - box[0])
    left = min(max(symbol - box[1] // 2, 0), grid.shape[1] - box[1])
    total, energy = 0j, 0.0
    for row in range(top, top + box[0]):
        for column in range(left, left + box[1]):
            value = grid[row, column]
            total += value
            energy += value.real**2 + value.imag**2
    count = box[0] * box[1]
    return (energy - (total.real**2 + total.imag**2) / count) / count
