"""The cell as separate processes, through the real Pluto library, against emulated devices."""

import json
from collections import Counter

import pytest

from radios.emulated import Devices
from radios.emulator.own_clocks.air import OwnClocks
from testbed.emulation.config import air_config
from tests.devices import STOPS, as_real, assert_cell_works, assert_silent_after
from tests.long_runs import assert_whole, interrupt, long_run, query, wait_for_return
from tests.processes import command, free_port, run_json, sets, wait_for_slots
from tests.support import need_pluto, scenario

TABLES = ("gnb", "ue.slow", "ue.fast")
ODD_BOARDS = {f"{table}.habits.{habit}": True for table in TABLES for habit in ("two_channels", "blank_serial")}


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


@pytest.mark.slow
def test_a_gnbs_pluto_that_stalls_and_later_reboots_is_opened_again_each_time(tmp_path):
    cables = {f"ue.{ue}.channel": {"model": "awgn", "loss_db": 44} for ue in ("slow", "fast")}
    with (
        Devices(air := OwnClocks(air_config(scenario("lab-pluto", **cables)))) as devices,
        long_run(tmp_path, *sets(as_real(devices)), "--set", "schemes=none/none", preset="lab-pluto") as process,
    ):
        wait_for_slots(tmp_path, process)
        board = devices.boards["gnb"]
        for restarts, mishap in enumerate([lambda: board.stall(6), board.reboot], 1):
            with air.lock:
                mishap()
            wait_for_return(tmp_path, "gnb", "slow", restarts)
        interrupt(process)
        assert not any(radio.radiating for radio in air.radios.values())
    result = assert_whole(tmp_path)
    assert list(result["faults"]) == ["gnb: absent"]
    assert {(finding["cause"], finding["node"]) for finding in result["findings"]} == {("radio", "gnb")}
    for table in ("downlink", "uplink"):
        assert query(tmp_path, f"SELECT TOTAL(block_errors) FROM {table}") == [(0,)]


@pytest.mark.slow
def test_a_recording_with_bad_captures_wifi_and_a_spur_replays_to_the_same_rows(tmp_path):
    keys = {f"{table}.habits.{kind}_capture_share": 0.2 for table in TABLES for kind in ("stale", "torn")}
    keys |= {"emulator.wifi.duty": 0.2, "emulator.wifi.power_dbm": -55, "ue.slow.frontend.spur_hz": -1.2e6}
    live = run_json("lab-pluto", "--slots", 10, "--record", "--out", tmp_path / "live", *sets(keys))
    assert {"stale-capture", "torn-capture", "interference", "spur"} == {each["cause"] for each in live["findings"]}
    done = command("replay", tmp_path / "live", "--out", tmp_path / "again")
    assert done.returncode == 0, done.stderr
    for table in ("downlink", "uplink"):
        sql = f"SELECT slot, ue, fault, interfered, block_errors, raw_bit_errors, error_energy FROM {table}"
        assert Counter(query(tmp_path / "live", sql)) == Counter(query(tmp_path / "again", sql))


def test_two_nodes_on_one_radio_are_refused_plutosdr_fw_73(tmp_path):
    with Devices(OwnClocks(air_config(scenario("lab-pluto", **ODD_BOARDS)))) as devices:
        twice = as_real(devices) | {"ue.fast.radio": devices.radios["slow"]}
        done = command("run", "lab-pluto", "--out", tmp_path, *sets(twice))
    assert done.returncode == 1
    assert "slow and fast have reached the same radio, ip:127.0.0.1:" in done.stderr


@pytest.mark.slow
def test_the_doctor_tells_a_healthy_radio_from_a_silent_a_clipping_and_an_absent_one():
    faults = {"ue.slow.frontend.excess_noise_db": 60, "ue.slow.rx_gain_db": 60}
    bench = OwnClocks(air_config(scenario("lab-pluto", **faults)))
    with Devices(bench) as devices:
        devices.boards["fast"].refill = lambda: bytes(4 * devices.boards["fast"].buffers["cf-ad9361-lpc"].count)
        done = command("doctor", "lab-pluto", "--json", *sets(as_real(devices) | faults))
        absent = {"gnb.radio": f"pluto:ip:127.0.0.1:{free_port()}"}
        alone = command("doctor", "lab-pluto", "--node", "gnb", *sets(as_real(devices) | absent))
    checks = {check["name"]: check for check in json.loads(done.stdout)["checks"]}
    assert (done.returncode, checks["gnb"]["status"]) == (1, "ok")
    assert "clips" in checks["slow"]["detail"] and "silent" in checks["fast"]["detail"]
    assert alone.returncode == 1 and "cannot be reached" in alone.stdout and "slow" not in alone.stdout
    assert not any(board.radiations for board in devices.boards.values())


@pytest.mark.slow
def test_odd_boards_on_the_running_clock_are_calibrated_and_run_and_radiate_only_on_the_carrier(tmp_path):
    """Their crystals agree, so `calibrate` moves the transmitters by some kHz."""
    changes = ODD_BOARDS | {f"{table}.frontend.clock_ppm": 0 for table in TABLES} | {"emulator.clock": "running"}
    lab = scenario("lab-pluto", **changes)
    with Devices(OwnClocks(air_config(lab))) as devices:

        def offsets_hz():
            """Of all that was radiated since the last call, in which each transmitter sent one tone."""
            found = set()
            for board in devices.boards.values():
                tones = [each for each in board.radiations.elements() if each.kind == "calibration"]
                assert [(each.frequency_hz, each.channel) for each in tones] == [(carrier_hz, 0), (carrier_hz, 1)]
                assert not board.radio.radiating
                found |= {each.frequency_hz - carrier_hz for each in board.radiations}
                board.radiations.clear()
            return sorted(found)

        carrier_hz, words = lab.carrier.frequency_hz, ["lab-pluto", *sets(as_real(devices))]
        done = command("calibrate", *words, "--out", tmp_path / "p.json")
        assert done.returncode == 0, done.stderr
        on_carrier, shift_hz = offsets_hz()
        assert on_carrier == 0 < shift_hz < 30e3
        words += ["--set", "schemes=none/none", "--calibration", tmp_path / "p.json"]
        result = run_json(*words, "--slots", 4, "--out", tmp_path / "run")
        assert offsets_hz() == [0]
    assert not result["faults"] and [result["nodes"][name]["serial"] for name in lab.nodes] == [""] * 3
    assert all(ue["bler"] < 0.02 for ue in result["schemes"]["none/none"]["ues"].values())
