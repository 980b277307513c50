"""The fault simulator on a fixed set of seeds, and proof that its checks notice a mechanism that is switched off."""

import pytest

from testbed.simulator import cells, faults, seeds

QUICK = range(4)  # one of each kind of cell
SEEDS = [*range(24)]


def drawn(seed):
    return {fault.name for fault in faults.draw(seed, cells.draw(seed, faults.is_clean(seed)))}


def test_the_fixed_seeds_draw_every_fault_and_a_clean_run():
    assert set().union(*map(drawn, SEEDS)) == set(faults.FAULTS) and any(map(faults.is_clean, SEEDS))


@pytest.mark.parametrize("seed", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in SEEDS])
def test_seed(seed):
    verdict = seeds.judge(seed)
    assert not verdict.problems, f"To repeat it: {verdict.command}\n{verdict.story}"
