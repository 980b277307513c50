"""Whole cells on emulated USRPs, with the mishaps of a night in the lab."""

import os
import signal
from contextlib import contextmanager

import pytest

import experiments
from experiments._trial import load
from radios.emulated import Devices
from radios.emulator.own_clocks.air import OwnClocks
from testbed.emulation.config import air_config
from tests.devices import as_real
from tests.processes import run_json, sets, started, wait_for, wait_for_slots

NODES = "gnb", "ue.slow", "ue.fast"
RUNNING = {"emulator.clock": "running", "emulator.slowdown": 12, "schemes": "none/none"}
SLEWED = """
import time

steady, began_s = time.monotonic, time.monotonic()
time.monotonic = lambda: began_s + 1.083 * (steady() - began_s)
"""
# Without calibration the two directions agree only if their gains do.
LONE_UE = """
carrier = { frequency_hz = 2.44e9, sample_rate_hz = 15.36e6, slot_format = 32 }
emulator = { drop_slots = 1000 }
gnb = { radio = "usrp:emulated", tx_gain_db = 75, rx_gain_db = 35 }

[ue.lone]
radio = "usrp:emulated"
tx_gain_db = 75
rx_gain_db = 35
spacing_hz = 30e3
first_subcarrier = -124
subcarriers = 120
modulation = "qpsk"
code = "tpc-16x15"
channel = { model = "TDL-A", delay_spread_ns = 50, loss_db = 44 }
"""


def downlinks(result):
    return result["schemes"]["none/none"]["ues"]


@contextmanager
def running_cell(source, out, overrides):
    """The run, once it has logged a slot, and its boards. It is interrupted at the end, and must leave them quiet."""
    with (
        Devices(OwnClocks(air_config(load(source, overrides.items(), None, None)))) as devices,
        started("run", source, "--slots", 99999, "--out", out, *sets(overrides | as_real(devices))) as run,
    ):
        wait_for_slots(out, run, 1)
        yield run, devices.boards
        run.send_signal(signal.SIGINT)
        assert "Traceback" not in run.communicate(timeout=60)[1]
        assert not any(board.radio.radiating for board in devices.boards.values())


def test_neither_a_small_transmit_buffer_nor_a_slewed_clock_is_a_slow_host(tmp_path, monkeypatch):
    """A burst of 10 slots overfills an N310's buffer, and chrony slews by up to 8.3 %. A busy host may cost one."""
    (tmp_path / "sitecustomize.py").write_text(SLEWED)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    overrides = RUNNING | {f"{node}.habits.transmit_buffer_samples": 65_536 for node in NODES}
    overrides["schedule.slots_per_exchange"] = 10
    result = run_json("lab-usrp", "--slots", 300, "--out", tmp_path / "run", *sets(overrides))
    assert result["timing"]["csi_age_s"] < 0.04, result["timing"]
    assert all(each["missed_slots"] <= 20 and each["bler"] < 0.02 for each in downlinks(result).values()), result


def test_a_late_uplink_teaches_the_gnb_nothing(tmp_path):
    """At the free pace the gNB captures an uplink before the UE's radio has told that it was late."""
    (path := tmp_path / "lone.toml").write_text(LONE_UE)
    out = tmp_path / "run"
    with running_cell(path, out, RUNNING) as (run, boards):
        for _ in range(4):
            boards["lone"].mishaps.append("late burst")
            wait_for_slots(out, run, experiments.summary(out)["slots"] + 10)
    result = experiments.summary(out)
    assert result["faults"]["lone: late"] >= 3 and result["uplink"]["lone"]["bler"] == 0
    assert downlinks(result)["lone"]["csi_error_db"] < -30


@pytest.mark.parametrize("clock", [{"schemes": "none/none"}, RUNNING], ids=["virtual", "running"])
def test_the_cell_outlives_a_passing_error_of_a_ues_usrp_and_of_the_gnbs(tmp_path, clock):
    def measured():
        return min(each["slots"] - each["missed_slots"] for each in downlinks(experiments.summary(tmp_path)).values())

    with running_cell("lab-usrp", tmp_path, clock) as (_, boards):
        for name, mishap in (("slow", "receive error"), ("gnb", "send error")):
            boards[name].mishaps.append(mishap)
            wait_for(lambda name=name: experiments.summary(tmp_path)["nodes"][name]["restarts"] == 1, 90)
            enough = measured() + 4
            wait_for(lambda enough=enough: measured() >= enough, 90)
    result = experiments.summary(tmp_path)
    assert {(each["cause"], each["node"]) for each in result["findings"]} >= {("radio", "slow"), ("radio", "gnb")}
    assert all(each["bler"] < 0.02 for each in downlinks(result).values()), result
