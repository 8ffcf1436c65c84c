"""A zone that has a name: a circle, or the polygons of a file."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import shapely

from detector.geometry.projection import EARTH_KM
from detector.geometry.tiles import Grid, Point
from detector.geometry.zones import Zone

_QUARTER_SEGMENTS = 32  # of the polygon that approximates a circle, which is then 0.03% wider


@dataclass(frozen=True)
class NamedZone:
    """A named area, including its border. It has either a `wkt`, or a `centre` and a `radius_km`."""

    name: str
    wkt: str | None = None
    centre: Point | None = None  # longitude and latitude, or x and y on a plane
    radius_km: float = 0.0

    @cached_property
    def _polygons(self) -> Zone:
        return Zone(self.wkt or "")

    def _projected_radius(self, grid: Grid) -> float:
        """The radius in projected km.

        The globe's projection shortens a great-circle distance to its chord.
        """
        return self.radius_km if grid.is_flat else 2 * EARTH_KM * math.sin(self.radius_km / 2 / EARTH_KM)

    def holds(self, grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which points are in the zone. For a circle the test is the exact great-circle distance."""
        if self.centre is None:
            return self._polygons.mask(x, y)
        return np.hypot(*grid.to_km(x, y, *self.centre)) <= self._projected_radius(grid)

    def shape(self, grid: Grid) -> shapely.MultiPolygon:
        """Polygons that cover all that it `holds`."""
        if self.centre is None:
            return self._polygons.shape
        return _circle(grid, self.centre, self._projected_radius(grid))

    def meets(self, grid: Grid, region: shapely.Geometry) -> bool:
        """Whether any of a region lies in it."""
        return bool(self.shape(grid).intersects(region))


@lru_cache(maxsize=1024)
def _circle(grid: Grid, centre: Point, radius: float) -> shapely.MultiPolygon:
    outer_radius = radius / math.cos(math.pi / 4 / _QUARTER_SEGMENTS)
    shape = grid.region(shapely.Point(0, 0).buffer(outer_radius, _QUARTER_SEGMENTS), centre)
    shape = grid.union([shape.simplify(radius / grid.km_per_unit * 1e-4)])
    shapely.prepare(shape)
    return shape
