"""What goes wrong in a long trial: processes die, radios are unplugged, disks fill, and strangers connect."""

import json
import os
import random
import re
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

import experiments
from radios import wire
from radios.emulated import Devices
from radios.emulator.own_clocks.air import OwnClocks
from testbed.emulation.config import air_config
from tests.devices import as_real
from tests.long_runs import (
    assert_as_undisturbed,
    assert_only_missed,
    assert_whole,
    interrupt,
    long_run,
    query,
    wait_for_return,
)
from tests.processes import TESTBED, alive, free_port, sets, started, wait_for, wait_for_slots
from tests.support import absent, need_pluto, scenario

ADAPTED = {"ue.slow.code": "ldpc", "ue.fast.code": "ldpc", "schemes": "none/none,none/learned"}


@pytest.mark.parametrize(
    ("victim", "keys"),
    [
        ("controller", {}),
        pytest.param("slow", ADAPTED, marks=pytest.mark.slow),
        pytest.param("gnb", ADAPTED, marks=pytest.mark.slow),
        pytest.param("emulator", {}, marks=pytest.mark.slow),
        pytest.param("slow", {}, marks=pytest.mark.slow),  # without feedback, the nodes work far ahead of each other
    ],
)
def test_after_a_kill_at_any_moment_the_log_opens_and_no_slot_counts_twice(tmp_path, victim, keys):
    rng = random.Random(victim)
    with long_run(tmp_path, "--record", *sets(keys)) as process:
        pids = wait_for_slots(tmp_path, process, slots=1)
        time.sleep(rng.uniform(0, 0.7))
        before = experiments.summary(tmp_path)["slots"]
        os.kill(pids.get(victim, process.pid), signal.SIGKILL)
        if victim == "slow":
            wait_for_return(tmp_path, "slow")
            interrupt(process)
            result = assert_only_missed(tmp_path, "slow")
            assert "died, by signal 9" in result["events"][0]["message"]
        elif victim == "gnb":
            wait_for_return(tmp_path, "gnb", "slow")
            interrupt(process)
            result = assert_whole(tmp_path)
            assert list(result["faults"]) == ["gnb: absent"] and "died, by signal 9" in result["events"][0]["message"]
            assert [result["nodes"][ue]["pid"] for ue in ("slow", "fast")] == [pids["slow"], pids["fast"]]
        else:
            stderr = process.communicate(timeout=50)[1]
            wait_for(lambda: not any(map(alive, pids.values())), seconds=10)
            result = assert_whole(tmp_path)
            expected = (-9, "interrupted") if victim == "controller" else (1, "failed")
            assert (process.returncode, result["status"]) == expected and "Traceback" not in stderr
            assert victim == "controller" or re.search(f"^error: {victim} ", stderr, re.MULTILINE)
    assert not result["running"] and result["recorded_slots"] == result["slots"] >= before
    assert json.loads((tmp_path / "recording" / "fast-rx.sigmf-meta").read_text())["annotations"]


@pytest.mark.slow
def test_a_frozen_ue_is_replaced_and_the_slots_that_it_has_are_those_of_an_undisturbed_run(tmp_path):
    with long_run(tmp_path, "--set", "schemes=none/none") as process:
        pids = wait_for_slots(tmp_path, process)
        os.kill(pids["fast"], signal.SIGSTOP)
        wait_for_return(tmp_path, "fast")
        assert not alive(pids["fast"])
        interrupt(process)
    assert assert_only_missed(tmp_path, "fast")["events"][0]["message"].startswith("fast stopped answering")
    assert_as_undisturbed(tmp_path)


@pytest.mark.slow
def test_a_controller_that_stood_still_for_too_long_says_so(tmp_path):
    with long_run(tmp_path, "--set", "schemes=none/none") as process:
        wait_for_slots(tmp_path, process)
        process.send_signal(signal.SIGSTOP)
        time.sleep(11)
        process.send_signal(signal.SIGCONT)
        assert "the controller stood still for" in process.communicate(timeout=50)[1]


@pytest.mark.slow
def test_a_ue_on_another_host_rejoins_when_restarted_and_a_second_one_is_turned_away(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    words = ["--remote", "slow", "--listen", address, "--set", "ue.slow.frontend.clock_ppm=20", *sets(ADAPTED)]
    ue = ["ue", "slow", "--controller", address]
    with long_run(tmp_path, *words, preset="high-snr") as process, started(*ue) as first:
        wait_for_slots(tmp_path, process)
        with started(*ue) as second:
            assert "another process is slow already" in second.communicate(timeout=50)[1]
        first.kill()
        with started(*ue) as third:  # before the controller can have missed the first
            wait_for_return(tmp_path, "slow")
            assert interrupt(process)["nodes"]["slow"]["pid"] == third.pid
    assert_only_missed(tmp_path, "slow")
    assert query(tmp_path, "SELECT MAX(mcs) FROM downlink WHERE slot > (SELECT MAX(slot) FROM events)")[0][0] > 10


@pytest.mark.slow
def test_an_unplugged_pluto_misses_slots_until_it_is_back(tmp_path):
    need_pluto()

    def unplugged():
        raise ConnectionResetError

    with (
        Devices(OwnClocks(air_config(scenario("lab-pluto", **{"ue.fast.habits.blank_serial": True})))) as devices,
        long_run(tmp_path, *sets(as_real(devices)), "--set", "schemes=none/none", preset="lab-pluto") as process,
    ):
        wait_for_slots(tmp_path, process)
        gain_db, board = experiments.summary(tmp_path)["nodes"]["fast"]["rx_gain_db"], devices.boards["fast"]
        board.refill = unplugged
        wait_for(lambda: experiments.summary(tmp_path)["faults"].get("fast: absent", 0) > 2)
        del board.refill
        wait_for_return(tmp_path, "fast")
        interrupt(process)
        assert board.radio.rx_gains_db[-1][1] == gain_db
    assert assert_only_missed(tmp_path, "fast")["schemes"]["none/none"]["ues"]["fast"]["bler"] < 0.02


@pytest.mark.slow
def test_malformed_oversized_and_wrong_version_messages_are_dropped_counted_and_logged(tmp_path):
    junk = [
        [b"\xff"],
        [b'{"kind": "heartbeat", "node": "gnb", "version": 2}'],
        [b'{"kind": "detach", "radio": "gnb", "version": 2}', b""],
        [b'{"kind": "failed", "node": "gnb", "reason": "a stranger says so"}'],
        [b'{"kind": "transmit", "radio": "gnb", "start_sample": 0, "next_start_sample": 0}', np.full(2, np.nan, "<c8")],
        [bytes(wire.MAX_FRAME_BYTES + 1)],
        [b'{"kind": "detach", "radio": "gnb", "run": "earlier"}', b""],
        [b'{"kind": "closed", "node": "slow", "pid": 7, "problem": null, "run": "earlier"}'],
    ]
    with long_run(tmp_path) as process:
        pids = wait_for_slots(tmp_path, process)
        for pid in (process.pid, pids["emulator"]):
            (port,) = [each.laddr.port for each in psutil.Process(pid).net_connections() if each.status == "LISTEN"]
            with wire.connect(wire.Endpoint(f"tcp://127.0.0.1:{port}"), None, 20) as socket:
                socket.linger = 20_000
                for frames in junk:
                    socket.send_multipart(frames)

        def counts():
            result = experiments.summary(tmp_path)
            return result["dropped_messages"], result["nodes"]["emulator"]["dropped_messages"]

        wait_for(lambda: counts() == (len(junk), len(junk)), 30)
        result = interrupt(process)
    assert not result["faults"] and f"emulator dropped {len(junk)} malformed or foreign messages." in result["warnings"]
    assert {
        "the controller dropped a message from slow (pid 7) at 127.0.0.1: it belongs to another run, earlier",
        "the controller dropped a message from a process at 127.0.0.1: it is larger than 64 MiB",
        "emulator dropped a message from gnb at 127.0.0.1: it belongs to another run, earlier",
        "emulator dropped a message from a process at 127.0.0.1: some samples are not numbers",
    } <= {event["message"] for event in result["events"]}


@pytest.mark.slow
@pytest.mark.parametrize("words", ["", "--record"])
def test_a_full_disk_stops_the_run_cleanly(tmp_path, words):
    if subprocess.run(["unshare", "-rm", "true"]).returncode:
        absent("it needs the right to make a mount namespace")
    script = f"""
        mkdir disk && mount -t tmpfs -o size=2m none disk
        "$0" run paper --slots 100000 --out disk/run --json {words} >out.json 2>err.txt; echo $? >status
        cp -r disk/run kept
    """
    subprocess.run(["unshare", "-rm", "sh", "-c", script, TESTBED], cwd=tmp_path, timeout=200, check=True)
    stderr, result = (tmp_path / "err.txt").read_text(), assert_whole(tmp_path / "kept")
    assert (tmp_path / "status").read_text() == "1\n" and "Traceback" not in stderr
    assert re.search("disk is full|No space left", result["error"]) and result["error"] in stderr
    assert (
        result["status"] == "failed" and result["slots"] == json.loads((tmp_path / "out.json").read_text())["slots"] > 0
    )
    assert not any(alive(node["pid"]) for node in result["nodes"].values())
