"""The gNB's one filter to its channel: flat over the cell, and closed where the adjacent channels begin."""

import math
from functools import lru_cache

import numpy as np

from testbed.phy.arrays import Complex
from testbed.phy.tx_quality.nr_channels import NrChannel

# On top of the 27 dB of ACLR that the worst scheme has by itself. More would ring further into the prefixes.
_ATTENUATION_DB = 30.0
_KAISER_BETA = 2.12  # for that attenuation


def stop_hz(channel: NrChannel) -> float:
    """From the channel's centre to the first subcarrier of an adjacent one."""
    return channel.bandwidth_hz - channel.configured_hz / 2


def fits(channel: NrChannel, rate_hz: float) -> bool:
    """The sampled band is wide enough to hold something that the filter must stop."""
    return channel.occupied_hz < 2 * stop_hz(channel) < rate_hz


@lru_cache(maxsize=16)
def taps(channel: NrChannel, rate_hz: float) -> Complex:
    """An odd number of them, (tap,), by Kaiser's formulas. The middle one has no delay, and the cell's gain is 1."""
    passed, stopped = channel.occupied_hz / 2 / rate_hz, stop_hz(channel) / rate_hz
    reach = math.ceil((_ATTENUATION_DB - 7.95) / (14.36 * (stopped - passed)) / 2)
    lags = np.arange(-reach, reach + 1)
    low_pass = np.sinc((passed + stopped) * lags) * np.kaiser(len(lags), _KAISER_BETA)
    mean_gain = low_pass @ np.sinc(2 * passed * lags)
    return low_pass / mean_gain * np.exp(2j * np.pi * channel.centre_hz / rate_hz * lags)
