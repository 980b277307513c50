"""The gain of one scheme over another, and its share of a ceiling's gain, with paired 95 % intervals.

Counts have the shape (drop, UE), and may each be scaled by an air time. A result that they cannot give is None.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Counts = NDArray[np.float64]
Estimate = tuple[float | None, list[float] | None]  # in percent, with its interval as [low, high]

_LEAST_DIFFERENCES = 10  # drops; fewer say too little of how large a rare difference can be
_LEAST_DROPS = 4  # where differences are the rule


def _log_ratio(scheme: Counts, baseline: Counts) -> Counts:
    """Of the geometric mean over the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(scheme / baseline).mean(axis=-1)


def _influences(scheme: Counts, baseline: Counts) -> Counts:
    """(drop,): what each adds to the log ratio, by the jackknife. Their squares add up to its variance."""
    without = _log_ratio(scheme.sum(axis=0) - scheme, baseline.sum(axis=0) - baseline)
    with np.errstate(invalid="ignore"):
        return (without.mean() - without) * math.sqrt(1 - 1 / len(without))


def _reach(influences: Counts) -> float:
    """Half the width of the interval.

    Student's t alone is too narrow where a few drops carry the result, since a run that happens to lack such drops
    is both wrong and sure of itself. So the largest drop counts twice, and t has the degrees of freedom that
    Satterthwaite's rule gives these squares. With many drops of like weight, neither makes a difference.
    """
    squares = influences**2
    if not squares.any():
        return 0.0
    unevenness = (squares**2).sum() / squares.sum() ** 2 - 1 / len(squares)
    freedom = 2 / max(unevenness, 2 / (len(squares) - 1))
    return float(stdtrit(freedom, 0.975) * math.sqrt(squares.sum() + squares.max()))


def _differences(scheme: Counts, baseline: Counts) -> int:
    """The drops in which some UE departs from its usual ratio, which is that of the air times if errors are rare."""
    differing = np.zeros(len(scheme), bool)
    for own, plain in zip(scheme.T, baseline.T, strict=True):
        ratios, counts = np.unique(np.round(own[plain > 0] / plain[plain > 0], 12), return_counts=True)
        usual = ratios[counts.argmax()] if len(ratios) else 1
        differing |= ~np.isclose(own, usual * plain, rtol=1e-9, atol=0)
    return int(differing.sum())


def drops_needed(scheme: Counts, baseline: Counts) -> int:
    """About how many more the gain's interval needs, at the rate at which they have differed so far. It may be 0."""
    drops, differences = len(scheme), _differences(scheme, baseline)
    if differences >= _LEAST_DIFFERENCES:
        return 0
    if differences >= drops - 1:  # the usual ratio is always that of some drop
        return max(_LEAST_DROPS - drops, 0)
    return math.ceil(drops * _LEAST_DIFFERENCES / max(differences, 1)) - drops


def paired_gain(scheme: Counts, baseline: Counts) -> Estimate:
    """The gain in the UEs' geometric mean. The jackknife leaves out one whole drop at a time, from both alike."""
    totals, baseline_totals = scheme.sum(axis=0), baseline.sum(axis=0)
    if not len(scheme) or not baseline_totals.all():
        return None, None
    ratio = float(_log_ratio(totals, baseline_totals))
    gain = 100 * math.expm1(ratio)
    if not totals.all() or drops_needed(scheme, baseline):
        return gain, None
    if not np.isfinite(influences := _influences(scheme, baseline)).all():
        return gain, None
    reach = _reach(influences)
    return gain, [100 * math.expm1(ratio - reach), 100 * math.expm1(ratio + reach)]


def gap_share(scheme: Counts, baseline: Counts, ceiling: Counts) -> Estimate:
    """The scheme's gain over the ceiling's gain. There is none unless the ceiling's whole interval lies above 0."""
    (gain, interval), (gap, gap_interval) = paired_gain(scheme, baseline), paired_gain(ceiling, baseline)
    if gain is None or not gap or not gap_interval or gap_interval[0] <= 0:
        return None, None
    share = gain / gap
    if not interval or drops_needed(scheme, ceiling):  # near 100 %, it rests on the drops in which those two differ
        return 100 * share, None
    # Fieller's interval: every s for which gain - s * gap cannot be told from 0.
    own, whole = (100 + gain) * _influences(scheme, baseline), (100 + gap) * _influences(ceiling, baseline)
    if not (rest := own - share * whole).any():
        return 100 * share, None
    factor = _reach(rest) ** 2 / (rest @ rest)
    a, b, c = gap**2 - factor * whole @ whole, gain * gap - factor * own @ whole, gain**2 - factor * own @ own
    if a <= 0:
        return 100 * share, None
    root = math.sqrt(max(float(b * b - a * c), 0))
    return 100 * share, [float(100 * (b - root) / a), float(100 * (b + root) / a)]
