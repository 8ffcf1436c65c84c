"""The reference's background rate at each place."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from detector.compiling import compiled
from detector.geometry.tiles import Grid
from detector.scores.history import PRIOR_EVENTS

_PERIODS = 12


def between(x: np.ndarray, y: np.ndarray, west: float, south: float, east: float, north: float) -> np.ndarray:
    """The indices of the points within these bounds."""
    found = np.empty(len(x), np.int64)
    return found[: _select(x, y, (west, south, east, north), found)]


@compiled
def _select(x: np.ndarray, y: np.ndarray, bounds: tuple[float, ...], found: np.ndarray) -> int:
    (west, south, east, north), count = bounds, 0
    for k in range(len(x)):
        found[count] = k
        count += (south <= y[k]) & (y[k] <= north) & (west <= x[k]) & (x[k] <= east)
    return count


@compiled
def total(weights: np.ndarray) -> float:
    """The sum in double precision. numpy is slow at this for a field of a record array."""
    found = 0.0
    for weight in weights:
        found += weight
    return found


def inside(region: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie in a region, or on its edge."""
    found = np.zeros(len(x), bool)
    if len(near := between(x, y, *region.bounds)):
        shapely.prepare(region)
        found[near] = shapely.intersects_xy(region, x[near], y[near])
    return found


def family(time: np.ndarray, weights: np.ndarray) -> float:
    """The ratio of all events to background (thinned) events, as a median over 12 periods.

    The median includes ordinary small sequences, but not a rare large one.
    """
    period = (time - time[0]) * _PERIODS // (time[-1] - time[0] + 1)
    counts = np.bincount(period)
    return float(np.median(counts[counts > 0] / np.maximum(np.bincount(period, weights)[counts > 0], 1)))


@dataclass(frozen=True)
class ReferenceRates:
    """The reference's epicentres, their background (thinned) weights, and its length in days."""

    grid: Grid
    longitude: np.ndarray
    latitude: np.ndarray
    weights: np.ndarray
    days: float
    family: float  # events per background event; see the function `family`

    @cached_property
    def _south_to_north(self) -> np.ndarray:
        return np.array([self.longitude, self.latitude, self.weights])[
            :, self.latitude.argsort(kind="stable")
        ].copy()

    @cached_property
    def total(self) -> float:
        """The sum of the weights."""
        return float(self.weights.sum(dtype=float))

    def in_band(self, south: float, north: float) -> np.ndarray:
        """The longitudes, latitudes and weights in a band of latitude."""
        first, last = self._south_to_north[1].searchsorted([south, north])
        return self._south_to_north[:, first:last]

    def usual(self, weight: Any, days: float, area_km2: float) -> Any:
        """The expected events per day in an area whose background weights sum to `weight` over `days`.

        A prior of half an event per 2δ × 2δ keeps the rate above zero.
        """
        prior = PRIOR_EVENTS * area_km2 / (2 * self.grid.delta_km) ** 2
        return self.family * weight / days + prior / max(days, self.days)

    def per_day(self, region: shapely.Geometry) -> float:
        """The expected events per day in a region, according to the reference."""
        x, y, weight = self.in_band(*region.bounds[1::2])
        return float(self.usual(weight[inside(region, x, y)].sum(), self.days, self.grid.area_km2(region)))
