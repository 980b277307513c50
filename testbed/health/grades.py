"""How each node has done in the last few slots. Rows come in the order of their slots."""

import math
import statistics
from sqlite3 import Row
from typing import Any

from testbed.cell import GNB
from testbed.health.faults import blamed

RECENT_SLOTS = 20
_POOR_BLER, _BAD_BLER = 0.2, 0.5  # link adaptation aims at 0.1


def _mean(rows: list[Row], column: str) -> float | None:
    values = [row[column] for row in rows if row[column] is not None and math.isfinite(row[column])]
    return statistics.fmean(values) if values else None


def _newest(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["slot"] == rows[-1]["slot"]]


def _verdict(grade: str, reason: str) -> dict[str, str]:
    return {"grade": grade, "reason": reason}


def _lost(rows: list[Row]) -> str | None:
    """The fault, if nothing of the newest slot came through."""
    return rows[-1]["fault"] if rows and all(row["fault"] for row in _newest(rows)) else None


def of_gnb(downlink: list[Row], uplink: list[Row]) -> dict[str, Any]:
    faulty = {row["slot"] for row in downlink + uplink if row["fault"] and GNB in dict(blamed(row["fault"]))}
    if not uplink:
        verdict = _verdict("unknown", "no slot yet")
    elif fault := _lost(uplink):
        verdict = _verdict("bad", f"no uplink ({fault})")
    elif faulty:
        verdict = _verdict("poor", f"faults in {len(faulty)} of the last slots")
    else:
        verdict = _verdict("good", "ok")
    return verdict | {"level_dbfs": _mean(_newest(uplink), "level_dbfs")}


def _link(downlink: list[Row], uplink: list[Row]) -> dict[str, Any]:
    blocks = sum(row["blocks"] for row in downlink)
    bler = sum(row["block_errors"] for row in downlink) / blocks if blocks else None
    faulty = {row["slot"] for row in downlink + uplink if row["fault"]}
    if not downlink:
        verdict = _verdict("unknown", "no slot yet")
    elif fault := _lost(downlink):
        verdict = _verdict("bad", f"no downlink ({fault})")
    elif fault := _lost(uplink):
        verdict = _verdict("bad", f"no uplink ({fault})")
    elif bler and bler > _BAD_BLER:
        verdict = _verdict("bad", "most blocks fail")
    elif faulty:
        kind = "faults" if any(row["fault"] and not row["outage"] for row in downlink + uplink) else "outage"
        verdict = _verdict("poor", f"{kind} in {len(faulty)} of the last slots")
    elif bler and bler > _POOR_BLER:
        verdict = _verdict("poor", "many blocks fail")
    else:
        verdict = _verdict("good", "ok")
    return verdict | {"bler": bler, "sinr_db": _mean(downlink, "sinr_db"), "mcs": _mean(downlink, "mcs")}


def of_ue(downlink: list[Row], uplink: list[Row], schemes: list[str]) -> dict[str, Any]:
    """Level and sync are the newest slot's: an average would go on showing a lock that has been lost."""
    return {key: _mean(_newest(downlink), key) for key in ("level_dbfs", "delay_samples", "cfo_hz")} | {
        "uplink_delay_samples": _mean(_newest(uplink), "delay_samples"),
        "uplink_sinr_db": _mean(uplink, "sinr_db"),
        "links": [_link([row for row in downlink if row["scheme"] == scheme], uplink) for scheme in schemes],
    }
