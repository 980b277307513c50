"""Whole calibrations against the emulator's truth, which the estimators never see."""

import pytest

from testbed.errors import RunFailed
from tests.calibration.benches import TABLES, calibrated, errors, random_faults, trial

LIMITS = {
    "crystal_ppm": 0.05,
    "delay_samples": 0.25,
    "image_db": -45,
    "dc_db": -45,
    "leakage_db": -45,
    "downlink_db": -25,
}
ONE_REFERENCE = {f"{table}.frontend.clock_ppm": 0 for table in TABLES.values()}


def assert_truth_is_recovered(*calibration):
    assert {key: error for key, error in errors(*calibration).items() if not error < LIMITS[key]} == {}


@pytest.mark.parametrize("seed", [None, 1], ids=["preset", "other faults"])
def test_calibration_wins_3_db_and_algorithm_1_gets_most_of_the_genies_gain(seed):
    resolved, bench, profile = calibrated(**{"emulator.drop_slots": 1}, **({} if seed is None else random_faults(seed)))
    assert_truth_is_recovered(resolved, bench, profile)
    resolved = resolved.model_copy(update={"seed": 77})  # other channels, and every oscillator tuned afresh
    raw, _, _ = trial(resolved, None, 8, schemes=("none/none",))
    (evm, _, csi_db), (genie, _, _) = (trial(resolved, profile, 8, csi) for csi in ("uplink", "genie"))
    assert (raw[0] - evm[0] > 3).all()
    assert csi_db < -25
    assert (evm[0] - evm[1]).sum() > 0.8 * (genie[0] - genie[1]).sum() > 0.4


@pytest.mark.parametrize(
    "overrides",
    [random_faults(2) | {"ue.fast.channel.propagation_delay_ns": 1234}, random_faults(3) | ONE_REFERENCE],
    ids=["far away", "one reference"],
)
def test_the_estimators_recover_random_faults(overrides):
    assert_truth_is_recovered(*calibrated(**overrides))


def test_a_saturating_amplifier_is_backed_off():
    resolved, _, profile = calibrated(**{"gnb.frontend.saturation_dbfs": -14})
    assert -27 < profile.radios["gnb"].knee_dbfs.value < -18
    unlimited = profile.radios["gnb"].model_copy(update={"knee_dbfs": None})
    driven = profile.model_copy(update={"radios": profile.radios | {"gnb": unlimited}})
    (backed_off, _, csi_db), (loud, _, _) = (
        trial(resolved, each, 3, schemes=("none/none",)) for each in (profile, driven)
    )
    assert (backed_off < loud - 3).all()
    assert csi_db < -20


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"ue.slow.frontend.tx_loss_db": 90}, "hears no uplink from slow"), ({"ue.fast.rx_gain_db": 70}, "fast clips")],
)
def test_no_signal_or_a_clipped_one_is_no_calibration(overrides, message):
    with pytest.raises(RunFailed, match=message):
        calibrated(**overrides)
