import numpy as np
import pytest
from scipy import stats

from testbed.mac.adaptation import Adaptation, Feedback
from testbed.phy.coding import mcs
from testbed.runlog.figures.interval import drops_needed, gap_share, paired_gain
from tests.support import scenario


def common_errors(rng, drops, factors=(1.04, 1)):
    quality = rng.uniform(0.2, 0.8, (drops, 2))  # what the slots of one drop share
    return [rng.binomial(250, quality * factor).astype(float) for factor in factors]


def rare_errors(rng, drops, fades):
    """Of 20 blocks, a fade takes any number, and the scheme saves each of those with a chance of 0.3."""
    lost = (rng.random((drops, 2)) < fades) * rng.integers(1, 21, (drops, 2))
    return 20.0 - rng.binomial(lost, 0.7), 20.0 - lost


def rare_gain_pct(fades):
    return 100 * ((20 - 0.7 * 10.5 * fades) / (20 - 10.5 * fades) - 1)


def held(intervals, truth):
    return [each[0] <= truth <= each[1] for each in intervals if each]


def test_gain_is_that_of_the_geometric_mean():
    baseline = np.array([[10.0, 100.0], [30.0, 300.0]])
    assert paired_gain(baseline * [1.21, 1], baseline)[0] == pytest.approx(10)


def test_with_many_normal_drops_it_is_close_to_students_interval():
    scheme = np.random.default_rng(0).normal(105, 3, (400, 1))
    low, high = stats.ttest_1samp(scheme[:, 0] - 100, 0).confidence_interval()
    assert paired_gain(scheme, np.full((400, 1), 100.0))[1] == pytest.approx([low, high], abs=0.02 * (high - low))


@pytest.mark.parametrize(("drops", "most"), [(8, 0.995), (100, 0.975)])
def test_with_common_errors_it_is_always_given_and_covers(drops, most):
    rng = np.random.default_rng(drops)
    found = held((paired_gain(*common_errors(rng, drops))[1] for _ in range(600)), 4)
    assert len(found) == 600 and 0.93 < np.mean(found) < most


@pytest.mark.parametrize(
    ("drops", "fades", "least_given"),
    [(20, 0.02, 0), (50, 0.02, 0), (20, 0.1, 0), (50, 0.1, 0.2), (20, 0.3, 0.2), (50, 0.3, 0.95), (500, 0.02, 0.95)],
)
def test_with_rare_errors_it_covers_or_is_withheld(drops, fades, least_given):
    rng = np.random.default_rng(drops)
    found = held((paired_gain(*rare_errors(rng, drops, fades))[1] for _ in range(400)), rare_gain_pct(fades))
    assert found.count(False) <= 0.05 * 400 and len(found) >= least_given * 400
    assert not least_given or np.mean(found) >= 0.9


def test_the_drops_that_it_asks_for_are_about_enough():
    rng, given = np.random.default_rng(0), []
    for _ in range(100):
        first = rare_errors(rng, 50, 0.04)
        more = drops_needed(*first)
        assert (paired_gain(*first)[1] is None) == (more > 0)
        given.append(drops_needed(*np.concatenate([first, rare_errors(rng, more, 0.04)], axis=1)) == 0)
    assert 0.35 < np.mean(given) < 0.75


def test_another_air_time_is_no_evidence():
    scheme, baseline = rare_errors(np.random.default_rng(0), 50, 0.02)
    assert drops_needed(0.857 * scheme, baseline) == drops_needed(scheme, baseline) > 0


@pytest.mark.parametrize(
    ("scheme", "baseline", "gain"),
    [
        ([[5]], [[4]], 25),
        ([[5], [5]], [[0], [0]], None),
        ([[1]] * 11 + [[9]], [[0]] * 11 + [[16]], 25),
        ([[0], [0]], [[4], [4]], -100),
        ([[4]] * 99, [[4]] * 99, 0),
    ],
)
def test_what_the_data_cannot_give_is_none(scheme, baseline, gain):
    assert paired_gain(np.array(scheme, float), np.array(baseline, float)) == (pytest.approx(gain), None)


def test_a_share_of_the_gap_covers_and_is_withheld_where_there_is_no_gap():
    rng = np.random.default_rng(0)
    shares = [gap_share(*common_errors(rng, 20, (1.05, 1, 1.2))) for _ in range(300)]
    assert np.mean([share for share, _ in shares]) == pytest.approx(25, abs=1.5)
    assert 0.92 < np.mean(held((interval for _, interval in shares), 25)) < 0.995
    assert sum(gap_share(*common_errors(rng, 20, (1.05, 1, 1)))[0] is not None for _ in range(200)) <= 8


def test_it_covers_when_link_adaptation_ties_independent_slots_together():
    trial, rng = scenario(slots=200, ue__slow__code="ldpc"), np.random.default_rng(0)
    intervals = {trial.block_slots: [], 1: []}
    for _ in range(40):
        loops, bits = [Adaptation(2), Adaptation(2)], np.zeros((2, 200))  # two schemes that are equally good
        for slot, sinr in enumerate(10 * rng.gamma(1.5, 1 / 1.5, 200)):
            for loop, own in zip(loops, bits, strict=True):
                row = mcs.table(2)[loop.index]
                passed = row.rate * row.bits_per_symbol < np.log2(1 + 0.6 * sinr * rng.normal(1, 0.03))
                own[slot] = passed * row.rate * row.bits_per_symbol
                loop.update(Feedback((10 * np.log10(sinr) + rng.normal(0, 0.1),) * 4, (passed,)))
        for block, found in intervals.items():
            found.append(paired_gain(*bits.reshape(2, -1, block, 1).sum(axis=2))[1])
    in_blocks, by_slot = (held(found, 0) for found in intervals.values())
    assert len(in_blocks) >= 36 and np.mean(in_blocks) >= 0.9 > np.mean(by_slot)
    assert scenario("high-snr", ue__slow__code="ldpc").block_slots == 50
