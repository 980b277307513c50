"""Wi-Fi that is on throughout, and a receiver's spurs."""

import numpy as np
import pytest

from testbed.cell import GNB
from tests.testbed.schedules.bench import NARROW, NODES, Bench, slow
from tests.testbed.schedules.test_lab_habits import Cell, cabled, evm_db
from tests.testbed.schedules.test_tracking import SCHEDULES

SPUR_HZ = -1.234e6  # in the band of slow


def noises_db(cell):
    """At the antenna."""
    return [10 * np.log10(cell.answers[node].noise_power) - cell.answers[node].rx_gain_db for node in NODES]


@pytest.mark.parametrize("preset", [slow("lab-pluto"), "lab-usrp"])
def test_wifi_throughout_spoils_neither_gain_nor_noise(preset):
    clean = Cell(cabled(preset))
    for duty, packet_s in ((0.2, 2e-3), (0.3, 3e-4)):
        cell = Cell(cabled(preset, emulator__wifi={"duty": duty, "packet_s": packet_s, "power_dbm": -55}))
        assert cell.started.rx_gains_db == pytest.approx(clean.started.rx_gains_db, abs=2)
        assert noises_db(cell) == pytest.approx(noises_db(clean), abs=0.5)
        assert not cell.warnings


@SCHEDULES
@pytest.mark.parametrize("rate_hz", [slow(15.36e6), 7.68e6], ids=["wide", "full band"])
def test_the_slots_that_wifi_falls_into_are_marked_and_the_others_are_clean(radio, rate_hz):
    bench = Bench(radio, carrier__sample_rate_hz=rate_hz, emulator__wifi={"duty": 0.2, "power_db": 35})
    bench.play(40)
    for node, reports in bench.reports.items():
        spared = [each for report, each in zip(reports, bench.measurements(node), strict=True) if not report.interfered]
        assert 20 < len(spared) < 37
        assert all(each.sinr_db > 15 and not each.score.raw_bit_errors for slot in spared for each in slot.values())
        assert all(spared)
        shares = [report.foreign_share for report in reports if report.foreign_share is not None]
        assert np.mean(shares) == pytest.approx(0.2, abs=0.12)  # twice the standard error of 40 draws


@SCHEDULES
@pytest.mark.parametrize("from_start", [True, slow(False)], ids=["from the start", "later"])
def test_a_spur_is_reported_and_is_no_wideband_noise(radio, from_start):
    spur = {"spur_hz": SPUR_HZ, "spur_db": 25}
    clean = Bench(radio)
    bench = Bench(radio, **({"gnb__frontend": spur, "ue__slow__frontend": spur} if from_start else {}))
    assert noises_db(bench) == pytest.approx(noises_db(clean), abs=0.3)
    bench.play(1)
    for node in (GNB, "slow"):
        bench.change(node, "frontend", **spur)
    if not from_start:  # the timed schedule looks at its silence every eight rounds, and receivers then forget
        bench.play(14)
    for rows, clean_rows in zip(bench.play(6), clean.play(6), strict=True):
        # With the tone goes the signal's own part at that frequency: about one of an uplink's 480 elements.
        assert 10 ** (evm_db(rows) / 10) < 10 ** (evm_db(clean_rows) / 10) + 2 / 480
    for node, wanted in ((GNB, [SPUR_HZ]), ("slow", [SPUR_HZ]), ("fast", [])):
        assert all(list(report.spurs_hz) == pytest.approx(wanted, abs=300) for report in bench.reports[node])


def test_the_loop_of_a_ue_that_is_cut_off_is_no_spur():
    bench = Bench("pluto:emulated", carrier__sample_rate_hz=7.68e6, carrier__slot_format=32, **NARROW)
    bench.play(1)
    bench.stations["fast"].send_uplink(bench.scenario.trial().exchange(1), None)
    bench.stations[GNB].track_dc()
    bench.stations["fast"].hush()
    assert not bench.stations[GNB]._silence.spurs


@SCHEDULES
def test_short_weak_packets_are_found_under_a_strong_neighbours_burst(radio):
    wifi = {"duty": 0.2, "packet_s": 2e-4, "power_db": 18}
    bench = Bench(radio, ue__fast__power_db=15, emulator__wifi=wifi, schemes="fixed/fixed")
    clean = Bench(radio, ue__fast__power_db=15, schemes="fixed/fixed")
    (rows, _), (clean_rows, _) = bench.play(60), clean.play(3)
    spared_db = [row.sinr_db for row in rows[20:] if row.ue == "slow" and not row.interfered and not row.fault]
    assert len(spared_db) > 15 and min(spared_db) > clean_rows[0].sinr_db - 3
    assert np.mean([report.foreign_share for report in bench.reports["slow"]]) == pytest.approx(0.2, abs=0.08)
