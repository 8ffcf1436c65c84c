"""The region of an alarm that a fixed rule opens."""

import numpy as np
import shapely

from detector.baseline.rates import inside
from detector.geometry.tiles import Grid, Point
from detector.rules.zone import NamedZone

# These limits keep an alert far below Kafka's maximum message size.
_MOST_DISCS = 64
_MOST_CORNERS = 5000  # where the region follows a zone's border
_WIDEST_KM = 1000.0  # on the globe. A few hundred such discs cover all of it


def around(grid: Grid, x: np.ndarray, y: np.ndarray, zone: NamedZone | None) -> shapely.MultiPolygon:
    """The part of the zone within about δ of the points. Many scattered points get fewer, wider discs."""
    radius = grid.delta_km
    while len(centres := _centres(grid, x, y, radius)) > _MOST_DISCS and (
        grid.is_flat or radius < _WIDEST_KM
    ):
        radius *= 2
    discs = [grid.region(shapely.Point(0, 0).buffer(radius, 4), centre) for centre in centres]
    region = grid.union(shapely.simplify(discs, radius / grid.km_per_unit / 100))
    part = grid.union([region & zone.shape(grid)]) if zone else region
    # Rounding may cut off a point on the zone's border.
    return part if shapely.get_num_coordinates(part) <= _MOST_CORNERS and inside(part, x, y).all() else region


def _centres(grid: Grid, x: np.ndarray, y: np.ndarray, radius: float) -> list[Point]:
    """Some of the points, such that each of the others is within half the radius of one."""
    centres = []
    while len(x):
        centres.append((float(x[0]), float(y[0])))
        left = np.hypot(*grid.to_km(x, y, *centres[-1])) > radius / 2
        x, y = x[left], y[left]
    return centres
