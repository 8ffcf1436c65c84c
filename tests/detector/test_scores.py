"""The score model, the Hyvärinen score and Δ, against closed forms and finite differences."""

import numpy as np
import pytest
import torch

from detector.geometry.lattice import Lattice
from detector.scores import fine_tuning, inference, network
from detector.scores.history import NOISE, RINGS, History, Kernel
from detector.units import DAY

USUAL = 0.4  # events a day in one box
TIME_ONLY = np.array([1.0, 0.0, 0.0])


def poisson_events(speed, count, seed):
    """Events well inside a tile of 25 boxes, at `speed` times the usual rate."""
    rng, lattice = np.random.default_rng(seed), Lattice(10.0, 20, 20)
    time = (rng.exponential(DAY / (25 * USUAL * speed), count).cumsum()).astype(np.int64)
    position = rng.uniform(0, 20, (count, 2))
    kernel, usual = (
        Kernel(np.zeros((1, 0, RINGS)), np.zeros(0), 0.0, 1.0),
        np.full(lattice.nodes, USUAL, np.float32),
    )
    events = History(lattice).observe(time, position, np.full(count, np.nan), usual, kernel)
    return events.take(np.flatnonzero(events.known & (np.abs(position - 10) < 8).all(1)))


def poisson_score(log_gap):
    """The closed form, 1 - rate × gap, averaged over the noise that denoising score matching adds."""
    clean = np.asarray(log_gap)[:, None] - NOISE * np.linspace(-7, 7, 281)
    weight = np.exp(clean - np.exp(clean) - np.linspace(-7, 7, 281) ** 2 / 2)
    return (weight * (1 - np.exp(clean))).sum(1) / weight.sum(1)


@pytest.fixture(scope="module")
def f0():
    return network.train(poisson_events(1, 12_000, seed=0), seed=0)


@pytest.fixture(scope="module")
def unseen():
    return poisson_events(1, 8000, seed=1)


def test_the_learned_score_approaches_the_poisson_closed_form(f0, unseen):
    def error(weights):
        return np.mean(
            (inference.evaluate(weights, unseen).value[:, 0] - poisson_score(unseen.noisy[:, 0])) ** 2
        )

    rough = network.train(poisson_events(1, 200, seed=0), seed=0)
    assert error(f0) < 0.03 < error(rough)  # the score's own variance is 0.8


def test_the_learned_score_of_distance_is_that_of_uniform_places(f0, unseen):
    """On average: the neighbours' own spacing tells a little about where the event is."""
    learned, logit = inference.evaluate(f0, unseen).value[:, 1:], unseen.noisy[:, 1:]
    for middle in range(-3, 4):
        assert learned[np.abs(logit - middle) < 0.3].mean() == pytest.approx(-np.tanh(middle / 2), abs=0.1)


def test_the_compiled_network_equals_the_torch_one(f0, unseen):
    with torch.no_grad():
        expected = network.ScoreNetwork(f0)(*map(torch.tensor, (unseen.steps, unseen.context, unseen.noisy)))
    assert inference.evaluate(f0, unseen).value == pytest.approx(expected.numpy(), abs=2e-4)


def test_aligned_weights_are_an_equal_copy_on_cache_lines(f0):
    reversed_views = inference.Weights(*(array[::-1] for array in f0))
    for given, copy in zip(reversed_views, reversed_views.aligned(), strict=True):
        np.testing.assert_array_equal(copy, given, strict=True)
        assert copy.ctypes.data % 64 == 0
        assert copy.flags.c_contiguous
        assert not np.shares_memory(copy, given)


@pytest.mark.parametrize("axis", range(3))
def test_the_divergence_equals_a_finite_difference(f0, unseen, axis):
    step = np.eye(3, dtype=np.float32)[axis] / 64
    above, below = (
        inference.evaluate(f0, unseen._replace(noisy=unseen.noisy + s)).value for s in (step, -step)
    )
    assert inference.evaluate(f0, unseen).slope[:, axis] == pytest.approx(
        (above - below)[:, axis] * 32, abs=3e-3
    )


@pytest.mark.parametrize(("speed", "sign"), [(1, -1), (2, 1)])
def test_mean_delta_is_the_fisher_divergence(f0, speed, sign):
    """f₁ has twice the rate. Only the last gap is sped up, since f₀ knows no other history."""
    events = poisson_events(1, 40_000, seed=2)
    events.noisy[:, 0] -= np.log(speed)
    psi0, psi1 = (inference.evaluate(f, events).hyvarinen(TIME_ONLY) for f in (f0, inference.sped_up(f0, 2)))
    gap = events.noisy[:, 0]
    fisher = np.mean((poisson_score(gap) - poisson_score(gap + np.log(2))) ** 2)
    assert np.mean(psi0 - psi1) == pytest.approx(sign * fisher, rel=0.25)


def exact_scores(rate, branching, rng, count=60_000, decay=5.0, rates=(1.0, 3.0)):
    """The paper's Δ with w = gap, and w (f₁ - f₀)², for a Hawkes process in one box."""
    gaps, excitement, level = np.empty(count), np.empty(count), 0.0
    for k, (wait, chance) in enumerate(zip(rng.exponential(1 / rate, count), rng.random(count), strict=True)):
        left = 1 + decay * np.log(chance) / level if level else 0
        gaps[k] = min(wait, -np.log(left) / decay) if left > 0 else wait
        excitement[k] = level = level * np.exp(-decay * gaps[k])
        level += branching * decay

    def terms(background):
        share = excitement / (background + excitement)
        value = -decay * share - background - excitement
        slope = decay**2 * share * (1 - share) + decay * excitement
        return value, gaps * value**2 + 2 * (value + gaps * slope)

    (f_before, psi0), (f_after, psi1) = map(terms, rates)
    return np.mean(psi0 - psi1), np.mean(gaps * (f_after - f_before) ** 2)


@pytest.mark.parametrize(("rate", "sign"), [(1.0, -1), (3.0, 1)])
def test_the_papers_corollary_holds_for_a_poisson_process(rate, sign, rng):
    assert exact_scores(rate, 0, rng)[0] == pytest.approx(sign * (3 - 1) ** 2 / rate, rel=0.03)


def test_the_papers_corollary_overstates_the_drift_of_a_hawkes_process(rng):
    """Its proof drops the kernel's decay, which does not cancel between the regimes. The lemma holds."""
    drift, fisher = exact_scores(3.0, 0.5, rng)
    assert drift == pytest.approx(fisher, rel=0.1)
    assert drift < 0.6 * (3 - 1) ** 2 / 3 * (1 - 0.5)


def tuned(state, point, value, learning_rate=0.0):
    tilts = np.zeros(fine_tuning.TILTS_SHAPE)
    fine_tuning.tilts_at(point, tilts)
    delta = fine_tuning.score_and_learn(
        state, tuple(map(float, value)), tilts, (1.0, 1.0, 1.0), learning_rate
    )
    return delta, state[: fine_tuning.TILTS] @ tilts[0]


def test_the_tuned_delta_is_the_difference_of_two_hyvarinen_scores(f0, unseen, rng):
    events, state = unseen.take(np.arange(50)), rng.uniform(0, 1, fine_tuning.STATE)
    scored = inference.evaluate(f0, events)
    for point, value, slope, psi0 in zip(
        events.noisy.astype(float), *scored, scored.hyvarinen(np.ones(3)), strict=True
    ):
        delta, shift = tuned(state, point, value)
        bend = sum((tuned(state, point + step, value)[1] - shift) @ step for step in 1e-6 * np.eye(3)) / 1e-12
        psi1 = ((value - shift) ** 2).sum() + 2 * (slope.sum() - bend)
        assert delta == pytest.approx(psi0 - psi1, abs=1e-4)


def test_fine_tuning_scores_an_event_before_it_learns_from_it(f0, unseen):
    events = unseen.take(np.arange(300))
    events.noisy[:, 1:] -= 2.5
    fixed, learning = np.empty((2, fine_tuning.STATE))
    fine_tuning.reseed(fixed)
    fine_tuning.reseed(learning)
    pairs = list(zip(events.noisy, inference.evaluate(f0, events).value, strict=True))
    without = [tuned(fixed, *pair)[0] for pair in pairs]
    within = [tuned(learning, *pair, learning_rate=1.0)[0] for pair in pairs]
    assert within[0] == without[0]
    assert sum(within) > 1.3 * sum(without) > 0
