"""The fault simulator on a fixed set of seeds, and proof that its checks notice a mechanism that is switched off."""

import os
import subprocess
import sys

import pytest

from radios.links.resend import Resender
from testbed.health import air, findings, missed
from testbed.health.levels.dead_links import LinkHistory
from testbed.runtime.ledger import Ledger
from testbed.schedules.listener import Listener
from testbed.simulator import cells, faults, seeds

QUICK = range(4)  # one of each kind of cell
RESET, GARBLED, STALE, DEAF, LOOSE_CABLE, WIFI = 48, 4, 71, 55, 95, 17  # each draws this fault alone
RARE = 35, 50, 120, 134, 135  # the faults that the others lack
# A deep fade on a line of sight, an uplink with a notch, Wi-Fi that grazes an uplink, a controller's long freeze, and a
# link that dies just before its UE leaves.
HARD = 227, 279, 418, 468, 709
SEEDS = sorted({*range(24), *RARE, *HARD, RESET, GARBLED, STALE, DEAF, LOOSE_CABLE, WIFI})


def drawn(seed):
    return {fault.name for fault in faults.draw(seed, cells.draw(seed, faults.is_clean(seed)))}


def without(detector):
    return findings, "_DETECTORS", tuple(each for each in findings._DETECTORS if each is not detector)


def simulator(*arguments, **environment):
    command = [sys.executable, "-m", "testbed.simulator", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, timeout=300)


def test_the_fixed_seeds_draw_every_fault_and_a_clean_run():
    assert set().union(*map(drawn, SEEDS)) == set(faults.FAULTS) and any(map(faults.is_clean, SEEDS))


@pytest.mark.parametrize("seed", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in SEEDS])
def test_seed(seed):
    verdict = seeds.judge(seed)
    assert not verdict.problems, f"To repeat it: {verdict.command}\n{verdict.story}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "fault", "switch"),
    [
        pytest.param(RESET, "reset", (Resender, "resend", lambda self: [self.acknowledgement()]), id="the resend"),
        pytest.param(GARBLED, "garbled reports", (Ledger, "overdue", lambda _: []), id="the ledger's time-out"),
        pytest.param(STALE, "stale captures", (Listener, "_checked", lambda _, capture, __: capture), id="stale"),
        pytest.param(DEAF, "deaf receiver", (LinkHistory, "add", lambda *_: None), id="dead links"),
        pytest.param(DEAF, "deaf receiver", without(missed.find), id="missed slots"),
        pytest.param(LOOSE_CABLE, "loose cable", without(air.level_steps), id="level steps"),
        pytest.param(WIFI, "wi-fi", without(air.interference), id="interference"),
    ],
)
def test_a_seed_that_passes_fails_with_one_mechanism_switched_off(seed, fault, switch, monkeypatch):
    assert seed in SEEDS and drawn(seed) == {fault}
    monkeypatch.setattr(*switch)
    assert seeds.judge(seed).problems


@pytest.mark.slow
def test_the_command_of_a_seed_repeats_it_exactly():
    first, second = (simulator("22", PYTHONHASHSEED=hashing) for hashing in "12")
    assert first.returncode == 0 and "FAULT: kill at slow" in first.stdout and first.stdout == second.stdout


@pytest.mark.parametrize("text", ["x", "5:5", "-1", "0:100001"])
def test_bad_seeds_are_refused(text):
    done = simulator(text)
    assert done.returncode == 2 and text in done.stderr and "Traceback" not in done.stderr
