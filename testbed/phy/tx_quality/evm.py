"""The transmitter's error vector magnitude, after TS 38.104 6.5.2 and its annex B."""

import math
from dataclasses import dataclass

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex
from testbed.phy.numerology import Layout

LIMITS_PCT = {2: 17.5, 4: 12.5, 6: 8.0, 8: 3.5}  # by bits a symbol (table 6.5.2.2-1)
_SMOOTHED_SUBCARRIERS = 19  # of the equaliser (annex B.6)
# Up to each channel bandwidth in MHz: the sample rate that annex B.5.2 counts in, and W's share of the prefix.
_WINDOWS = {
    5: (7.68e6, 0.4),
    10: (15.36e6, 0.4),
    15: (23.04e6, 0.4),
    20: (30.72e6, 0.4),
    25: (30.72e6, 0.5),
    35: (46.08e6, 0.5),
    50: (61.44e6, 0.5),
    70: (92.16e6, 0.6),
    math.inf: (122.88e6, 0.6),
}


@dataclass(frozen=True)
class TxErrors:
    """Energies over one UE's REs in one slot. Sum them over slots; the EVM is the root of the larger error's share."""

    early_error_energy: float  # with the FFT window at the start of W
    late_error_energy: float
    symbol_energy: float


def window_positions(channel_hz: float, spacing_hz: int, prefix: int) -> tuple[int, int]:
    """By how many samples the two FFT windows open early. They lie W apart, about the middle of the prefix.

    >>> window_positions(10e6, 30_000, 36), window_positions(10e6, 60_000, 18), window_positions(10e6, 60_000, 36)
    ((25, 11), (13, 5), (26, 10))
    """
    rate_hz, share = next(each for mhz, each in _WINDOWS.items() if channel_hz <= mhz * 1e6)
    their_prefix = rate_hz / spacing_hz * 144 / 2048
    half_window = round(share * their_prefix / 2) * prefix / their_prefix
    return math.ceil(prefix / 2 + half_window), math.floor(prefix / 2 - half_window)


def demodulate_early(layout: Layout, samples: Complex, early: int) -> Complex:
    """(sample,) to (subcarrier, symbol), with FFT windows that open so many samples early, and their turn undone."""
    grid = ofdm.demodulate(layout, np.concatenate([np.zeros(early), samples[: layout.samples]]))
    return grid * np.exp(2j * np.pi * layout.bins * early / layout.fft_size)[:, None]


def _error_energy(heard: Complex, sent: Complex) -> float:
    """Behind the equaliser. The annex fits it to 10 ms of DM-RS, for which all REs of this slot stand in."""
    reach = _SMOOTHED_SUBCARRIERS // 2
    matches, powers = (
        np.convolve(each.sum(axis=1), np.ones(_SMOOTHED_SUBCARRIERS))[reach:-reach]
        for each in (heard * sent.conj(), np.abs(sent) ** 2)
    )
    inverses = np.divide(powers, matches, out=np.zeros_like(matches), where=matches != 0)
    return float(np.sum(np.abs(heard * inverses[:, None] - sent) ** 2))


def measure(layout: Layout, samples: Complex, sent: Complex, positions: tuple[int, int]) -> TxErrors:
    """`samples`, (sample,), start with the burst and have any scale. `sent` is its grid, (subcarrier, symbol)."""
    early, late = (_error_energy(demodulate_early(layout, samples, each), sent) for each in positions)
    return TxErrors(early, late, float(np.sum(np.abs(sent) ** 2)))
