"""A UE on another host, and real faults on the way there. `test_hosts.py` runs this file in a namespace of its own."""

import time

import pytest

import experiments
from testbed.runtime.links import hosts
from tests.lab_network import CONTROLLER, bridge, client_ports, firewall, host, resetting
from tests.long_runs import assert_as_undisturbed, assert_only_missed, interrupt, long_run, wait_for_return
from tests.processes import sets, started, wait_for, wait_for_slots

CONTROLLER_PORT, GNB_PORT, EMULATOR_PORT = 5600, 5601, 5602
PORTS = sets({"gnb.control_port": GNB_PORT, "emulator.port": EMULATOR_PORT})


@pytest.fixture
def lab(tmp_path):
    """The words for a run with `slow` on host 2, and a function that starts `slow` there."""
    hosts.make_keys(keys := tmp_path / "keys", ["controller", "slow"])
    with bridge(), host(2) as there:
        words = ["--remote", "slow", "--listen", CONTROLLER, "--keys", keys, "--set", "schemes=none/none"]
        yield words, lambda: started("ue", "slow", "--controller", CONTROLLER, "--keys", keys, prefix=there)


def test_resets_an_outage_and_a_death_cost_only_slots_of_that_ue(tmp_path, lab):
    (words, slow), out = lab, tmp_path / "run"

    def go_on():
        wait_for_slots(out, run, experiments.summary(out)["slots"] + 150)  # more than can have been under way

    def reset(port):
        before = client_ports(port)
        with resetting(port):
            wait_for(lambda: client_ports(port) - before, 30)
        go_on()

    with long_run(out, *words, *PORTS) as run, slow() as first:
        wait_for_slots(out, run)
        for port in (CONTROLLER_PORT, GNB_PORT, EMULATOR_PORT):
            reset(port)
        assert experiments.summary(out)["faults"] == {}

        with firewall("ip saddr 10.77.0.2 drop"):
            ends_s = time.monotonic() + 7
            go_on()
            time.sleep(max(ends_s - time.monotonic(), 0))
        wait_for_return(out, "slow")
        assert experiments.summary(out)["nodes"]["slow"]["pid"] == first.pid

        reset(GNB_PORT)
        first.kill()
        with slow():
            wait_for_return(out, "slow", restarts=2)
            interrupt(run)
    result = assert_only_missed(out, "slow")
    assert_as_undisturbed(out)
    assert {(each["cause"], each["node"]) for each in result["findings"]} == {("network", "slow"), ("process", "slow")}


def test_a_firewall_is_named_with_the_port_and_keys_fix_the_ports_that_it_lets_through(tmp_path, lab):
    words, slow = lab

    def attempt(out, ports, *more):
        with (
            firewall(f"ip saddr 10.77.0.2 tcp dport != {{ {', '.join(map(str, ports))} }} drop"),
            started("run", "paper", "--slots", 3, "--out", tmp_path / out, *words, *more) as run,
            slow(),
        ):
            return run.communicate(timeout=50)[1], run.returncode

    stderr, status = attempt("barred", [CONTROLLER_PORT, EMULATOR_PORT], "--set", f"emulator.port={EMULATOR_PORT}")
    assert status == 1 and "slow cannot reach gnb at 10.77.0.1:" in stderr and "gnb.control_port" in stderr
    stderr, status = attempt("open", [CONTROLLER_PORT, GNB_PORT, EMULATOR_PORT], *PORTS)
    assert status == 0, stderr
