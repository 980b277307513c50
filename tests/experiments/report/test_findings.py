"""Findings, and the gains without interfered slots, in a report's outputs."""

import csv
import re
from dataclasses import replace
from html import unescape

import pytest

import experiments
from experiments.report import export, figures, page
from experiments.report.runs import open_runs
from experiments.sweep.directory import claim
from experiments.sweep.plan import Plan
from testbed.health.incidents import Incident
from testbed.phy.score import Score
from tests import logs
from tests.support import scenario

SLOTS, HIT = 40, range(10, 20)


def write_run(directory, disturbed):
    """`alg1/alg2` wins 50 % in every slot, but for those that interference hits, where it loses everything."""
    with logs.writer(directory) as log:
        for slot in range(SLOTS):
            rows = logs.rows(slot)
            for place, row in enumerate(rows.downlink):
                hit = disturbed and slot in HIT and row.scheme == "alg1/alg2"
                bits = 0 if hit else 1500 if row.scheme == "alg1/alg2" else 1000
                rows.downlink[place] = replace(row, score=Score(blocks=10, good_bits=bits), interfered=hit)
            log.add_slot(rows, slot + 1.0)
        if disturbed:
            log.add_incident(Incident("refused", "fast", 30, "it said <b>no</b>"))
        log.stop_early()


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "picture", lambda *_: b"")  # drawing is slow
    claim(Plan([({"seed": seed}, scenario(seed=seed)) for seed in (1, 2)], precision_pct=1), tmp_path)
    write_run(tmp_path / "point-0000", disturbed=False)
    write_run(tmp_path / "point-0001", disturbed=True)
    return tmp_path


def report(directory, name="report.html"):
    return page.pages(open_runs(directory), "trial", directory)[directory / name].decode()


def findings_rows(html):
    table = html.partition("<h2>Findings</h2>")[2].partition("<h2>")[0]
    return [list(map(unescape, re.findall("<td[^>]*>(.*?)</td>", row))) for row in table.split("<tr>")[2:]]


def test_a_report_gives_each_finding_once_and_a_sweeps_names_its_point(sweep):
    found = experiments.summary(sweep / "point-0001")["findings"]
    assert {"interference", "refused"} <= {each["cause"] for each in found}
    html = report(sweep / "point-0001")
    rows = findings_rows(html)
    for row, each in zip(rows, found, strict=True):
        assert row[:2] == [each["cause"], each["node"]] and row[3:] == [str(each["first_slot"]), str(each["slots"])]
        assert each["evidence"] in row[2] and (each["advice"] in row[2] or not each["slots"])
        assert unescape(html).count(each["evidence"]) == 1
    assert "<b>" not in html and "&lt;b&gt;no" in html
    assert findings_rows(report(sweep)) == [["seed=2", *row] for row in rows]
    assert "<h2>Findings</h2><p>None." in report(sweep / "point-0000")


def test_every_output_has_the_gain_without_interfered_slots_beside_the_gain(sweep):
    gain_pct = 100 * (1.5 * (1 - len(HIT) / SLOTS) - 1)
    for directory in (sweep, sweep / "point-0001"):
        latex = report(directory, "gains.tex")
        assert "interference" in latex
        assert re.search(rf"alg1/alg2 .*& \$\+{gain_pct:.2f}\$ & [^&]* & \$\+50.00\$ &", latex)
    assert "interference" not in report(sweep / "point-0000", "gains.tex")

    lines = b"".join(export.tables(open_runs(sweep), sweep)[sweep / "summary.csv"]).decode().splitlines()
    row = list(csv.DictReader(lines))[-1]
    assert [float(row[key]) for key in ("gain_pct", "gain_without_interference_pct")] == pytest.approx([gain_pct, 50])

    def diamonds(figure):
        return [tuple(xy) for line in figure.axes[0].lines if line.get_marker() == "D" for xy in line.get_xydata()]

    assert diamonds(figures.comparison(open_runs(sweep)[1]))[-1] == pytest.approx((50, 3.25))
    assert diamonds(figures.across_sweep(experiments.summary(sweep)["points"]))[-1] == pytest.approx((2, 50))
