import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.phy import ofdm, transport
from testbed.windowing import learner, receive, weights
from testbed.windowing.learner import Learner
from testbed.windowing.ramps import receive_ramps
from tests.support import link, noise, power_db

OWN, NEIGHBOUR = link(60_000, 2, 60), link(30_000, -124, 120)
LAYOUT = OWN.layout
RAMPS = receive_ramps(LAYOUT, "optimised")
FIXED = weights.of_lengths(LAYOUT, RAMPS, np.full((60, 2), 4))


def slots(count, seed, delay=0, gain=1.0):
    """Samples and the sent grid, beside a neighbour that is 15 dB stronger and `delay` samples late."""
    rng = np.random.default_rng(seed)
    for slot in range(count):
        own, other = (transport.build(each, slot, f"{seed} {each.prefix}").grid for each in (OWN, NEIGHBOUR))
        samples = gain * ofdm.modulate(LAYOUT, own) + 5.6 * np.roll(ofdm.modulate(NEIGHBOUR.layout, other), delay)
        yield samples + 0.02 * noise(rng, len(samples)), own


def train(trained, count, seed, mask=1, gain=1.0, **more):
    response = np.full(LAYOUT.shape, gain, complex)
    for samples, grid in slots(count, seed, gain=gain, **more):
        errors = weights.demodulate(LAYOUT, samples, trained.weights(response)) - gain * grid
        trained.learn(samples, grid * mask, response, np.mean(np.abs(errors) ** 2, axis=1))
    return trained.weights(response)


def error_db(taught, gain=1.0, **more):
    return power_db(
        [weights.demodulate(LAYOUT, each, taught) - gain * grid for each, grid in slots(4, 99, gain=gain, **more)]
    )


def least_squares(count, seed, **more):
    """The plain twin, without shrinking or forgetting."""
    data, solved = list(slots(count, seed, **more)), np.empty((60, 2, 9), complex)
    gain = more.get("gain", 1.0)
    for phase in range(2):
        ends = LAYOUT.body_starts[phase::2]
        steps = np.array([each[end - 9 : end] - each[end + 119 : end + 128] for each, _ in data for end in ends])
        errors = np.hstack([(ofdm.demodulate(LAYOUT, each) - gain * grid)[:, phase::2] for each, grid in data])
        solved[:, phase] = -np.linalg.lstsq(steps, errors.T, rcond=None)[0].T
    return solved


@given(st.integers(0, 10**6))
@settings(max_examples=10)
def test_weights_give_the_windows_of_given_lengths_and_their_noise(seed):
    rng = np.random.default_rng(seed)
    lengths, samples = rng.integers(0, 10, LAYOUT.shape), noise(rng, LAYOUT.samples)
    expected = receive.demodulate(LAYOUT, samples, RAMPS, lengths)
    assert np.allclose(weights.demodulate(LAYOUT, samples, weights.of_lengths(LAYOUT, RAMPS, lengths)), expected)
    any_weights = 0.1 * noise(rng, 60, 1, 9)
    unit_samples = np.eye(LAYOUT.samples, dtype=complex)[: LAYOUT.body_starts[0] + 128]
    gains = weights.demodulate(LAYOUT, unit_samples, any_weights)[:, :, 0]
    assert weights.noise_shares(LAYOUT, any_weights) == pytest.approx((np.abs(gains) ** 2).sum(axis=0))


def test_it_starts_as_half_a_prefix_and_little_training_does_no_harm():
    assert np.allclose(Learner(LAYOUT, 2, RAMPS).weights(np.ones(LAYOUT.shape)), FIXED)
    first_symbols = np.arange(24) < 4  # two equations for nine weights
    assert error_db(train(Learner(LAYOUT, 2, RAMPS), 1, 0, mask=first_symbols)) < error_db(FIXED)


def test_with_training_it_reaches_least_squares():
    best_db = error_db(least_squares(30, 0))
    assert error_db(train(Learner(LAYOUT, 2, RAMPS), 30, 0)) == pytest.approx(best_db, abs=0.5)
    assert best_db < error_db(FIXED) - 2


def test_a_memory_solves_the_ridge_problem():
    rng, memory = np.random.default_rng(4), learner._Memory((2, 1, 3))
    steps, errors, prior = noise(rng, 5, 3), noise(rng, 2, 5), noise(rng, 2, 1, 3)
    memory.add(1, np.tile(steps.conj().T @ steps, (2, 1, 1, 1)), (errors @ steps.conj())[None])
    for m, solved in enumerate(memory.solve(prior, np.array([1.0, 4.0]), np.ones(1))):
        system, wanted = np.vstack([steps, (m + 1) * np.eye(3)]), np.concatenate([-errors[m], (m + 1) * prior[m, 0]])
        assert solved[0] == pytest.approx(np.linalg.lstsq(system, wanted, rcond=None)[0])


def test_dmrs_alone_trains_its_own_comb_unless_data_is_expected():
    assert np.allclose(train(Learner(LAYOUT, 2, RAMPS), 3, 0, mask=~OWN.data_mask), FIXED)
    taught = train(Learner(LAYOUT, 2, RAMPS, expects_data=False), 10, 0, mask=~OWN.data_mask)
    samples, grid = next(slots(1, 99))
    learnt_db, fixed_db = (
        power_db((weights.demodulate(LAYOUT, samples, each) - grid)[::2]) for each in (taught, FIXED)
    )
    assert learnt_db < fixed_db - 3
    assert np.allclose(taught[1::2], FIXED[1::2])


@pytest.mark.parametrize("changed", [{"gain": 0.5, "delay": 4}, {"delay": 4}], ids=["own channel", "neighbour alone"])
def test_it_follows_a_change_within_a_few_slots(changed):
    trained = Learner(LAYOUT, 2, RAMPS)
    stale_db = error_db(train(trained, 40, 0), **changed)
    best_db = error_db(least_squares(30, 1, **changed), **changed)
    assert error_db(train(trained, 8, 1, **changed), **changed) < best_db + 2 < stale_db - 1


def test_what_was_learnt_is_not_used_on_another_channel():
    train(trained := Learner(LAYOUT, 2, RAMPS), 5, 0)
    assert np.allclose(trained.weights(np.full(LAYOUT.shape, 0.3)), FIXED)
    assert not np.allclose(trained.weights(np.full(LAYOUT.shape, 1j)), FIXED, atol=0.01)
