"""What `testbed bench` reports and works on. No test asks how fast anything is."""

import json

import numpy as np
import pytest

from experiments.bench import inputs, results, yardstick
from tests.processes import command
from tests.support import power_db, scenario


def test_a_stage_gets_each_input_once_and_its_mean_leaves_out_the_warm_up(monkeypatch):
    clock, seen = [0.0], []
    monkeypatch.setattr(yardstick.time, "thread_time", lambda: clock[0])

    def work(cost):
        seen.append(cost)
        clock[0] += cost

    costs = [1000] * yardstick.inputs_for(0) + list(range(25))
    assert yardstick.measure(work, costs).seconds == 12
    assert seen == costs


def test_inputs_are_a_new_estimated_drop_each_slot_at_the_scenarios_snr():
    exchanges = list(inputs.exchanges(scenario(schemes=["alg1/alg2"]), 60))
    at_gnb = np.array([each.downlinks[0].channel.response(each.downlinks[0].layout) for each in exchanges])
    at_ue = np.array([each.heard.channel.response[:, 0] for each in exchanges])
    assert [power_db(at_gnb), power_db(at_ue)] == pytest.approx([10, 10], abs=1.5)
    assert np.corrcoef(np.abs(at_gnb).ravel(), np.abs(at_ue).ravel())[0, 1] > 0.9
    assert np.corrcoef(np.abs(at_ue[1:]).ravel(), np.abs(at_ue[:-1]).ravel())[0, 1] < 0.3


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["lab-usrp"], "loopback"), (["--set", "slots=5"], "--slots"), (["--slots", "0"], "--slots")],
)
def test_bad_input_is_refused_before_anything_runs(words, cause):
    done = command("bench", *words, "--json")
    assert done.returncode == 2
    assert cause in json.loads(done.stdout)["error"]


@pytest.mark.slow
def test_the_command_reports_every_stage_and_leaves_nothing_behind(tmp_path):
    done = command("bench", "--slots", 5, "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    targets = {name: stage["target_yardsticks"] for name, stage in result["stages"].items()}
    assert targets == {"alg1": 70, "alg2": 10, "channel": 30, "ldpc": 10, "exchange": 300}
    for stage in result["stages"].values():
        assert stage["seconds"] == pytest.approx(stage["yardsticks"] * stage["yardstick_s"])
        assert stage["seconds"] == pytest.approx(stage["air_times"] * 0.5e-3)
        assert stage["seconds"] > 0
    assert result["yardstick_s"] > 0 and result["first_slot_s"] > 0 and result["emulated"]
    assert "(emulated)" in results.render(result)
    assert not any(tmp_path.iterdir())
