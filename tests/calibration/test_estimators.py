"""Single estimators, on signals that the tests build themselves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration import delay, drive, reciprocity, sounding
from calibration.corrections import Corrections
from calibration.crystal import Offset
from calibration.probe import Probe
from calibration.values import Estimate, Phasor, pack, unpack
from tests.support import noise, power_db

SMALL = st.complex_numbers(max_magnitude=0.1)
CYCLES = np.arange(-115, 116) / 256


def paths(*pairs):
    return sum(gain * np.exp(-2j * np.pi * CYCLES * samples) for samples, gain in pairs)


@given(SMALL, SMALL, SMALL, st.floats(6e3, 150e3))
@settings(max_examples=8)
def test_a_sounding_tells_the_two_images_and_the_leakage_apart(tx_image, rx_image, leakage, shift_hz):
    probe, rng = Probe.wide(7_680_000, -15), np.random.default_rng(0)
    sent = np.tile(probe.lap, probe.laps + 2)
    sent = sent + tx_image * sent.conj() + leakage / 5
    heard = (np.roll(sent, 40) + 0.3j * np.roll(sent, 43)) * np.exp(
        2j * np.pi * shift_hz / 7.68e6 * np.arange(len(sent))
    )
    heard += 0.003 * noise(rng, len(heard))
    found = sounding.analyse(heard + rx_image * heard.conj(), probe, Offset(1e12, 700.0, shift_hz))
    assert found.cfo_hz == pytest.approx(0, abs=1)
    estimates = [unpack(each)[0] for each in (found.tx_image, found.rx_image, found.leakage)]
    assert estimates == pytest.approx([tx_image, rx_image, leakage / 5], abs=1.5e-3)


@given(SMALL, SMALL)
def test_corrections_undo_the_faults_exactly(image, leakage):
    signal, corrections = noise(np.random.default_rng(0), 20), Corrections(pack(image), pack(leakage), pack(image))
    sent = corrections.outgoing(signal)
    assert np.allclose(sent + image * sent.conj() + leakage, signal)
    assert np.allclose(corrections.incoming(signal + image * signal.conj()), signal)


@given(st.floats(-50, 50), st.floats(1, 8), st.complex_numbers(min_magnitude=0.1, max_magnitude=2))
def test_the_first_path_is_found_beside_a_close_echo(first, gap, echo):
    response = paths((first, 1), (first + gap, echo)) + 0.003 * noise(np.random.default_rng(0), len(CYCLES))
    assert delay.first_path(CYCLES, response) == pytest.approx(first, abs=0.1)


def test_the_knee_is_where_noise_and_distortion_balance():
    powers = 10 ** (drive.LEVELS_DBFS / 10)
    assert drive.knee(10 * np.log10(1e-5 / powers + 5 * powers**2)) == pytest.approx(-20, abs=0.3)
    assert drive.knee(10 * np.log10(1e-5 / powers)) is None


def test_the_map_is_found_through_a_null_in_the_air_whatever_the_phases_and_delays():
    rng, air, ratio = np.random.default_rng(0), paths((0, 1), (3, 1)), paths((0, 2), (2.5, 0.4j))

    def captured(response):
        anywhere = paths((rng.uniform(-100, 100), np.exp(2j * np.pi * rng.random())))
        return response * anywhere + 0.02 * noise(rng, len(CYCLES))

    uplinks, downlinks = ([captured(each) for _ in range(4)] for each in (air, air * ratio))
    fitted = reciprocity.Reciprocity.fit(CYCLES * 15.36e6, uplinks, downlinks).at(CYCLES * 15.36e6)
    assert power_db(reciprocity.align(fitted, ratio) - ratio) - power_db(ratio) < -30
    error, energy = reciprocity.energies(0.9 * captured(air), air)
    assert error / energy == pytest.approx(0.01, rel=0.1)


def test_errors_are_standard_errors_and_precise_series_weigh_more():
    assert Estimate.of([1, 3]) == Estimate(2, 1)
    combined = Phasor.of([1j - 0.01, 1j + 0.01], [5 - 1, 5 + 1])
    assert (combined.value, combined.error) == pytest.approx((1j, 0.01), abs=1e-3)
