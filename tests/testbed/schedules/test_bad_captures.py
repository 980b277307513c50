"""Captures that hold no burst, an old one, or only parts of one."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from testbed.cell import GNB
from testbed.mac.timing_advance import TimingAdvance
from testbed.nodes.reports import STALE, TORN
from testbed.trial import STARTING_TURN, Exchange
from tests.testbed.schedules.bench import NARROW, NODES, Bench, slow
from tests.testbed.schedules.test_tracking import SCHEDULES, Plain

PLUTO = "pluto:emulated"


def channels(**channel):
    return {"ue__slow__channel": channel, "ue__fast__channel": channel}


def faults(bench, node):
    return Counter(fault for report in bench.reports[node] for fault in report.receive_faults)


def csi_error_db(rows):
    return 10 * np.log10(sum(row.csi_error_energy for row in rows) / sum(row.csi_energy for row in rows))


@pytest.mark.parametrize("keys", [slow({}), NARROW], ids=["wide", "narrow"])
def test_an_uplink_that_never_left_its_radio_teaches_nothing(keys):
    class Late(Plain):
        """As a USRP on a running clock, it drops a late burst, and tells only after the gNB has listened."""

        def transmit(self, burst):
            dropped = self.name == "fast" and self.radio.drops[-1][1] % 3 == 2 and self.radio.drops[-1][1] > 0
            super().transmit(replace(burst, samples=np.zeros_like(burst.samples)) if dropped else burst)

    bench = Bench(kind=Late, snr_db=40, **keys)
    advance = bench.stations["fast"].ue.advance.current(STARTING_TURN)
    downlink, _ = bench.play(30)
    assert [each["fast"].detected for each in bench.measurements(GNB)] == [True, True, False] * 10
    assert csi_error_db([row for row in downlink if row.csi_energy]) < -30
    assert bench.stations["fast"].ue.advance.current("none") == advance


def test_false_reports_cannot_walk_the_timing_advance_out_of_the_gnbs_sight():
    advance = TimingAdvance(1e6)
    for number in range(50):
        advance.use(exchange := Exchange(number, "none", range(1)), advance.current("none"))
        advance.correct(exchange, 20.0)
    assert advance.current("none") == 20


@pytest.mark.parametrize("keys", [slow({}), {"carrier__sample_rate_hz": 7.68e6}], ids=["wide", "full band"])
def test_stale_and_torn_captures_are_missed_at_every_node_and_never_errors(keys):
    habits = {"stale_capture_share": 0.1, "torn_capture_share": 0.2}
    bench = Bench(PLUTO, ppm=(40, -40), gnb__habits=habits, ue__slow__habits=habits, ue__fast__habits=habits, **keys)
    downlink, uplink = bench.play(40)
    assert all(set(faults(bench, node)) == {STALE, TORN} for node in NODES)
    assert not any(report.interfered for reports in bench.reports.values() for report in reports)
    for rows in (downlink, uplink):
        assert all(row.score.blocks == 0 if row.fault else row.sinr_db > 15 for row in rows)
        assert sum(row.score.raw_bit_errors for row in rows) == 0
        assert 0.1 < np.mean([row.fault is not None for row in rows]) < 0.45


@pytest.mark.parametrize("schemes", ["none/none", slow("none/none,fixed/none")])
@pytest.mark.parametrize("node", [GNB, "slow"])
def test_an_old_burst_under_new_noise_shows_the_exchange_that_it_belongs_to(node, schemes):
    class Stuck(Plain):
        """Once, its new loop does not take."""

        frames = ()

        def start_loop(self, frame):
            self.frames = (*self.frames[-1:], frame)
            super().start_loop(self.frames[0] if self.name == node and stuck else frame)

    stuck = False
    bench = Bench(PLUTO, Stuck, schemes=schemes)
    bench.play(2)
    stuck = True
    bench.play(1)
    if node == GNB:
        assert faults(bench, "slow") == faults(bench, "fast") == {STALE: 1}
    else:
        (report,) = bench.reports[GNB]
        assert (report.stale_uplinks, list(report.uplinks)) == (("slow",), ["fast"])
    stuck = False
    downlink, uplink = bench.play(1)
    assert not any(row.score.raw_bit_errors or row.outage for row in downlink + uplink)


@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": 3},
        slow(channels(model="TDL-A", delay_spread_ns=1000, speed_kmh=300, snr_db=30)),
        slow(channels(model="TDL-C", delay_spread_ns=300, speed_kmh=30, snr_db=10)),
        slow({"ppm": (80, -80), "snr_db": 50, **NARROW}),
    ],
    ids=["weak", "fast", "weak and fading", "narrow"],
)
def test_no_channel_passes_for_a_bad_capture_a_foreign_signal_or_a_spur(keys):
    bench = Bench(PLUTO, **keys)
    bench.play(20)
    for node, reports in bench.reports.items():
        assert not {STALE, TORN} & set(faults(bench, node))
        assert not any(report.interfered or report.spurs_hz or report.foreign_share for report in reports)


@pytest.mark.slow
@SCHEDULES
@pytest.mark.parametrize("node", [GNB, "fast"])
@pytest.mark.parametrize("habit", ["receiver_dies_at_s", "loose_cable_at_s"])
def test_all_is_as_before_once_a_deaf_receiver_or_a_loose_cable_is_mended(radio, node, habit):
    def levels_db():
        bench.play(3)
        uplinks, downlinks = bench.measurements(GNB)[-1], bench.measurements("fast")[-1]
        assert uplinks["fast"].score.raw_bit_errors == downlinks["none/none"].score.raw_bit_errors == 0
        return 10 * np.log10([bench.reports[GNB][-1].snrs["fast"], bench.reports["fast"][-1].snrs[GNB]])

    bench = Bench(radio, ppm=(20, -40), **NARROW)
    before_db = levels_db()
    bench.change(node, "habits", **{habit: 0.0})
    bench.play(10)
    if (node, habit) == (GNB, "receiver_dies_at_s"):
        assert not any(each.detected for uplinks in bench.measurements(GNB) for each in uplinks.values())
    bench.change(node, "habits", **{habit: None})
    assert levels_db() == pytest.approx(before_db, abs=1.5)
