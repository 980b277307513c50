"""Follows a run's log as it grows, reading each slot once, and says what the page should show."""

import json
import sqlite3
from collections import Counter, defaultdict, deque
from pathlib import Path
from typing import Any

from experiments.live import pictures, traffic
from experiments.live.goodput import Goodput
from testbed.cell import GNB
from testbed.errors import BadInput
from testbed.health import findings, grades
from testbed.health.faults import blamed
from testbed.phy.numerology import Allocation
from testbed.runlog import FILE_NAME, evidence, lock
from testbed.runlog.figures import timing
from testbed.runlog.figures.traffic import carries_ip
from testbed.runlog.summary import reading
from testbed.scenario.carrier import stored_allocations

_BATCH_SLOTS = 1000  # of one transaction: a long one would keep the writer's log from being emptied
_STALL_S = 5.0
_STALL_SLOTS = 5  # where slots are slow, a stall is the time of so many
_EVENTS = 5

_SLOTS = "SELECT slot, wall_s FROM slots WHERE slot > ? ORDER BY slot LIMIT ?"
_BITS = "SELECT slot, ue, scheme, good_bits FROM downlink WHERE slot BETWEEN ? AND ?"
_FAULTS = """
    SELECT slot, fault, outage FROM downlink WHERE slot BETWEEN ?1 AND ?2 AND fault NOTNULL
    UNION SELECT slot, fault, outage FROM uplink WHERE slot BETWEEN ?1 AND ?2 AND fault NOTNULL
"""
# Where an exchange has many slots, its one uplink may lie before the recent ones.
_RECENT = """
    SELECT * FROM {table} WHERE slot BETWEEN MIN(?1, (SELECT MAX(slot) FROM {table} WHERE slot <= ?2)) AND ?2
"""
_NEWEST = {
    "nodes": "SELECT * FROM nodes",
    "events": f"SELECT * FROM events ORDER BY rowid DESC LIMIT {_EVENTS}",
    "latest": "SELECT slot, ue, scheme, tx_windows, rx_windows, symbols FROM latest",
    "spectra": "SELECT * FROM latest_spectra",
}


class Follower:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._run: sqlite3.Row | None = None
        self._rows: dict[str, list[sqlite3.Row]] = {}
        self._goodput = Goodput()
        self._findings: list[dict[str, Any]] = []
        self._timing: dict[str, Any] | None = None
        self._traffic: list[dict[str, Any]] = []
        self._packet_drops: Counter[tuple[str, str]] = Counter()
        self._faults: dict[str, Counter[str]] = defaultdict(Counter)
        self._walls_s: deque[float] = deque(maxlen=grades.RECENT_SLOTS)
        self._slot = -1
        self._running, self._problem = True, ""
        self._now_s = self._grew_s = 0.0

    def advance(self, now_s: float, over: bool = False) -> bool:
        """Read on. False if there is more to read."""
        self._now_s, self._problem, known = now_s, "", self._run is not None
        # The lock is tried before the read, lest a run that has just ended pass for killed, and only once
        # there is a log, lest the writer find its lock taken.
        self._running = not over and (not known or lock.is_held(self._directory))
        try:
            if not (self._directory / FILE_NAME).stat().st_size:
                return True
            with reading(self._directory) as database:
                return self._read(database) and known
        except (BadInput, OSError) as error:
            self._problem = str(error) if known else ""  # a log that is being created cannot be read yet
            return True

    def _read(self, database: sqlite3.Connection) -> bool:
        """Everything is fetched before anything is counted, so a read that fails can be repeated."""
        slots = database.execute(_SLOTS, [self._slot, _BATCH_SLOTS]).fetchall()
        span = self._slot + 1, slots[-1]["slot"] if slots else self._slot
        bits, faults = database.execute(_BITS, span).fetchall(), database.execute(_FAULTS, span).fetchall()
        rows = {name: database.execute(query).fetchall() for name, query in _NEWEST.items()}
        for table in ("downlink", "uplink"):
            recent = span[1] - grades.RECENT_SLOTS + 1, span[1]
            rows[table] = database.execute(_RECENT.format(table=table), recent).fetchall()
        self._timing = timing.figures(database, grades.RECENT_SLOTS)
        self._findings = [vars(each) for each in findings.find(evidence.read(database))]
        run, packet_drops = database.execute("SELECT * FROM run").fetchone(), traffic.drops(database, *span)
        if carries_ip(scenario := json.loads(run["scenario"])):
            self._traffic = traffic.recent(database, list(scenario["ue"]), span[1])
        self._run, self._rows = run, rows

        self._packet_drops += packet_drops
        for row in bits:
            self._goodput.add(*row)
        for _, node, kind in {(slot, *each) for slot, *cause in faults for each in blamed(*cause)}:
            self._faults[node][kind] += 1
        if slots:
            self._slot, self._grew_s = span[1], self._now_s
            self._walls_s.extend(row["wall_s"] for row in slots)
        return len(slots) < _BATCH_SLOTS

    def _status(self, logged: str) -> tuple[str, float | None]:
        """With the slots a second of late."""
        span_s = self._walls_s[-1] - self._walls_s[0] if self._walls_s else 0
        pace = (len(self._walls_s) - 1) / span_s if span_s > 0 else None
        if logged != "interrupted" or not self._running:
            return logged, None
        if self._slot < 0:
            return "starting", None
        patience_s = max(_STALL_S, _STALL_SLOTS * (1 / pace if pace else self._walls_s[-1]))
        return ("stalled", None) if self._now_s - self._grew_s > patience_s else ("running", pace)

    def state(self) -> dict[str, Any]:
        name = self._directory.name
        if (run := self._run) is None:
            return {"name": name, "status": "starting" if self._running else "failed"}
        scenario, air_s = json.loads(run["scenario"]), json.loads(run["downlink_s"])
        bands = stored_allocations(scenario)
        ues, schemes = list(scenario["ue"]), scenario["schemes"]
        status, pace = self._status(run["status"])
        messages = [run["error"], self._problem]
        messages += [f"slot {row['slot']}: {row['message']}" for row in self._rows["events"]]
        return {
            "name": name,
            "status": status,
            "emulated": bool(run["emulated"]),
            "messages": [message for message in messages if message],
            "findings": self._findings,
            "slots": self._slot + 1,
            "planned_slots": scenario["slots"],
            "recent_slots": grades.RECENT_SLOTS,
            "slots_per_s": pace,
            "timing": self._timing,
            "idle_s": self._now_s - self._grew_s,
            "carrier": {key: scenario["carrier"][key] for key in ("frequency_hz", "sample_rate_hz")},
            "schemes": schemes,
            "traffic_s": traffic.RECENT_S,
            "traffic": [
                link | {"dropped_packets": self._packet_drops[link["ue"], link["direction"]]} for link in self._traffic
            ],
            "goodput": self._goodput.series(ues, {scheme: air_s[scheme] for scheme in schemes}),
            "gnb": self._node(GNB, scenario["gnb"]) | grades.of_gnb(self._rows["downlink"], self._rows["uplink"]),
            "ues": [self._ue(ue, scenario["ue"][ue], bands[ue], schemes) for ue in ues],
        }

    def _own(self, table: str, column: str, name: str) -> list[sqlite3.Row]:
        return [row for row in self._rows[table] if row[column] == name]

    def _node(self, name: str, table: dict[str, Any]) -> dict[str, Any]:
        logged = next(map(dict, self._own("nodes", "name", name)), {})
        return {
            "name": name,
            "radio": table["radio"],
            **{key: logged.get(key) for key in ("rx_gain_db", "dropped_messages", "restarts", "address")},
            "faults": self._faults[name].most_common(),
            "spectrum": next(map(pictures.spectrum, self._own("spectra", "node", name)), None),
        }

    def _ue(self, name: str, table: dict[str, Any], band: Allocation, schemes: list[str]) -> dict[str, Any]:
        latest = {row["scheme"]: pictures.snapshot(row) for row in self._own("latest", "ue", name)}
        return (
            self._node(name, table)
            | {"spacing_hz": table["spacing_hz"], "first_subcarrier": band.first, "subcarriers": band.count}
            | grades.of_ue(self._own("downlink", "ue", name), self._own("uplink", "ue", name), schemes)
            | {"pictures": [latest.get(scheme) for scheme in schemes]}
        )
