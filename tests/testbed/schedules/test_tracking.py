"""The cell on radios with crystals of their own, in one process."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from radios.emulator.own_clocks.radio import OwnClockRadio, perform
from testbed.errors import RunFailed
from testbed.nodes.gnb import Gnb
from testbed.runtime.inprocess import simulate
from tests.support import raw_ber, scenario, ue_table

SCHEDULES = pytest.mark.parametrize("radio", ["loopback", "pluto:emulated"], ids=["timed", "phased"])


class Plain(OwnClockRadio):
    """It stands in for any kind of radio, so the schedules can be tested without a vendor's library."""

    def __init__(self, bench, name):
        self.bench, self.name, self.radio = bench, name, bench.radios[name]
        self.radio.config = replace(self.radio.config, kind="loopback")
        super().__init__(name, partial(perform, bench))


def trial(radio="loopback", snr_db=30, ppm=(0, 0), slots=6, schemes="none/none", **overrides):
    channel = {"model": "awgn", "snr_db": snr_db, "propagation_delay_ns": 3000}
    keys = {"gnb__radio": radio, "gnb__frontend": {"delay_ns": 9000}, "carrier__frequency_hz": 2.4e9}
    keys |= {"carrier__sample_rate_hz": 15.36e6, "schemes": schemes}
    for name, error in zip(("slow", "fast"), ppm, strict=True):
        keys |= {
            f"ue__{name}__channel": channel,
            f"ue__{name}__frontend": {"clock_ppm": error, "delay_ns": 4000},
        }
    return scenario(slots=slots, **(keys | overrides))


def play(resolved, kind=Plain):
    slots = list(simulate(resolved, open_device=kind))
    return [row for slot in slots for row in slot.downlink], [row for slot in slots for row in slot.uplink]


@SCHEDULES
def test_200_khz_off_tune_costs_less_than_1_db_in_either_direction(radio):
    downlink, uplink = play(trial(radio, snr_db=6, ppm=(83, -83), slots=30))
    assert not any(row.fault for row in downlink + uplink)
    for rows in (downlink, uplink):
        assert -1 < 20 * np.log10(norm.isf(raw_ber(rows))) - 6 < 0.3
    assert [row.cfo_hz for row in downlink[-2:]] == pytest.approx([-83e-6 * 2.4e9, 83e-6 * 2.4e9], abs=150)


@SCHEDULES
def test_the_sample_clock_is_corrected_as_well_as_the_carrier(radio):
    def evm_db(ppm):
        resolved = trial(radio, snr_db=60, ppm=(ppm, 0), slots=2, carrier__frequency_hz=1e9)
        rows = play(resolved.model_copy(update={"ue": {"slow": resolved.ue["slow"]}}))
        return [10 * np.log10(each[-1].score.error_energy / each[-1].score.symbol_energy) for each in rows]

    # Uncorrected, 190 ppm leaves the outer subcarriers at about -28 dB.
    assert max(evm_db(190)) < -42


def test_the_timing_advance_takes_out_distance_and_the_radios_own_delays():
    downlink, uplink = play(trial(ppm=(50, -50)))
    assert max(abs(row.delay_samples) for row in uplink) < 1
    assert all(0.5e-3 < row.csi_age_s < 0.6e-3 for row in downlink)


@SCHEDULES
def test_a_lost_beacon_is_missed_slots_and_is_found_again_after_the_crystal_has_jumped(radio):
    class Unplugged(Plain):
        def receive(self, start_sample, count):
            drop = self.radio.drops[-1][1]
            if self.name == "slow" and drop in (2, 3, 4):
                self.radio.crystal.ppm = -40
                silence = super().receive(start_sample, count)
                return replace(silence, samples=np.zeros_like(silence.samples))
            return super().receive(start_sample, count)

    downlink, uplink = play(trial(radio, ppm=(20, 0), slots=7), Unplugged)
    lost = "slow: deaf"
    assert [row.fault for row in downlink[0::2]] == [None, None, lost, lost, lost, None, None]
    # It coasts at first, 144 kHz off, and those uplinks must not count as the channel's errors either.
    faults = [row.fault for row in uplink[0::2]]
    assert faults[:2] == [None, None] and all(faults[3:5]) and faults[5:] == [lost, None]
    assert not any(row.score.raw_bit_errors for row in uplink[0::2])
    assert not any(row.fault for row in downlink[1::2])
    assert raw_ber(downlink) == 0


@pytest.mark.parametrize("node", ["gnb", "slow"])
def test_a_slow_host_costs_one_slot_and_no_search_and_the_lead_comes_down_again(node):
    leads, longest = [], [0]

    class Slow(Plain):
        def transmit(self, burst):
            if self.name == node:
                leads.append((burst.start_sample - self.now()) / 15.36e6)
                self.radio.time_s += 8e-3 * (2 <= self.radio.drops[-1][1] < 5)
            super().transmit(burst)

        def receive(self, start_sample, count):
            longest[0] = max(longest[0], count * (self.radio.drops[-1][1] >= 0))
            return super().receive(start_sample, count)

    downlink, uplink = play(trial(slots=36), Slow)
    faults = [(row.fault or None) for row in (downlink if node == "gnb" else uplink)[0::2]]
    assert faults == [None, None, f"{node}: late"] + [None] * 33
    assert raw_ber(downlink) == 0
    assert max(leads) > 8e-3 and leads[-1] < max(leads) / 2
    assert longest[0] < 2 * 7680


def test_a_predicted_downlink_goes_out_at_the_time_that_it_was_made_for(monkeypatch):
    aimed, sent, make = [], [], Gnb.downlink

    class Watched(Plain):
        def transmit(self, burst):
            if self.name == "gnb":
                sent.append((aimed[-1], burst.start_sample + 4 * 548))  # after the beacon
            super().transmit(burst)

    def slow_downlink(gnb, exchange, aimed_sample=0):
        aimed.append(aimed_sample)
        radios["gnb"].radio.time_s += 2e-3
        return make(gnb, exchange, aimed_sample)

    radios = {}
    monkeypatch.setattr(Gnb, "downlink", slow_downlink)
    downlink, _ = play(trial(slots=4, gnb__prediction=True), lambda *key: radios.setdefault(key[1], Watched(*key)))
    assert not any(row.fault for row in downlink)
    assert len(sent) > 4 and all(one == other for one, other in sent)


@pytest.mark.parametrize("snr_db", [15, 65])
def test_gains_are_searched_for_and_then_held(snr_db):
    peaks, gains = [], set()

    class Watched(Plain):
        def receive(self, start_sample, count):
            capture = super().receive(start_sample, count)
            if self.radio.drops[-1][1] >= 0 and count != 1536:  # which is silence, for the DC offset
                peaks.append(20 * np.log10(np.abs(capture.samples.real).max()))
                gains.add((self.name, self.radio.rx_gains_db[-1]))
            return capture

    play(trial(snr_db=snr_db), Watched)
    assert min(peaks) > -26 and max(peaks) < -10
    assert len(gains) == 3


def test_a_level_that_rises_later_clips_and_is_a_missed_slot():
    class Loud(Plain):
        def receive(self, start_sample, count):
            if self.name == "fast":
                self.set_rx_gain(70 if self.radio.drops[-1][1] == 1 else 30)
            return super().receive(start_sample, count)

    downlink, _ = play(trial(slots=3, ue__fast__rx_gain_db=30), Loud)
    assert [row.fault for row in downlink[1::2]] == [None, "fast: clipped", None]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"gnb__frontend": {"tx_loss_db": 80}}, "slow hears no beacon"),
        ({"ue__fast__frontend": {"clock_ppm": 150}}, "fast finds the beacon 360 kHz below .* within 200 kHz[^;]*$"),
        ({"ue__fast__frontend": {"tx_loss_db": 80}}, "gnb hears no uplink from fast"),
        ({"ue__slow__rx_gain_db": 70}, "slow clips at a receive gain of 70 dB"),
    ],
)
def test_a_cell_that_cannot_start_says_who_and_why(overrides, message):
    with pytest.raises(RunFailed, match=message):
        play(trial(**overrides))


def test_a_dc_offset_does_not_hide_an_uplink_that_lies_across_the_carrier():
    keys = {"ue": {"solo": ue_table(snr_db=20)}, "gnb.frontend.dc_dbfs": -25, "schemes": "none/none"}
    assert [raw_ber(rows) for rows in play(scenario(slots=2, **keys))] == [0, 0]
