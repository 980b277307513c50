import numpy as np
import pytest
from scipy import stats

from testbed.runlog.interval import paired_gain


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
