"""Three hosts on a bridge. `test_hosts.py` runs this file in a namespace that has no other network."""

import json
import shutil
from contextlib import ExitStack

from testbed.runtime.links import hosts
from tests.lab_network import CONTROLLER, bridge, host
from tests.processes import started


def test_known_keys_get_in_and_no_others(tmp_path):
    keys, stranger, borrower, lost = (tmp_path / name for name in ("keys", "stranger", "borrower", "lost"))
    hosts.make_keys(keys, ["controller", "emulator", "slow", "fast"])
    hosts.make_keys(stranger, ["slow"])
    shutil.copy(keys / "controller.key", stranger)
    shutil.copy(keys / "fast.key_secret", shutil.copytree(stranger, borrower) / "slow.key_secret")
    hosts.make_keys(lost, ["controller"])
    shutil.copy(keys / "slow.key_secret", lost)

    with bridge(), ExitStack() as stack:
        second, third = stack.enter_context(host(2)), stack.enter_context(host(3))

        def start(where, *words, keys=keys):
            return stack.enter_context(started(*words, "--keys", keys, prefix=where))

        words = [
            "--remote",
            "emulator,slow,fast",
            "--listen",
            CONTROLLER,
            "--out",
            tmp_path / "run",
            "--json",
        ]
        controller = start([], "run", "paper", "--slots", 10, *words)
        refusals = {stranger: "refused this key", borrower: "does not belong to slow", lost: "controller.key"}
        for wrong, message in refusals.items():
            node = start(third, "ue", "slow", "--controller", CONTROLLER, keys=wrong)
            assert message in node.communicate(timeout=100)[1]
            assert node.returncode == 1

        nodes = [
            start(second, "emulator", "--controller", CONTROLLER, "--listen", "10.77.0.2"),
            start(second, "ue", "fast", "--controller", CONTROLLER),
            start(third, "ue", "slow", "--controller", CONTROLLER),
        ]
        stdout, stderr = controller.communicate(timeout=200)
        assert [node.wait(30) for node in [controller, *nodes]] == [0] * 4, stderr
    assert "refused a connection with the unknown key" in stderr
    result = json.loads(stdout)
    assert (result["status"], result["slots"]) == ("complete", 10)
    assert result["schemes"]["alg1/alg2"]["fair_goodput_bps"] > 1e6
