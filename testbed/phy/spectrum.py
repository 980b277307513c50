"""A burst's power spectrum, for pictures."""

import numpy as np
from scipy import fft

from testbed.phy.arrays import Complex, Real

RESOLUTION_HZ = 15_000


def spectrum_db(samples: Complex, rate_hz: int) -> Real:
    """From minus to plus half the rate, by Welch's method. Subcarriers of unit power give 0 dB."""
    size = rate_hz // RESOLUTION_HZ
    window = np.hanning(size)
    samples = np.pad(samples, max(size - len(samples) + 1, 0) // 2)  # an uplink may be shorter
    pieces = np.lib.stride_tricks.sliding_window_view(samples, size)[:: size // 4]
    powers = (np.abs(fft.fft(pieces * window)) ** 2).mean(axis=0) / (window**2).sum()
    return 10 * np.log10(fft.fftshift(powers) + 1e-20)
