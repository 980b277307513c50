import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.nodes.gnb import Gnb
from testbed.phy import ofdm, transport
from testbed.phy.channel.impulse_response import ImpulseResponse
from testbed.schemes import transmitter_of
from testbed.windowing import reference, search, weights
from testbed.windowing.fast import algorithm1 as fast_algorithm1
from testbed.windowing.ramps import receive_ramps, transmit_ramps
from testbed.windowing.transmit import Downlink
from testbed.windowing.victims import ModelledUe
from tests.logs import summary_of
from tests.support import link, noise, scenario


def cell(seed, links):
    rng, downlinks = np.random.default_rng(seed), []
    for each in links:
        channel = ImpulseResponse(np.concatenate([[0], 20 * noise(rng, 3) * [1, 0.5, 0.2]]))
        grid = transport.build(each, 0, f"{seed} {each.prefix}").grid
        downlinks.append(Downlink(each.layout, grid, transmit_ramps(each.layout, "optimised"), channel))
    return downlinks


def receivers(downlinks, share):
    return [
        weights.of_lengths(
            each.layout,
            receive_ramps(each.layout, "optimised"),
            np.full((len(each.grid), 1), int(share * min(each.layout.prefixes))),
        )
        for each in downlinks
    ]


def searched(downlinks, windows):
    return search.choose_windows(downlinks, [ModelledUe(*pair) for pair in zip(downlinks, windows, strict=True)])


def utility(downlinks, lengths, windows):
    """From the whole waveform, built again by the plain twin."""
    pairs = zip(downlinks, lengths, strict=True)
    waveform, product = sum(reference.apply_windows(each.layout, each.grid, each.ramps, own) for each, own in pairs), 1
    for each, window in zip(downlinks, windows, strict=True):
        response = each.channel.response(each.layout)[:, None]
        errors = weights.demodulate(each.layout, each.channel.filter(waveform), window) - response * each.grid
        product *= np.log2(1 + np.abs(response) ** 2 / (1 + np.mean(np.abs(errors) ** 2, axis=1, keepdims=True))).sum()
    return product


@given(st.integers(0, 10**6))
@settings(max_examples=10)
def test_a_sweep_gives_each_re_the_cheapest_of_all_its_lengths(seed):
    rng, layout = np.random.default_rng(seed), link(60_000, 2, 12).layout
    ramps, waves, jumps = transmit_ramps(layout, "optimised"), noise(rng, 12, 9), noise(rng, 1, 12)
    effects, errors, start = noise(rng, 30, 14), 5 * noise(rng, 30), rng.integers(0, 10, 12)

    def changes(lengths):
        samples = np.zeros(14, complex)
        for m, length in enumerate(lengths):
            samples[3 : 3 + length] += (1 - ramps.rising(m, length)) * waves[m, :length] * jumps[0, m]
        return samples

    expected = start.copy()
    for m in range(12):
        trials = [np.where(np.arange(12) == m, length, expected) for length in range(10)]
        expected = min(trials, key=lambda trial: np.linalg.norm(errors + effects @ changes(trial)))

    columns = np.ascontiguousarray((effects.conj().T @ effects)[:, 3:12].T)
    gradients, lengths = (effects.conj().T @ (errors + effects @ changes(start)))[None], start[None].copy()
    costs = search._own_costs(ramps, waves, columns, 3)
    search._sweep(gradients, np.array([0]), jumps, lengths, ramps, waves, columns, 3, costs)
    assert (lengths[0] == expected).all()
    assert gradients[0] == pytest.approx(effects.conj().T @ (errors + effects @ changes(expected)))


@pytest.mark.parametrize("seed", range(3))
def test_it_beats_algorithm_1_and_does_best_for_the_receiver_that_it_was_told_of(seed):
    downlinks = cell(seed, [link(), link(60_000, 2, 60)])
    plain, windowed = receivers(downlinks, 0), receivers(downlinks, 0.75)
    for_plain, for_windowed = (searched(downlinks, each) for each in (plain, windowed))
    unwindowed = [0 * each for each in for_plain]
    assert utility(downlinks, for_plain, plain) > utility(downlinks, fast_algorithm1.choose_windows(downlinks), plain)
    assert utility(downlinks, for_windowed, windowed) > max(
        utility(downlinks, each, windowed) for each in (for_plain, unwindowed)
    )


def test_weights_for_every_symbol_give_what_repeating_ones_do():
    downlinks = cell(5, [link(), link(60_000, 2, 60)])
    repeating = receivers(downlinks, 0.5)
    spelt_out = [np.repeat(own, each.grid.shape[1], axis=1) for own, each in zip(repeating, downlinks, strict=True)]
    one, other = (utility(downlinks, searched(downlinks, each), repeating) for each in (repeating, spelt_out))
    assert one == pytest.approx(other, rel=1e-4)


@pytest.mark.slow
def test_with_receiver_margins_no_window_position_loses_and_the_evm_limit_is_kept(tmp_path, monkeypatch):
    """On `nr`, with the fast UE 6 dB up, plain CP-OFDM breaks the slow one's limit of 12.5 %."""
    margins, errors, make = [0.125, 0.25, 0.5], defaultdict(float), Gnb.downlink

    def watched(gnb, exchange, aimed_sample=0):
        samples = make(gnb, exchange, aimed_sample)
        for ue, each in zip(gnb.trial.ues, gnb.slots[0].job.downlinks, strict=True):
            for margin in margins:
                early = math.ceil(margin * min(each.layout.prefixes))
                heard = ofdm.plain_demodulate(each.layout, np.pad(samples / gnb.trial.amplitude, (early, 0)))
                heard *= np.exp(2j * np.pi * each.layout.bins * early / each.layout.fft_size)[:, None]
                errors[transmitter_of(exchange.turn), ue.name, margin] += np.sum(np.abs(heard - each.grid) ** 2)
        return samples

    monkeypatch.setattr(Gnb, "downlink", watched)
    keys = {"schemes": "none/none,fixed/none,search/none", "ue.fast.power_db": 6}
    unheeding = summary_of(scenario("nr", 10, **keys), tmp_path / "without")["schemes"]["search/none"]
    assert errors["search", "fast", 0.5] > errors["none", "fast", 0.5] and unheeding["tx_evm_pct"]["slow"] > 12.5
    errors.clear()
    schemes = summary_of(scenario("nr", 60, windowing__receiver_margins=margins, **keys), tmp_path / "with")["schemes"]
    assert max(schemes["search/none"]["tx_evm_pct"].values()) < 12.5 < schemes["none/none"]["tx_evm_pct"]["slow"]
    for margin in margins:
        none, fixed, found = (
            np.array([errors[sender, ue, margin] for ue in ("slow", "fast")]) for sender in ("none", "fixed", "search")
        )
        assert (found <= none).all() and found.prod() <= fixed.prod()


@given(st.integers(-6, 6), st.integers(0, 4))
def test_a_channel_in_an_earlier_window_is_the_same_channel_later(shift, precursors):
    channel, samples = ImpulseResponse(np.array([0.1, 1, 0.5j, 0, 0]), precursors), np.pad([1.0 + 0j], 20)
    assert channel.delayed(shift).first_path_samples == 1 - precursors + shift
    assert channel.delayed(shift).filter(samples)[10:30] == pytest.approx(channel.filter(samples)[10 - shift :][:20])
