"""Users' packets over the last seconds of wall time."""

import sqlite3
from collections import Counter
from typing import Any

from testbed.runlog.figures.traffic import DIRECTIONS, latency

RECENT_S = 3.0

_WALLS = "SELECT slot, wall_s FROM slots WHERE slot <= ? ORDER BY slot DESC"
_BYTES = (
    "SELECT TOTAL(bytes) FROM packets WHERE slot >= :first AND slot <= :last AND ue = :ue AND direction = :direction"
)
_DROPS = "SELECT ue, direction, SUM(in_queue + on_air) FROM packet_drops WHERE slot BETWEEN ? AND ? GROUP BY 1, 2"


def drops(database: sqlite3.Connection, first: int, last: int) -> Counter[tuple[str, str]]:
    """In these slots, by UE and direction."""
    return Counter({(ue, direction): count for ue, direction, count in database.execute(_DROPS, [first, last])})


def recent(database: sqlite3.Connection, ues: list[str], last: int) -> list[dict[str, Any]]:
    """For each UE and direction, up to the slot `last`."""
    first, start_s, end_s = 0, 0.0, 0.0
    for slot, wall_s in database.execute(_WALLS, [last]):
        end_s = max(end_s, wall_s)
        if end_s - wall_s >= RECENT_S:
            first, start_s = slot + 1, wall_s
            break
    links: list[dict[str, Any]] = [{"ue": ue, "direction": direction} for ue in ues for direction in DIRECTIONS]
    for link in links:
        count = database.execute(_BYTES, link | {"first": first, "last": last}).fetchone()[0]
        link["throughput_bps"] = 8 * count / (end_s - start_s) if end_s > start_s else None
        link["latency_s"] = latency(database, link["ue"], link["direction"], first)
    return links
