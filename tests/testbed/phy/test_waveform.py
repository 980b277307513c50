"""Numerology, frame, OFDM, DM-RS and QAM against the standard's figures and py3gpp."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.phy import dmrs, ofdm, qam, transport
from testbed.phy.frame import CELL_ID, SLOT_FORMATS, Frame
from testbed.phy.numerology import Allocation, Numerology
from tests.support import library, link, noise

RATES = [7_680_000, 15_360_000, 30_720_000]
SPACINGS = [15_000, 30_000, 60_000]


@pytest.mark.parametrize(
    ("spacing_hz", "rate", "half_millisecond"),
    [
        (15_000, 30_720_000, (160,) + (144,) * 6),
        (30_000, 7_680_000, (22,) + (18,) * 13),
        (60_000, 7_680_000, (13,) + (9,) * 27),
        (60_000, 30_720_000, (52,) + (36,) * 27),
    ],
)
def test_prefix_lengths(spacing_hz, rate, half_millisecond):
    numerology, count = Numerology(spacing_hz, rate), len(half_millisecond)
    assert numerology.prefixes(0, 2 * count) == 2 * half_millisecond
    assert numerology.symbol_start(count) == rate // 2000


@pytest.mark.parametrize("form", SLOT_FORMATS)
@pytest.mark.parametrize("rate", RATES)
def test_all_numerologies_share_the_slot_boundaries(form, rate):
    frame = Frame.for_spacings(SPACINGS, rate, form)
    for spacing_hz in SPACINGS:
        down, up = (frame.link(spacing_hz, Allocation(0, 12), 2, None, uplink) for uplink in (False, True))
        assert down.layout.samples == frame.downlink_samples <= frame.uplink_start_sample
        assert frame.uplink_start_sample + up.layout.samples == frame.slot_samples == rate // 1000


def test_the_papers_cell():
    slow, fast = link(code="tpc-32x15"), link(60_000, 2, 60, code="tpc-16x15")
    assert (slow.layout.shape, slow.dmrs_symbols, slow.data_mask.sum()) == ((120, 12), (2, 5, 8, 11), 1200)
    assert (fast.layout.shape, fast.dmrs_symbols) == ((60, 24), (2, 5, 8, 11, 16, 20, 23))
    assert [(each.blocks, sum(each.block_payloads)) for each in (slow, fast)] == [
        (5, 735),
        (10, 490),
    ]
    assert link(code="tpc-32x15", uplink=True).code is None
    assert link(60_000, 2, 60, code="tpc-16x15", uplink=True).blocks == 1


@pytest.mark.parametrize("rate", RATES)
def test_30_khz_waveform_equals_py3gpp(rate):
    py3gpp = library("py3gpp")
    downlink = link(first=-60, rate=rate, form=3)
    grid = transport.build(downlink, 0, "key").grid
    carrier = py3gpp.nrCarrierConfig(NSizeGrid=10, SubcarrierSpacing=30)
    theirs, _ = py3gpp.nrOFDMModulate(carrier, grid.copy(), SampleRate=rate)
    assert np.abs(ofdm.modulate(downlink.layout, grid) - theirs * np.sqrt(rate / 30e3)).max() < 1e-12


@pytest.mark.parametrize("form", SLOT_FORMATS)
@pytest.mark.parametrize("slot", [0, 7, 39])
def test_dmrs_values_and_places_equal_py3gpp(form, slot):
    py3gpp = library("py3gpp")
    carrier = py3gpp.nrCarrierConfig(NSizeGrid=10, SubcarrierSpacing=30, NSlot=slot % 20)
    config = py3gpp.nrPDSCHConfig()
    config.NSizeBWP, config.NStartBWP, config.PRBSet = 10, 0, list(range(10))
    config.SymbolAllocation = [0, SLOT_FORMATS[form][0]]
    config.DMRS.DMRSTypeAPosition, config.DMRS.DMRSAdditionalPosition = 2, 3
    config.DMRS.DMRSConfigurationType, config.DMRS.DMRSLength, config.DMRS.NIDNSCID = 1, 1, CELL_ID
    places = py3gpp.nrPDSCHDMRSIndices(carrier, config)

    downlink = link(form=form)
    assert np.array_equal(np.flatnonzero(~downlink.data_mask.T), places)
    ours = transport.build(downlink, slot, "key").grid.T.ravel()[places]
    assert np.abs(ours - py3gpp.nrPDSCHDMRS(config, carrier)).max() < 1e-7


def test_60_khz_pilots_count_their_own_slots():
    assert np.array_equal(link(60_000, 2, 60).pilots(3)[:, 4], dmrs.sequence(CELL_ID, 7, 2, 30))
    assert np.array_equal(link(60_000, 2, 60, uplink=True).pilots(23)[:, 0], dmrs.sequence(CELL_ID, 7, 10, 30))


@given(c_init=st.integers(0, 2**31 - 1), count=st.integers(1, 300))
def test_gold_sequence_equals_py3gpp(c_init, count):
    assert np.array_equal(dmrs.gold(c_init, count), library("py3gpp").nrPRBS(c_init, count))


@given(st.sampled_from(SPACINGS), st.sampled_from(RATES), st.integers(-64, 0), st.integers(12, 64), st.booleans())
def test_ofdm_is_unitary(spacing_hz, rate, first, count, uplink):
    layout = link(spacing_hz, first, count, uplink=uplink, rate=rate).layout
    grid = noise(np.random.default_rng(count), *layout.shape)
    samples = ofdm.modulate(layout, grid)
    assert np.allclose(ofdm.demodulate(layout, samples), grid)
    assert np.linalg.norm(samples[-layout.fft_size :]) == pytest.approx(np.linalg.norm(grid[:, -1]))


@pytest.mark.parametrize(("name", "bits"), qam.BITS_PER_SYMBOL.items())
def test_qam_and_soft_bits_equal_py3gpp_and_a_full_search(name, bits):
    labels = (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).astype(np.uint8)
    points = library("py3gpp").nrSymbolModulate(labels.ravel().astype(int), name.upper())
    assert np.abs(qam.modulate(labels.ravel(), bits) - points).max() < 1e-6

    heard, channel = noise(np.random.default_rng(bits), 2, 200)
    costs = np.abs(heard[:, None] - channel[:, None] * points) ** 2 / 0.3
    expected = [costs[:, column == 1].min(axis=1) - costs[:, column == 0].min(axis=1) for column in labels.T]
    ours = qam.soft_bits(channel.conj() * heard / 0.3, np.abs(channel) ** 2 / 0.3, bits)
    assert np.allclose(ours, np.transpose(expected).ravel(), atol=1e-4)
