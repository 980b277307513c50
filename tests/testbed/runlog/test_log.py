import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from radios.interface import Identity
from testbed.errors import BadInput
from testbed.phy.score import Score
from testbed.runlog.rows import DownlinkRow, SlotRows, UplinkRow
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from tests.support import DATA, scenario

TRIAL = scenario(slots=4, schemes=["none/none", "none/alg2"], emulator__drop_slots=2)
AIR_S = 3292 / 7.68e6


def slot_rows(slot, missed=False):
    """Plain reception loses one block of five, and the other scheme none."""

    def score(lost):
        return Score() if missed else Score(5, lost, 500, 3 * lost, 500 - 100 * lost, 1000, 10 + lost, 1.0, 100.0)

    common = {"fault": "gnb: late" if missed else None, "delay_samples": 0.0, "sinr_db": 20.0}
    windows = {"tx_window_mean": 0.0, "rx_window_mean": None if missed else 2.0, "csi_age_s": 1e-4}
    downlink = [
        DownlinkRow(
            ue=ue,
            scheme=scheme,
            score=score(lost),
            cfo_hz=None,
            csi_error_energy=None,
            csi_energy=None,
            **common,
            **windows,
        )
        for ue in TRIAL.ue
        for scheme, lost in zip(TRIAL.schemes, (1, 0), strict=True)
    ]
    uplink = [
        UplinkRow(ue=ue, tx_scheme="none", coded=True, rx_window_mean=0.0, score=score(2), **common) for ue in TRIAL.ue
    ]
    return SlotRows(slot, downlink, uplink, [])


def test_figures_by_hand_with_a_missed_slot(tmp_path):
    with RunWriter(tmp_path, TRIAL) as log:
        for slot in range(4):
            log.add_slot(slot_rows(slot, missed=slot == 3), wall_s=slot + 1)
    summary = summarise(tmp_path)
    assert (summary["status"], summary["emulated"], summary["slots"], summary["drops"]) == (
        "complete",
        True,
        4,
        2,
    )
    expected = {
        "slots": 4,
        "missed_slots": 1,
        "goodput_bps": 1200 / 4 / AIR_S,
        "bler": 0.2,
        "raw_ber": 0.011,
        "ber": 0.006,
        "evm_db": -20,
        "rx_window_mean": 2,
        "goodput_over_whole_slots_bps": 1200 / 2e-3,
        "goodput_over_wall_time_bps": 300,
    }
    slow = summary["schemes"]["none/none"]["ues"]["slow"]
    assert {key: slow[key] for key in expected} == pytest.approx(expected)
    assert summary["faults"] == {"gnb: late": 1}
    better = summary["schemes"]["none/alg2"]
    assert [better["fair_goodput_bps"], better["gain_pct"]] == pytest.approx([1500 / 4 / AIR_S, 25])
    assert summary["uplink"]["fast"]["goodput_bps"] == pytest.approx(900 / 4 / (548 / 7.68e6))
    assert [path.name for path in tmp_path.iterdir()] == ["run.sqlite"]


def test_a_slot_that_only_one_scheme_missed_is_no_gain(tmp_path):
    with RunWriter(tmp_path, TRIAL) as log:
        for slot in range(4):
            rows = slot_rows(slot)
            if slot == 1:
                rows.downlink[0] = slot_rows(slot, missed=True).downlink[0]
            log.add_slot(rows, 1.0)
    plain, other = summarise(tmp_path)["schemes"].values()
    assert plain["ues"]["slow"]["goodput_bps"] == pytest.approx(0.75 * plain["ues"]["fast"]["goodput_bps"])
    assert other["gain_pct"] == pytest.approx(25)


def test_a_radios_details_reach_the_summary(tmp_path):
    details = {"fw_version": "v0.38", "tx_gain_db": -20.25}
    with RunWriter(tmp_path, TRIAL) as log:
        log.add_node("gnb", 1, "pluto:emulated")
        log.describe_node("gnb", Identity("PlutoSDR", "1", True, details))
        log.stop_early()
    assert summarise(tmp_path)["nodes"]["gnb"]["details"] == details


def test_a_log_that_was_cut_short_is_refused(tmp_path):
    (tmp_path / "run.sqlite").write_bytes((DATA / "run-v1" / "run.sqlite").read_bytes()[:-100])
    with pytest.raises(BadInput, match="cut short"):
        summarise(tmp_path)


def test_a_run_reads_while_it_is_written_and_a_reader_does_not_block_it(tmp_path):
    with RunWriter(tmp_path, TRIAL) as log:
        empty = summarise(tmp_path)
        assert (empty["running"], empty["slots"], empty["schemes"]["none/alg2"]["gain_pct"]) == (
            True,
            0,
            None,
        )
        with closing(sqlite3.connect(tmp_path / "run.sqlite")) as reader:
            reader.execute("BEGIN").execute("SELECT * FROM run").fetchall()
            log.add_slot(slot_rows(0), 1.0)
        assert summarise(tmp_path)["slots"] == 1
        log.stop_early()
    assert not summarise(tmp_path)["running"]


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt(), "interrupted"), (OSError("why"), "failed")])
def test_the_status_tells_how_the_run_ended(tmp_path, error, status):
    with pytest.raises(type(error)), RunWriter(tmp_path, TRIAL) as log:
        log.add_slot(slot_rows(0), 1.0)
        raise error
    summary = summarise(tmp_path)
    assert (summary["status"], summary["error"], summary["slots"]) == (status, str(error) or None, 1)


def test_format_1_opens_whole_and_is_left_as_it_was(tmp_path):
    directory = shutil.copytree(DATA / "run-v1", tmp_path / "odd ?#%' name")
    stored = json.loads((directory / "summary.json").read_text())

    def assert_holds(old, new):
        if isinstance(old, dict):
            for key in old.keys() - {"gain_ci95_pct"}:  # six drops gave intervals that did not cover
                assert_holds(old[key], new[key])
        else:
            assert new == pytest.approx(old)

    assert_holds(stored, summarise(directory))
    assert (directory / "run.sqlite").read_bytes() == (DATA / "run-v1" / "run.sqlite").read_bytes()


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("PRAGMA user_version = 99", "format 99"),
        ("PRAGMA application_id = 1", "not a run log"),
        ("DROP TABLE slots", "slots"),
    ],
)
def test_other_databases_are_refused(tmp_path, sql, message):
    shutil.copy(DATA / "run-v1" / "run.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        database.executescript(sql)
    with pytest.raises(BadInput, match=message):
        summarise(tmp_path)
