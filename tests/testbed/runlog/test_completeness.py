"""A run that lacks slots is not `complete`, and one that missed most of them meets no threshold."""

from contextlib import suppress

import pytest

from testbed.errors import RunFailed
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from tests.logs import rows, writer
from tests.support import scenario


def without_a_row(slot):
    made = rows(slot)
    made.downlink.pop()
    return made


@pytest.mark.parametrize(
    ("slots", "lacking"),
    [
        ([rows(0), rows(1)], 2),
        ([rows(0), rows(2), rows(3)], 1),
        ([rows(0), without_a_row(1), rows(2)], 1),
        ([], 0),
    ],
)
def test_a_run_that_lacks_a_slot_or_a_row_fails(tmp_path, slots, lacking):
    refused = pytest.raises(RunFailed, match=f"without slot {lacking}, of the 3")
    with refused, RunWriter(tmp_path, scenario(slots=3)) as log:
        for each in slots:
            log.add_slot(each, 1.0)
    assert summarise(tmp_path)["status"] == "failed"


def test_stopping_early_excuses_the_end_and_no_gap(tmp_path):
    for name, slots in {"complete": (0, 1), "failed": (0, 2)}.items():
        with suppress(RunFailed), RunWriter(tmp_path / name, scenario(slots=9)) as log:
            for slot in slots:
                log.add_slot(rows(slot), 1.0)
            log.stop_early()
        assert summarise(tmp_path / name)["status"] == name


@pytest.mark.parametrize(
    ("down", "up", "logged", "failure"),
    [
        (4, 4, 10, None),
        (8, 0, 10, "only 2 of the 10 slots of slow with none/none were measured"),
        (0, 8, 10, "only 2 of the 10 slots of the uplink of slow were measured"),
        (0, 0, 2, "the run has only 2 of its 10 slots"),
    ],
)
def test_thresholds_are_not_met_on_a_few_slots(tmp_path, down, up, logged, failure):
    trial, deaf = scenario(slots=10, thresholds={"least_goodput_bps": 1e5}), {"slow": "slow: deaf"}
    with suppress(RunFailed), RunWriter(tmp_path, trial) as log:
        for slot in range(logged):
            log.add_slot(rows(slot, deaf if slot < down else None, deaf if slot < up else None), 1.0)
    judged = summarise(tmp_path)["thresholds"]
    assert judged["passed"] == (failure is None)
    assert failure is None or judged["failures"][0].startswith(failure)


@pytest.mark.parametrize(("left_over", "logged"), [([2, 3], 4), ([3, 4], 2), ([1, 2, 4], 3)])
def test_the_slots_left_over_by_an_interrupt_are_logged_only_up_to_a_gap(tmp_path, left_over, logged):
    with writer(tmp_path) as log:
        for slot in range(2):
            log.add_slot(rows(slot), 1.0)
        log.add_last_slots([rows(slot) for slot in left_over])
    assert summarise(tmp_path)["slots"] == logged
