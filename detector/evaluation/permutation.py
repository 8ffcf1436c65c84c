"""The prospective space-time permutation scan, which is what SaTScan runs on cases without a population.

Kulldorff, Heffernan, Hartman, Assunção and Mostashari (2005), PLoS Medicine 2(3): e59.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import spatial
from typing_extensions import override

from detector.compiling import compiled
from detector.evaluation.hits import Hits, Rival
from detector.events import Event
from detector.model import Model
from detector.units import DAY

RADII = np.array([0.5, 1.0, 2.0, 4.0])  # of the circles, in δ
SPANS = np.array([1, 2, 4, 7, 14, 30, 365])  # in steps: the cluster durations, and last the study period
LOCATION_DELTAS = 0.5  # events in a cell of this side share a location, as cases share a postal code
FEWEST_CASES = 2  # SaTScan's default
LEAST_LEVEL = 1.0  # a log-likelihood ratio that almost every step reaches


class PermutationScan(Rival):
    """After each `step` of time, tries cylinders that end then, around each location with a case in it.

    A cylinder's expected count is its circle's share of the study period's cases, times the whole area's
    cases in its span. So a rise of the whole area is not a cluster. Until the stream is as long as the study
    period, the model's usual rates fill in the missing part. The threshold is on the log-likelihood ratio
    itself, and there are no Monte Carlo replications.
    """

    def __init__(self, model: Model, events: Sequence[Event], step: int, quiet_days: float) -> None:
        super().__init__(model.grid, quiet_days, LEAST_LEVEL)
        time, *place = np.array([event[:3] for event in events]).T
        usual_longitude, usual_latitude, per_day = model.usual_map()
        longitude, latitude = np.r_[usual_longitude, place[1]], np.r_[usual_latitude, place[0]]
        points = model.grid.cartesian(longitude, latitude) / model.settings.delta_km
        cells = np.floor(points / LOCATION_DELTAS)
        _, first, location = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        of_usual, of_event = np.split(location.ravel(), [len(per_day)])
        usual = np.bincount(of_usual, per_day * step / DAY, len(first))
        # Dates and months are uneven, so their stamps are put in the middle of a step.
        origin = time[0] - model.interval_days * DAY / 2 if model.interval_days else 0
        steps = ((time - origin) // step).astype(np.int64)
        level, radius = _levels(steps - steps[0], of_event, usual, *_rings(points[first]))
        # A step is reported with its last event, and its most likely cluster comes first.
        reported = time[np.searchsorted(steps, steps, "right") - 1]
        centre = first[of_event]
        found = Hits(reported, longitude[centre], latitude[centre], RADII[radius], level)
        self._found = found.take(np.lexsort((-level, steps)))

    @override
    def hits(self, threshold: float) -> Hits:
        return self._found.take(self._found.level >= threshold)

    @override
    def highest(self) -> float:
        return float(self._found.level.max())


def _rings(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each location and radius, the locations in that ring, in CSR form: (starts, members)."""
    tree = spatial.KDTree(points)
    pairs = tree.sparse_distance_matrix(tree, RADII[-1], output_type="ndarray")
    ring = pairs["i"] * len(RADII) + np.searchsorted(RADII[:-1], pairs["v"])
    starts = np.r_[0, np.cumsum(np.bincount(ring, minlength=len(points) * len(RADII)))]
    return starts, pairs["j"][np.argsort(ring)]


@compiled(allocates=True)
def _levels(
    steps: np.ndarray, location: np.ndarray, usual: np.ndarray, starts: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a location's first event in each step, the highest log-likelihood ratio there and its circle."""
    level, radius = np.zeros(len(steps)), np.zeros(len(steps), np.int64)
    cases = np.zeros((len(usual), len(SPANS)))  # at each location, in each span up to now
    oldest, tried = np.zeros(len(SPANS), np.int64), np.full(len(usual), -1)
    all_usual, begin = usual.sum(), 0
    while begin < len(steps):
        now, end = steps[begin], np.searchsorted(steps, steps[begin], "right")
        for event in range(begin, end):
            cases[location[event]] += 1
        for span in range(len(SPANS)):
            while steps[oldest[span]] <= now - SPANS[span]:
                cases[location[oldest[span]], span] -= 1
                oldest[span] += 1
        missing = max(0, SPANS[-1] - 1 - now)
        total = end - oldest[-1] + missing * all_usual
        for event in range(begin, end):
            centre = location[event]
            if tried[centre] == now:
                continue
            tried[centre], inside, stand_in = now, np.zeros(len(SPANS)), 0.0
            for circle in range(len(RADII)):
                ring = centre * len(RADII) + circle
                for member in members[starts[ring] : starts[ring + 1]]:
                    stand_in += missing * usual[member]
                    for span in range(len(SPANS)):
                        inside[span] += cases[member, span]
                for span in range(len(SPANS) - 1):
                    expected = (inside[-1] + stand_in) * (end - oldest[span]) / total
                    ratio = _log_likelihood_ratio(inside[span], expected, total)
                    if ratio > level[event]:
                        level[event], radius[event] = ratio, circle
        begin = end
    return level, radius


@compiled
def _log_likelihood_ratio(cases: float, expected: float, total: float) -> float:
    if cases < FEWEST_CASES or cases <= expected:
        return 0.0
    return cases * math.log(cases / expected) + (total - cases) * math.log(
        (total - cases) / (total - expected)
    )
