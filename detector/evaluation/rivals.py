"""What an observatory would run instead, over the same boxes of half-width δ and the same usual rates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from detector.events import Event
from detector.model import Model
from detector.units import DAY

RATIO = 4.0  # the rise in rate that the scans look for
CAP = 1.5  # thresholds; a CUSUM left to grow would stay in alarm for years
SAME_ALARM = 3  # δ
_PADDING = 2  # nodes round a tile's lattice, so that every event has its sixteen boxes


class Rule(NamedTuple):
    """A count over an exponential window if `window_days` is set, else a Poisson likelihood CUSUM."""

    window_days: float = 0.0
    dead_days: float = 0.0  # a box counts at most one event in this time


def rules(burst_days: float) -> dict[str, Rule]:
    return {
        "count_rule": Rule(window_days=burst_days),
        "poisson_scan": Rule(),
        "declustered_scan": Rule(dead_days=burst_days),
    }


class Hits(NamedTuple):
    """Each event that left a box over the threshold, and the centre of its highest box."""

    time: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray


class Boxes:
    """A stream in time order, laid out for the rivals."""

    def __init__(self, model: Model, events: Sequence[Event]) -> None:
        self._grid = grid = model.grid
        time, latitude, longitude = np.array([event[:3] for event in events]).T
        index, tiles, x, y = grid.route(longitude, latitude)
        self._time, self._longitude, self._latitude = time[index], longitude[index], latitude[index]
        self._points = grid.cartesian(self._longitude, self._latitude)
        self._first, self._stride = np.zeros((2, len(index)), np.int64)
        self._corner = np.zeros((len(index), 2))  # kilometres from an event to the centre of its first box
        order, rates, offset = np.argsort(tiles, kind="stable"), [], 0
        numbers, starts = np.unique(tiles[order], return_index=True)
        for tile, rows in zip(numbers.tolist(), np.split(order, starts[1:]), strict=True):
            usual = model.rates(tile)
            # Boxes that reach past the halo are another tile's to scan.
            rate = np.pad(usual.total[2:-2, 2:-2], 2 + _PADDING).astype(np.float32)
            position = usual.lattice.position(x[rows], y[rows])
            node = position.astype(np.int64) - 1
            self._first[rows] = offset + (node + _PADDING) @ (rate.shape[1], 1)
            self._stride[rows], self._corner[rows] = rate.shape[1], (node - position) * grid.delta_km / 2
            rates.append(rate.ravel())
            offset += rate.size
        self._rate = np.concatenate(rates)

    def _run(self, rule: Rule, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        best = _scan(self._time / DAY, self._first, self._stride, self._rate, threshold, *rule)
        return np.flatnonzero(best >= 0), best[best >= 0]

    def hits(self, rule: Rule, threshold: float) -> Hits:
        rows, box = self._run(rule, threshold)
        x, y = (self._corner[rows] + np.c_[box // 4, box % 4] * self._grid.delta_km / 2).T
        return Hits(self._time[rows], *self._grid.from_km(x, y, self._longitude[rows], self._latitude[rows]))

    def alarms(self, rule: Rule, threshold: float, quiet_days: float) -> int:
        """A hit starts an alarm unless another came within about 3δ in the last `quiet_days`."""
        rows, _ = self._run(rule, threshold)
        return _count_alarms(self._time[rows] / DAY, self._points[rows] / self._grid.delta_km, quiet_days)

    def tune(self, rule: Rule, alarms: int, quiet_days: float) -> float:
        """Lower the threshold, in hindsight, for as long as the rule raises no more than `alarms`."""
        threshold = 2.0 * len(self._time)
        # At the least, a rule needs more than one event.
        least = 1.0 if rule.window_days else math.log(RATIO)
        for step in (0.8, 0.98):
            while threshold * step > least and self.alarms(rule, threshold * step, quiet_days) <= alarms:
                threshold *= step
        return threshold


@numba.njit(cache=True)
def _scan(
    days: np.ndarray,
    first: np.ndarray,
    stride: np.ndarray,
    rate: np.ndarray,
    threshold: float,
    window: float,
    dead: float,
) -> np.ndarray:
    """For each row, which of its sixteen boxes is highest over the threshold, or -1."""
    level, last = np.zeros(len(rate)), np.full(len(rate), -np.inf)
    best = np.full(len(days), -1)
    for row in range(len(days)):
        highest = threshold
        for which in range(16):
            box = first[row] + which // 4 * stride[row] + which % 4
            gap = days[row] - last[box]
            if rate[box] == 0 or gap < dead:
                continue
            if window:
                value = level[box] = level[box] * math.exp(-gap / window) + 1
            else:
                value = max(0.0, level[box] - (RATIO - 1) * rate[box] * gap) + math.log(RATIO)
                level[box] = min(value, CAP * threshold)
            last[box] = days[row]
            if value >= highest:
                highest, best[row] = value, which
    return best


@numba.njit(cache=True)
def _count_alarms(days: np.ndarray, points: np.ndarray, quiet: float) -> int:
    """`points` are in δ. Hits within δ of an earlier one only refresh it, which keeps the search short."""
    anchors, last = np.empty(len(days), np.int64), np.empty(len(days))
    live = alarms = 0
    for row in range(len(days)):
        kept, known, refreshed = 0, False, False
        for at in range(live):
            if days[row] - last[at] > quiet:
                continue
            anchors[kept], last[kept] = anchors[at], last[at]
            squared = 0.0
            for axis in range(points.shape[1]):
                squared += (points[row, axis] - points[anchors[kept], axis]) ** 2
            known |= squared <= SAME_ALARM**2
            if squared <= 1:
                last[kept], refreshed = days[row], True
            kept += 1
        if not refreshed:
            anchors[kept], last[kept] = row, days[row]
            kept += 1
        live, alarms = kept, alarms + (not known)
    return alarms
