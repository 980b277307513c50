from dataclasses import replace

import pytest

from experiments.tables import render
from testbed.health.incidents import Incident
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.runtime.inprocess import simulate
from tests.logs import rows
from tests.support import DATA, scenario

AIR_S = 3292 / 7.68e6


def logged(directory, trial, slots):
    with RunWriter(directory, trial) as log:
        for each in slots:
            log.add_slot(each, 1.0)
    return summarise(directory)


def test_timing_by_hand_with_two_turns_two_slots_an_exchange_and_a_late_burst(tmp_path):
    starts_ms = [{"none": 0, "alg1": 4}, {"none": 8, "alg1": 12}, {"none": 26, "alg1": 30}]
    slots = [rows(slot, down={"slow": "gnb: late", "fast": "gnb: late"} if slot == 2 else None) for slot in range(6)]
    for each in slots:
        done, within = divmod(each.slot, 2)
        for n, row in enumerate(each.downlink):
            start_s = (starts_ms[done][row.scheme[:4]] + 0.5 * within) / 1e3
            slack_s = [0.003, -0.001, 0.002][done]
            each.downlink[n] = replace(row, start_s=start_s, gnb_slack_s=slack_s, csi_age_s=0.001 * (1 + within))
    summary = logged(tmp_path, scenario(slots=6, schedule__slots_per_exchange=2), slots)
    timing = summary["timing"]
    assert timing.pop("slack_s") == {"gnb": {"median": 0.002, "least": -0.001}, "slow": None, "fast": None}
    expected = {"period_s": 0.004, "mean_period_s": 0.006, "on_air_share": 8 * AIR_S / 0.03, "csi_age_s": 0.0015}
    assert timing == pytest.approx(expected | {"slots_per_exchange": 2})
    assert "period: 4.00 ms (mean 6.00), on air: 11.4 %" in render(summarise(tmp_path))
    assert summarise(DATA / "run-v2")["timing"] is None


def test_an_exchange_has_one_uplink_and_the_summary_says_why_the_gnb_holds(tmp_path):
    keys = {"schedule__slots_per_exchange": 3, "schedule__period_slots": 4, "gnb__prediction": True}
    trial = scenario("high-snr", 48, schemes=["none/none"], ue__fast__channel__speed_kmh=600, **keys)
    summary = logged(tmp_path, trial, simulate(trial))
    assert (summary["timing"]["period_s"], summary["timing"]["on_air_share"]) == pytest.approx((2e-3, 1500 * AIR_S))
    uplink = summary["uplink"]["slow"]
    assert (uplink["slots"], uplink["missed_slots"]) == (16, 0)
    assert next(iter(summary["prediction"]["fast"])) == "unforeseen"
    assert "mostly because it foresaw less than half" in render(summary)


@pytest.mark.parametrize("jump_s", [-0.0105, 500])
def test_a_gnb_that_comes_back_with_another_clock_changes_no_period(tmp_path, jump_s):
    with RunWriter(tmp_path, scenario(slots=20)) as log:
        log.add_incident(Incident("restarted", "gnb", 10, "gnb has rejoined"))
        for slot in range(20):
            made, start_s = rows(slot), 0.002 * slot + (jump_s if slot >= 10 else 0)
            made.downlink[:] = [replace(row, start_s=start_s) for row in made.downlink]
            log.add_slot(made, 1.0)
    timing = summarise(tmp_path)["timing"]
    assert [timing["mean_period_s"], timing["on_air_share"]] == pytest.approx([0.002, AIR_S / 0.002])
