import numpy as np
import pytest
from scipy import stats

from testbed.phy.adaptation import Adaptation, Feedback
from testbed.phy.nr import mcs
from testbed.runlog.interval import paired_gain
from tests.support import scenario


def test_gain_is_that_of_the_geometric_mean():
    baseline = np.array([[10.0, 100.0], [30.0, 300.0]])
    gain, interval = paired_gain(baseline * [1.21, 1], baseline)
    assert [gain, *interval] == pytest.approx([10, 10, 10])


def test_with_a_constant_baseline_it_is_students_interval():
    scheme = np.random.default_rng(0).normal(105, 3, (9, 1))
    expected = stats.ttest_1samp(scheme[:, 0] - 100, 0).confidence_interval()
    assert paired_gain(scheme, np.full((9, 1), 100.0))[1] == pytest.approx(list(expected))


@pytest.mark.parametrize("drops", [8, 100])
def test_it_covers_a_known_gain_95_times_in_100(drops):
    rng, covered = np.random.default_rng(drops), 0
    for _ in range(2000):
        quality = rng.uniform(0.2, 0.9, (drops, 2))  # what the slots of one drop share
        baseline, scheme = (rng.binomial(250, quality * factor).astype(float) for factor in (1, 1.04))
        low, high = paired_gain(scheme, baseline)[1]
        covered += low <= 4 <= high
    assert covered / 2000 == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(
    ("scheme", "baseline", "gain"),
    [
        ([[5]], [[4]], 25),
        ([[5], [5]], [[0], [0]], None),
        ([[5], [5]], [[0], [8]], 25),
        ([[0], [0]], [[4], [4]], -100),
    ],
)
def test_what_the_data_cannot_give_is_none(scheme, baseline, gain):
    assert paired_gain(np.array(scheme, float), np.array(baseline, float)) == (pytest.approx(gain), None)


def test_it_covers_when_link_adaptation_ties_independent_slots_together():
    trial, rng, covered = scenario(slots=200, ue__slow__code="ldpc"), np.random.default_rng(0), np.zeros(2)
    for _ in range(60):
        loops, bits = [Adaptation(2), Adaptation(2)], np.zeros((2, 200))  # two schemes that are equally good
        for slot, sinr in enumerate(10 * rng.gamma(1.5, 1 / 1.5, 200)):
            for loop, own in zip(loops, bits, strict=True):
                row = mcs.table(2)[loop.index]
                passed = row.rate * row.bits_per_symbol < np.log2(1 + 0.6 * sinr * rng.normal(1, 0.03))
                own[slot] = passed * row.rate * row.bits_per_symbol
                loop.update(Feedback((10 * np.log10(sinr),) * 4, (passed,)))
        for place, block in enumerate((trial.block_slots, 1)):
            low, high = paired_gain(*bits.reshape(2, -1, block, 1).sum(axis=2))[1]
            covered[place] += low <= 0 <= high
    assert covered[0] >= 54 > covered[1]
    assert scenario("high-snr", ue__slow__code="ldpc").block_slots == 50
