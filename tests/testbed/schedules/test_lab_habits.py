"""What a lab does to a cell: real levels, Wi-Fi, crystals that warm, DC that wanders, transmitters that die."""

import re
from dataclasses import replace

import numpy as np
import pytest

from testbed.emulation.config import air_config
from testbed.errors import RunFailed
from testbed.runtime.calibrating import start_cell
from testbed.runtime.inprocess import InProcess
from testbed.runtime.ledger import Ledger
from tests.support import scenario
from tests.testbed.schedules.test_tracking import SCHEDULES, Plain, play, trial

UES = ("slow", "fast")


def cabled(preset="lab-pluto", loss_db=44, slots=1, **overrides):
    channels = {f"ue.{ue}.channel": {"model": "awgn", "loss_db": loss_db} for ue in UES}
    return scenario(preset, slots, schemes="none/none", **(channels | overrides))


class Cell(InProcess):
    """Started up, with the last answer of each node."""

    def __init__(self, resolved):
        super().__init__(resolved, open_device=Plain)
        self.trial, self.bench, self.warnings, self.answers = resolved.trial(), self.emulator.medium, [], {}
        self.started = start_cell(resolved, self, None, self.warnings.append)

    def ask(self, orders):
        self.answers |= (outcomes := super().ask(orders))
        return outcomes

    def rows(self):
        ledger = Ledger(self.trial, self.started.watch)
        return [rows for report in self.run(0, self.trial.exchanges, UES) for rows in ledger.add(report)]


def evm_db(rows):
    return 10 * np.log10(sum(row.score.error_energy for row in rows) / sum(row.score.symbol_energy for row in rows))


@pytest.mark.parametrize("preset", ["lab-pluto", "lab-usrp", "lab-mixed"])
def test_the_presets_gains_give_25_db_on_the_documented_cabling(preset):
    resolved = cabled(preset)
    cell = Cell(resolved)
    (rows,) = cell.rows()
    assert (
        not cell.warnings and min(row.sinr_db for row in rows.downlink) > 20
    )  # with the two numerologies' interference
    assert min(each.usual for each in cell.started.watch.histories.values()) > 10**2.5


def test_a_weak_link_is_told_by_how_much_and_the_gain_that_is_advised_mends_it():
    # 7 dBm, less 15 dB of back-off, 35 of gain and 44 of loss, over 7.2 MHz of noise at a noise figure of 3 dB.
    budget_db = 7 - 15 - 35 - 44 - (-174 + 10 * np.log10(7.2e6) + 3)
    (warning,) = Cell(cabled(**{"ue.fast.tx_gain_db": -35})).warnings
    found = re.fullmatch(r"the link from fast to gnb has an SNR of (\d+) dB, .*ue.fast.tx_gain_db = (-\d+) .*", warning)
    assert float(found[1]) == pytest.approx(budget_db, abs=2.5)  # the ADC's noise takes 1 dB
    assert float(found[2]) == pytest.approx(-35 + 25 - float(found[1]), abs=1)
    assert Cell(cabled(**{"ue.fast.tx_gain_db": float(found[2])})).warnings == []


def test_a_link_that_cannot_be_heard_gets_the_least_gain_and_attenuation_that_could_do():
    advice = r"from gnb to slow is at least 25 dB too weak.*set gnb.tx_gain_db = 0 \(it is -15\), and take out 10 dB"
    with pytest.raises(RunFailed, match=advice):
        Cell(cabled(loss_db=95))


@SCHEDULES
def test_a_wifi_packet_at_any_time_of_the_start_up_spoils_neither_gain_nor_noise(radio):
    def levels(**wifi):
        cell = Cell(trial(radio, **wifi))
        bench, answers = cell.bench, cell.answers
        noises = [10 * np.log10(answers[name].noise_power) - answers[name].rx_gain_db for name in bench.radios]
        return list(cell.started.rx_gains_db.values()), noises, bench.radios["gnb"].time_s

    gains, noises, took_s = levels()
    rng = np.random.default_rng(1)
    for at_s, power_db in zip(took_s * np.array([0.07, 0.6, 0.97]), rng.uniform(40, 75, 3), strict=True):
        hit_gains, hit_noises, _ = levels(emulator__wifi={"at_s": at_s, "packet_s": 3e-3, "power_db": power_db})
        assert hit_gains == pytest.approx(gains, abs=5)
        assert hit_noises == pytest.approx(noises, abs=0.3)


def test_a_crystal_that_warms_by_100_hz_an_exchange_costs_the_uplink_little():
    def uplinks(warm_up_ppm):
        front_end = {"clock_ppm": -20, "warm_up_ppm": warm_up_ppm, "warm_up_s": 4}
        resolved = trial("pluto:emulated", slots=16, ue__slow__frontend=front_end)
        downlink, uplink = play(resolved.model_copy(update={"ue": {"slow": resolved.ue["slow"]}}))
        return evm_db(uplink), np.diff([row.cfo_hz for row in downlink]).mean()

    (cold_db, _), (warming_db, drift_hz) = uplinks(0), uplinks(60)
    assert 90 < -drift_hz < 150
    assert warming_db < cold_db + 1


def test_a_wandering_dc_offset_is_followed():
    def downlinks(**front_end):
        keys = {"ue__fast__frontend": {"clock_ppm": 50, **front_end}, "ue__fast__rx_gain_db": 35}
        resolved = trial("pluto:emulated", slots=8, **keys)

        class Slow(Plain):
            def start_loop(self, frame):
                self.radio.time_s += 0.01  # as long as a Pluto takes
                super().start_loop(frame)

        return evm_db(play(resolved, Slow)[0][9::2])

    assert downlinks(dc_wander_dbfs=-45) < downlinks() + 1


@SCHEDULES
@pytest.mark.parametrize("node", ["gnb", "slow"])
def test_a_transmitter_that_dies_is_missed_slots_and_is_named(radio, node):
    resolved = trial(radio, slots=8)
    bench = (cell := Cell(resolved)).bench
    dying = trial(radio, **{f"{'gnb' if node == 'gnb' else 'ue.slow'}.habits.transmitter_dies_at_s": 0})
    bench.radios[node].config = replace(bench.radios[node].config, habits=air_config(dying).devices[node].habits)
    slots = cell.rows()
    assert len(cell.warnings) == 1 and cell.warnings[0].startswith(f"nothing arrives from {node}")
    for rows in slots:
        for row in rows.downlink if node == "gnb" else rows.uplink[:1]:
            assert f"{node}: silent" in row.fault
        assert all(row.score.raw_bit_errors == 0 for row in rows.downlink + rows.uplink)
        assert rows.downlink[0].csi_energy is None
        assert all("silent" in (row.fault or "silent") for row in rows.uplink)


def test_deep_fades_are_not_taken_for_a_dead_transmitter():
    channel = {"model": "TDL-A", "delay_spread_ns": 1, "snr_db": 8, "reciprocal": False}
    resolved = trial(slots=40, ue__slow__channel=channel, ue__fast__channel=channel)
    cell = Cell(resolved)
    assert min(row.sinr_db or 0 for rows in cell.rows() for row in rows.uplink) < -3
    assert cell.warnings == []
