"""The cell as separate processes, through the real UHD, against emulated devices."""

from testbed.scenario.profiles import read_profile
from tests.devices import assert_calibration_works, assert_cell_works
from tests.processes import command


def test_three_usrps(tmp_path):
    result = assert_cell_works(tmp_path, "lab-usrp", "timed")
    assert result["nodes"]["gnb"]["device"] == "B200 (emulated)"
    assert 1e-3 < result["schemes"]["alg1/alg2"]["ues"]["slow"]["csi_age_s"] < 10e-3


def test_a_usrp_gnb_with_pluto_ues(tmp_path):
    assert_cell_works(tmp_path, "lab-mixed", "phased")


def test_a_pluto_gnb_with_usrp_ues(tmp_path):
    words = ["--set", "gnb.radio=pluto:emulated", "--set", "gnb.tx_gain_db=-40"]
    done = command("run", "lab-usrp", "--slots", 2, "--out", tmp_path, *words)
    assert done.returncode == 0 and "fault" not in done.stdout, done.stdout + done.stderr


def test_the_doctor_listens_to_them():
    done = command("doctor", "lab-usrp")
    assert done.returncode == 0 and done.stdout.count("B200 (emulated)") == 3, done.stdout


def test_calibration(tmp_path):
    assert_calibration_works(tmp_path, "usrp:emulated")
    round_trip = read_profile(tmp_path / "p.json").links["slow"].round_trip_ns.value
    assert abs(round_trip - (4000 + 6500 + 2 * 6300)) < 0.25e9 / 15.36e6  # the front ends', and the devices' own
