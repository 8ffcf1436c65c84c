"""The outline of the whole area, which is the region of a `regional` alarm."""

import numpy as np
import shapely
from shapely.affinity import translate

from detector.baseline.reference import Columns
from detector.geometry.projection import wrap
from detector.geometry.tiles import GlobeGrid, Grid

# Minimum size for the whole-area channel. Squares have side δ, and their effective number is (Σn)² / Σn².
_FEWEST_SQUARES, _FEWEST_EVENTS = 50, 240
_BUSY = 0.95  # each square's count is capped at this quantile
_OUTLINED = 0.995  # coordinates beyond this quantile, at either end, are outliers


def outline(grid: Grid, events: Columns) -> shapely.MultiPolygon | None:
    """The outline, or None if the events are too few or too concentrated to watch the area as a whole."""
    x, y = grid.to_km(events.longitude, events.latitude, *grid.origin)
    _, sizes = np.unique((x // grid.delta_km) + 1j * (y // grid.delta_km), return_counts=True)
    # Cap the counts, so that one large sequence does not dominate.
    sizes = np.minimum(sizes, np.quantile(sizes, _BUSY))
    if len(x) < _FEWEST_EVENTS or sizes.sum() ** 2 / (sizes**2).sum() < _FEWEST_SQUARES:
        return None
    return _hull(grid, events)


def _hull(grid: Grid, events: Columns) -> shapely.MultiPolygon:
    """The convex hull of the events, without the outliers."""
    is_globe, east = isinstance(grid, GlobeGrid), grid.origin[0]
    points = np.c_[east + wrap(events.longitude - east) if is_globe else events.longitude, events.latitude]
    low, high = np.quantile(points, [1 - _OUTLINED, _OUTLINED], axis=0)
    hull = shapely.multipoints(np.clip(points, low, high)).convex_hull
    hull = hull.buffer((high - low).max() / 100, join_style="bevel").simplify((high - low).max() / 200)
    if not is_globe:
        return grid.union([hull])
    world = shapely.box(-180, -90, 180, 90)
    return grid.union([shapely.set_precision(translate(hull, turn) & world, 1e-7) for turn in (-360, 0, 360)])
