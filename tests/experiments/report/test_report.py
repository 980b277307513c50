import csv
import json
import re
import shutil
import subprocess
import tracemalloc

import numpy as np
import pytest

import experiments
from experiments.report import export, figures
from experiments.report.export import _cell
from experiments.report.markup import latex_table
from experiments.report.outputs import write
from experiments.report.page import pages
from experiments.report.runs import open_runs
from experiments.sweep.point import compute
from experiments.tables import Table
from testbed.errors import BadInput
from tests import logs
from tests.processes import called, command
from tests.support import DATA, absent, scenario


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """A run in which a strong neighbour leaves much to win."""
    trial = scenario(
        "near-far",
        slots=60,
        schemes="none/none,fixed/none,alone",
        carrier__sample_rate_hz=15.36e6,
        emulator__drop_slots=1,
        ue__slow__modulation="256qam",
    )
    out = tmp_path_factory.mktemp("compared")
    (out / "run.sqlite").write_bytes(compute(trial.model_dump_json(), None, None))
    return out


@pytest.mark.slow
def test_a_report_stands_alone_keeps_names_as_text_and_replaces_nothing_unasked(tmp_path):
    run = shutil.copytree(DATA / "run-v1", tmp_path / "<b>=1+1")
    assert command("report", run).returncode == 0
    page = (run / "report.html").read_text()
    assert "<b>" not in page and "&lt;b&gt;=1+1" in page and "Emulated" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 5
    assert [path.read_bytes()[:4] for path in (run / "figures").iterdir()] == [b"%PDF"] * 5
    (run / "report.html").write_text("my notes")
    refused = called("report", run)
    assert refused.returncode == 2 and "report.html exists" in refused.stderr
    assert (run / "report.html").read_text() == "my notes"


def test_a_stored_sweep_opens_and_its_csv_adds_up_to_its_summary(tmp_path):
    stored = json.loads((DATA / "run-v1" / "summary.json").read_text())["schemes"]["alg1/alg2"]
    sweep = shutil.copytree(DATA / "sweep-v1", tmp_path / "sweep")
    shutil.copytree(DATA / "run-v1", sweep / "point-0000")
    summary = experiments.summary(sweep)
    assert (summary["status"], summary["points"][1]) == (
        "interrupted",
        {
            "values": {"ue.slow.channel.snr_db": 4},
            "summary": None,
            "status": "pending",
            "error": None,
            "missed_share": None,
        },
    )
    assert called("export", sweep).returncode == 0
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


def test_the_report_opens_on_the_gains_and_gives_them_as_a_table_and_as_latex(compared):
    files = pages(open_runs(compared), "trial", compared)
    page, latex = (files[compared / name].decode() for name in ("report.html", "gains.tex"))
    assert re.search(r"<(img|table|pre)[^>]*?>", page)[0].startswith('<img alt="Gain over plain CP-OFDM (emulated)"')
    scheme = experiments.summary(compared)["schemes"]["fixed/none"]
    figures = [scheme["fair_goodput_bps"] / 1e6, scheme["gain_pct"], *scheme["gain_ci95_pct"]]
    figures += [scheme["gap_share_pct"], *scheme["gap_share_ci95_pct"], scheme["emission_dbc"], scheme["aclr_db"]]
    for row in (re.search(r"<tr><td>fixed/none(.*?)</tr>", page)[1], re.search(r"\nfixed/none(.*)", latex)[1]):
        shown = re.findall(r"[+-]?\d+(?:\.\d+)?", row)
        assert list(map(float, shown)) == [
            round(value, len(text.partition(".")[2])) for value, text in zip(figures, shown, strict=True)
        ]
    assert "(emulated)" in latex and "7.68 MHz off the carrier" in latex


def test_a_window_lowers_the_emission_and_wins_a_part_of_the_gap_in_json_and_csv(compared):
    plain, windowed, alone = experiments.summary(compared)["schemes"].values()
    assert windowed["emission_dbc"] < plain["emission_dbc"] - 6 < -30 and alone["emission_dbc"] is None
    goodputs = [each["fair_goodput_bps"] - plain["fair_goodput_bps"] for each in (windowed, alone)]
    assert windowed["gap_share_pct"] == pytest.approx(100 * goodputs[0] / goodputs[1])
    lines = b"".join(export.tables(open_runs(compared), compared)[compared / "summary.csv"]).decode().splitlines()
    row = list(csv.DictReader(lines))[2]
    assert [float(row[key]) for key in ("emission_dbc", "gap_share_pct")] == [
        windowed["emission_dbc"],
        windowed["gap_share_pct"],
    ]


def test_the_constellations_are_of_one_settled_slot(compared):
    (run,) = open_runs(compared)
    figure = figures.constellations(run)
    assert figure.get_suptitle() == "Equalised symbols of slot 19 (emulated)"
    assert len(figure.axes[0].lines[0].get_xdata()) == 120 * 12 - 60 * 4  # the slot's data REs


def test_users_text_stays_text_in_latex(tmp_path):
    odd = ["[x] a_b & 5% #1 $y$ {z}", r"*\input{none} ~^<|>", "two\n\nlines"]
    latex = latex_table(Table(odd[0], [odd[1], "gain %"], [[name, "-1.5 to +2.0"] for name in odd], 1), odd)
    assert r"{*}\textbackslash{}input\{none\}" in latex and "$-1.5$ to $+2.0$" in latex
    wide = latex_table(Table("Wide", [f"{odd[0]} {odd[1]}"] * 3, [["1", "2", "3"]], 1), [])
    assert wide.count(r"\shortstack") == 3 and "shortstack" not in latex
    latex += wide
    if not shutil.which("pdflatex"):
        absent("TeX is not installed, so the table was not compiled")
    (tmp_path / "t.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}\n{latex}\\end{{document}}\n")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-draftmode", "t"], cwd=tmp_path, capture_output=True, timeout=60
    )
    assert done.returncode == 0, done.stdout


def test_an_export_holds_no_file_in_memory(tmp_path):
    with logs.writer(tmp_path) as log:
        for slot in range(800):
            log.add_slot(logs.rows(slot), slot + 1.0)
    runs = open_runs(tmp_path)
    tracemalloc.start()
    write(export.tables(runs, tmp_path), force=False)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < (tmp_path / "downlink.csv").stat().st_size / 2
    (tmp_path / "summary.csv").unlink()
    (tmp_path / "uplink.csv").write_text("mine")
    with pytest.raises(BadInput, match=r"uplink\.csv exists"):
        write(export.tables(runs, tmp_path), force=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["downlink.csv", "run.sqlite", "uplink.csv"]
