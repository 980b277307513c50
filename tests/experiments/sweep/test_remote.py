"""A sweep with a UE that is started by hand, as a process of its own on loopback."""

import json
import signal
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from testbed.runtime import controller
from testbed.runtime.processes import life
from testbed.runtime.processes.stopping import Ending, Stopper
from tests.processes import command, free_port, started, wait_for_slots

ONE_SCHEME = ["--set", "schemes=none/none"]


@pytest.fixture
def address():
    return f"127.0.0.1:{free_port()}"


@pytest.mark.slow
def test_it_serves_calibrations_retries_and_points_and_exits_though_the_last_point_failed(tmp_path, address):
    words = ["faulty-bench", *ONE_SCHEME, "--slots", 2, "--over", "ue.fast.channel.snr_db=30,-40", "--calibrate"]
    words += ["--attempts", 2, "--pause", 0, "--remote", "slow", "--listen", address, "--out", tmp_path, "--json"]
    with started("ue", "slow", "--controller", address) as ue:
        done = command("sweep", *words)
        assert (ue.wait(30), done.returncode) == (0, 1), done.stderr
    measured, failed = json.loads(done.stdout)["points"]
    assert measured["summary"]["nodes"]["slow"]["pid"] == ue.pid and measured["summary"]["calibrated"]
    assert measured["summary"]["schemes"]["none/none"]["ues"]["slow"]["csi_error_db"] < -15  # -7 without a profile
    assert "fast" in failed["error"] and "after attempt 2 of 2" in done.stderr
    assert sorted(path.name for path in tmp_path.glob("profile-*")) == ["profile-0000.json", "profile-0000.png"]


@pytest.mark.slow
def test_ctrl_c_ends_it_but_not_one_that_stays(tmp_path, address):
    words = ["paper", *ONE_SCHEME, "--over", "slots=2,1000000", "--remote", "slow,fast", "--listen", address]
    with (
        started("ue", "slow", "--controller", address) as leaving,
        started("ue", "fast", "--controller", address, "--stay") as staying,
        started("sweep", *words, "--out", tmp_path) as sweep,
    ):
        pids = wait_for_slots(tmp_path / "attempt-0001-1", sweep)
        assert (pids["slow"], pids["fast"]) == (leaving.pid, staying.pid)
        sweep.send_signal(signal.SIGINT)
        assert (sweep.wait(60), leaving.wait(30), staying.poll()) == (130, 0, None)
        words = ["paper", *ONE_SCHEME, "--slots", 1, "--remote", "fast", "--listen", address, "--json"]
        later = command("run", *words, "--out", tmp_path / "later")
        assert json.loads(later.stdout)["nodes"]["fast"]["pid"] == staying.pid


def test_one_whose_radio_keeps_failing_calls_often_enough_to_hear_of_the_end(monkeypatch):
    endings = [Ending(1, "unplugged", "radio", "rejoin")] * 6 + [Ending(0, None, then="run over")]
    monkeypatch.setattr(life, "ControllerLink", lambda *_: SimpleNamespace(in_series=True))
    monkeypatch.setattr(life, "_live", Mock(side_effect=endings))
    machine = Mock(now_s=lambda: 0.0)
    assert life.run_node(machine, Stopper(), SimpleNamespace(node="slow", parent_pid=None)) == 0
    pauses_s = [call.args[0] for call in machine.deadline.call_args_list]
    assert len(pauses_s) == 6 and max(pauses_s) < controller._RELEASE_S / 2
