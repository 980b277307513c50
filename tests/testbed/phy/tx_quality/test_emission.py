"""Emission, against tones of known power and against the spectrum of unwindowed OFDM."""

import numpy as np
import pytest
from scipy.signal import resample

from testbed.nodes.gnb import Gnb
from testbed.nodes.reports import GnbReport
from testbed.phy.tx_quality import emission, nr_channels
from tests.support import noise, scenario, ue_table

BAND = nr_channels.holding([(30_000, (-3.72e6, 3.72e6))])


def test_tones_count_in_the_band_that_they_lie_in():
    rate_hz, window = 30.72e6, np.hanning(8000)
    powers = {1e6: 1.0, 4.85e6: 0.5, -5.15e6: 1e-2, -9e6: 1e-3, 14e6: 1e-4}  # 4.85 MHz is in the channel's guard
    tones = sum(np.sqrt(power) * np.exp(2j * np.pi * hz / rate_hz * np.arange(8000)) for hz, power in powers.items())
    found = emission.measure(tones * window / np.linalg.norm(window), emission.measuring_bands(BAND, rate_hz), rate_hz)
    assert (found.in_band_energy, found.out_of_band_energy) == pytest.approx((1, 1.11e-2), rel=1e-4)
    assert found.adjacent_energies == pytest.approx((1e-3, 1e-4), rel=1e-4)


@pytest.mark.parametrize(("rate_hz", "outside"), [(7.68e6, False), (15.36e6, True)])
def test_a_band_that_is_not_sampled_gives_no_figure(rate_hz, outside):
    found = emission.measure(np.ones(100, np.complex64), emission.measuring_bands(BAND, rate_hz), rate_hz)
    assert (found.out_of_band_energy is not None, found.adjacent_energies is not None) == (outside, outside)


def test_the_aclr_of_a_narrow_sampled_band_is_that_of_its_interpolation():
    burst = noise(np.random.default_rng(0), 6000) * np.hanning(6000)
    own, interpolated = (
        emission.measure(samples, emission.measuring_bands(BAND, rate_hz), rate_hz)
        for samples, rate_hz in ((burst, 15.36e6), (resample(burst, 4 * len(burst)) / 2, 61.44e6))
    )
    assert own.adjacent_energies == pytest.approx(interpolated.adjacent_energies, rel=5e-3)
    assert own.in_band_energy == pytest.approx(interpolated.in_band_energy, rel=5e-3)


@pytest.mark.parametrize(
    ("spacing_hz", "rbs", "mhz"),
    [(15_000, 52, 10), (15_000, 188, 35), (15_000, 189, 40), (30_000, 51, 20), (30_000, 52, 25), (60_000, 1, 10)],
)
def test_a_channel_holds_no_more_resource_blocks_than_its_spacing_allows(spacing_hz, rbs, mhz):
    assert nr_channels.holding([(spacing_hz, (0, 12 * rbs * spacing_hz))]).bandwidth_hz == mhz * 1e6


def test_a_channel_that_passes_the_sampled_bands_edge_is_not_its_own_emission():
    channel = nr_channels.holding([(30_000, (6e6, 7e6))])
    assert emission.measuring_bands(channel, 15.36e6).out_of_band == ((9e6 - 15.36e6, 4e6),)


def test_the_gnb_reports_plain_ofdms_sidelobes_and_lower_ones_with_windows():
    keys = {"schemes": "none/none,fixed/none", "carrier__sample_rate_hz": 15.36e6}
    gnb = Gnb(scenario(ue={"solo": ue_table()}, **keys).trial())

    def dbc(turn):
        found = []
        for number in range(gnb.trial.turns.index(turn), 120, 2):
            gnb.downlink(gnb.trial.exchange(number))
            found.append(gnb.sent(GnbReport(exchange=number), 0).downlinks[0]["solo"].quality.emission)
        return 10 * np.log10(sum(e.out_of_band_energy for e in found) / sum(e.in_band_energy for e in found))

    # Each subcarrier has the spectrum of a rectangle of 548 samples. 3.6 MHz of them make a channel of 5 MHz.
    hz = np.arange(-7.68e6, 7.68e6, 1e3) + 500
    turns = np.pi * (hz[:, None] - 30e3 * (np.arange(120) - 59.5)) / 15.36e6
    density = (np.sin(548 * turns) ** 2 / np.maximum(np.sin(turns) ** 2, 1e-20)).sum(axis=1)
    theory_db = 10 * np.log10(density[abs(hz) > 2.5e6].sum() / density[abs(hz) < 2.25e6].sum())
    assert dbc("none") == pytest.approx(theory_db, abs=0.5)
    assert dbc("fixed") < theory_db - 5
