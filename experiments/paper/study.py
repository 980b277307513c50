"""The paper's experiment as a sweep, and its throughput table."""

from typing import Any

import numpy as np

from experiments._trial import load
from experiments.report.runs import Run
from experiments.sweep.plan import Plan
from testbed.runlog.figures.interval import drops_needed, paired_gain
from testbed.runlog.summary import reading
from testbed.schemes import BASELINE

SLOTS, QUICK_SLOTS = 30, 3  # at each point
SNRS_DB = range(5, 16)
UES = ("slow", "fast")
UNIT_POWER = "emulator.unit_power"
# The paper's name for each row, our scheme, and its throughput in Mbit/s. It has no `fixed` rows.
ROWS: tuple[tuple[str, str, float | None], ...] = (
    ("ETW-OFDM", "etw", 1.1949),
    ("ERW-OFDM", "erw", 1.1952),
    ("NC-OFDM", "nc-ofdm", 1.3927),
    ("CP-OFDM", BASELINE, 1.3985),
    ("Algorithm 1", "alg1/none", 1.3986),
    ("TW-OFDM (w/o Ext)", "optimum/none", 1.3987),
    ("F-OFDM", "f-ofdm", 1.3988),
    ("Algorithm 2", "none/alg2", 1.3990),
    ("Algorithm 1 + Algorithm 2 (independent)", "alg1/alg2", 1.3991),
    ("TW-OFDM + Algorithm 2 (independent)", "optimum/alg2", 1.3992),
    ("Algorithm 1 + Algorithm 2 (joint)", "alg1-joint/alg2", 1.3996),
    ("TW-OFDM + RW-OFDM (joint)", "optimum-joint", 1.3998),
    ("Fixed transmit window, K/2", "fixed/none", None),
    ("Fixed receive window, K/2", "none/fixed", None),
)
PAIRS = ("alg1-joint/alg2", "alg1/alg2"), ("optimum-joint", "optimum/alg2"), ("none/fixed", "none/alg2")
_SUMS = """
    SELECT payload_bits - payload_bit_errors, good_bits, raw_bit_errors
    FROM downlink WHERE scheme = ? AND ue = ? ORDER BY slot
"""


def snr_key(ue: str) -> str:
    return f"ue.{ue}.channel.snr_db"


def plan(slots: int, seed: int) -> Plan:
    """Each UE's SNR goes from 5 to 15 dB while the other's stays at 10. Every point has channels of its own."""
    points = []
    for unit_power in (True, False):
        for index, (swept, snr_db) in enumerate((ue, snr_db) for ue in UES for snr_db in SNRS_DB):
            values = {UNIT_POWER: unit_power, **{snr_key(ue): snr_db if ue == swept else 10 for ue in UES}}
            values["seed"] = 100 * seed + index
            more = {"schemes": [scheme for _, scheme, _ in ROWS], "snapshots": slots if unit_power else 1}
            points.append((values, load("paper", (values | more).items(), slots, None)))
    return Plan(points)


def _rates(runs: list[Run], scheme: str) -> np.ndarray:
    """Right payload bits and good bits a second, and raw errors: (kind, slot, UE). Each slot is a drop."""
    parts = []
    for run in runs:
        with reading(run.directory) as database:
            counts = np.array([list(map(tuple, database.execute(_SUMS, [scheme, ue]))) for ue in UES], float).T
        counts[:2] /= run.summary["schemes"][scheme]["air_time_s"]
        parts.append(counts)
    return np.concatenate(parts, axis=1)


def _fair_mbps(rates: np.ndarray) -> float:
    return float(np.sqrt(rates.mean(axis=0).prod()) / 1e6)


def _change(key: str, scheme: np.ndarray, other: np.ndarray) -> dict[str, Any]:
    change, interval = paired_gain(scheme, other)
    return {f"{key}_pct": change, f"{key}_ci95_pct": interval, f"{key}_drops_needed": drops_needed(scheme, other)}


def table(runs: list[Run]) -> dict[str, Any]:
    unit, fading = ([run for run in runs if run.values[UNIT_POWER] == wanted] for wanted in (True, False))
    found = {scheme: (_rates(unit, scheme), _rates(fading, scheme)) for _, scheme, _ in ROWS}
    rows = []
    for name, scheme, paper_mbps in ROWS:
        row: dict[str, Any] = {"name": name, "scheme": scheme, "paper_mbps": paper_mbps}
        row |= {"measured_mbps": _fair_mbps(found[scheme][0][0]), "goodput_mbps": _fair_mbps(found[scheme][1][1])}
        for key, half, kind in (("gain", 0, 0), ("raw_errors_change", 0, 2), ("goodput_gain", 1, 1)):
            row |= _change(key, found[scheme][half][kind], found[BASELINE][half][kind])
            if scheme == BASELINE:
                row |= {f"{key}_ci95_pct": [0.0, 0.0], f"{key}_drops_needed": 0}
        rows.append(row)

    def versus(one: str, other: str) -> dict[str, Any]:
        return {"scheme": one, "against": other} | _change("raw_errors_change", found[one][0][2], found[other][0][2])

    return {
        "slots": len(found[BASELINE][0][0]),
        "rows": [row for row in rows if row["paper_mbps"]],
        "extra_rows": [row for row in rows if not row["paper_mbps"]],
        "pairs": [versus(*pair) for pair in PAIRS],
    }
