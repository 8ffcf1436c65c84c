"""The reference's background rate at each place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from detector.geometry.tiles import Grid
from detector.scores.history import PRIOR_EVENTS


def inside(region: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie in a region, or on its edge."""
    west, south, east, north = region.bounds
    found = (south <= y) & (y <= north) & (west <= x) & (x <= east)
    if len(near := np.flatnonzero(found)):
        shapely.prepare(region)
        found[near] = shapely.intersects_xy(region, x[near], y[near])
    return found


@dataclass(frozen=True)
class ReferenceRates:
    """The reference's events, each with what it added to the background, and the days that they took."""

    grid: Grid
    longitude: np.ndarray
    latitude: np.ndarray
    weights: np.ndarray
    days: float

    @cached_property
    def _south_to_north(self) -> np.ndarray:
        return np.array([self.longitude, self.latitude, self.weights])[
            :, self.latitude.argsort(kind="stable")
        ].copy()

    def between(self, south: float, north: float) -> np.ndarray:
        """The longitudes, latitudes and weights in a band of latitude."""
        first, last = self._south_to_north[1].searchsorted([south, north])
        return self._south_to_north[:, first:last]

    def prior(self, area_km2: float) -> float:
        """The events that an area is credited with, besides its own."""
        return PRIOR_EVENTS * area_km2 / (2 * self.grid.delta_km) ** 2

    def per_day(self, region: shapely.Geometry) -> float:
        """The reference's background rate in a region."""
        x, y, weight = self.between(*region.bounds[1::2])
        return float(weight[inside(region, x, y)].sum() + self.prior(self.grid.area_km2(region))) / self.days
