import csv
import json
import re
import shutil

import numpy as np
import pytest

import experiments
from experiments.paper import operations, results, study
from experiments.report.export import _cell
from experiments.sweep.campaign import carry_out
from testbed.nodes.hosts import Hosts
from tests.processes import command
from tests.support import DATA


def test_a_report_stands_alone_keeps_names_as_text_and_replaces_nothing_unasked(tmp_path):
    run = shutil.copytree(DATA / "run-v1", tmp_path / "<b>=1+1")
    assert command("report", run).returncode == 0
    page = (run / "report.html").read_text()
    assert "<b>" not in page and "&lt;b&gt;=1+1" in page and "Emulated" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 5
    assert [path.read_bytes()[:4] for path in (run / "figures").iterdir()] == [b"%PDF"] * 5
    (run / "report.html").write_text("my notes")
    refused = command("report", run)
    assert refused.returncode == 2 and "report.html exists" in refused.stderr
    assert (run / "report.html").read_text() == "my notes"


def test_a_stored_sweep_opens_and_its_csv_adds_up_to_its_summary(tmp_path):
    stored = json.loads((DATA / "run-v1" / "summary.json").read_text())["schemes"]["alg1/alg2"]
    sweep = shutil.copytree(DATA / "sweep-v1", tmp_path / "sweep")
    shutil.copytree(DATA / "run-v1", sweep / "point-0000")
    summary = experiments.summary(sweep)
    assert (summary["status"], summary["points"][1]) == (
        "interrupted",
        {"values": {"ue.slow.channel.snr_db": 4}, "summary": None},
    )
    assert command("export", sweep).returncode == 0
    tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in sweep.glob("*.csv")}
    assert {name: len(rows) for name, rows in tables.items()} == {"summary": 8, "downlink": 48, "uplink": 24}
    (total,), slots = (
        [row for row in tables[name] if (row["scheme"], row["ue"]) == ("alg1/alg2", "slow")]
        for name in ("summary", "downlink")
    )
    assert (total["set.ue.slow.channel.snr_db"], total["emulated"]) == ("2", "true")
    goodput_bps = np.mean([int(row["good_bits"]) for row in slots]) / (3292 / 7.68e6)
    assert [float(total["goodput_bps"]), goodput_bps] == pytest.approx([stored["ues"]["slow"]["goodput_bps"]] * 2)
    assert [_cell(each) for each in ("=1+1", " @x", -3, "slow")] == ["'=1+1", "' @x", -3, "slow"]


def test_operation_counts_by_hand():
    # One UE with one RE of length 1, which tests the lengths 1 and 2; and the same at its prefix's limit.
    assert operations.algorithm1([np.ones((1, 1, 1))], [9]) == (2 + 14 + 30, 21 + 43)
    assert operations.algorithm1([np.ones((1, 1, 1))], [1]) == (2 + 14, 21)
    additions, multiplications = operations.algorithm2(np.zeros((1, 1, 1)), 9)
    assert (additions, multiplications) == pytest.approx((4 * 32 + 66 + 4 + 4 * (32 + np.log2(33)) + 98, 66 + 6 + 132))


@pytest.mark.slow
def test_the_paper_gives_its_twelve_rows_and_eight_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "SNRS_DB", (5, 10, 15))
    plan = study.plan(slots=1, seed=1)
    del plan.points[7:]  # one point under unnormalised fading will do
    carry_out(plan, tmp_path, None, Hosts(), None, lambda *_: None)
    result = results.compile_results(tmp_path, force=False)
    assert len(result["rows"]) == 12 and result == json.loads((tmp_path / "paper.json").read_text())
    assert [row["measured_mbps"] for row in result["rows"]] == pytest.approx(
        [row["paper_mbps"] for row in result["rows"]], rel=0.02
    )
    assert [row["additions"] for row in result["operations"][:3]] == [1_907_040, 1_269_168, 637_872]
    assert len(list(tmp_path.glob("figures/*.png"))) == len(list(tmp_path.glob("figures/*.pdf"))) == 8
