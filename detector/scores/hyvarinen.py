"""Δ = ψ₀ - ψ₁, where ψ = w f² + 2 (w f)′ is the weighted Hyvärinen score (the paper's equation 8).

Derivatives are over the logarithm of the gap g. The post-change model has a rate κθ added: f₁ = f₀ - κθg.
With the weight w = h / (2θg),

    Δ = κA - κ²B / 2,  where A = h f₀ + h′ and B = hθg.

Under f₀ the mean of A is zero for any h, so that of Δ is negative.
"""

import math

from detector.compiling import compiled

KNEE = 0.3  # h tapers to zero for gaps under 0.3 / θ, which are more likely an aftershock's
_PRIOR = 30.0  # shrinks κ towards 1, with the weight of about ten events
_GREATEST_KAPPA = 3.0
_POST_CHANGE_WEIGHT = 0.5  # the w that makes Δ a log-likelihood ratio for a small change of a Poisson rate


@compiled(inline="always")
def terms(
    score: float, hazard: float, hazard_slope: float, gap: float, added: float, knee: float
) -> tuple[float, float]:
    """A and B for one event, with h = ln(1 + θ/λ) × (1 + knee) θg / (θg + knee).

    The first factor is the event's log-likelihood ratio, so an event that f₀ expected counts for little.
    `hazard` is λ at the event's own place, and `added` is θ.
    """
    scaled = added * gap
    ramp, ratio = (1 + knee) * scaled / (scaled + knee), math.log(1 + added / hazard)
    h = ramp * ratio
    slope = h * knee / (scaled + knee) - ramp * hazard_slope * added / (added + hazard)
    return h * score + slope, h * scaled


@compiled(inline="always")
def fine_tuned(sum_a: float, sum_b: float) -> float:
    """The κ that minimises the sum of ψ₁ since τ̂ (equation 17), with a prior: (30 + ΣA) / (30 + ΣB).

    It is clipped to [1, 3]. The lower limit is 1 because θ is the smallest rise that is looked for.
    """
    return min(max((_PRIOR + sum_a) / (_PRIOR + sum_b), 1.0), _GREATEST_KAPPA)


@compiled(inline="always")
def psi(score: float, slope: float) -> float:
    """ψ with a constant weight, used when f₁ is a separately trained network."""
    return _POST_CHANGE_WEIGHT * (score * score + 2 * slope)
