"""Rivals that stay sensitive for years, because each box's baseline adapts to its own past."""

import math

import numba
import numpy as np

from detector.evaluation import planting, rivals
from detector.evaluation.boxes import BoxRows
from detector.evaluation.contest import Contest
from detector.evaluation.hits import Hits, Rival
from detector.units import DAY

MEMORY_DAYS, LAG_DAYS = 730, 120  # of a box's baseline; the lag keeps a swarm out of its own baseline


class DriftScan(Rival):
    """The declustered Poisson scan, with a baseline rate that adapts over `MEMORY_DAYS`."""

    def __init__(self, boxes, quiet_days, dead_days):
        super().__init__(boxes.grid, quiet_days, least=math.log(rivals.RATIO))
        self._boxes, self._dead_days = boxes, dead_days

    def hits(self, threshold):
        return self._boxes.hits(*self._levels(rivals.CAP * threshold), threshold)

    def highest(self):
        return self._levels(math.inf)[0].max()

    def _levels(self, cap):
        boxes = self._boxes
        return _drift_levels(boxes.days, boxes.of_row, boxes.rate, self._dead_days, rivals.RATIO, cap)


class Pair:
    """Two rivals that share the notifications equally."""

    def __init__(self, *both):
        self._both = both

    def tune(self, budget):
        return [rival.tune(budget / 2) for rival in self._both]

    def notifications(self, thresholds):
        each = [rival.notifications(level) for rival, level in zip(self._both, thresholds, strict=True)]
        hits = Hits(*map(np.concatenate, zip(*each, strict=True)))
        return hits.take(np.argsort(hits.time))


class DutyContest(Contest):
    def rivals(self, events):
        boxes, step = BoxRows(self.model, events), planting.burst_length(self.model) / DAY
        fast, slow = rivals.surge_rule(boxes, step, self.typical_mag), DriftScan(boxes, self.quiet_days, step)
        return {"surge_rule": fast, "drift_scan": slow, "both_at_half": Pair(fast, slow)}


@numba.njit
def _drift_levels(days, of_row, rate, dead, ratio, cap):
    """A box's baseline is a slowly decaying count of its active steps, minus a quickly decaying one."""
    active = np.minimum(rate, 1 / dead)
    long, short = active * MEMORY_DAYS, active * LAG_DAYS
    cusum, last = np.zeros(len(rate)), np.full(len(rate), days[0] - dead)
    levels, best = np.zeros(len(days)), np.zeros(len(days), np.int64)
    for row in range(len(days)):
        for which, box in enumerate(of_row[row]):
            gap = days[row] - last[box]
            if rate[box] == 0 or gap < dead:
                continue
            usual = (long[box] - short[box]) / (MEMORY_DAYS - LAG_DAYS)
            level = max(0.0, cusum[box] - (ratio - 1) * usual * gap) + math.log(ratio)
            cusum[box], last[box] = min(level, cap), days[row]
            long[box] = long[box] * math.exp(-gap / MEMORY_DAYS) + 1
            short[box] = short[box] * math.exp(-gap / LAG_DAYS) + 1
            if level > levels[row]:
                levels[row], best[row] = level, which
    return levels, best
