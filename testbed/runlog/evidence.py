"""Reads what health needs from a run's log."""

import json
import sqlite3
from dataclasses import fields
from itertools import groupby
from typing import Any

from testbed.cell import CONTROLLER
from testbed.health.absences import from_plain_event
from testbed.health.evidence import Event, Evidence, Sign
from testbed.health.incidents import Incident
from testbed.health.signs import Reception, SignCollector

_FIRST_FORMAT_WITH_SIGNS = 4
_SIGNS = f"SELECT {', '.join(each.name for each in fields(Sign))} FROM signs ORDER BY number"
# Those logs have no level over the noise. With own clocks, a UE's whole capture shows a step as well.
_EARLIER_ROWS = """
    SELECT slot, ue, 0, IIF(outage, NULL, fault), IIF(cfo_hz NOTNULL, level_dbfs + 100, NULL), sinr_db
    FROM downlink WHERE fault NOTNULL OR cfo_hz NOTNULL
    UNION ALL SELECT slot, ue, 1, fault, NULL, NULL FROM uplink WHERE fault NOTNULL AND NOT outage
    ORDER BY 1
"""


def _signs(database: sqlite3.Connection, scenario: dict[str, Any]) -> list[Sign]:
    if database.execute("PRAGMA user_version").fetchone()[0] >= _FIRST_FORMAT_WITH_SIGNS:
        return [Sign(*row) for row in database.execute(_SIGNS)]
    collector = SignCollector(scenario)
    for slot, rows in groupby(database.execute(_EARLIER_ROWS), lambda row: row[0]):
        collector.add(slot, [Reception(*row[1:]) for row in rows], {})
    collector.finish()
    return list(collector.signs.values())


def read(database: sqlite3.Connection) -> Evidence:
    run = database.execute("SELECT scenario, dropped_messages FROM run").fetchone()
    scenario = json.loads(run["scenario"])
    events, incidents = [], []
    for row in database.execute("SELECT * FROM events"):
        events.append(Event(row["slot"], row["message"]))
        if row["kind"]:
            incidents.append(Incident(row["kind"], row["node"], row["slot"], row["message"]))
        elif incident := from_plain_event(row["slot"], row["message"]):
            incidents.append(incident)
    dropped = {CONTROLLER: run["dropped_messages"]}
    dropped |= dict(map(tuple, database.execute("SELECT name, dropped_messages FROM nodes")))
    details = {name: json.loads(text or "{}") for name, text in database.execute("SELECT name, details FROM nodes")}
    slots = database.execute("SELECT IFNULL(MAX(slot) + 1, 0) FROM slots").fetchone()[0]
    return Evidence(scenario, slots, _signs(database, scenario), incidents, events, dropped, details)
