"""How often exchanges came, how much time the nodes had to spare, and whether the gNB predicted its channels."""

import json
import math
import sqlite3
from bisect import bisect_left
from itertools import accumulate
from typing import Any

from testbed.cell import GNB

# Ideal air plays a round again for each turn, at the same times, so there a round counts as one exchange.
# A gNB that comes back may have another clock, so times are compared only within one `life` of it.
_RETURNS = f"SELECT slot FROM events WHERE node = '{GNB}' AND kind IN ('rejoined', 'restarted')"
_ROWS = f"""
    WITH returns AS MATERIALIZED ({_RETURNS})
    SELECT *, (SELECT COUNT(*) FROM returns WHERE returns.slot <= downlink.slot) AS life
    FROM downlink WHERE slot >= :first AND start_s NOTNULL
"""
_STARTS = f"SELECT DISTINCT life, start_s FROM ({_ROWS}) WHERE slot % :slots = 0"
_PERIODS = f"""
    SELECT ROUND(period_s, 6), COUNT(*), TOTAL(period_s)
    FROM (SELECT start_s - LAG(start_s) OVER (PARTITION BY life ORDER BY start_s) AS period_s FROM ({_STARTS}))
    WHERE period_s NOTNULL GROUP BY 1 ORDER BY 1
"""
_AIR_TIME = f"""
    SELECT TOTAL(air_s) FROM (
        SELECT AVG(air.value) AS air_s
        FROM ({_ROWS}) JOIN (SELECT life, MAX(start_s) AS last_s FROM ({_STARTS}) GROUP BY life) USING (life)
            JOIN json_each(:air_s) AS air ON air.key = scheme
        WHERE start_s < last_s AND IFNULL(fault, '') NOT LIKE '{GNB}: %'
        GROUP BY life, start_s
    )
"""
_SLACKS = """
    SELECT ROUND({column}, 5), COUNT(*) FROM downlink
    WHERE slot >= :first AND slot % :slots = 0 AND ue = :ue AND {column} NOTNULL GROUP BY 1 ORDER BY 1
"""
_PREDICTION = """
    SELECT prediction, SUM(slots) FROM whole_downlink WHERE ue = ? AND prediction NOTNULL GROUP BY 1 ORDER BY 2 DESC
"""


def percentile(counted: list[Any], percent: int) -> float:
    """Nearest-rank, from rows of a rising value and its count. Rounded values take little memory in any run.

    >>> [percentile([(0.01, 98), (0.02, 1), (0.5, 1)], percent) for percent in (50, 99)]
    [0.01, 0.02]
    """
    ranks = list(accumulate(row[1] for row in counted))
    return counted[bisect_left(ranks, math.ceil(ranks[-1] * percent / 100))][0]


def figures(database: sqlite3.Connection, last_exchanges: int | None = None) -> dict[str, Any] | None:
    """Of the run since its last folded slot, or of its last exchanges in each turn. None without two of those."""
    stored, air_s, whole_from = database.execute("SELECT scenario, downlink_s, whole_from_slot FROM run").fetchone()
    scenario, last = json.loads(stored), database.execute("SELECT IFNULL(MAX(slot), 0) FROM slots").fetchone()[0]
    slots = scenario.get("schedule", {}).get("slots_per_exchange", 1)
    first = (last // slots - last_exchanges) * slots if last_exchanges else math.ceil((whole_from or 0) / slots) * slots
    given, ues = {"first": first, "slots": slots, "air_s": air_s}, list(scenario["ue"])
    if not (periods := database.execute(_PERIODS, given).fetchall()):
        return None
    span_s, slack_s = sum(row[2] for row in periods), {}
    for node, column, ue in [(GNB, "gnb_slack_s", ues[0]), *((ue, "ue_slack_s", ue) for ue in ues)]:
        counted = database.execute(_SLACKS.format(column=column), given | {"ue": ue}).fetchall()
        slack_s[node] = {"median": percentile(counted, 50), "least": counted[0][0]} if counted else None
    return {
        "period_s": percentile(periods, 50),
        "mean_period_s": span_s / sum(row[1] for row in periods),
        "slots_per_exchange": slots,
        "on_air_share": database.execute(_AIR_TIME, given).fetchone()[0] / span_s,
        "csi_age_s": database.execute("SELECT AVG(csi_age_s) FROM downlink WHERE slot >= :first", given).fetchone()[0],
        "slack_s": slack_s,
    }


def prediction(database: sqlite3.Connection, ues: list[str]) -> dict[str, dict[str, float]]:
    """By UE, the share of its downlinks that were predicted, and of those held for each reason; the largest first."""
    counts = {ue: dict(map(tuple, database.execute(_PREDICTION, [ue]))) for ue in ues}
    return {ue: {key: n / sum(each.values()) for key, n in each.items()} for ue, each in counts.items() if each}
