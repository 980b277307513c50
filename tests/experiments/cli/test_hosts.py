"""Nodes that are started by hand, and their keys."""

import json
import stat
from contextlib import ExitStack

import pytest

from testbed.errors import BadInput
from testbed.runtime.inprocess import simulate
from testbed.runtime.links import hosts
from tests.lab_network import need_firewall
from tests.processes import command, free_port, pytest_in_namespace, run_json, sets, started
from tests.support import ROOT, scenario, total


@pytest.mark.slow
def test_a_cell_runs_across_three_network_namespaces():
    pytest_in_namespace(ROOT / "tests" / "experiments" / "cli" / "namespaces.py")


@pytest.mark.slow
def test_a_cell_goes_on_through_the_faults_of_a_real_network():
    need_firewall()
    pytest_in_namespace(ROOT / "tests" / "experiments" / "cli" / "network_faults.py")


@pytest.mark.slow
def test_a_node_that_is_to_stay_serves_one_run_after_another(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with started("ue", "slow", "--controller", address, "--stay", "--wait", 1) as node:
        for preset in ("paper", "high-snr"):
            result = run_json(preset, "--slots", 3, "--out", tmp_path / preset, "--remote", "slow", "--listen", address)
            assert (result["nodes"]["slow"]["pid"], result["faults"]) == (node.pid, {})
        assert node.poll() is None
        node.terminate()
        assert node.wait(30) == 130


@pytest.mark.slow
def test_nodes_started_first_and_by_hand_give_the_numbers_of_one_process(tmp_path):
    address, overrides = (
        f"127.0.0.1:{free_port()}",
        {"ue.fast.frontend.clock_ppm": 20, "gnb.csi": "genie"},
    )
    with ExitStack() as stack:
        roles = [("gnb",), ("ue", "fast"), ("emulator",)]
        nodes = [stack.enter_context(started(*role, "--controller", address)) for role in roles]
        words = [
            "--remote",
            "gnb,fast",
            "--remote",
            "emulator",
            "--listen",
            address,
            "--json",
            *sets(overrides),
        ]
        done = command("run", "paper", "--slots", 4, "--out", tmp_path, *words)
        assert [node.wait(30) for node in nodes] + [done.returncode] == [0] * 4, done.stderr
    result = json.loads(done.stdout)
    assert result["nodes"]["gnb"]["pid"] == nodes[0].pid
    rows = [row for slot in simulate(scenario(slots=4, **overrides)) for row in slot.downlink]
    for name, scheme in result["schemes"].items():
        logged = sum(ue["raw_bit_errors"] for ue in scheme["ues"].values())
        assert logged == total([row for row in rows if row.scheme == name], "raw_bit_errors") > 0


def test_a_node_without_a_controller_gives_up_and_says_so():
    done = command("ue", "slow", "--controller", f"localhost:{free_port()}", "--wait", 1)
    assert done.returncode == 1 and "no answer from the controller" in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "paper", "--remote", "gnb", "--listen", "*:5600"], "needs keys"),
        (["gnb", "--controller", "controller.invalid:5600"], "needs keys"),
        (["emulator", "--controller", "127.0.0.1:5600", "--listen", "*"], "needs keys"),
        (["run", "paper", "--remote", "gnb"], "--listen"),
        (["run", "paper", "--remote", "slwo", "--listen", "127.0.0.1:5600"], "emulator, gnb, slow, fast"),
        (
            ["run", "paper", "--remote", "gnb", "--listen", "127.0.0.1:5600", "--keys", "."],
            "there is no gnb.key",
        ),
        (["ue", "slow", "--controller", "5600"], "HOST:PORT"),
        (["ue", "gnb", "--controller", "127.0.0.1:5600"], "another node's name"),
    ],
)
def test_bad_options_are_refused_before_any_socket_is_opened(tmp_path, words, message):
    done = command(*words, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_keys_are_private_checked_and_never_overwritten(tmp_path):
    assert command("keygen", "gnb", "--out", tmp_path).returncode == 0
    keys = hosts.own_keys(tmp_path, "gnb")
    assert stat.S_IMODE((tmp_path / "gnb.key_secret").stat().st_mode) == 0o600
    assert keys.public == hosts.public_key(tmp_path, "gnb")
    assert keys.secret not in (tmp_path / "gnb.key").read_text() + repr(keys)
    for names, message in ((["slow", "gnb"], "exists already"), (["../slow"], "not a node's name")):
        with pytest.raises(BadInput, match=message):
            hosts.make_keys(tmp_path, names)
    assert (hosts.own_keys(tmp_path, "gnb"), len(list(tmp_path.iterdir()))) == (keys, 2)
    (tmp_path / "gnb.key").write_text('public-key = "short"')
    with pytest.raises(BadInput, match="is not a key"):
        hosts.public_key(tmp_path, "gnb")
