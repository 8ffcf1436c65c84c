"""Trains the score models on a catalog, and derives the bank of alternatives that goes with them."""

from collections.abc import Iterable

import numpy as np

from detector.baseline.levels import FRESH
from detector.baseline.rates import BACKGROUND, TOTAL
from detector.fitting.held_out import Piece
from detector.scanning.alternatives.quickening import SPREAD_WEIGHT
from detector.scanning.alternatives.surge import HEAVY_ABOVE_MEDIAN
from detector.scanning.visit import NO_MAGNITUDES, Bank
from detector.scores import gaps, inference, network
from detector.scores.history import Neighbourhoods
from detector.scores.inference import Weights

MAX_EVENTS = 60_000  # that a score model is trained on; more gain nothing
_HEAVY_IN_ARL = 3.0  # events that count as several, at least
_LEAST_ADDED = 2.0  # events within the ARL, that a lasting change adds even where none are usual


def sample(pieces: Iterable[Piece], rng: np.random.Generator) -> Neighbourhoods:
    """Events of the halo are included, since the model will have to score those too."""
    parts = [piece.neighbourhoods for piece in pieces]
    events = Neighbourhoods(*map(np.concatenate, zip(*parts, strict=True)))
    return events.take(rng.permutation(np.flatnonzero(events.known))[:MAX_EVENTS])


def train(events: Neighbourhoods, rng: np.random.Generator, start: Weights | None = None) -> Weights:
    """A score model of the events, by denoising score matching (equation 12)."""
    return network.train(events, int(rng.integers(1 << 62)), start)


def gap_score(pieces: Iterable[Piece]) -> np.ndarray:
    """The score of the log gaps, in mean gaps of each place's background."""
    log_gaps = []
    for events, _, rates, neighbourhoods in pieces:
        node = tuple((events.position + 0.5).astype(int).T)
        triggered = rates.by_box[0, :, :, TOTAL] - rates.by_box[0, :, :, BACKGROUND]
        in_background = neighbourhoods.point[:, 0] + np.log1p(-triggered[node] / rates.gap_unit[node])
        log_gaps.append(in_background[neighbourhoods.known])
    return gaps.learn_score(np.concatenate(log_gaps))


def heavy_magnitude(mag: np.ndarray, arls: float) -> float:
    """The magnitude above which an event counts as several, in a reference that is so many ARLs long.

    A sparse catalog has few shocks far above its median, and even its largest would not notify alone.
    """
    sized = mag[~np.isnan(mag)]
    if not len(sized):
        return NO_MAGNITUDES
    median, common = np.quantile(sized, [0.5, max(1 - _HEAVY_IN_ARL * arls / len(sized), 0.5)])
    return float(min(median + HEAVY_ABOVE_MEDIAN, common))


def make_bank(
    f0: Weights,
    unseen: Neighbourhoods,
    arl_days: float,
    day: float,
    heavy_from: float,
    fixed_f1: bool,
    fine_tune: bool,
) -> Bank:
    """The alternatives' settings. `unseen` are events that f₀ was not trained on."""
    # For a small change Δ is a log-likelihood ratio times twice the Fisher information, the mean of f₀².
    squares = inference.evaluate(f0, unseen).value.astype(float) ** 2
    information = (squares.sum(0) + 10) / (len(squares) + 20)  # with few events, near a half
    return Bank(
        day=day,
        least_added=_LEAST_ADDED / arl_days,
        heavy_from=heavy_from,
        time_weight=float(0.5 / information[0]),
        space_weight=float(0.5 / information[1:].mean()),
        learning_rate=float(fine_tune),
        fixed_f1=fixed_f1,
        flurry_fading=1 / FRESH,
        spread_weight=SPREAD_WEIGHT,
    )
