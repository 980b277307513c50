"""Reads a run, finished or not, into the summary. It relies on the log, not on today's scenario rules."""

import json
import math
import sqlite3
import statistics
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from testbed.errors import BadInput
from testbed.health import findings
from testbed.health.poor_csi import with_poor_csi
from testbed.health.power import unequal_powers
from testbed.runlog import APPLICATION_ID, FILE_NAME, FORMAT_VERSION, evidence, lock, migration
from testbed.runlog.figures import thresholds, timing, traffic, tx_quality
from testbed.runlog.figures.comparison import compare
from testbed.runlog.folding import views
from testbed.runlog.folding.views import mean
from testbed.schemes import transmitter_of

# SQLite makes a ratio NULL where nothing was counted.
_FIGURES = f"""
    IFNULL(SUM(slots), 0) AS slots,
    IFNULL(SUM(IIF(fault ISNULL OR outage, 0, slots)), 0) AS missed_slots,
    TOTAL(good_bits) / TOTAL(slots) / :air_s AS goodput_bps,
    TOTAL(block_errors) / TOTAL(blocks) AS bler,
    TOTAL(raw_bit_errors) / TOTAL(raw_bits) AS raw_ber,
    TOTAL(payload_bit_errors) / TOTAL(payload_bits) AS ber,
    decibels(TOTAL(error_energy) / TOTAL(symbol_energy)) AS evm_db,
    {mean("rx_window_mean")} AS rx_window_mean,
    IFNULL(SUM(blocks), 0) AS blocks,
    IFNULL(SUM(block_errors), 0) AS block_errors,
    IFNULL(SUM(raw_bits), 0) AS raw_bits,
    IFNULL(SUM(raw_bit_errors), 0) AS raw_bit_errors,
    IFNULL(SUM(outage * slots), 0) AS outage_slots,
    IFNULL(SUM(interfered * slots), 0) AS interfered_slots,
    {mean("sinr_db")} AS sinr_db,
    IFNULL(SUM(retransmissions), 0) AS retransmissions,
    IIF(:harq, TOTAL(lost_blocks) / TOTAL(finished_blocks), TOTAL(block_errors) / TOTAL(blocks)) AS residual_bler
"""
_DOWNLINK = f"""
    SELECT {_FIGURES},
        {mean("tx_window_mean")} AS tx_window_mean,
        {mean("csi_age_s")} AS csi_age_s,
        decibels(TOTAL(csi_error_energy) / TOTAL(csi_energy)) AS csi_error_db,
        decibels(TOTAL(csi_middle_error_energy) / TOTAL(csi_middle_energy)) AS csi_middle_error_db,
        {mean("cfo_hz")} AS cfo_hz,
        decibels(TOTAL(heard_out_of_band_energy) / TOTAL(heard_in_band_energy)) AS heard_emission_dbc,
        decibels(TOTAL(heard_noise_energy) / TOTAL(heard_in_band_energy)) AS heard_emission_floor_dbc,
        {mean("mcs")} AS mcs_mean,
        TOTAL(good_bits) / TOTAL(slots) / :slot_s AS goodput_over_whole_slots_bps,
        TOTAL(good_bits) / :wall_s AS goodput_over_wall_time_bps
    FROM whole_downlink WHERE scheme = :scheme AND ue = :ue
"""
# A slot's uplink is sent again for each turn, and a repeat is no new evidence.
_UPLINK = f"""
    SELECT {_FIGURES}, MAX(coded) AS coded, {mean("mcs")} AS mcs_mean
    FROM whole_uplink WHERE ue = :ue AND tx_scheme IN (:scheme, :sender, :scheme || '/' || :ue)
"""


class NewerFormat(BadInput):
    """The log is sound, and needs a later release."""


@contextmanager
def reading(directory: Path) -> Iterator[sqlite3.Connection]:
    """One snapshot of a run's log, even of a run in progress. Whatever is wrong with it is bad input."""
    path = directory / FILE_NAME
    try:
        if not path.is_file():
            raise BadInput(f"{directory} holds no run: there is no {FILE_NAME} in it")
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.row_factory = sqlite3.Row
            database.create_function("decibels", 1, lambda ratio: 10 * math.log10(ratio) if ratio else None)
            database.execute("BEGIN")
            _check_format(database, path)
            migration.present_as_current(database)
            views.create(database)
            yield database
    except (sqlite3.Error, OSError, json.JSONDecodeError, zlib.error) as error:
        raise BadInput(f"{path} cannot be read as a run: {error}") from None


def recorded_slots(database: sqlite3.Connection) -> int:
    """How many slots a run's recording holds. An exchange's samples are filed under its first slot."""
    query = """SELECT COUNT(*) FROM slots WHERE slot < (SELECT MAX(slot) FROM clips)
        + (SELECT IFNULL(json_extract(scenario, '$.schedule.slots_per_exchange'), 1) FROM run)"""
    return int(database.execute(query).fetchone()[0])


def summarise(directory: Path) -> dict[str, Any]:
    if directory.name == FILE_NAME and directory.is_file():
        directory = directory.parent
    running = lock.is_held(directory)
    with reading(directory) as database:
        return {"directory": str(directory)} | _summary(database, running)


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise BadInput(f"{path} is not a run log, or was copied from a running one without its {FILE_NAME}-wal")
    if path.stat().st_size % database.execute("PRAGMA page_size").fetchone()[0]:
        raise BadInput(f"{path} has been cut short")
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise NewerFormat(f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}: upgrade it")


def _summary(database: sqlite3.Connection, running: bool) -> dict[str, Any]:
    run = database.execute("SELECT * FROM run").fetchone()
    if run is None:
        raise sqlite3.DataError("its table `run` is empty")
    scenario = json.loads(run["scenario"])
    ues, names = list(scenario["ue"]), scenario["schemes"]
    slots, drops, wall_s = database.execute(
        "SELECT COUNT(*), COUNT(DISTINCT drop_index), MAX(wall_s) FROM slots"
    ).fetchone()
    if folded := run["folded_slots"] or 0:
        slots, drops = slots + folded, database.execute("SELECT MAX(drop_index) + 1 FROM slots").fetchone()[0]

    air_s, harq = json.loads(run["downlink_s"]), traffic.has_harq(scenario)
    marked = views.marked_slots(database)
    interfered = sum(marked["interfered"].values())
    schemes: dict[str, dict[str, Any]] = {}
    for scheme in names:
        times = {
            "air_s": air_s[scheme],
            "slot_s": max(run["slot_s"], air_s[scheme] + run["uplink_s"]),
            "wall_s": wall_s,
            "scheme": scheme,
            "harq": harq,
        }
        figures = {ue: dict(database.execute(_DOWNLINK, times | {"ue": ue}).fetchone()) for ue in ues}
        goodputs = [figures[ue]["goodput_bps"] for ue in ues]
        schemes[scheme] = {
            "fair_goodput_bps": statistics.geometric_mean(goodputs) if all(goodputs) else 0.0 if slots else None,
            "air_time_s": air_s[scheme],
            **compare(database, scheme, ues, air_s, interfered > 0),
            **tx_quality.figures(database, scenario, scheme, air_s[scheme]),
            "ues": figures,
        }

    uplink = {}
    for ue in ues:
        first_turn = {"air_s": run["uplink_s"], "ue": ue, "scheme": names[0], "sender": transmitter_of(names[0])}
        row = database.execute(_UPLINK, first_turn | {"harq": harq}).fetchone()
        uplink[ue] = dict(row) | {"coded": bool(row["coded"]) if slots else None}

    nodes = {node.pop("name"): node for node in map(dict, database.execute("SELECT * FROM nodes"))}
    for node in nodes.values():
        node["details"] = json.loads(node["details"] or "{}")
    seen = evidence.read(database)
    summary = {
        "status": run["status"],
        "running": running and run["status"] == "interrupted",
        "error": run["error"],
        "emulated": bool(run["emulated"]),
        "csi": scenario["gnb"]["csi"],
        "calibrated": run["calibration"] is not None,
        "events": [vars(event) for event in seen.events],
        "dropped_messages": run["dropped_messages"],
        "recorded_slots": recorded_slots(database),
        "replay_of": run["replay_of"],
        "schedule": run["schedule"],
        "timing": timing.figures(database),
        "prediction": timing.prediction(database, ues),
        "faults": marked["fault"],
        "outages": marked["outage"],
        "interfered_slots": interfered,
        "measuring_bands": json.loads(run["measuring_bands"] or "null"),
        "seed": run["seed"],
        "slots": slots,
        "folded_slots": folded,
        "drops": drops,
        "wall_s": wall_s,
        "started_utc": run["started_utc"],
        "nodes": nodes,
        "schemes": schemes,
        "uplink": uplink,
        "traffic": {ue: traffic.figures(database, ue, wall_s) for ue in ues if traffic.carries_ip(scenario)},
        "scenario": scenario,
        "versions": json.loads(run["versions"]),
        "log_format": database.execute("PRAGMA user_version").fetchone()[0],
    }
    found = with_poor_csi(findings.find(seen), summary)
    return summary | {
        "thresholds": thresholds.judge(summary),
        "findings": [vars(each) for each in found],
        "warnings": findings.warnings(found, seen) + unequal_powers(schemes),
    }
