"""Whether the burst that a receiver has timed is the one that was due, an old one, or no burst at all.

One path explains a share x of n random pilots with a chance of (1 - x) ** n. So a burst with few pilots needs a higher
SINR to be believed. Each limit here is that chance's negative logarithm, with room for a fit of many paths.
"""

import math

import numpy as np

from testbed.nodes import decoder
from testbed.nodes.reports import LEAST_SINR_DB
from testbed.phy.frame import LinkFormat
from testbed.schemes.interface import Heard
from testbed.trial import Trial

_ONE_SEARCH = 29.0  # 60 pilots then need -2 dB, and 12 need 10 dB
_MANY_SEARCHES = 50.0
_FEWEST_PILOTS = 24  # to tell slots apart by; now and then the fit explains fewer wholly
_SURE_SINR = 3.0  # for an old burst, however many pilots it has
_LEAST_LEVEL = 1.3  # over the noise; a burst at `LEAST_SINR_DB` has 1.6
_FALL = 10.0  # in power, from one burst to the next


def _pilots(link: LinkFormat) -> int:
    return link.pilot_count * len(link.dmrs_symbols)


def _beyond_chance(link: LinkFormat, limit: float) -> float:
    """An SINR, as a ratio."""
    return math.expm1(limit / _pilots(link))


def _level(heard: Heard) -> float:
    return float(np.vdot(heard.grid, heard.grid).real) / heard.grid.size


class FlukeFilter:
    """For one link. Noise or a neighbour's leakage can match a few pilots well, but seldom twice in a row."""

    def __init__(self) -> None:
        self._last_power: float | None = None  # of the last burst, if it matched

    def is_fluke(self, heard: Heard, over_noise: bool) -> bool:
        """Give it each burst in turn. If `over_noise`, the noise has a power of 1 in the grid."""
        sinr_db, last_power = heard.channel.sinr_db, self._last_power
        self._last_power = heard.channel.power if sinr_db > LEAST_SINR_DB else None
        sure_db = 10 * math.log10(_beyond_chance(heard.link, _ONE_SEARCH))
        if min(sinr_db, sure_db) <= LEAST_SINR_DB:
            return False
        if over_noise and _level(heard) < _LEAST_LEVEL:
            return True
        return sinr_db < sure_db and (last_power is None or last_power > _FALL * heard.channel.power)


def is_of_another_slot(trial: Trial, heard: Heard, guard: int) -> bool:
    """In a loop: the burst that `decoder.hear` made little of has the DM-RS of another slot."""
    if trial.schedule.radios != "phased":  # a burst that has a time cannot come at another
        return False
    if _pilots(heard.link) < _FEWEST_PILOTS:
        return False
    sure = max(_beyond_chance(heard.link, _MANY_SEARCHES), _SURE_SINR)
    sure_db = 10 * math.log10(sure)
    if heard.channel.sinr_db > sure_db - 6 or _level(heard) < 1 + sure:
        return False
    slots = (heard.slot - back for back in range(1, trial.frame.reference.slots_per_frame))
    return any(decoder.hear(trial, heard.link, slot, heard.capture, guard).channel.sinr_db > sure_db for slot in slots)
