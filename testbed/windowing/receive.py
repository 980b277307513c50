"""Receive windows of given lengths (Peköz et al., eq. rxwinsym)."""

import numpy as np

from testbed.phy import ofdm
from testbed.phy.arrays import Complex, Ints, Real
from testbed.phy.numerology import Layout
from testbed.windowing.ramps import Ramps


def demodulate(layout: Layout, samples: Complex, ramps: Ramps, rx_windows: Ints) -> Complex:
    """(..., sample) to (..., subcarrier, symbol), with a window of length `rx_windows[subcarrier, symbol]`."""
    return ofdm.demodulate(layout, samples) + additions(layout, samples, ramps, rx_windows)


def additions(layout: Layout, samples: Complex, ramps: Ramps, rx_windows: Ints) -> Complex:
    """What those windows add to a plain receiver's grid."""
    longest = int(rx_windows.max())
    in_prefix = layout.body_starts[:, None] + np.arange(-longest, 0)
    differences = samples[..., in_prefix] - samples[..., in_prefix + layout.fft_size]
    place = np.arange(-longest, 0) + rx_windows[..., None]  # within each RE's own ramp
    first = (rx_windows * (rx_windows - 1) // 2)[..., None]
    rising = ramps.table[ramps.rows[:, None, None], first + np.maximum(place, 0)] * (place >= 0)
    weights = rising * ofdm.phasors(layout, -longest, longest).conj()[:, None, :]
    return np.einsum("mlk,...lk->...ml", weights, differences)


def noise_shares(layout: Layout, ramps: Ramps, length: int) -> Real:
    """The noise that a window lets through, (subcarrier,). It averages two samples where a rectangle takes one."""
    first = length * (length - 1) // 2
    rising = ramps.table[ramps.rows, first : first + length]
    return 1 - 2 * (rising * (1 - rising)).sum(axis=1) / layout.fft_size
