"""What an alternative is told when an event falls into a box."""

import math
from typing import NamedTuple

import numpy as np

from detector.compiling import compiled

NO_MAGNITUDES = 1e9
_GROWN = 1.5  # times the reference's rate, at which a box is damped in full


class Bank(NamedTuple):
    """The settings that the alternatives take from a fit."""

    day: float  # the detector's day, in days
    least_added: float  # events a day that a lasting change adds, even where none are usual
    heavy_from: float  # the magnitude above which an event counts as several; `NO_MAGNITUDES` if none does
    time_weight: float  # of the Hyvärinen score; they put Δ on the scale of a log-likelihood ratio
    space_weight: float
    learning_rate: float
    fixed_f1: bool
    flurry_fading: float  # the rate at which its W fades, a detector day; 0 in models before format 3
    spread_weight: float  # of `quickening.spread` in Δ

    def weights(self) -> np.ndarray:
        """The Hyvärinen score's weight for each axis."""
        return np.array([self.time_weight, self.space_weight, self.space_weight])


class Arrival(NamedTuple):
    """An event, as all its boxes see it."""

    mag: float
    triggered: float  # the rate that earlier events cause at its place, for a box of the middle size
    chance: float  # that it is a background event
    interval: float  # the days on the tile's clock that its time stamp stands for
    bustle: float  # how many times as busy as usual the tile is, lately or in that interval; at least 1
    factor: float  # the common factor
    caution: float  # scales evidence down as the factor rises, since more events give chance more tries
    left: float  # the share of a level that still comes from the reference
    known: bool  # whether it has a neighbour, and so a score
    fixed_delta: float  # ψ₀ - ψ₁, where f₁ comes from post-change data
    spread: float  # see `quickening.spread`
    gap_terms: np.ndarray  # see `quickening.gap_terms`
    score: tuple[float, float, float]  # f₀
    tilts: np.ndarray  # see `fine_tuning.tilts_at`
    damping: np.ndarray  # by alternative; see `restraint.Restraint`


class Visit(NamedTuple):
    """A box, as an event finds it. Rates are events a day."""

    days: float  # since the box's last event, by `common_factor.by_others`; 0 for a tie
    watched: float  # the same on the tile's clock without outages, in detector days
    background: float  # the usual rates
    total: float
    reference_background: float  # those of the reference
    reference_total: float
    prior: float  # the rate that is added to any level of the box
    lingering: float  # the rate at which an episode has lately ended there; no usual rate is below it
    passing: tuple[float, float, float]  # see `levels.passing`


@compiled(inline="always")
def drained(w: float, added: float, visit: Visit, event: Arrival) -> float:
    """A likelihood CUSUM just before an event, if the change adds the rate `added` (Page 1954).

    Events that share a time pay for the interval that they stand for, so it can be below zero.
    """
    if visit.days == 0:
        return w
    return max(max(w, 0.0) - added * visit.days, -added * min(event.interval, visit.days))


@compiled(inline="always")
def kept(damping: float, visit: Visit, event: Arrival) -> float:
    """The share of its evidence that a box keeps."""
    if not damping:
        return 1.0
    growth = visit.total / event.factor / (visit.reference_total + visit.prior)
    return math.exp(-damping * min(max(math.log(growth) / math.log(_GROWN), 0.0), 1.0))
