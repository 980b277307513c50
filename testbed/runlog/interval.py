"""The gain of one scheme over another, with its paired 95 % interval."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Counts = NDArray[np.float64]


def _gain_pct(scheme: Counts, baseline: Counts) -> Counts:
    """Of the geometric mean over the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * np.expm1(np.log(scheme / baseline).mean(axis=-1))


def paired_gain(scheme: Counts, baseline: Counts) -> tuple[float | None, list[float] | None]:
    """The gain in fair goodput, in percent, and its interval, from good bits of shape (drop, UE).

    The jackknife leaves out one whole drop at a time, from both schemes alike. With Student's t it
    keeps its coverage at the handful of drops where a percentile bootstrap is too narrow.
    Either result is None where the data cannot give it.
    """
    drops = len(scheme)
    totals, baseline_totals = scheme.sum(axis=0), baseline.sum(axis=0)
    if not drops or not baseline_totals.all():
        return None, None
    gain = float(_gain_pct(totals, baseline_totals))
    partial = _gain_pct(totals - scheme, baseline_totals - baseline)
    if drops < 2 or not totals.all() or not np.isfinite(partial).all():
        return gain, None
    reach = float(stdtrit(drops - 1, 0.975) * np.sqrt((drops - 1) * partial.var()))
    return gain, [max(gain - reach, -100.0), gain + reach]
