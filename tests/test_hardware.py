"""The acceptance run for an owner of real radios. It transmits. See docs/lab.md.

TESTBED_SCENARIO=my-lab.toml pytest -m hardware
"""

import os

import pytest

import experiments
from tests.processes import command

pytestmark = pytest.mark.hardware


@pytest.fixture(scope="module")
def lab():
    return os.environ.get("TESTBED_SCENARIO") or pytest.fail("set TESTBED_SCENARIO to the lab's scenario file")


@pytest.fixture(scope="module")
def result(lab, tmp_path_factory):
    schemes = ["none/none", "alg1/none", "none/alg2", "alg1/alg2"]
    return experiments.run(lab, slots=100, overrides={"schemes": schemes}, out=tmp_path_factory.mktemp("run"))


def test_the_doctor_is_content(lab):
    done = command("doctor", lab)
    assert done.returncode == 0, done.stdout + done.stderr


def test_hardly_a_slot_is_missed_and_blocks_decode(result):
    for scheme in result["schemes"].values():
        for ue in scheme["ues"].values():
            assert ue["missed_slots"] <= 2, result["faults"]
            assert ue["bler"] < 0.02


def test_the_uplink_is_heard_and_both_algorithms_act(result):
    assert all(ue["raw_ber"] < 0.05 for ue in result["uplink"].values())
    for ue in result["schemes"]["alg1/alg2"]["ues"].values():
        assert ue["tx_window_mean"] > 0 and ue["rx_window_mean"] > 0


def test_the_radios_were_released(lab, result):
    assert experiments.run(lab, slots=2, out=f"{result['directory']}-again")["status"] == "complete"
