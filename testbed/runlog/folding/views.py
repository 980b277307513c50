"""Temporary views of a whole run, whether or not some of its slots have been folded."""

import sqlite3
from dataclasses import fields

from testbed.phy.score import Score

BURST_ENERGIES = (  # a downlink's columns on the quality of its burst, each without its `_energy`
    *("in_band", "out_of_band", "lower_adjacent", "upper_adjacent", "sent", "plain"),
    *("tx_early_error", "tx_late_error", "tx_symbol", "heard_in_band", "heard_out_of_band", "heard_noise"),
)
_ENERGIES = ("csi_error", "csi", "csi_middle_error", "csi_middle", *BURST_ENERGIES)
_SCORES = tuple(each.name for each in fields(Score))

# The columns that a folded row keeps of each direction's: rows are told apart by the first kind.
KEYS = {
    "downlink": ("ue", "scheme", "fault", "outage", "interfered", "prediction"),
    "uplink": ("ue", "tx_scheme", "fault", "outage", "interfered", "coded"),
}
SUMS = {
    "downlink": (*_SCORES, *(f"{name}_energy" for name in _ENERGIES)),
    "uplink": _SCORES,
}
MEANS = {
    "downlink": ("sinr_db", "rx_window_mean", "mcs", "tx_window_mean", "csi_age_s", "cfo_hz"),
    "uplink": ("sinr_db", "rx_window_mean", "mcs"),
}

# Earlier formats know only when a packet's slot was logged.
ARRIVALS = """
    SELECT slot, ue, direction, bytes, latency_s, IFNULL(arrived_s, wall_s) AS arrived_s
    FROM packets JOIN slots USING (slot)
"""

_VIEWS = {
    "whole_packets": f"""
        SELECT ue, direction, arrived_s, 1 AS packets, bytes, latency_s FROM ({ARRIVALS})
        UNION ALL SELECT ue, direction, arrived_s, packets, bytes, latency_s FROM folded_packets
    """,
    "whole_seconds": f"""
        SELECT ue, direction, CAST(arrived_s AS INTEGER) AS second, bytes FROM ({ARRIVALS})
        UNION ALL SELECT ue, direction, second, bytes FROM folded_seconds
    """,
    "whole_drops": """
        SELECT ue, direction, in_queue, on_air FROM packet_drops
        UNION ALL SELECT ue, direction, in_queue, on_air FROM folded_drops
    """,
}


def columns(direction: str) -> str:
    """Those of a folded row besides `slot` and `slots`, as SQL."""
    return ", ".join((*KEYS[direction], *SUMS[direction], *MEANS[direction]))


def mean(column: str, weight: str = "slots") -> str:
    """SQL for a mean over rows that each stand for several. It is NULL where there is nothing to average."""
    return f"TOTAL({column} * {weight}) / TOTAL(IIF({column} ISNULL, 0, {weight}))"


def marks(chosen: str = "TRUE") -> str:
    """SQL that counts slots by kind and key, each once however many of its rows have the mark."""
    return f"""
        SELECT kind, key, COUNT(*) AS slots FROM (
            SELECT slot, 'fault' AS kind, fault AS key FROM downlink WHERE {chosen} AND fault NOTNULL AND NOT outage
            UNION SELECT slot, 'fault', fault FROM uplink WHERE {chosen} AND fault NOTNULL AND NOT outage
            UNION SELECT slot, 'outage', ue FROM downlink WHERE {chosen} AND outage
            UNION SELECT slot, 'outage', ue FROM uplink WHERE {chosen} AND outage
            UNION SELECT slot, 'interfered', '' FROM downlink WHERE {chosen} AND interfered
        ) GROUP BY kind, key
    """


def create(database: sqlite3.Connection) -> None:
    """A row of `whole_downlink` or `whole_uplink` stands for its number of `slots`."""
    views = dict(_VIEWS)
    for direction in KEYS:
        views[f"whole_{direction}"] = f"""
            SELECT slot, 1 AS slots, {columns(direction)} FROM {direction}
            UNION ALL SELECT slot, slots, {columns(direction)} FROM folded_{direction}
        """
    for name, query in views.items():
        database.execute(f"CREATE TEMP VIEW {name} AS {query}")


def marked_slots(database: sqlite3.Connection) -> dict[str, dict[str, int]]:
    """By kind and key: the slots with each fault, with outage at each UE, and with interference in a downlink."""
    counts: dict[str, dict[str, int]] = {"fault": {}, "outage": {}, "interfered": {}}
    query = f"SELECT kind, key, SUM(slots) FROM ({marks()} UNION ALL SELECT * FROM folded_marks) GROUP BY kind, key"
    for kind, key, slots in database.execute(query):
        counts[kind][key] = slots
    return counts
