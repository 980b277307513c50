import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.phy import ofdm, transport
from testbed.phy.sync import timing
from tests.support import delayed, link, noise

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.floats(12, 60))
@settings(max_examples=8)
def test_a_short_search_and_a_long_one_find_the_same_arrival(seed, delay):
    format_ = link(first=-60)
    sent = np.pad(ofdm.modulate(format_.layout, transport.build(format_, 0, "key").grid), (0, 2000))
    heard = delayed(sent, delay) + 0.3 * noise(np.random.default_rng(seed), len(sent))
    assert timing.find(format_, 0, heard[:-1925], 0.25) == timing.find(format_, 0, heard, 0.25)


def test_a_loop_with_few_pilots_is_never_timed_half_a_symbol_off():
    format_, rng = link(count=24, uplink=True), np.random.default_rng(0)
    count, guard = format_.layout.samples, 2 * format_.prefix
    for slot in range(600):
        lap = ofdm.modulate(format_.layout, transport.build(format_, slot, "key").grid)
        heard = np.resize(np.roll(lap, 300), 2 * count + 2 * guard) + 0.01 * noise(rng, 2 * count + 2 * guard)
        assert abs(timing.find(format_, slot, heard, 0.25, guard).start_sample - 300) < format_.prefix


def test_a_loop_with_few_pilots_is_timed_though_its_band_has_a_notch():
    format_, rng = link(60_000, 4, 36, uplink=True, form=32), np.random.default_rng(0)
    count, guard = format_.layout.samples, 2 * format_.prefix
    middle = format_.layout.bins[18] / format_.layout.fft_size
    for slot in range(300):
        lap = ofdm.modulate(format_.layout, transport.build(format_, slot, "key").grid)
        lap = lap - 0.85 * np.exp(2j * np.pi * middle * 2) * np.roll(lap, 2)
        heard = np.resize(np.roll(lap, 300), 2 * count + 2 * guard) + 0.003 * noise(rng, 2 * count + 2 * guard)
        assert abs(timing.find(format_, slot, heard, 0.25, guard).start_sample - 300) < format_.prefix


def test_a_capture_shorter_than_its_burst_is_refused():
    with pytest.raises(ValueError, match="cannot hold a burst"):
        timing.find(link(), 0, np.zeros(link().layout.samples - 1, complex), 0.25)
