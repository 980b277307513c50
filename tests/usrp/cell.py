"""The cell as separate processes, through the real UHD, against emulated devices."""

from tests.devices import assert_cell_works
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
