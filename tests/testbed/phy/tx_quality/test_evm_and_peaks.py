"""The transmitter's EVM and PAPR, against theory."""

import numpy as np
import pytest

from testbed.phy import ofdm, transport
from testbed.phy.tx_quality import evm, peaks
from testbed.windowing.ramps import transmit_ramps
from testbed.windowing.transmit import apply_windows
from tests.support import link, noise

FORMAT = link(rate=15_360_000, bits=4)
GRID = transport.build(FORMAT, 0, "key").grid
POSITIONS = evm.window_positions(10e6, 30_000, FORMAT.prefix)


def shares(samples):
    found = evm.measure(FORMAT.layout, samples, GRID, POSITIONS)
    return np.array([found.early_error_energy, found.late_error_energy]) / found.symbol_energy


def test_noise_counts_at_both_positions_and_a_gain_or_a_gentle_filter_at_neither():
    samples = ofdm.modulate(FORMAT.layout, GRID)
    assert shares(np.convolve(0.01j * samples, [0.05, 1, 0.05], "same")).max() < 1e-5
    assert shares(samples + 0.1 * noise(np.random.default_rng(0), len(samples))) == pytest.approx(0.01, rel=0.08)


@pytest.mark.parametrize(("length", "touched"), [(11, [False, False]), (12, [True, False]), (26, [True, True])])
def test_a_window_counts_once_it_reaches_into_w(length, touched):
    """At 30 kHz in 10 MHz, W is the middle 14 of the prefix's 36 samples. The longer first prefix starts earlier."""
    ramps, lengths = transmit_ramps(FORMAT.layout, "raised-cosine"), np.full(GRID.shape, length)
    assert list(shares(apply_windows(FORMAT.layout, GRID, ramps, lengths)) > 1e-12) == touched


def test_gaussian_noise_has_the_papr_of_an_exponential_distribution():
    rng = np.random.default_rng(0)
    slots = [peaks.highest(noise(rng, 6000).astype(np.complex64)) for _ in range(500)]
    assert peaks.papr_db(slots, 6000) == pytest.approx(10 * np.log10(np.log(1e4)), abs=0.08)
    assert peaks.papr_db(slots[:10], 6000) is None
