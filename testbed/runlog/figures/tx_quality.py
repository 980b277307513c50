"""A scheme's figures as a transmitter: its emission, power, peaks and EVM."""

import math
import sqlite3
from typing import Any

from testbed.phy.coding import mcs
from testbed.phy.qam import BITS_PER_SYMBOL
from testbed.phy.tx_quality import evm, peaks
from testbed.phy.tx_quality.emission import LEAST_ACLR_DB

_MOST_PEAK_SLOTS = 10_000  # more would not move the figure

# Every UE's row has the whole burst's energies, so the ratio is the burst's.
_RATIOS = """
    SELECT decibels(TOTAL(out_of_band_energy) / TOTAL(in_band_energy)) AS emission_dbc,
        decibels(TOTAL(in_band_energy) / MAX(TOTAL(lower_adjacent_energy), TOTAL(upper_adjacent_energy))) AS aclr_db,
        decibels(TOTAL(sent_energy) / TOTAL(plain_energy)) AS tx_power_db
    FROM whole_downlink WHERE scheme = ?
"""
_PEAKS = f"SELECT peaks FROM downlink WHERE scheme = ? AND ue = ? AND peaks NOTNULL LIMIT {_MOST_PEAK_SLOTS}"
_ERRORS = """
    SELECT MAX(TOTAL(tx_early_error_energy), TOTAL(tx_late_error_energy)) / TOTAL(tx_symbol_energy), MAX(mcs)
    FROM whole_downlink WHERE scheme = ? AND ue = ?
"""


def _evm_limit_pct(ue: dict[str, Any], highest_mcs: float | None) -> float | None:
    """That of the highest modulation that the UE was sent."""
    if ue["code"] != "ldpc":
        return evm.LIMITS_PCT.get(BITS_PER_SYMBOL[ue["modulation"]])
    if highest_mcs is None:
        return None
    return evm.LIMITS_PCT[mcs.table(ue["mcs_table"])[math.ceil(highest_mcs)].bits_per_symbol]


def figures(database: sqlite3.Connection, scenario: dict[str, Any], scheme: str, air_s: float) -> dict[str, Any]:
    """The summary's keys on them. `scenario` is as it is logged, and `air_s` is one downlink's length."""
    evms_pct, limits_pct = {}, {}
    for name, ue in scenario["ue"].items():
        share, highest_mcs = database.execute(_ERRORS, [scheme, name]).fetchone()
        evms_pct[name] = None if share is None else 100 * math.sqrt(share)
        limits_pct[name] = None if share is None else _evm_limit_pct(ue, highest_mcs)
    slots = [row["peaks"] for row in database.execute(_PEAKS, [scheme, next(iter(scenario["ue"]))])]
    return {
        **database.execute(_RATIOS, [scheme]).fetchone(),
        "aclr_limit_db": LEAST_ACLR_DB,
        "papr_db": peaks.papr_db(slots, round(air_s * scenario["carrier"]["sample_rate_hz"])),
        "tx_evm_pct": evms_pct,
        "tx_evm_limit_pct": limits_pct,
    }
