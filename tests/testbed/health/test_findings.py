"""From a log's rows and incidents to its findings."""

import re
from dataclasses import replace

import numpy as np
import pytest

from experiments.live.follower import Follower
from experiments.tables import render
from testbed.health.causes import ADVICE
from testbed.health.incidents import Incident
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from tests.logs import SCHEMES, UES, good_bits, rows, writer
from tests.support import ROOT, scenario


def found(summary):
    return [(each["cause"], each["node"], each["first_slot"], each["slots"]) for each in summary["findings"]]


def logged(directory, fault, incidents=(), spoilt=range(10, 15)):
    """`slow` has this fault in both directions."""
    with writer(directory) as log:
        for kind, node, slot in incidents:
            log.add_incident(Incident(kind, node, slot, f"{node} had '{kind}'"))
        for slot in range(60):
            faults = {"slow": fault} if slot in spoilt else None
            log.add_slot(rows(slot, faults, faults), slot + 1.0)
    return summarise(directory)


def test_a_clean_run_has_no_finding(tmp_path):
    summary = logged(tmp_path, None)
    assert summary["findings"] == summary["warnings"] == []


@pytest.mark.parametrize(
    ("word", "kinds", "cause"),
    [
        ("absent", ["died", "restarted"], "process"),
        ("absent", ["frozen", "rejoined"], "process"),
        ("absent", ["radio", "rejoined"], "radio"),
        ("absent", ["unreachable", "rejoined"], "network"),
        ("absent", ["unreachable", "restarted"], "process"),
        ("absent", ["unreachable"], "unknown"),
        ("absent", [], "unknown"),
        ("no report", ["no report"], "network"),
        ("behind", ["reset"], "network"),
        ("behind", [], "slow-host"),
        ("overflow", [], "slow-host"),
        ("lost", [], "radio"),
        ("clipped", [], "clipping"),
        ("stale", [], "stale-capture"),
        ("torn", [], "torn-capture"),
        ("deaf", [], "deaf-receiver"),
        ("silent", [], "silent-transmitter"),
        ("no downlink", [], "unknown"),
        ("a word of a later driver", [], "unknown"),
    ],
)
def test_missed_slots_are_put_down_to_one_cause(tmp_path, word, kinds, cause):
    incidents = [(kind, "slow", slot) for kind, slot in zip(kinds, (10, 15), strict=False)]
    summary = logged(tmp_path, f"slow: {word}", incidents)
    assert found(summary) == [(cause, "slow", 10, 5)]
    assert summary["warnings"][0] == "{evidence} {advice}".format(**summary["findings"][0])


def test_a_reset_long_before_does_not_explain_a_slow_host(tmp_path):
    summary = logged(tmp_path, "slow: behind", [("reset", "slow", 2)], spoilt=range(50, 53))
    assert found(summary) == [("slow-host", "slow", 50, 3), ("network", "slow", 2, 0)]


def test_while_the_gnb_is_away_no_ue_is_blamed(tmp_path):
    summary = logged(tmp_path, "gnb: absent, slow: absent", [("died", "gnb", 10), ("restarted", "gnb", 15)])
    assert found(summary) == [("process", "gnb", 10, 5)]


def test_the_live_page_is_told_the_summarys_findings(tmp_path):
    summary, follower = logged(tmp_path, "slow: deaf"), Follower(tmp_path)
    follower.advance(0.0, over=True)
    assert follower.state()["findings"] == summary["findings"] != []


def test_interference_has_its_duty_and_the_gains_are_also_given_without_it(tmp_path):
    """It takes half the bits of the plain scheme in every fourth slot, at both UEs, and spoils the gNB's channel."""
    with writer(tmp_path) as log:
        for slot in range(80):
            made, hit = rows(slot), slot % 4 == 0
            for n, row in enumerate(made.downlink):
                bits = row.score.good_bits // (2 if hit and row.scheme == "none/none" else 1)
                evidence = {"interfered": hit, "foreign_share": 0.8 * hit, "csi_error_energy": 1, "csi_energy": 2}
                made.downlink[n] = replace(row, score=replace(row.score, good_bits=bits), **evidence)
            log.add_slot(made, slot + 1.0)
    summary = summarise(tmp_path)
    assert found(summary) == [("interference", "fast", 0, 20), ("interference", "slow", 0, 20)]
    assert all("duty was 20 %" in each and "calibrat" not in each for each in summary["warnings"])

    clean = [slot for slot in range(80) if slot % 4]
    ratios = [
        sum(good_bits(n, ue, SCHEMES[3]) for n in clean) / sum(good_bits(n, ue, SCHEMES[0]) for n in clean)
        for ue in UES
    ]
    expected, scheme = 100 * (np.sqrt(np.prod(ratios)) - 1), summary["schemes"][SCHEMES[3]]
    assert scheme["gain_without_interference_pct"] == pytest.approx(expected) and scheme["gain_pct"] > expected + 10
    assert summary["interfered_slots"] == scheme["ues"]["slow"]["interfered_slots"] == 20
    assert re.search(rf"Without those downlinks.*\+{expected:.2f} %", " ".join(render(summary).split()))


def levels_logged(directory, rises_db, model, drop_slots=1, uplink_lag=0):
    """`rises_db` are by UE, (slot,), in both directions. The uplinks have them `uplink_lag` slots later."""
    keys = {f"ue.{ue}.channel": {"model": model, "delay_spread_ns": 1, "snr_db": 30} for ue in UES}
    slots = len(rises_db["slow"])
    with RunWriter(directory, scenario(slots=slots, emulator__drop_slots=drop_slots, **keys)) as log:
        for slot in range(slots):
            made = rows(slot)
            for table, at in ((made.downlink, slot), (made.uplink, max(slot - uplink_lag, 0))):
                table[:] = [replace(row, rise_db=(db := float(rises_db[row.ue][at])), sinr_db=db) for row in table]
            log.add_slot(made, slot + 1.0)
    return summarise(directory)


@pytest.mark.parametrize(("stepped", "node"), [(["slow"], "slow"), (UES, "gnb")])
@pytest.mark.parametrize("change_db", [-15, 15])
def test_a_step_is_named_with_its_slot_and_its_end(tmp_path, stepped, node, change_db):
    rises_db = {ue: np.random.default_rng(n).normal(35, 0.5, 60) for n, ue in enumerate(UES)}
    for ue in stepped:
        rises_db[ue][23:] += change_db
    summary = levels_logged(tmp_path, rises_db, "awgn")
    assert found(summary) == [("level-step", node, 23, 37)]
    assert re.search(rf"At slot 23,.* {'fell' if change_db < 0 else 'rose'} by 1[456] dB", summary["warnings"][0])


def test_a_step_that_shows_later_in_the_uplink_is_one_step(tmp_path):
    rises_db = {ue: np.random.default_rng(n).normal(35, 0.5, 60) for n, ue in enumerate(UES)}
    rises_db["slow"][23:] -= 15
    assert found(levels_logged(tmp_path, rises_db, "awgn", uplink_lag=8)) == [("level-step", "slow", 23, 37)]


@pytest.mark.parametrize("change_db", [0, -15])
def test_under_fading_a_step_is_found_and_fades_are_not(tmp_path, change_db):
    rng = np.random.default_rng(3)
    snrs = {ue: rng.exponential(3000, 300) for ue in UES}
    snrs["slow"][170:] *= 10 ** (change_db / 10)
    steps = found(levels_logged(tmp_path, {ue: 10 * np.log10(1 + each) for ue, each in snrs.items()}, "TDL-A"))
    assert [each[:3] for each in steps] == ([("level-step", "slow", pytest.approx(170, abs=3))] if change_db else [])


def test_the_documented_causes_are_the_closed_list():
    table = (ROOT / "docs" / "health.md").read_text().partition("## Causes")[2].partition("\n## ")[0]
    assert re.findall(r"^\| `([a-z-]+)` \|", table, re.MULTILINE) == list(ADVICE)
