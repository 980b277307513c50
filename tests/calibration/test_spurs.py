import numpy as np
import pytest

from calibration import spurs
from tests.support import noise, power_db

COUNT = 8192


def tone(cycles, level_db):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * cycles * np.arange(COUNT))


def test_tones_are_found_the_strongest_first_and_leave_only_the_noise():
    floor = noise(np.random.default_rng(0), COUNT)
    samples = (floor + tone(0.1234, -10) + tone(-0.31, 30)).astype(np.complex64)
    found = spurs.find(samples)
    assert found == pytest.approx([-0.31, 0.1234], abs=0.05 / COUNT)
    assert power_db(spurs.cancel(samples, found) - floor) < -25


def test_noise_a_dc_offset_and_a_tone_that_stops_are_no_spurs():
    rng = np.random.default_rng(1)
    for _ in range(20):
        samples = noise(rng, COUNT) + 30 + tone(0.2, 10) * (np.arange(COUNT) < COUNT // 2)
        assert spurs.find(samples.astype(np.complex64)) == ()


def test_a_tone_is_fitted_where_the_rest_is_quiet():
    rng = np.random.default_rng(2)
    rest = noise(rng, COUNT) * np.where(np.arange(COUNT) < 1024, 1, 100)
    left = spurs.cancel((rest + tone(0.07, 20)).astype(np.complex64), [0.07]) - rest
    assert power_db(left) < -20  # a plain mean would leave 10 ** 4 / COUNT, or 1 dB
