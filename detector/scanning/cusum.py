"""The statistic of each box and channel: W ← max(W × fading + Δ, 0), the paper's equation 6 over boxes."""

import math
from typing import NamedTuple

import numpy as np

from detector.compiling import compiled
from detector.scanning.channels import FADING, HOURS, IN_BOXES, PACES, PLACE
from detector.scores import hyvarinen, inference
from detector.scores.history import BOXES_PER_SIZE, VISITS, Visits
from detector.scores.inference import HAZARD, HAZARD_SLOPE, SLOPE, TIME, VALUE

# The added rate that is looked for: θ = max(6 events / pace, 0.2 × the box's rate). A smaller θ would be lost
# in the network's own error, and would miss a swarm that grows for years.
ADDED_EVENTS, LEAST_RISE = 6.0, 0.2
_DRAWN_TOGETHER = 30.0  # θ for the place gap: the next event lies within a thirtieth of the box's area
LARGEST_DELTA = 3.0  # caps Δ, so that one event cannot cross a threshold alone


class Scores(NamedTuple):
    """See `inference.evaluate`. `f1` is empty unless a network was trained on post-change data."""

    f0: np.ndarray
    f1: np.ndarray
    fine_tune: bool


@compiled
def accumulate(
    box_of: np.ndarray, visits: Visits, scores: Scores, boxes: np.ndarray, out: np.ndarray
) -> None:
    """Add each event's Δ to the W of its boxes.

    `out` is `SCORED`. For each channel it gets the W, Δ and size of the event's box with the highest W.
    """
    for k in range(len(box_of)):
        event = out[k]
        if visits.outage[k]:
            _fade(boxes, visits.outage[k])
        for visit in range(VISITS):
            box, gap = boxes[box_of[k, visit]], visits.gap[k, visit]
            for channel in range(IN_BOXES):
                a, b = _terms(visits, scores, k, visit, channel)
                kappa = hyvarinen.fine_tuned(box.sum_a[channel], box.sum_b[channel])
                # κ comes from earlier events only, or the event would be evidence for itself.
                delta = min(kappa * a - kappa * kappa * b / 2, LARGEST_DELTA)
                kept = math.exp(-min(gap / (FADING * PACES[channel]), 50.0)) if box.w[channel] else 0.0
                w = box.w[channel] * kept + delta
                box.w[channel] = max(w, 0.0)
                learns = w > 0 and scores.fine_tune and b > 0
                box.sum_a[channel] = box.sum_a[channel] * kept + a if learns else 0.0
                box.sum_b[channel] = box.sum_b[channel] * kept + b if learns else 0.0
                if w > event.w[channel] or not visit:
                    event.w[channel], event.delta[channel] = w, delta
                    event.size[channel] = visit // BOXES_PER_SIZE
        for channel in range(IN_BOXES):
            event.w[channel] = max(event.w[channel], 0.0)


@compiled
def _fade(boxes: np.ndarray, days: float) -> None:
    """Decay every W over an outage. The rates do not decay then."""
    for channel in range(IN_BOXES):
        kept = math.exp(-min(days / (FADING * PACES[channel]), 50.0))
        for at in range(len(boxes)):
            boxes[at].w[channel] *= kept
            boxes[at].sum_a[channel] *= kept
            boxes[at].sum_b[channel] *= kept


@compiled(inline="always")
def _terms(visits: Visits, scores: Scores, k: int, visit: int, channel: int) -> tuple[float, float]:
    """A and B of `scores.hyvarinen`."""
    f0, f1, gap, rate = scores.f0, scores.f1, visits.gap[k, visit], visits.rate[k, visit]
    if channel == PLACE and len(f1):
        delta = 0.0
        for axis in range(f0.shape[2]):
            delta += hyvarinen.psi(f0[k, visit, axis, VALUE], f0[k, visit, axis, SLOPE])
            delta -= hyvarinen.psi(f1[k, visit, axis, VALUE], f1[k, visit, axis, SLOPE])
        return delta, 0.0
    if channel == PLACE:
        axis, gap, added, crowding = inference.PLACE, visits.place_gap[k, visit], _DRAWN_TOGETHER, 1.0
    else:
        added = max(ADDED_EVENTS / PACES[channel], LEAST_RISE * max(rate, visits.recent_rate[k, visit]))
        axis, crowding = TIME, visits.crowding[k, visit]
    score, hazard = f0[k, visit, axis, VALUE], f0[k, visit, axis, HAZARD] * crowding
    slope, knee = f0[k, visit, axis, HAZARD_SLOPE], hyvarinen.KNEE
    if channel == HOURS:  # the network soon adapts to a surge, so use a Poisson f₀ at the background rate
        score, hazard, slope, knee = 1 - rate * gap, rate, 0.0, 0.0
    return hyvarinen.terms(score, hazard, slope, gap, added, knee)
