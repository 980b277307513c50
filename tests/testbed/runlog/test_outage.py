"""A beacon that the channel took counts against the link, and one that a radio's fault took does not."""

import shutil
import sqlite3
from contextlib import closing
from functools import partial

import pytest

from experiments._replaying import run_again
from experiments.tables import render
from testbed.nodes.reports import Assignment, GnbReport, Measurement, Shaping, UeReport
from testbed.phy.score import Score
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.runtime.ledger import Ledger
from tests.support import DATA, scenario

TRIAL = scenario(slots=10, schemes="none/none,fixed/none")
CELL = TRIAL.trial()
BLOCKS = len(CELL.downlink(CELL.ue("slow")).block_payloads)
LOST = ("no beacon",)


@pytest.fixture
def run(tmp_path):
    """Every block that is heard decodes. `slow` loses the beacon of `fixed` in slots 1 and 2, and cannot send in 3.

    In slot 5 it loses both beacons to a late gNB.
    """
    ledger, shapings = Ledger(CELL), dict.fromkeys(TRIAL.ue, Shaping(0.0, None, None, Assignment(), None, None, None))
    heard = Measurement(Score(blocks=BLOCKS, good_bits=1000))
    uplinks = {ue.name: Measurement(Score(blocks=len(CELL.uplink(ue).block_payloads))) for ue in CELL.ues}
    with RunWriter(tmp_path, TRIAL) as log:
        for exchange in range(CELL.exchanges):
            (slot,), turn = CELL.exchange(exchange).slots, CELL.exchange(exchange).turn
            downlinks, deaf = {f"{turn}/none": heard}, slot == 5 or (slot in (1, 2) and turn == "fixed")
            ledger.add(
                GnbReport(
                    exchange=exchange, uplinks=uplinks, downlinks=(shapings,), transmit_faults=("late",) * (slot == 5)
                )
            )
            report = partial(UeReport, exchange=exchange, downlinks=(downlinks,))
            ledger.add(report(ue="slow", receive_faults=LOST * deaf, transmit_faults=LOST * (slot == 3)))
            for rows in ledger.add(report(ue="fast")):
                log.add_slot(rows, slot + 1.0)
    return tmp_path


def as_format_2(directory):
    with closing(sqlite3.connect(directory / "run.sqlite")) as database:
        for table in ("downlink", "uplink"):
            database.executescript(
                f"UPDATE {table} SET blocks = 0, block_errors = 0 WHERE outage; ALTER TABLE {table} DROP outage;"
                "PRAGMA user_version = 2"
            )


@pytest.mark.parametrize("store", [lambda _: None, as_format_2], ids=["today's format", "format 2"])
def test_outage_is_in_the_bler_and_the_gain_and_not_among_the_faults(run, store):
    store(run)
    summary = summarise(run)
    fixed = summary["schemes"]["fixed/none"]
    slow, uplink = fixed["ues"]["slow"], summary["uplink"]["slow"]
    assert (slow["outage_slots"], slow["missed_slots"], slow["block_errors"]) == (2, 1, 2 * BLOCKS)
    assert [slow["bler"], fixed["gain_pct"]] == pytest.approx([2 / 9, 100 * ((7 / 9) ** 0.5 - 1)])
    assert (uplink["outage_slots"], uplink["missed_slots"], uplink["bler"]) == (1, 0, pytest.approx(0.1))
    assert summary["outages"] == {"slow": 3}
    assert summary["faults"] == {"gnb: late": 1, "gnb: late, slow: no beacon": 1}
    assert "slow was in outage in 3 of the slots" in render(summary)


def test_a_replay_of_an_earlier_log_keeps_its_outage(tmp_path):
    source = shutil.copytree(DATA / "run-v2", tmp_path / "source")
    with closing(sqlite3.connect(source / "run.sqlite")) as database, database:
        database.execute("UPDATE downlink SET fault = 'solo: no beacon', blocks = 0, good_bits = 0 WHERE slot = 1")
    for scheme in run_again(source, [], str(tmp_path / "again"), lambda *_: None)["schemes"].values():
        assert (scheme["ues"]["solo"]["outage_slots"], scheme["ues"]["solo"]["missed_slots"]) == (1, 0)
        assert scheme["ues"]["solo"]["bler"] >= 0.5


def test_an_uplink_that_was_granted_ahead_and_lost_to_an_earlier_radio_fault_is_no_outage():
    cell = scenario(slots=3, schemes="none/none").trial()
    ledger, shapings = Ledger(cell), dict.fromkeys(TRIAL.ue, Shaping(0.0, None, None, Assignment(), None, None, None))
    for exchange in range(3):
        late = ("late",) * (exchange == 0)
        ledger.add(GnbReport(exchange=exchange, downlinks=(shapings,), transmit_faults=late))
        for ue in TRIAL.ue:
            faults = {"receive_faults": LOST * (exchange == 0), "transmit_faults": LOST * (exchange == 2)}
            slots = ledger.add(UeReport(exchange=exchange, ue=ue, downlinks=({"none/none": Measurement()},), **faults))
    assert [(row.fault, row.outage) for row in slots[0].uplink] == [(f"{ue}: no beacon", False) for ue in TRIAL.ue]
