"""Moves old slots out of a log's tables, and adds them to its `folded_` ones."""

import sqlite3
from collections import deque

from testbed.runlog.folding.views import ARRIVALS, KEYS, MEANS, SUMS, columns, marks, mean
from testbed.runlog.rows import SlotRows

NEWEST_SLOTS = 1000  # that always keep their rows
MOST_BUSY_SLOTS = 100_000  # older ones that keep theirs, since they delivered or dropped packets
MOST_PACKETS = 1_000_000  # in those
FIRST_SLOTS = 20  # that have snapshots
_BATCH_SLOTS = 250
_MOST_SPANS = 400  # into which the run's folded part is cut
_OPEN_S = 60  # for which a second may yet get packets from slots that are not folded

_CHOSEN = "slot IN (SELECT slot FROM temp.chosen)"
_FOLD_PACKETS = (
    f"""INSERT INTO folded_packets SELECT ue, direction, arrived_s, COUNT(*), SUM(bytes), AVG(latency_s)
        FROM ({ARRIVALS}) WHERE {_CHOSEN} GROUP BY ue, direction, CAST(arrived_s AS INTEGER)""",
    f"""INSERT INTO folded_seconds SELECT ue, direction, CAST(arrived_s AS INTEGER), SUM(bytes)
        FROM ({ARRIVALS}) WHERE {_CHOSEN} GROUP BY 1, 2, 3
        ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes""",
    f"""DELETE FROM folded_seconds AS old
        WHERE second + {_OPEN_S} < (SELECT MAX(second) FROM folded_seconds) AND second != (
            SELECT second FROM folded_seconds WHERE ue = old.ue AND direction = old.direction
            ORDER BY bytes DESC LIMIT 1
        )""",
    # To three digits, so that there are few different ones.
    f"""INSERT INTO folded_latencies SELECT ue, direction, CAST(printf('%.2e', latency_s) AS REAL), COUNT(*)
        FROM packets WHERE {_CHOSEN} AND latency_s NOTNULL GROUP BY 1, 2, 3
        ON CONFLICT DO UPDATE SET packets = packets + excluded.packets""",
    f"""INSERT INTO folded_drops SELECT ue, direction, SUM(in_queue), SUM(on_air)
        FROM packet_drops WHERE {_CHOSEN} GROUP BY 1, 2
        ON CONFLICT DO UPDATE SET in_queue = in_queue + excluded.in_queue, on_air = on_air + excluded.on_air""",
)
_FOLD_MARKS = f"INSERT INTO folded_marks {marks(_CHOSEN)} ON CONFLICT DO UPDATE SET slots = slots + excluded.slots"
_JOIN_PACKETS = f"""
    SELECT ue, direction, {mean("arrived_s", "bytes")}, SUM(packets), SUM(bytes), {mean("latency_s", "packets")}
    FROM folded_packets GROUP BY ue, direction, CAST(arrived_s / ? AS INTEGER)
"""


def _span(length: float) -> int:
    """A power of two, so that old spans join in pairs as the run grows.

    >>> _span(400), _span(401), _span(1e6)
    (1, 2, 4096)
    """
    span = 1
    while span * _MOST_SPANS < length:
        span *= 2
    return span


class Folder:
    """Give it each slot once that is in the log, within the same transaction."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._newest: deque[tuple[int, int | None]] = deque()  # slots with their packets, or None if idle
        self._busy: deque[tuple[int, int]] = deque()
        self._packets = 0  # in the busy slots
        self._due: list[int] = []
        database.execute("CREATE TEMP TABLE chosen (slot INTEGER PRIMARY KEY)")

    def add(self, rows: SlotRows, wall_s: float) -> None:
        """A slot that is never added is never folded."""
        if rows.slot < FIRST_SLOTS or rows.snapshots:
            return
        self._newest.append((rows.slot, len(rows.packets) if rows.packets or rows.packet_drops else None))
        if len(self._newest) <= NEWEST_SLOTS:
            return
        slot, packets = self._newest.popleft()
        if packets is None:
            self._due.append(slot)
        else:
            self._busy.append((slot, packets))
            self._packets += packets
        while len(self._busy) > MOST_BUSY_SLOTS or self._packets > MOST_PACKETS:
            slot, packets = self._busy.popleft()
            self._due.append(slot)
            self._packets -= packets
        if len(self._due) >= _BATCH_SLOTS:
            self._fold(_span(rows.slot), _span(wall_s))

    def _replace(self, table: str, query: str, span: int) -> None:
        rows = self._database.execute(query, [span]).fetchall()
        self._database.execute(f"DELETE FROM {table}")
        if rows:
            self._database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def _fold_link(self, direction: str, span_slots: int) -> None:
        """Rows join only if they have the same figures, so that each mean is over all of its row's `slots`."""
        table, keys = f"folded_{direction}", ", ".join(KEYS[direction])
        chosen = f"SELECT slot, 1, {columns(direction)} FROM {direction} WHERE {_CHOSEN}"
        self._database.execute(f"INSERT INTO {table} {chosen}")
        figures = [f"SUM({name})" for name in SUMS[direction]] + [mean(name) for name in MEANS[direction]]
        lacking = ", ".join(f"{name} ISNULL" for name in MEANS[direction])
        joined = f"SELECT MIN(slot), SUM(slots), {keys}, {', '.join(figures)} FROM {table}"
        self._replace(table, f"{joined} GROUP BY slot / ?, {keys}, {lacking}", span_slots)

    def _fold(self, span_slots: int, span_s: int) -> None:
        database, due, self._due = self._database, self._due, []
        database.executemany("INSERT INTO temp.chosen VALUES (?)", [(slot,) for slot in due])
        for direction in KEYS:
            self._fold_link(direction, span_slots)
        for statement in (_FOLD_MARKS, *_FOLD_PACKETS):
            database.execute(statement)
        self._replace("folded_packets", _JOIN_PACKETS, span_s)
        for table in ("downlink", "uplink", "packets", "packet_drops", "slots"):
            database.execute(f"DELETE FROM {table} WHERE {_CHOSEN}")
        database.execute("DELETE FROM temp.chosen")
        database.execute(
            "UPDATE run SET folded_slots = folded_slots + ?, whole_from_slot = MAX(whole_from_slot, ?)",
            [len(due), max(due) + 1],
        )
