"""NR's channel bandwidths below 7 GHz, and the one that holds a cell."""

from collections.abc import Sequence
from dataclasses import dataclass

from testbed.phy.numerology import SUBCARRIERS_PER_RB

Band = tuple[float, float]  # its edges in Hz, from the carrier

_SPACINGS_HZ = 15_000, 30_000, 60_000
# By the channel's bandwidth in MHz: the most resource blocks at each of those spacings (TS 38.104 table 5.3.2-1).
_MOST_RBS = {
    5: (25, 11, 0),
    10: (52, 24, 11),
    15: (79, 38, 18),
    20: (106, 51, 24),
    25: (133, 65, 31),
    30: (160, 78, 38),
    35: (188, 92, 44),
    40: (216, 106, 51),
    45: (242, 119, 58),
    50: (270, 133, 65),
    60: (0, 162, 79),
    70: (0, 189, 93),
    80: (0, 217, 107),
    90: (0, 245, 121),
    100: (0, 273, 135),
}


@dataclass(frozen=True)
class NrChannel:
    """A channel with a cell in its middle. Frequencies are from the carrier."""

    centre_hz: float
    bandwidth_hz: float
    configured_hz: float  # its widest transmission bandwidth configuration, at any spacing
    occupied_hz: float  # from the cell's lowest subcarrier to its highest


def _configured_hz(mhz: int, spacing_hz: int) -> int:
    return _MOST_RBS[mhz][_SPACINGS_HZ.index(spacing_hz)] * SUBCARRIERS_PER_RB * spacing_hz


def holding(bands: Sequence[tuple[int, Band]]) -> NrChannel:
    """The narrowest channel in which each of these bands, given with its spacing, keeps that spacing's guard band.

    A cell that no channel holds is taken as a channel of its own width.

    >>> [holding([(30_000, (0, rbs * 360e3))]).bandwidth_hz / 1e6 for rbs in (24, 25, 92, 119)]
    [10.0, 15.0, 35.0, 45.0]
    """
    low_hz, high_hz = min(band[0] for _, band in bands), max(band[1] for _, band in bands)
    centre_hz, occupied_hz = (low_hz + high_hz) / 2, high_hz - low_hz
    # Numerologies' grids are offset by part of a subcarrier, which is no reason for a wider channel.
    slack_hz = max(spacing_hz for spacing_hz, _ in bands) - min(spacing_hz for spacing_hz, _ in bands)
    reaches_hz = [(spacing_hz, max(centre_hz - band[0], band[1] - centre_hz)) for spacing_hz, band in bands]
    for mhz in _MOST_RBS:
        if all(2 * reach_hz - slack_hz <= _configured_hz(mhz, spacing_hz) for spacing_hz, reach_hz in reaches_hz):
            configured_hz = max(_configured_hz(mhz, spacing_hz) for spacing_hz in _SPACINGS_HZ)
            return NrChannel(centre_hz, mhz * 1e6, configured_hz, occupied_hz)
    return NrChannel(centre_hz, occupied_hz, occupied_hz, occupied_hz)
