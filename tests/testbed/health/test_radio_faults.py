"""Each fault of a radio, from the emulated radio's habit to the rows and the findings, and their replay."""

import shutil
import statistics
from dataclasses import replace
from functools import partial

import pytest

from experiments._replaying import run_again
from testbed.runlog.summary import reading
from testbed.runtime.controller import Watching, conduct
from testbed.simulator import cells, faults, night
from testbed.simulator.faults import Fault

pytestmark = pytest.mark.slow

SEEDS = {"ideal": 4, "timed": 5, "phased": 7}  # whose cells have two UEs


def live_through(kind, *injected, **keys):
    cell = cells.draw(SEEDS[kind], clean=False)
    scenario = cell.scenario.model_copy(update={"schemes": ("none/none",), "slots": 50} | keys)
    return night.live_through(SEEDS[kind], replace(cell, scenario=scenario, remote=()), list(injected))


def found(run):
    return [(each["cause"], each["node"]) for each in run.summary["findings"]]


@pytest.mark.parametrize(
    ("kind", "fault", "node", "cause", "word"),
    [
        ("phased", "deaf receiver", "slow", "deaf-receiver", "deaf"),
        ("timed", "deaf receiver", "gnb", "deaf-receiver", "deaf"),
        ("phased", "silent transmitter", "gnb", "silent-transmitter", "silent"),
        ("timed", "silent transmitter", "fast", "silent-transmitter", "silent"),
        ("phased", "stale captures", "slow", "stale-capture", "stale"),
        ("phased", "torn captures", "slow", "torn-capture", "torn"),
    ],
)
def test_what_a_radio_spoils_is_missed_and_named(kind, fault, node, cause, word):
    run = live_through(kind, Fault(fault, node, 3.0))
    assert found(run) == [(cause, node)] and list(run.summary["faults"]) == [f"{node}: {word}"]
    assert not any(row["block_errors"] for row in run.downlink + run.uplink)


def test_a_loose_cable_is_named_with_its_slot():
    run = live_through("timed", Fault("loose cable", "gnb", 3.0))
    first = min(row["slot"] for row in run.downlink + run.uplink if row["rise_db"] < 30)
    assert found(run) == [("level-step", "gnb")] and run.summary["findings"][0]["first_slot"] == first > 0


def test_a_step_so_deep_that_the_uplink_is_lost_is_still_one_cause(monkeypatch):
    def inject(lab, node, _):
        faults._set_habits(lab, node, loose_cable_at_s=faults._air_time_s(lab, node), loose_cable_db=30.0)

    monkeypatch.setitem(faults.FAULTS, "loose cable", replace(faults.FAULTS["loose cable"], inject=inject))
    run = live_through("timed", Fault("loose cable", "slow", 3.0))
    assert run.summary["faults"] and found(run) == [("level-step", "slow")]


def test_a_gnb_that_stands_still_for_a_while_is_named_though_no_slot_is_missed():
    run = live_through("ideal", Fault("freeze", "gnb", 3.0))
    assert found(run) == [("process", "gnb")] and not run.summary["faults"]


def test_a_spur_is_named_at_its_receiver():
    assert found(live_through("timed", Fault("spur", "fast", None))) == [("spur", "fast")]


def test_wifi_is_interference_and_its_slots_are_marked():
    run = live_through("timed", Fault("wi-fi", "gnb", None))
    assert {cause for cause, _ in found(run)} == {"interference"}
    hit, clean = (
        [row["sinr_db"] for row in run.downlink if row["interfered"] == mark and not row["fault"]] for mark in (1, 0)
    )
    assert statistics.median(hit) < statistics.median(clean) - 3
    assert not any(row["block_errors"] for row in run.downlink if not row["interfered"])


def logged(directory):
    with reading(directory) as database:
        return [list(map(dict, database.execute(f"SELECT * FROM {table}"))) for table in ("downlink", "uplink")]


@pytest.mark.parametrize(
    ("kind", "faults"),
    [
        ("ideal", [("kill", "gnb", 4.0), ("kill", "slow", 1.0)]),
        ("timed", [("spur", "fast", None), ("kill", "gnb", 1.0), ("silent transmitter", "slow", 7.0)]),
    ],
)
def test_a_recording_with_faults_and_restarts_replays_to_the_same_rows(tmp_path, monkeypatch, kind, faults):
    def keep(directory):
        shutil.copytree(directory, tmp_path / "run")
        return summarise(directory)

    summarise = night.summarise
    monkeypatch.setattr(night, "summarise", keep)
    monkeypatch.setattr(night, "conduct", partial(conduct, watching=Watching(record_bytes=10**8)))
    run = live_through(kind, *(Fault(*each) for each in faults), schemes=("none/learned",))
    assert run.summary["nodes"]["gnb"]["restarts"] == 1 and len(run.summary["findings"]) == len(faults)

    again = run_again(tmp_path / "run", [], str(tmp_path / "again"), lambda *_: None)
    assert again["findings"] == run.summary["findings"]
    for replayed, live in zip(logged(tmp_path / "again"), logged(tmp_path / "run"), strict=True):
        assert replayed == [pytest.approx(row) for row in live]
