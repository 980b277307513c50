"""A run's schemes against plain CP-OFDM, and against the ceiling `alone`, drop by drop."""

import sqlite3
from typing import Any

import numpy as np

from testbed.runlog.figures.interval import Counts, Estimate, drops_needed, gap_share, paired_gain
from testbed.schemes import ALONE, BASELINE

# A radio's fault is no scheme's doing, so a slot that one of them missed counts for none. Outage counts, as zero.
_GOOD_BITS = """
    SELECT drop_index, ue, TOTAL(own.good_bits), TOTAL(plain.good_bits), TOTAL(third.good_bits)
    FROM downlink AS own JOIN downlink AS plain USING (slot, ue) JOIN downlink AS third USING (slot, ue)
        JOIN slots USING (slot)
    WHERE own.scheme = ? AND plain.scheme = ? AND third.scheme = ?
        AND (own.fault IS NULL OR own.outage) AND (plain.fault IS NULL OR plain.outage)
        AND (third.fault IS NULL OR third.outage)
        AND NOT (? AND IFNULL(own.interfered OR plain.interfered, 0))
    GROUP BY drop_index, ue
"""


def _goodputs(
    database: sqlite3.Connection,
    schemes: tuple[str, str, str],
    ues: list[str],
    air_s: dict[str, float],
    without_interference: bool = False,
) -> Counts:
    """Good bits over air time, (scheme, drop, UE)."""
    columns = [("drop", np.int64), ("ue", np.int64), ("bits", np.float64, len(schemes))]
    rows = database.execute(_GOOD_BITS, [*schemes, without_interference])
    sums = np.fromiter(((drop, ues.index(ue), bits) for drop, ue, *bits in rows), columns)
    drops, places = np.unique(sums["drop"], return_inverse=True)
    goodputs = np.zeros((len(schemes), len(drops), len(ues)))
    if len(sums):
        goodputs[:, places, sums["ue"]] = (sums["bits"] / [air_s[name] for name in schemes]).T
    return goodputs


def _gain(scheme: str, own: Counts, plain: Counts) -> Estimate:
    gain, interval = paired_gain(own, plain)
    return gain, [0.0, 0.0] if scheme == BASELINE and gain is not None else interval


def compare(
    database: sqlite3.Connection, scheme: str, ues: list[str], air_s: dict[str, float], interfered: bool
) -> dict[str, Any]:
    """The summary's keys on this scheme's gain. `air_s` has the downlink's air time for each scheme of the run."""
    pair = scheme, BASELINE, BASELINE
    own, plain, _ = _goodputs(database, pair, ues, air_s)
    gain, interval = clean_gain, clean_interval = _gain(scheme, own, plain)
    needed = 0 if interval else None if gain is None or gain == -100 else drops_needed(own, plain) or None
    if interfered:
        clean_own, clean_plain, _ = _goodputs(database, pair, ues, air_s, without_interference=True)
        clean_gain, clean_interval = _gain(scheme, clean_own, clean_plain)
    share = share_interval = None
    if ALONE in air_s:
        share, share_interval = gap_share(*_goodputs(database, (scheme, BASELINE, ALONE), ues, air_s))
    return {
        "gain_pct": gain,
        "gain_ci95_pct": interval,
        "gain_without_interference_pct": clean_gain,
        "gain_without_interference_ci95_pct": clean_interval,
        "drops_needed": needed,
        "gap_share_pct": share,
        "gap_share_ci95_pct": share_interval,
    }
