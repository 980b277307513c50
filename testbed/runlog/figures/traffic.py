"""The summary's figures for users' IP packets. They are over wall time, where goodput is over air time."""

import sqlite3
from typing import Any

from testbed.runlog.figures.timing import percentile
from testbed.scenario.traffic import IP

DIRECTIONS = ("downlink", "uplink")

_LINK = "ue = :ue AND direction = :direction"
_DELIVERED = f"""
    SELECT IFNULL(SUM(bytes), 0) AS bytes, IFNULL(SUM(packets), 0) AS packets FROM whole_packets WHERE {_LINK}
"""
_DROPPED = f"""
    SELECT IFNULL(SUM(in_queue + on_air), 0) AS dropped_packets, IFNULL(SUM(on_air), 0) AS dropped_on_air_packets
    FROM whole_drops WHERE {_LINK}
"""
_BUSIEST_SECOND = f"""
    SELECT IFNULL(8.0 * MAX(bytes), 0.0)
    FROM (SELECT SUM(bytes) AS bytes FROM whole_seconds WHERE {_LINK} GROUP BY second)
"""
_LATENCIES = f"""
    SELECT latency_s, SUM(packets) FROM (
        SELECT latency_s, 1 AS packets FROM packets WHERE slot >= :first AND {_LINK} AND latency_s NOTNULL
        UNION ALL SELECT latency_s, packets FROM folded_latencies WHERE :first = 0 AND {_LINK}
    ) GROUP BY 1 ORDER BY 1
"""


def carries_ip(scenario: dict[str, Any]) -> bool:
    """From a scenario as it was logged, in any format."""
    return bool(scenario.get("traffic", {}).get("source") == IP)


def has_harq(scenario: dict[str, Any]) -> bool:
    asked = scenario.get("traffic", {}).get("harq")
    return carries_ip(scenario) if asked is None else bool(asked)


def latency(database: sqlite3.Connection, ue: str, direction: str, first_slot: int = 0) -> dict[str, float] | None:
    """None without a packet, or if the two ends share no clock."""
    counted = database.execute(_LATENCIES, {"ue": ue, "direction": direction, "first": first_slot}).fetchall()
    return {"median": percentile(counted, 50), "p99": percentile(counted, 99)} if counted else None


def figures(database: sqlite3.Connection, ue: str, wall_s: float | None) -> dict[str, dict[str, Any]]:
    """By direction."""
    found = {}
    for direction in DIRECTIONS:
        link = {"ue": ue, "direction": direction}
        delivered = dict(database.execute(_DELIVERED, link).fetchone())
        again = database.execute(f"SELECT IFNULL(SUM(retransmissions), 0) FROM whole_{direction} WHERE ue = :ue", link)
        found[direction] = {
            **delivered,
            **database.execute(_DROPPED, link).fetchone(),
            "retransmissions": again.fetchone()[0],
            "throughput_bps": 8 * delivered["bytes"] / wall_s if wall_s else None,
            "peak_throughput_bps": database.execute(_BUSIEST_SECOND, link).fetchone()[0],
            "latency_s": latency(database, ue, direction),
        }
    return found
