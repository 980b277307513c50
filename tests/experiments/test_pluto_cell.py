"""The cell as separate processes, through the real Pluto library, against emulated devices."""

import json

import pytest

from radios.emulator.bench import Bench
from radios.emulator.devices import Devices
from testbed.nodes.air import air_config
from tests.devices import STOPS, as_real, assert_cell_works, assert_silent_after
from tests.processes import command, free_port, sets
from tests.support import need_pluto, scenario


@pytest.fixture(autouse=True)
def _library():
    need_pluto()


def test_the_cell_runs_both_algorithms(tmp_path):
    result = assert_cell_works(tmp_path, "lab-pluto", "phased")
    assert {node["device"] for node in result["nodes"].values()} == {None, "PlutoSDR (emulated)"}


@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.slow
def test_the_radios_are_silent_after_each_kind_of_stop(tmp_path, stop):
    assert_silent_after(stop, "lab-pluto", tmp_path)


def test_two_nodes_on_one_radio_are_refused_plutosdr_fw_73(tmp_path):
    with Devices(Bench(air_config(scenario("lab-pluto")))) as devices:
        twice = as_real(devices) | {"ue.fast.radio": devices.radios["slow"]}
        done = command("run", "lab-pluto", "--out", tmp_path, *sets(twice))
    assert done.returncode == 1
    assert "slow and fast have reached the same radio" in done.stderr


@pytest.mark.slow
def test_the_doctor_tells_a_healthy_radio_from_a_silent_a_clipping_and_an_absent_one():
    faults = {"ue.slow.frontend.excess_noise_db": 60, "ue.slow.rx_gain_db": 60}
    bench = Bench(air_config(scenario("lab-pluto", **faults)))
    with Devices(bench) as devices:
        devices.plutos["fast"].refill = lambda: bytes(4 * devices.plutos["fast"].buffers["cf-ad9361-lpc"].count)
        done = command("doctor", "lab-pluto", "--json", *sets(as_real(devices) | faults))
        absent = {"gnb.radio": f"pluto:ip:127.0.0.1:{free_port()}"}
        alone = command("doctor", "lab-pluto", "--node", "gnb", *sets(as_real(devices) | absent))
    checks = {check["name"]: check for check in json.loads(done.stdout)["checks"]}
    assert (done.returncode, checks["gnb"]["status"]) == (1, "ok")
    assert "clips" in checks["slow"]["detail"] and "silent" in checks["fast"]["detail"]
    assert alone.returncode == 1 and "cannot be reached" in alone.stdout and "slow" not in alone.stdout
    assert not any(radio.radiating for radio in bench.radios.values())
