"""The score network, the Hyvärinen score and Δ, against autograd, closed forms and finite differences."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar

from detector.scores import hyvarinen, inference, network
from detector.scores.history import INPUTS, RATE_INPUT, Visits
from detector.scores.inference import (
    AXES,
    COMPONENTS,
    HAZARD,
    HAZARD_SLOPE,
    INPUT_SCALE,
    PLACE,
    SLOPE,
    TIME,
    VALUE,
    Weights,
)

LOG_GAPS, STEP = np.linspace(-16, 4, 8001, retstep=True)
GAPS = np.exp(LOG_GAPS)
# The weights and the rates of a mixture of exponential densities.
POISSON, CLUSTERED = ([1.0], [1.0]), ([0.7, 0.3], [1.0, 30.0])


def evaluate(weights, inputs, gaps):
    """By (visit, axis, quantity), for gaps by (visit, axis)."""
    gap, place_gap = gaps.T[:, :, None].copy()
    visits = Visits(gap, place_gap, gap, gap, gap, inputs[:, None].astype(np.float32), gap, gap[:, 0])
    return inference.evaluate(weights, visits)[:, 0]


@pytest.fixture(scope="module")
def untrained():
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.manual_seed(0)
        found = network.ScoreNetwork()
        found.output.weight.normal_(0, 1)
    return found


@pytest.fixture
def visits(rng):
    return rng.normal(0, 2, (500, INPUTS)).astype(np.float32), np.exp(rng.uniform(-8, 1, (500, len(AXES))))


def test_the_compiled_network_equals_the_torch_one(untrained, visits):
    with torch.no_grad():
        expected = untrained(*(torch.tensor(one, dtype=torch.float32) for one in visits)).numpy()
    found = evaluate(untrained.weights(), *visits)[..., VALUE]
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-3)
    assert found.std() > 1


@pytest.mark.parametrize("axis", AXES)
def test_the_score_and_the_hazard_are_those_of_the_mixture(untrained, visits, axis):
    """Each by autograd, from nothing but the probability that a gap is longer."""
    (inputs, gaps), weights = visits, untrained.weights()
    output = inputs.astype(float) * INPUT_SCALE
    for layer in weights:
        output = output @ layer[:-1] + layer[-1]
        output = output if layer is weights.output else np.maximum(output, 0)
    log_weights, log_rates = torch.tensor(output.reshape(-1, len(AXES), 2, COMPONENTS)[:, axis]).unbind(1)
    log_rates = log_rates + torch.tensor(inputs[:, [RATE_INPUT]]) * (axis == TIME)
    u = torch.tensor(np.log(gaps[:, axis]), requires_grad=True)

    def slope(values):
        return torch.autograd.grad(values.sum(), u, create_graph=True)[0]

    log_survival = (log_weights.log_softmax(1) - (log_rates + u[:, None]).exp()).logsumexp(1)
    hazard = -slope(log_survival) / u.exp()
    score = slope(hazard.log() + u + log_survival)
    expected = {VALUE: score, SLOPE: slope(score), HAZARD: hazard, HAZARD_SLOPE: slope(hazard.log())}
    found = evaluate(weights, inputs, gaps)[:, axis]
    for quantity, values in expected.items():
        assert found[:, quantity] == pytest.approx(values.detach().numpy(), rel=1e-3, abs=1e-4)


def test_the_poisson_network_has_the_background_rate_whatever_the_history(visits):
    (inputs, gaps), found = visits, evaluate(Weights.poisson(), *visits)
    rates = np.c_[np.exp(inputs[:, RATE_INPUT].astype(float)), np.ones(len(inputs))]
    assert found[..., HAZARD] == pytest.approx(rates)
    assert found[..., VALUE] == pytest.approx(1 - rates * gaps, rel=1e-5, abs=1e-5)


def test_scores_are_finite_far_outside_the_reference(untrained, visits, rng):
    gaps = rng.choice([1e-5, 1.0, 1e5], visits[1].shape)
    found = evaluate(untrained.weights(), np.clip(visits[0] * 10, -25, 25), gaps)
    assert np.isfinite(found).all()
    assert (found[..., HAZARD] > 0).all()


def mixture(weights, rates):
    """At each of `LOG_GAPS`: their density, its score, the hazard, and the slope of its logarithm."""
    alive = np.exp(-np.outer(GAPS, np.subtract(rates, min(rates)))) * weights
    hazard = alive @ rates / alive.sum(1)
    log_density = np.log(alive @ rates) + LOG_GAPS - min(rates) * GAPS
    return np.exp(log_density), derivative(log_density), hazard, derivative(np.log(hazard))


def derivative(values):
    return np.gradient(values, STEP, edge_order=2)


def terms(normal, added, knee=hyvarinen.KNEE):
    """A and B at each of `LOG_GAPS`."""
    rows = zip(*mixture(*normal)[1:], GAPS, strict=True)
    return np.array([hyvarinen.terms(*row, added, knee) for row in rows]).T


def psi(score, weight):
    return weight * score**2 + 2 * derivative(weight * score)


@pytest.mark.parametrize("normal", [POISSON, CLUSTERED])
@pytest.mark.parametrize(("added", "knee"), [(0.3, hyvarinen.KNEE), (5.0, hyvarinen.KNEE), (5.0, 0.0)])
def test_delta_is_the_difference_of_two_weighted_hyvarinen_scores(normal, added, knee):
    (_, f0, hazard, _), (a, b), scaled = mixture(*normal), terms(normal, added, knee), added * GAPS
    weight = np.log1p(added / hazard) * (1 + knee) / (scaled + knee) / 2
    for kappa in (0.5, 1.0, 2.5):
        expected = psi(f0, weight) - psi(f0 - kappa * scaled, weight)
        within = slice(2000, -5)  # below that the weight without a knee is too steep for differences
        assert (kappa * a - kappa**2 * b / 2)[within] == pytest.approx(expected[within], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("normal", [POISSON, CLUSTERED])
@pytest.mark.parametrize("added", [0.3, 2.0, 20.0])
def test_delta_falls_under_normal_activity_and_rises_once_a_rate_is_added(normal, added):
    (weights, rates), (a, b) = normal, terms(normal, added)
    before, after = (mixture(weights, np.add(rates, extra))[0] * STEP for extra in (0, added))
    assert (before.sum(), after.sum()) == pytest.approx((1, 1), abs=1e-4)
    assert before @ a == pytest.approx(0, abs=1e-4)
    assert before @ (a - b / 2) < 0 < after @ (a - b / 2)


def test_an_event_at_an_aftershocks_gap_counts_for_little_at_a_slow_pace():
    a, b = terms(CLUSTERED, added=0.3)
    delta = a - b / 2
    assert np.abs(delta[GAPS < 0.02]).max() < delta.max() / 20


@pytest.mark.parametrize(("count", "true_kappa"), [(5, 2), (500, 2), (500, 0.8), (500, 0.01), (500, 50)])
def test_fine_tuning_minimises_the_sum_of_psi_1_and_its_prior(rng, count, true_kappa):
    added, f0 = 2.0, mixture(*POISSON)[1]
    a, b = terms(POISSON, added)
    weight = b / (2 * (added * GAPS) ** 2)
    seen = GAPS.searchsorted(rng.exponential(1 / (1 + true_kappa * added), count))

    def loss(kappa):
        return psi(f0 - kappa * added * GAPS, weight)[seen].sum() + hyvarinen._PRIOR * (kappa - 1) ** 2 / 2

    bounds = 1, hyvarinen._GREATEST_KAPPA
    found = hyvarinen.fine_tuned(a[seen].sum(), b[seen].sum())
    assert found == pytest.approx(minimize_scalar(loss, bounds=bounds).x, abs=1e-3)
    if count > 100:
        assert found == pytest.approx(np.clip(true_kappa, *bounds), rel=0.2)


def test_without_events_fine_tuning_leaves_f1_at_its_seed():
    assert hyvarinen.fine_tuned(0.0, 0.0) == 1


@pytest.mark.parametrize(("rate", "sign"), [(1.0, -1), (1.1, 1)])
def test_the_mean_of_the_post_change_delta_is_near_that_of_a_log_likelihood_ratio(rate, sign):
    """For a small change of a Poisson rate, from 1 to 1.1."""
    delta = [hyvarinen.psi(1 - gap, -gap) - hyvarinen.psi(1 - 1.1 * gap, -1.1 * gap) for gap in GAPS]
    density = mixture([1.0], [rate])[0] * STEP
    assert np.sign(density @ delta) == sign
    assert density @ delta == pytest.approx(2 * density @ (np.log(1.1) - 0.1 * GAPS), rel=0.1)


def examples(rng, count, longest=np.inf):
    """Gaps are `CLUSTERED` where the last input is positive, and else `POISSON`; in units of a rate."""
    inputs = rng.normal(0, 1, (count, INPUTS))
    inputs[:, -1] = rng.choice([-3, 3], count)
    gaps, unit = rng.exponential(1, (count, len(AXES))), np.exp(inputs[:, RATE_INPUT])
    gaps[:, TIME] /= np.where(inputs[:, -1] > 0, rng.choice(CLUSTERED[1], count, p=CLUSTERED[0]), 1)
    seen, ends = gaps[:, TIME] < longest, np.full_like(gaps, np.inf)
    gaps[:, TIME], ends[:, TIME] = gaps[:, TIME] / unit, longest / unit
    return network.Examples(inputs[seen], gaps[seen], ends[seen])


def hazard_error(weights, held_out):
    """By axis, the mean of |ln(learned hazard / true hazard)|."""
    inputs, gaps, _ = held_out
    unit, true = np.exp(inputs[:, RATE_INPUT]), np.ones_like(gaps)
    clustered = np.interp(gaps[:, TIME] * unit, GAPS, mixture(*CLUSTERED)[2])
    true[:, TIME] = np.where(inputs[:, -1] > 0, clustered, 1) * unit
    return np.abs(np.log(evaluate(weights, inputs, gaps)[..., HAZARD] / true)).mean(0)


def test_score_matching_recovers_a_known_density(rng):
    learned, held_out = network.train(examples(rng, 30_000), seed=0), examples(rng, 3000)
    assert hazard_error(Weights.poisson(), held_out)[TIME] > 0.3
    assert hazard_error(learned, held_out)[[TIME, PLACE]] == pytest.approx([0, 0], abs=0.15)


def test_the_noise_does_not_make_a_poisson_rate_come_out_too_low(rng):
    """A mean score above zero would add up in a busy box, and pass for a change."""
    inputs, gaps, _ = examples(rng, 20_000)
    scores = evaluate(network.train(examples(rng, 30_000), seed=0), inputs, gaps)
    assert -0.05 < scores[inputs[:, -1] < 0][..., VALUE].mean() < 0.01


def test_the_weight_makes_up_for_gaps_that_the_catalogs_end_cut_off(rng):
    cut, held_out = examples(rng, 30_000, longest=2.0), examples(rng, 3000)
    unaware = cut._replace(longest=np.full_like(cut.longest, np.inf))
    weighted, plain = (hazard_error(network.train(one, seed=0), held_out)[TIME] for one in (cut, unaware))
    assert weighted < 0.2 < plain


def test_training_is_repeatable_and_leaves_torch_as_it_was(rng):
    few, before = examples(rng, 100), (torch.get_num_threads(), torch.get_rng_state().tolist())
    first, again, other = (network.train(few, seed).output.tolist() for seed in (1, 1, 2))
    assert first == again != other
    assert (torch.get_num_threads(), torch.get_rng_state().tolist()) == before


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


@pytest.mark.parametrize(
    ("gap", "rate", "delta"), [(20, 0.05, -159), (1 / 144, 40, 0.01), (1 / 3, 0.05, 2.94)]
)
def test_the_manuals_worked_example(gap, rate, delta):
    a, b = hyvarinen.terms(1 - rate * gap, rate, 0.0, gap, 3.0, hyvarinen.KNEE)
    assert a - b / 2 == pytest.approx(delta, rel=0.005, abs=0.001)
