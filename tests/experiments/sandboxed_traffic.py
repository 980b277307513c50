"""The real ping and iperf3 across a cell. `test_traffic.py` runs these where they can reach nothing else."""

import csv
import hashlib
import json
import os
import random
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import experiments
from experiments._replaying import run_again
from experiments.report import export
from experiments.report.runs import open_runs
from experiments.tables import render
from testbed.runtime.links.messages import SILENCE_S
from tests.processes import free_port, isolated, sets, started, wait_for, wait_for_slots

pytestmark = pytest.mark.skipif(not isolated(), reason="it needs a network namespace of its own")
NAMESPACES = Path("/run/netns")
GNB, SLOW, FAST = "10.45.0.1", "10.45.0.2", "10.45.0.3"
BEHIND_SLOW = "192.0.2.7"
UNPRIVILEGED = ["setpriv", "--bounding-set=-net_admin,-sys_admin"]
IP = {"traffic.source": "ip", "schemes": "none/none", "slots": 10**6, "gnb.netns": "lab-gnb"}
IP |= {"ue.slow.netns": "lab-slow", "ue.fast.netns": "lab-fast", "ue.slow.code": "ldpc", "ue.fast.code": "ldpc"}
MOVING = {"ue.slow.channel.speed_kmh": 30, "ue.fast.channel.speed_kmh": 30}
RECEIVE = """import hashlib, socket
server = socket.create_server(("", 5000)); server.settimeout(30); print(flush=True)
print(hashlib.file_digest(server.accept()[0].makefile("rb"), "sha256").hexdigest())"""
SEND = f"import socket, sys; socket.create_connection(('{SLOW}', 5000), 200).sendall(sys.stdin.buffer.read())"


def at(node, *words):
    return ["ip", "netns", "exec", f"lab-{node}", "timeout", "250", *map(str, words)]


def output(words):
    return subprocess.run(words, capture_output=True, text=True).stdout


@contextmanager
def serving(node, *words):
    """A server, once it has printed its first line."""
    with subprocess.Popen(at(node, *words), stdout=subprocess.PIPE, text=True) as server:
        try:
            server.stdout.readline()
            yield server
        finally:
            server.terminate()


def ping(node, address, count, *words):
    """How many of the first `count` requests were answered. With a deadline, ping goes on until `count` are."""
    text = output(at(node, "ping", "-c", count, "-w", 60, *words, address))
    assert "wrong data" not in text and "DUP" not in text
    return sum(int(number) <= count for number in re.findall(r"bytes from .* icmp_seq=(\d+)", text))


def send_file(size):
    """Whether it arrives by TCP with its checksum."""
    data = random.Random(0).randbytes(size)
    with serving("slow", sys.executable, "-c", RECEIVE) as receiver:
        subprocess.run(at("gnb", sys.executable, "-c", SEND), input=data, check=True)
        return receiver.stdout.read().strip() == hashlib.sha256(data).hexdigest()


def iperf3(node, address, *words):
    with serving(node, "iperf3", "--server", "--one-off", "--forceflush"):
        return json.loads(output(at("gnb", "iperf3", "--client", address, "--json", *words)))["end"]


def received(node):
    """The kernel's own count of packets and bytes."""
    (link,) = json.loads(output(["ip", "-n", f"lab-{node}", "-json", "-stats", "link", "show", "testbed0"]))
    return link["stats64"]["rx"]["packets"], link["stats64"]["rx"]["bytes"]


def customise():
    """What a user might set: an address behind `slow` with the gNB's route to it, a route back, and a larger MTU."""
    for node, words in (
        ("slow", f"address add {BEHIND_SLOW}/32 dev lo"),
        ("slow", f"route add 198.51.100.0/24 via {GNB}"),
        ("slow", "link set testbed0 mtu 3000"),
        ("gnb", f"route add {BEHIND_SLOW} via {SLOW}"),
        ("gnb", "link set testbed0 mtu 3000"),
    ):
        subprocess.run(["ip", "-n", f"lab-{node}", *words.split()], check=True)


def is_customised():
    """A packet that may not be fragmented needs the route and both MTUs."""
    answered = ping("gnb", BEHIND_SLOW, 1, "-s", 2000, "-M", "do")
    return answered == 1 and "198.51.100.0/24" in output(["ip", "-n", "lab-slow", "route"])


def wait_for_restarts(out, name, count):
    wait_for(lambda: experiments.summary(out)["nodes"][name]["restarts"] >= count, 100)


def logged(out, ues, direction):
    traffic = experiments.summary(out)["traffic"]
    return tuple(sum(traffic[ue][direction][key] for ue in ues) for key in ("packets", "bytes"))


@contextmanager
def cell(preset, out, *words, keys=None):
    """A run that is under way. SIGTERM ends it, and must leave nothing behind."""
    with started("run", preset, "--out", out, *sets(IP | (keys or {})), *words) as process:
        yield wait_for_slots(out, process)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130
    assert not list(NAMESPACES.iterdir()) and isolated()


def test_ping_tcp_a_flood_and_a_restart(tmp_path):
    out = tmp_path / "run"
    with cell("high-snr", out, keys=MOVING) as pids:
        assert ping("gnb", SLOW, 20, "-i", 0.05) == 20
        assert ping("fast", f"fd45::{GNB}", 3, "-s", 1400, "-i", 0.5) == 3
        assert send_file(50_000)
        wait_for(lambda: logged(out, ["slow"], "downlink") == received("slow"), 20)
        wait_for(lambda: logged(out, ["slow", "fast"], "uplink") == received("gnb"), 20)

        with ThreadPoolExecutor() as pool:
            other = pool.submit(ping, "gnb", FAST, 15, "-i", 0.1)
            flood = iperf3("slow", SLOW, "--udp", "--bitrate", "20M", "--time", 1)
            assert other.result() == 15

        assert iperf3("fast", FAST, "--time", 1)["sum_received"]["bytes"] > 0

        customise()
        for name, number in (("slow", signal.SIGTERM), ("gnb", signal.SIGKILL)):
            os.kill(pids[name], number)
            wait_for_restarts(out, name, 1)
            assert is_customised()

    summary = experiments.summary(out)
    assert [summary["nodes"][name]["address"] for name in ("gnb", "slow", "fast")] == [GNB, SLOW, FAST]
    slow, fast = (summary["traffic"][ue]["downlink"] for ue in ("slow", "fast"))
    assert 0.5 * flood["sum"]["packets"] < slow["dropped_packets"] < flood["sum"]["packets"]
    assert 0 < fast["latency_s"]["median"] <= fast["latency_s"]["p99"] < 30


def test_a_remote_ue_keeps_its_settings_and_one_without_sudo_is_refused_while_the_cell_goes_on(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    ue, words = ["ue", "slow", "--controller", address], ["--remote", "slow", "--listen", address, *sets(IP)]
    with started("run", "high-snr", "--out", tmp_path, *words) as run, started(*ue) as first:
        wait_for_slots(tmp_path, run)
        customise()
        first.send_signal(signal.SIGSTOP)  # until it is given up, so that the same process begins a new life
        time.sleep(SILENCE_S + 2)
        first.send_signal(signal.SIGCONT)
        wait_for_restarts(tmp_path, "slow", 1)
        assert is_customised()

        first.kill()
        assert "waiting for the controller" in first.communicate(timeout=60)[1]
        with started(*ue, prefix=UNPRIVILEGED) as second:
            assert "Run: sudo " in second.communicate(timeout=100)[1] and second.returncode == 1
        assert ping("gnb", FAST, 2, "-i", 0.2) == 2
        with started(*ue) as third:
            wait_for_restarts(tmp_path, "slow", 2)
            assert is_customised()
            run.send_signal(signal.SIGTERM)
            assert run.wait(60) == 130
            third.wait(60)
    assert not list(NAMESPACES.iterdir())
    summary = experiments.summary(tmp_path)
    assert ("refused", "slow") in [(each["cause"], each["node"]) for each in summary["findings"]]
    assert summary["schemes"]["none/none"]["ues"]["fast"]["missed_slots"] == 0


def test_ping_on_emulated_plutos_and_its_replay_and_csv(tmp_path):
    out, again = tmp_path / "run", tmp_path / "again"
    with cell("lab-pluto", out, "--record"):
        assert ping("gnb", SLOW, 2, "-i", 0.2) == 2
        wait_for(lambda: logged(out, ["slow"], "uplink") == received("gnb"), 20)
    live, replayed = experiments.summary(out), run_again(out, [], str(again), lambda *_: None)
    for link in live["traffic"]["slow"].values():
        link["latency_s"] = None
    assert [replayed[key] for key in ("traffic", "uplink")] == [live[key] for key in ("traffic", "uplink")]
    assert "holds the users' packets" in render(live)
    rows = csv.DictReader(b"".join(export.tables(open_runs(out), out)[out / "packets.csv"]).decode().splitlines())
    assert {(row["ue"], row["bytes"]) for row in rows} == {("slow", "84")}


def test_ping_on_emulated_usrps(tmp_path):
    with cell("lab-usrp", tmp_path):
        assert ping("gnb", SLOW, 2, "-i", 0.2) == 2


def test_refusals_come_before_anything_starts(tmp_path):
    words = ["run", "ip-traffic", "--out", tmp_path / "run"]
    with started(*words, prefix=UNPRIVILEGED) as process:
        assert "Run: sudo " in process.communicate(timeout=60)[1] and process.returncode == 2
    with pytest.raises(experiments.BadInput, match=r"--set ue\.fast\.netns=lab-fast"):
        experiments.run("ip-traffic", overrides={"ue.fast.netns": "lab-gnb"}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists() and not list(NAMESPACES.glob("*"))
