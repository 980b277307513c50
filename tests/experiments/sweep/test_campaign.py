"""What a sweep does with points that fail or miss slots. Most tests script the radios' part."""

import csv
import json
import os
import re
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import experiments
from experiments.report import figures, page
from experiments.report.runs import open_runs
from experiments.sweep import campaign, workers
from testbed.errors import BadInput, RunFailed
from testbed.runlog import lock
from testbed.runlog.writer import RunWriter
from testbed.runtime import controller
from testbed.scenario.profiles import read_profile
from tests import logs
from tests.processes import called, free_port
from tests.support import DATA, scenario

SLOTS = 20
ON_RADIOS = ["paper", "--slots", SLOTS, "--set", "gnb.frontend={}", "--set", "emulator.clock=running"]
NO_LINK = RunFailed("<b>no link</b>")


@pytest.fixture
def bench(monkeypatch, tmp_path):
    """`script` has, by seed, each attempt's outcome: an error, or how many slots `fast` misses."""
    bench = SimpleNamespace(script={}, runs=[], pauses=[], released=[], out=tmp_path / "sweep")

    def conduct(trial, directory, hosts, *_):
        assert hosts.in_series
        bench.runs.append(trial.seed)
        outcome = bench.script[trial.seed].pop(0) if bench.script.get(trial.seed) else 0
        with RunWriter(directory, trial) as log:
            for slot in range(SLOTS):
                if isinstance(outcome, BaseException) and slot == 5:
                    raise outcome
                missed = isinstance(outcome, int) and slot < outcome
                log.add_slot(logs.rows(slot, down={"fast": "fast: overflow"} if missed else None), slot + 1.0)

    def sweep(seeds, *words):
        bench.runs.clear()
        return called("sweep", *ON_RADIOS, "--over", f"seed={seeds}", "--out", bench.out, *words)

    monkeypatch.setattr(controller, "conduct", conduct)
    monkeypatch.setattr(controller, "release_nodes", bench.released.append)
    monkeypatch.setattr(campaign, "time", SimpleNamespace(sleep=bench.pauses.append))
    bench.sweep = sweep
    return bench


def statuses(out):
    return [point["status"] for point in experiments.summary(out)["points"]]


def stored_logs(out):
    return Counter(path.read_bytes() for path in out.glob("*/run.sqlite"))


def test_a_point_that_fails_is_tried_again_then_passed_over_and_alone_resumed(bench):
    bench.script = {1: [NO_LINK], 2: [BadInput("the port is in use"), KeyError("x"), NO_LINK]}
    done = bench.sweep("1,2,3", "--json", "--pause", 7)
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], bench.runs) == (1, "failed", [1, 1, 2, 2, 2, 3])
    assert bench.pauses == [7] * 4 and len(bench.released) == 1 and "1 failed" in done.stderr
    assert [(point["status"], point["error"], bool(point["summary"])) for point in result["points"]] == [
        ("complete", None, True),
        ("failed", str(NO_LINK), False),
        ("complete", None, True),
    ]
    before = stored_logs(bench.out)
    assert before.total() == 6
    assert (bench.sweep("1,2,3").returncode, bench.runs, statuses(bench.out)) == (0, [2], ["complete"] * 3)
    assert before < stored_logs(bench.out) and not list(bench.out.glob("failed-*"))


def test_more_than_a_tenth_missed_is_done_again_and_no_worse_attempt_replaces_a_better(bench):
    bench.script = {1: [2], 2: [3, 1], 3: [8, 4, 6, NO_LINK, 5, 9]}
    for runs in ([1, 2, 2, 3, 3, 3], [3, 3, 3]):
        done = bench.sweep("1,2,3", "--json")
        result = json.loads(done.stdout)
        assert (done.returncode, result["status"], bench.runs) == (1, "damaged", runs)
        assert [point["missed_share"] for point in result["points"]] == [2 / SLOTS, 1 / SLOTS, 4 / SLOTS]
    assert stored_logs(bench.out).total() == 9 and statuses(bench.out) == ["complete", "complete", "damaged"]


def test_an_attempt_that_ended_just_before_a_kill_is_not_measured_again(bench):
    bench.sweep("1")
    (bench.out / "point-0000").rename(bench.out / "attempt-0000-1")
    assert (bench.sweep("1").returncode, bench.runs, statuses(bench.out)) == (0, [], ["complete"])


def test_bad_input_at_the_start_and_an_interruption_end_the_sweep_and_release_the_nodes(bench):
    bench.script = {1: [BadInput("only root may"), KeyboardInterrupt()]}
    remote = ["--remote", "fast", "--listen", f"127.0.0.1:{free_port()}"]
    assert (bench.sweep("1,2", *remote).returncode, bench.runs) == (2, [1])
    with pytest.raises(KeyboardInterrupt):
        bench.sweep("1,2", *remote)
    assert [hosts.remote for hosts in bench.released] == [("fast",)] * 2 and statuses(bench.out) == ["pending"] * 2


def test_a_command_that_is_refused_for_its_directory_sends_no_node_away(bench):
    bench.out.mkdir()
    with lock.held(bench.out):
        refused = bench.sweep("1")
    assert "another command" in refused.stderr and not bench.released


def test_every_output_marks_damaged_and_failed_points(bench, monkeypatch):
    bench.script = {1: [NO_LINK], 2: [5]}
    text = bench.sweep("1,2,3", "--attempts", 1).stdout
    titles = {}
    monkeypatch.setattr(page, "picture", lambda figure, _: figure.get_suptitle().encode())  # drawing is slow
    for path, content in page.pages(open_runs(bench.out), "sweep", bench.out).items():
        titles[path.name] = content.decode()
    html, latex = titles.pop("report.html"), titles.pop("gains.tex")
    for shown in (text, html, latex):
        words = " ".join(re.sub(r"<[^>]*>|[&\\]", " ", shown).split())
        assert "1 damaged, 1 failed" in words and "1 failed -" in words
        assert "2 damaged, 25.0 % missed alg1/alg2" in words and "3 complete alg1/alg2" in words
    assert str(NO_LINK) in text and "&lt;b&gt;no link" in html and "<b>" not in html
    detail = html.partition("point-0001: seed=2 (damaged)")[2].partition("point-0002")[0]
    assert ["damaged" in title for title in re.findall("<caption>(.*?)<", detail) if title != "Radios"] == [True] * 4
    assert all(("damaged" in title) != name.startswith("point-0002") for name, title in titles.items())

    gain = figures.across_sweep(experiments.summary(bench.out)["points"]).axes[0]
    lines = {line.get_label(): line for line in gain.lines}
    assert [lines[f"{status} point"].get_xdata()[0] for status in ("failed", "damaged")] == [1, 2]
    assert list(np.isfinite(lines["alg1/alg2"].get_ydata())) == [False, False, True]

    assert called("export", bench.out).returncode == 0
    tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in bench.out.glob("*.csv")}
    for name, rows in tables.items():
        expected = {("2", "true"), ("3", "false")} | ({("1", "")} if name == "summary" else set())
        assert {(row["set.seed"], row["damaged"]) for row in rows} == expected
    assert [(row["set.seed"], row["gain_pct"]) for row in tables["summary"] if row["failed"] == "true"] == [("1", "")]


def test_a_short_log_that_an_earlier_release_called_complete_is_damaged(bench):
    bench.sweep("1")
    with closing(sqlite3.connect(bench.out / "point-0000" / "run.sqlite")) as database, database:
        database.execute("UPDATE run SET scenario = json_set(scenario, '$.slots', 100)")
    (point,) = experiments.summary(bench.out)["points"]
    assert (point["status"], point["missed_share"]) == ("damaged", 0.8)


def test_a_sweep_of_each_preset_that_the_last_release_began_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(campaign._Campaign, "lacking", lambda _: [])
    monkeypatch.setattr("radios.drivers.check_library", lambda _: None)
    for preset, manifest in json.loads((DATA / "sweep-manifests-8195a7a.json").read_text()).items():
        (out := tmp_path / preset).mkdir()
        (out / "sweep.json").write_text(json.dumps(manifest))
        done = called("sweep", preset, "--over", "seed=3", "--out", out)
        assert done.returncode == 0, (preset, done.stderr)


class Lethal:
    """The worker that unpickles it dies."""

    def __reduce__(self):
        return os._exit, (9,)


@pytest.mark.slow
def test_a_worker_that_dies_costs_its_own_point_alone():
    job = scenario(slots=1, schemes="none/none").model_dump_json(), None, None
    results = dict(workers.local({0: job, 1: (Lethal(), None, None), 2: job, 3: job}))
    assert "died" in str(results.pop(1)) and [each[:6] for each in results.values()] == [b"SQLite"] * 3


def test_it_calibrates_once_for_each_bench_and_again_only_where_that_failed(bench, monkeypatch):
    stored, calibrated, applied = read_profile(DATA / "profile-v1.json"), [], []

    def calibrate(trial, hosts, _):
        assert hosts.in_series
        calibrated.append(trial.gnb.tx_gain_db)
        if calibrated == [-3, -6]:
            raise RunFailed("no probe")
        radios = stored.radios | {"gnb": stored.radios["gnb"].model_copy(update={"tx_gain_db": trial.gnb.tx_gain_db})}
        return stored.model_copy(update={"radios": radios})

    def conduct(trial, directory, hosts, profile, *more, scripted=controller.conduct):
        applied.append((trial.seed, profile.radios["gnb"].tx_gain_db))
        assert trial.gnb.rx_gain_db == stored.radios["gnb"].rx_gain_db
        scripted(trial, directory, hosts, profile, *more)

    monkeypatch.setattr(controller, "calibrate", calibrate)
    monkeypatch.setattr(controller, "conduct", conduct)
    monkeypatch.setattr("experiments.report.outputs.picture", lambda *_: b"")
    words = ["sweep", "faulty-bench", "--slots", SLOTS, "--set", "emulator.clock=running", "--out", bench.out]
    words += ["--over", "gnb.tx_gain_db=-3,-6", "--over", "seed=1,2", "--attempts", 1]
    refused = called(*words, "--calibration", DATA / "profile-v1.json")
    assert refused.returncode == 2 and "With --calibrate" in refused.stderr
    assert called(*words, "--calibrate").returncode == 1
    assert (calibrated, applied) == ([-3, -6, -6], [(1, -3), (2, -3), (2, -6)])
    assert "another sweep" in called(*words).stderr
    assert called(*words, "--calibrate").returncode == 0
    assert (calibrated, applied[3:]) == ([-3, -6, -6], [(1, -6)])


def test_a_point_whose_level_steps_is_done_again_and_else_marked_everywhere(bench, monkeypatch):
    rows = logs.rows

    def stepping(slot, **options):
        made, steps = rows(slot, **options), bench.runs[-1] == 2 or len(bench.runs) == 1
        rise_db = 20.0 if steps and slot >= 10 else 35.0
        made.downlink[:] = [replace(row, rise_db=rise_db, sinr_db=rise_db) for row in made.downlink]
        return made

    monkeypatch.setattr(logs, "rows", stepping)
    done = bench.sweep("1,2", "--set", "emulator.drop_slots=1000")
    assert done.returncode == 1 and bench.runs == [1, 1, 2, 2, 2] and statuses(bench.out) == ["complete", "damaged"]
    assert "its figures mix two levels" in done.stdout
    assert called("report", bench.out).returncode == called("export", bench.out).returncode == 0
    assert "a level step" in (bench.out / "gains.tex").read_text()
    with (bench.out / "summary.csv").open() as file:
        assert {(row["set.seed"], row["damaged"]) for row in csv.DictReader(file)} == {("1", "false"), ("2", "true")}


def test_a_point_whose_log_is_unreadable_is_failed_and_then_set_aside_and_done_again(bench):
    bench.sweep("1,2")
    os.truncate(bench.out / "point-0000" / "run.sqlite", 50_000)
    cut = (bench.out / "point-0000" / "run.sqlite").read_bytes()
    assert statuses(bench.out) == ["failed", "complete"]
    assert bench.sweep("1,2").returncode == 0 and bench.runs == [1] and cut in stored_logs(bench.out)
