"""Boxes of longitude and latitude that may cross 180°."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from detector.geometry.projection import KM_PER_DEGREE


class Bounds(NamedTuple):
    """A bounding box with west ≤ east, so a box across 180° has an edge beyond ±180. On a plane, x and y."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, region: shapely.Geometry, planar: bool = False) -> "Bounds":
        """The narrowest box around a region. The region's polygons must be cut at 180°."""
        return cls._holding(shapely.bounds(shapely.get_parts(region)), planar)

    @classmethod
    def of_geojson(cls, regions: Iterable[Mapping[str, Any]], planar: bool = False) -> "Bounds":
        """`around`, for several MultiPolygons in GeoJSON."""
        shells = (np.array(polygon[0]) for region in regions for polygon in region["coordinates"])
        return cls._holding(np.array([(*shell.min(0), *shell.max(0)) for shell in shells]), planar)

    @classmethod
    def _holding(cls, bounds: np.ndarray, planar: bool) -> "Bounds":
        west, south, east, north = bounds.T
        box = cls(float(west.min()), float(south.min()), float(east.max()), float(north.max()))
        if planar or len(west) == 1:
            return box
        order = np.argsort(west)
        starts, reached = west[order][1:], np.maximum.accumulate(east[order])[:-1]
        gap = np.argmax(starts - reached)
        if starts[gap] - reached[gap] <= 360 - (box.east - box.west):
            return box
        return box._replace(west=float(starts[gap]), east=float(reached[gap]) + 360)

    def centre(self, planar: bool = False) -> tuple[float, float]:
        """The centre, as longitude and latitude, or as x and y."""
        middle = (self.west + self.east) / 2
        return middle if planar else (middle + 180) % 360 - 180, (self.south + self.north) / 2

    def holds(self, x: np.ndarray, y: np.ndarray, planar: bool = False) -> np.ndarray:
        """Which of the points lie in the box or on its edge."""
        eastward = x - self.west if planar else (x - self.west) % 360
        return (eastward >= 0) & (eastward <= self.east - self.west) & (self.south <= y) & (y <= self.north)

    def widened(self, km: float) -> "Bounds":
        """A box that holds every point within `km` of this one."""
        degrees = km / KM_PER_DEGREE
        south, north = self.south - degrees, self.north + degrees
        farthest = max(abs(south), abs(north))
        turn = 180 if farthest >= 90 else degrees / math.cos(math.radians(farthest))
        return Bounds(self.west - turn, max(south, -90), self.east + turn, min(north, 90))

    def sides(self) -> list["Bounds"]:
        """The same part of the globe as one or two boxes within ±180°."""
        if self.east - self.west >= 360:
            return [self._replace(west=-180, east=180)]
        shift = 360 * math.floor((self.west + 180) / 360)
        west, east = self.west - shift, self.east - shift
        if east <= 180:
            return [self._replace(west=west, east=east)]
        return [self._replace(west=west, east=180), self._replace(west=-180, east=east - 360)]
