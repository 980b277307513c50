"""Plain, slow twins of the windowing code, written from the definitions. Tests hold the fast code to them."""

from collections.abc import Sequence

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real
from testbed.phy.numerology import Layout
from testbed.windowing.kernels import LEAST_GAIN
from testbed.windowing.ramps import OVERSHOOT, REGULARISATIONS, Ramps, raised_cosine
from testbed.windowing.transmit import Downlink


def leakage_spectrum(pulses: Real, fft_size: int, count: int, subcarrier: int) -> Complex:
    """Spectra of (pulse, sample) outside the band, at quadrature points: their energy is the leakage."""
    points, weights = np.polynomial.legendre.leggauss(4 * pulses.shape[-1])
    width = 1 - count / fft_size
    frequencies = (count - subcarrier - 0.5) / fft_size + width * (points + 1) / 2
    waves: Complex = np.exp(-2j * np.pi * np.outer(np.arange(pulses.shape[-1]), frequencies))
    return np.dot(pulses, waves) * np.sqrt(weights * width / 2)


def pulse(ramp: Real, period: int) -> Real:
    return np.concatenate([ramp, np.ones(period - len(ramp)), 1 - ramp])


def optimised_ramp(fft_size: int, count: int, period: int, subcarrier: int, length: int) -> Real:
    """Least squares on the spectrum outside the band, starting from the raised cosine."""
    start = raised_cosine(length)
    pulses = np.array([pulse(ramp, period) for ramp in [start, *(start + np.eye(length))]])
    spectra = leakage_spectrum(pulses, fft_size, count, subcarrier)
    slopes = (spectra[1:] - spectra[0]).T
    target = np.concatenate([-spectra[0].real, -spectra[0].imag, np.zeros(length)])
    for pull in REGULARISATIONS:
        system = np.vstack([slopes.real, slopes.imag, np.sqrt(pull) * np.eye(length)])
        ramp = start + np.linalg.lstsq(system, target, rcond=None)[0]
        if ramp.min() >= -OVERSHOOT and ramp.max() <= 1 + OVERSHOOT:
            return ramp
    return start


def _wave(layout: Layout, m: int, samples: Ints) -> Complex:
    subcarrier = layout.allocation.first + m
    return np.exp(2j * np.pi * subcarrier * samples / layout.fft_size) / np.sqrt(layout.fft_size)


def apply_windows(layout: Layout, grid: Complex, ramps: Ramps, tx_windows: Ints) -> Complex:
    """Each windowed RE fades in over its prefix while the symbol before it runs on and fades out."""
    samples = ofdm.modulate(layout, grid)
    for m, symbol in zip(*np.nonzero(tx_windows), strict=True):
        rising = ramps.rising(m, tx_windows[m, symbol])
        k = np.arange(len(rising))
        own = grid[m, symbol] * _wave(layout, m, k - layout.prefixes[symbol])
        previous = grid[m, symbol - 1] * _wave(layout, m, k) if symbol else 0
        samples[layout.symbol_starts[symbol] + k] += rising * own + (1 - rising) * previous - own
    return samples


def capacities(downlink: Downlink, waveform: Complex) -> Real:
    """Eq. uncappedcap for each of a UE's REs."""
    layout, channel = downlink.layout, downlink.channel
    lags = np.arange(len(channel.taps)) - channel.precursors
    response = np.exp(-2j * np.pi * np.outer(layout.bins, lags) / layout.fft_size) @ channel.taps[:, None]
    heard = channel.filter(waveform)
    grid = ofdm.demodulate(layout, heard)
    if downlink.rx_ramps is not None and downlink.rx_windows is not None:
        for length in np.unique(downlink.rx_windows):
            chosen = downlink.rx_windows == length
            grid[chosen] = receive_windowed(layout, heard, downlink.rx_ramps, length)[chosen]
    interference = grid - response * downlink.grid
    return np.log2(1 + downlink.power * np.abs(response) ** 2 / (1 + np.abs(interference) ** 2))


def group_utilities(downlinks: Sequence[Downlink], waveform: Complex) -> Real:
    """The product in eq. capdiff or boundedcapdiff, for each group."""
    groups = min(len(downlink.layout.prefixes) for downlink in downlinks)
    capped = [np.minimum(capacities(downlink, waveform), downlink.cap_bits) for downlink in downlinks]
    return np.prod([bits.T.reshape(groups, -1).sum(axis=1) for bits in capped], axis=0)


def algorithm1(downlinks: Sequence[Downlink]) -> tuple[list[Ints], Complex]:
    """Each UE's window lengths, and the windowed waveform. Every trial sends the whole burst again."""
    groups = min(len(downlink.layout.prefixes) for downlink in downlinks)
    plain = np.sum([ofdm.modulate(downlink.layout, downlink.grid) for downlink in downlinks], axis=0)
    tx_windows = [np.zeros(downlink.layout.shape, np.int64) for downlink in downlinks]
    waveforms = [plain] * groups  # groups are independent: each sees its own windows only
    visits = []
    for ue, downlink in enumerate(downlinks):
        excess = capacities(downlink, plain) - (downlink.cap_bits if np.isfinite(downlink.cap_bits) else 0)
        visits += [(-value, ue, symbol, m) for (m, symbol), value in np.ndenumerate(excess)]

    for _, ue, symbol, m in sorted(visits):
        layout, grid, ramps = downlinks[ue].layout, downlinks[ue].grid, downlinks[ue].ramps
        group = symbol * groups // len(layout.prefixes)
        others = waveforms[group] - ofdm.modulate(layout, grid)
        best = group_utilities(downlinks, waveforms[group])[group]
        alone = np.zeros(layout.shape, np.int64)
        for length in range(1, layout.prefixes[symbol] + 1):
            alone[m, symbol] = length
            trial = others + apply_windows(layout, grid, ramps, alone)
            utility = group_utilities(downlinks, trial)[group]
            if not utility > best * (1 + LEAST_GAIN):
                break
            best, waveforms[group], tx_windows[ue][m, symbol] = utility, trial, length
    return tx_windows, plain + sum(waveform - plain for waveform in waveforms)


def receive_windowed(layout: Layout, samples: Complex, ramps: Ramps, length: int) -> Complex:
    """The grid through windows of one length: each subcarrier's wave, correlated under its window."""
    span = np.arange(-length, layout.fft_size)
    segments = samples[layout.body_starts[:, None] + span]
    windows = [pulse(ramps.rising(m, length), layout.fft_size) for m in range(layout.allocation.count)]
    return np.array([segments @ (window * _wave(layout, m, span).conj()) for m, window in enumerate(windows)])


def algorithm2(layout: Layout, samples: Complex, ramps: Ramps, box: tuple[int, int]) -> tuple[Ints, Complex]:
    """The window lengths and the windowed grid."""
    grids = [receive_windowed(layout, samples, ramps, length) for length in range(min(layout.prefixes) + 1)]
    rx_windows = np.zeros(layout.shape, np.int64)
    symbols = grids[0].copy()
    for m, symbol in np.ndindex(layout.shape):
        top = np.clip(m - box[0] // 2, 0, layout.shape[0] - box[0])
        left = np.clip(symbol - box[1] // 2, 0, layout.shape[1] - box[1])
        around = np.s_[top : top + box[0], left : left + box[1]]
        for length in range(1, len(grids)):
            if np.var(grids[length][around]) > np.var(grids[length - 1][around]):
                break
            rx_windows[m, symbol], symbols[m, symbol] = length, grids[length][m, symbol]
    return rx_windows, symbols
