"""Quickening: background events are added to those that the learned scores expect.

Adding the rate θ takes θ × gap from the score of the box's log gap, and hides the decay of triggering. The
events that are added do not crowd round their neighbours, as the network f₀ expects. So f₁ is the learned
score with these three terms. Each box fine-tunes θ on its events since τ̂.
"""

import math
from typing import Any

import numpy as np

from detector.baseline.scales import MIDDLE
from detector.compiling import compiled
from detector.scanning.visit import Arrival, Bank, Visit
from detector.scores import fine_tuning, gaps
from detector.scores.inference import ScoreValues

KIND, SCALES, SHARES = "clustering", (MIDDLE,), (0.07, 0.01)
URGENT, SCORED = False, True
STATE = [("quickening_pull", "f4"), ("quickening_mass", "f4")]

_SEED, _SEED_EVENTS = 8.5, 10.0  # θ starts at so many background rates, as if so many events had shown it
_THETAS = (6.5, 12.0)  # the bounds of θ
_SHORT = 0.025  # background gaps. The score's weight is 1 / (gap + this): a shorter gap is mostly triggering
_HIDDEN_FROM = 0.06  # background gaps, after which the added events outnumber the triggered ones
_TIME_WEIGHT, SPREAD_WEIGHT = 1.75, 0.7  # they put Δ near the scale of a log-likelihood ratio
_UNCROWDED = 0.5  # the share of f₀'s pull towards the last neighbour that f₁ lacks
_DRAIN = 0.2  # of the least rate that a change adds, so that old evidence does not wait for ever
_TRUST = 0.25  # the power of an event's chance of being background; an aftershock says little of that

_BASE, _PULL, _MASS = range(3)


def gap_terms(score: np.ndarray) -> np.ndarray:
    """For each of `gaps.LOG_GAPS`, the terms of Δ = base + 2 θ pull - θ² mass on the axis of time."""
    gap = np.exp(gaps.LOG_GAPS)
    weight = 1 / (gap + _SHORT)
    # Triggering that dies down lowers the score below a Poisson process's, which is 1 - gap.
    lift = gap / (gap + _HIDDEN_FROM) * np.maximum(1 - gap - score, 0)
    base = -weight * lift * (2 * score + lift) - 2 * np.gradient(weight * lift, gaps.STEP)
    return np.c_[base, weight * gap * (score + lift + 1 - weight * gap), weight * gap**2]


def spread(f0: ScoreValues, point: np.ndarray) -> np.ndarray:
    """Each event's Δ on the two axes of distance, for each unit of `_UNCROWDED`."""
    even = -np.tanh(point[:, 1:].astype(float) / 2)  # the score of places that are evenly spread
    value = f0.value[:, 1:]
    pull, bend = value - even, f0.slope[:, 1:] + (1 - even**2) / 2
    return (2 * pull * value + 2 * bend - _UNCROWDED * pull**2).sum(1)


@compiled(inline="always")
def _between(terms: np.ndarray, at: float, term: int) -> float:
    return terms[int(at), term] + (at - int(at)) * (terms[int(at) + 1, term] - terms[int(at), term])


@compiled(inline="always")
def update(box: Any, w: float, visit: Visit, event: Arrival, bank: Bank) -> tuple[float, float]:
    """The gain is the paper's Δ (equation 6) over θ, which then minimises the sum of ψ₁ since τ̂ (17)."""
    before = max(w - _DRAIN * bank.least_added * visit.days, 0.0)
    if before == 0:
        box.quickening_mass = _SEED_EVENTS / (1 + _SEED)
        box.quickening_pull = _SEED * box.quickening_mass
    at = (math.log(visit.days * visit.background) - gaps.FIRST) / gaps.STEP if visit.days > 0 else 0.0
    at, terms, trust = min(max(at, 0.0), gaps.POINTS - 2.0), event.gap_terms, event.chance**_TRUST
    base, pull, mass = _between(terms, at, _BASE), _between(terms, at, _PULL), _between(terms, at, _MASS)
    theta = min(max(box.quickening_pull / box.quickening_mass, _THETAS[0]), _THETAS[1])
    delta = _TIME_WEIGHT * (base / theta + 2 * pull - theta * mass)
    delta += bank.spread_weight * event.spread if event.known else 0.0
    box.quickening_pull += bank.learning_rate * trust * pull
    box.quickening_mass += bank.learning_rate * trust * mass
    return before, event.caution * fine_tuning.clipped(trust * delta)
