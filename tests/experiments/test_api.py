"""Real runs, as separate processes, through the Python call."""

import os
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

import experiments
from testbed.runtime.inprocess import simulate
from tests.support import scenario, ue_table

COUNTS = ("raw_bit_errors", "block_errors", "payload_bit_errors", "good_bits")


def logged(directory, table, key):
    with closing(sqlite3.connect(directory / "run.sqlite")) as database:
        return sorted(database.execute(f"SELECT slot, ue, {key}, {', '.join(COUNTS)} FROM {table}"))


@pytest.mark.slow
def test_two_runs_at_once_under_load_give_the_counts_of_the_cell_in_one_process(tmp_path):
    overrides = {"ue.slow.channel.propagation_delay_ns": 1500, "emulator.drop_slots": 4}
    spin = "import time\nend = time.time() + 120\nwhile time.time() < end: pass"
    load = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(2)]
    try:
        with ThreadPoolExecutor() as pool:
            outs = [tmp_path / "a", tmp_path / "b"]
            list(pool.map(lambda out: experiments.run("paper", slots=24, seed=5, overrides=overrides, out=out), outs))
    finally:
        for process in load:
            process.kill()
            process.wait()

    slots = list(simulate(scenario(slots=24, seed=5, **overrides)))
    for table, key in (("downlink", "scheme"), ("uplink", "tx_scheme")):
        expected = sorted(
            (slot.slot, row.ue, getattr(row, key), *(getattr(row.score, count) for count in COUNTS))
            for slot in slots
            for row in getattr(slot, table)
        )
        assert sum(row[3] for row in expected) > 1000
        assert logged(outs[0], table, key) == logged(outs[1], table, key) == expected


def test_a_lone_ue_reaches_its_ceiling_in_a_default_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "radios.py").write_text("raise SystemExit('a file of the user')")
    seen = []
    result = experiments.run(
        "paper",
        slots=3,
        overrides={"ue": {"büro": ue_table(code="tpc-32x15")}, "schemes": ["alg1/alg2"]},
        progress=lambda *state: seen.append(state),
    )
    scheme = result["schemes"]["alg1/alg2"]
    assert scheme["fair_goodput_bps"] == pytest.approx(735 / (3292 / 7.68e6))
    assert (scheme["gain_pct"], scheme["gain_ci95_pct"]) == (None, None)
    assert seen == [(0, 3), (1, 3), (2, 3), (3, 3)]
    assert result == experiments.summary(result["directory"])
    pids = {node["pid"] for node in result["nodes"].values()}
    assert len(pids - {os.getpid()}) == 3
    assert not any(map(psutil.pid_exists, pids))


def test_a_failed_run_raises_with_what_it_had_logged(tmp_path):
    def kill_the_emulator(done, _):
        if done == 2:
            os.kill(experiments.summary(tmp_path)["nodes"]["emulator"]["pid"], 9)

    with pytest.raises(experiments.RunFailed, match=r"emulator .* died") as failure:
        experiments.run("paper", slots=10_000, out=tmp_path, progress=kill_the_emulator)
    assert failure.value.summary["status"] == "failed"
    assert failure.value.summary["slots"] >= 2


def test_the_public_names():
    assert experiments.__all__ == ["BadInput", "RunFailed", "run", "summary"]


@pytest.mark.slow
def test_a_genies_windows_and_feedback_cross_the_control_channel(tmp_path):
    overrides = {"schemes": ["f-ofdm", "optimum-joint", "alg1/none"], "gnb.csi": "feedback", "emulator.drop_slots": 2}
    experiments.run("paper", slots=2, overrides=overrides, out=tmp_path)
    slots = simulate(scenario(slots=2, **overrides))
    expected = sorted(
        (slot.slot, row.ue, row.scheme, row.score.raw_bit_errors) for slot in slots for row in slot.downlink
    )
    assert [row[:4] for row in logged(tmp_path, "downlink", "scheme")] == expected
