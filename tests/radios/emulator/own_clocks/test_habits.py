"""What befalls an emulated radio, as its samples show it."""

from dataclasses import replace

import numpy as np
import pytest

from radios.emulator.config import FrontEndConfig, HabitsConfig, Levels, WifiConfig
from tests.devices import RATE
from tests.radios.emulator.own_clocks.test_air import COUNT, level_db, radios
from tests.support import power_db

TONE = (0.1 * np.exp(2j * np.pi * np.arange(1024) / 16)).astype(np.complex64)


def give(air, name, **changes):
    air.radios[name].config = replace(air.radios[name].config, **changes)


def both_ways_db(**habits):
    """What a hears of b and b of a, before and after the time of a's habit."""
    air, a, b = radios(noise_power=1e-8)
    air.redraw(0)
    give(air, "a", habits=HabitsConfig(**habits))
    a.start_loop(TONE), b.start_loop(TONE)
    before = [power_db(radio.capture(COUNT).samples) for radio in (a, b)]
    air.radios["a"].time_s += 1
    return before + [power_db(radio.capture(COUNT).samples) for radio in (a, b)]


def test_a_dead_receiver_hears_its_noise_and_still_sends():
    assert both_ways_db(receiver_dies_at_s=0.5) == pytest.approx([-20, -20, -80, -20], abs=0.1)


def test_a_loose_cable_costs_both_directions():
    assert both_ways_db(loose_cable_at_s=0.5) == pytest.approx([-20, -20, -35, -35], abs=0.1)


def test_a_stale_capture_is_the_previous_one_again():
    air, a, _ = radios()
    give(air, "a", habits=HabitsConfig(stale_capture_share=0.25))
    captures = np.array([a.capture(64).samples for _ in range(400)])
    again = (captures[1:] == captures[:-1]).all(axis=1).sum()
    assert again == air.radios["a"].capture_memory.spoilt["stale"] == pytest.approx(100, abs=30)


def test_a_torn_capture_lacks_one_run_of_samples():
    air, a, _ = radios()
    give(air, "a", habits=HabitsConfig(torn_capture_share=1))
    torn = a.capture(COUNT)
    whole = a.receive(torn.start_sample, 2 * COUNT).samples
    place = np.argmax(torn.samples != whole[:COUNT])
    resumed = np.argmax(whole == torn.samples[place])
    assert 0 < place < resumed and np.array_equal(torn.samples[place:], whole[resumed:][: COUNT - place])


def test_a_spur_is_a_tone_at_its_level_over_the_noise():
    air, a, _ = radios(noise_power=1e-8)
    give(air, "a", frontend=FrontEndConfig(spur_hz=-1.234e6, spur_db=20))
    assert level_db(a.capture(COUNT).samples, -1.234e6 / RATE) == pytest.approx(-60, abs=0.1)


def test_wifi_has_its_duty_and_its_power_at_the_antenna():
    air, a, _ = radios(noise_power=1e-10)
    give(air, "a", levels=Levels(0, noise_figure_db=3))
    air.config = replace(air.config, wifi=WifiConfig(packet_s=500 / RATE, duty=0.2, power_dbm=-55))
    powers = np.mean(np.abs(a.capture(500_000).samples.reshape(-1, 50)) ** 2, axis=1) / 1e-10
    assert np.mean(powers > 1000) == pytest.approx(0.2, abs=0.04)
    assert 10 * np.log10(np.median(powers[powers > 1000])) == pytest.approx(-55 + 174 - 71.9 - 3, abs=0.3)
