"""Simple detectors that an observatory might run instead, each with a statistic per box of side 2δ."""

import math

import numpy as np
from typing_extensions import override

from detector.compiling import compiled
from detector.evaluation.boxes import BoxRows
from detector.evaluation.hits import Hits, Rival

RATIO = 4.0  # the rise in rate that the Poisson scan looks for
CAP = 1.5  # caps the CUSUM at 1.5 × its threshold, or it would stay in alarm for years
RECENT_WINDOWS = 30  # the baseline of a surge, in windows: a month for a window of a day
SURGE_QUIET_WINDOWS, SURGE_ESCALATION = 2, 3.0  # a surge notifies again after a lull, or when it triples
PRODUCTIVITY = 0.8  # aftershocks grow as 10^(0.8 M) (Helmstetter 2003)
LARGE_ABOVE_MEDIAN = 1.5  # magnitude units; at b = 1, one event in 60 is that large

Levels = tuple[np.ndarray, np.ndarray]  # for each row, the level of its highest box, and which box that is


class LevelRival(Rival):
    """A rival whose levels do not depend on its threshold, and are computed once."""

    def __init__(
        self, boxes: BoxRows, levels: Levels, quiet_days: float, least: float, escalation: float = math.inf
    ) -> None:
        super().__init__(boxes.grid, quiet_days, least, escalation)
        self._boxes, self._levels = boxes, levels

    @override
    def hits(self, threshold: float) -> Hits:
        return self._boxes.hits(*self._levels, threshold)

    @override
    def highest(self) -> float:
        return float(self._levels[0].max())


def count_rule(boxes: BoxRows, window_days: float, quiet_days: float) -> Rival:
    """A threshold on the event count in an exponentially decaying window."""
    weights = np.ones(len(boxes.days))
    levels = _window_levels(boxes.days, boxes.of_row, boxes.rate, weights, window_days, False)
    return LevelRival(boxes, levels, quiet_days, least=1.0)


def surge_rule(boxes: BoxRows, window_days: float, typical_mag: float) -> Rival:
    """The decaying count divided by the box's recent rate. A large shock counts as its likely aftershocks."""
    weights = np.fmax(1, 10 ** (PRODUCTIVITY * (boxes.mag - typical_mag - LARGE_ABOVE_MEDIAN)))
    levels = _window_levels(boxes.days, boxes.of_row, boxes.rate, weights, window_days, True)
    return LevelRival(boxes, levels, SURGE_QUIET_WINDOWS * window_days, 1.0, SURGE_ESCALATION)


class PoissonScan(Rival):
    """Page's CUSUM for a rise over the reference's rate. A box counts at most one event in `dead_days`."""

    def __init__(self, boxes: BoxRows, quiet_days: float, dead_days: float = 0.0) -> None:
        super().__init__(boxes.grid, quiet_days, least=math.log(RATIO))
        self._boxes, self._dead_days = boxes, dead_days

    @override
    def hits(self, threshold: float) -> Hits:
        return self._boxes.hits(*self._levels(CAP * threshold), threshold)

    @override
    def highest(self) -> float:
        return float(self._levels(math.inf)[0].max())

    def _levels(self, cap: float) -> Levels:
        return _cusum_levels(self._boxes.days, self._boxes.of_row, self._boxes.rate, self._dead_days, cap)


@compiled(allocates=True)
def _window_levels(
    days: np.ndarray, of_row: np.ndarray, rate: np.ndarray, weights: np.ndarray, window: float, relative: bool
) -> Levels:
    """Each box's decaying count. If `relative`, it is divided by 1 + the box's earlier count per window."""
    memory = RECENT_WINDOWS * window
    fast, slow, last = np.zeros(len(rate)), rate * memory, np.full(len(rate), np.nan)
    levels, best = np.zeros(len(days)), np.zeros(len(days), np.int64)
    for row in range(len(days)):
        for which, box in enumerate(of_row[row]):
            if rate[box] == 0:
                continue
            gap = 0.0 if np.isnan(last[box]) else days[row] - last[box]
            fast[box] = fast[box] * math.exp(-gap / window) + weights[row]
            slow[box] = slow[box] * math.exp(-gap / memory) + weights[row]
            last[box] = days[row]
            usual = (slow[box] - fast[box]) / (RECENT_WINDOWS - 1) if relative else 0.0
            level = fast[box] / (1 + usual)
            if level > levels[row]:
                levels[row], best[row] = level, which
    return levels, best


@compiled(allocates=True)
def _cusum_levels(days: np.ndarray, of_row: np.ndarray, rate: np.ndarray, dead: float, cap: float) -> Levels:
    cusum, last = np.zeros(len(rate)), np.full(len(rate), -np.inf)
    levels, best = np.zeros(len(days)), np.zeros(len(days), np.int64)
    for row in range(len(days)):
        for which, box in enumerate(of_row[row]):
            gap = days[row] - last[box]
            if rate[box] == 0 or gap < dead:
                continue
            level = max(0.0, cusum[box] - (RATIO - 1) * rate[box] * gap) + math.log(RATIO)
            cusum[box], last[box] = min(level, cap), days[row]
            if level > levels[row]:
                levels[row], best[row] = level, which
    return levels, best
