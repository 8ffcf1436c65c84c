"""The base of the rival detectors. A *hit* is a window whose statistic (`level`) reaches the threshold."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from detector.compiling import compiled
from detector.geometry.tiles import Grid
from detector.units import DAY

TUNING_STEPS = (0.8, 0.98)  # factors by which a threshold is lowered: coarsely, then finely


class Hits(NamedTuple):
    """The windows that were over a threshold, in time order."""

    time: np.ndarray
    longitude: np.ndarray  # of the window's centre
    latitude: np.ndarray
    reach: np.ndarray  # its half-width, in δ
    level: np.ndarray

    def take(self, which: np.ndarray | slice) -> "Hits":
        """The hits that an index array or a slice selects."""
        return Hits(*(column[which] for column in self))


class Rival(ABC):
    """A simple detector that has seen one stream, and gives its notifications for any threshold.

    A hit notifies unless another came within δ of its window in the last `quiet_days`, and its level is less
    than `escalation` times that one's. No threshold is tried below `least`.
    """

    def __init__(self, grid: Grid, quiet_days: float, least: float, escalation: float = math.inf) -> None:
        self._grid, self._quiet_days, self._least, self._escalation = grid, quiet_days, least, escalation

    @abstractmethod
    def hits(self, threshold: float) -> Hits:
        """Every window whose level is at least `threshold`."""

    @abstractmethod
    def highest(self) -> float:
        """A level that no window exceeds."""

    def notifications(self, threshold: float) -> Hits:
        """The hits that notify."""
        hits = self.hits(threshold)
        centres = self._grid.cartesian(hits.longitude, hits.latitude) / self._grid.delta_km
        return hits.take(
            _are_news(hits.time / DAY, centres, hits.reach, hits.level, self._quiet_days, self._escalation)
        )

    def tune(self, budget: float) -> float:
        """Lower the threshold, in hindsight, for as long as it gives at most `budget` notifications."""
        threshold = max(self.highest(), self._least) / TUNING_STEPS[-1]
        for step in TUNING_STEPS:
            while threshold * step > self._least and len(self.notifications(threshold * step).time) <= budget:
                threshold *= step
        return threshold


@compiled(allocates=True)
def _are_news(
    days: np.ndarray,
    centres: np.ndarray,
    reach: np.ndarray,
    level: np.ndarray,
    quiet: float,
    escalation: float,
) -> np.ndarray:
    """Which hits notify. Lengths are in δ.

    A hit within δ of a recent one of the same width only refreshes that one, to keep the list short.
    """
    recent, last, peak = np.empty(len(days), np.int64), np.empty(len(days)), np.empty(len(days))
    news, live = np.ones(len(days), np.bool_), 0
    for hit in range(len(days)):
        kept, refreshed = 0, False
        for at in range(live):
            if days[hit] - last[at] > quiet:
                continue
            other = recent[at]
            recent[kept], last[kept], peak[kept] = other, last[at], peak[at]
            squared = 0.0
            for axis in range(centres.shape[1]):
                squared += (centres[hit, axis] - centres[other, axis]) ** 2
            if squared <= (reach[hit] + reach[other] + 1) ** 2 and level[hit] < escalation * peak[kept]:
                news[hit] = False
            if squared <= 1 and reach[hit] == reach[other]:
                last[kept], peak[kept], refreshed = days[hit], max(peak[kept], level[hit]), True
            kept += 1
        if not refreshed:
            recent[kept], last[kept], peak[kept] = hit, days[hit], level[hit]
            kept += 1
        live = kept
    return news
