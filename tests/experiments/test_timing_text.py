import pytest

from experiments.timing_text import lines
from tests.support import scenario

TIMING = {"period_s": 5e-4, "mean_period_s": 1e-3, "slots_per_exchange": 2, "on_air_share": 0.8, "csi_age_s": 1e-4}


def summary(trial, **more):
    return {"scenario": trial.model_dump(mode="json"), "timing": TIMING | {"slack_s": {}}, "traffic": {}} | more


@pytest.mark.parametrize(
    ("preset", "keys", "clock"),
    [
        ("paper", {}, "the emulator's virtual time"),
        ("lab-usrp", {}, "the emulator's virtual time"),
        ("lab-usrp", {"emulator__clock": "running", "emulator__slowdown": 4}, "the emulator's time, slowed 4 times"),
        ("lab-pluto", {}, "wall time"),
    ],
)
def test_the_period_and_the_share_on_air_name_their_clock(preset, keys, clock):
    (line,) = lines(summary(scenario(preset, **keys)))
    assert line.startswith(f"in {clock}, period: 0.50 ms") and "on air: 80.0 %" in line


def test_ip_traffic_gets_the_share_of_wall_time():
    # 1000 slots of 0.4 ms each, in 20 s.
    assert "2.00 % of the wall time" in lines(summary(scenario(), traffic={"slow": {}}, slots=1000, wall_s=20))[1]
