"""An alarm's surroundings: everything within `reach` of its region, and its aftershock zone."""

import math

import numpy as np
import shapely

from detector.alarms.alarm import Alarm, Rectangle
from detector.alarms.outlining import Frame, enclosing, square
from detector.baseline.rates import inside
from detector.geometry.tiles import Point
from detector.model import Model

_REACH = 0.5  # times the radius of a disc with the region's area


def reach(model: Model, alarm: Alarm) -> float:
    """How far the surroundings extend, in km: δ, or half the region's equivalent radius if that is more."""
    radius = math.sqrt(model.grid.area_km2(alarm.latest.region) / math.pi)
    return max(model.grid.delta_km, _REACH * radius)


def rectangle(model: Model, alarm: Alarm) -> Rectangle:
    """The rectangle around the surroundings."""
    bounds = Frame(model.grid, alarm.anchor).bounds(alarm.latest.region)
    around = enclosing(bounds, margin=reach(model, alarm))
    return enclosing(around, *(square(*disc) for disc in (*alarm.marks, alarm.zone) if disc))


def holds(model: Model, alarm: Alarm, point: Point) -> bool:
    """Whether a point of the map lies in the surroundings."""
    frame, (x, y) = Frame(model.grid, alarm.anchor), np.array([point]).T
    near, km = frame.locate(alarm.surroundings, x, y)
    if not len(near):
        return False
    if explains(model, alarm, x, y)[0]:
        return True
    return bool(
        shapely.dwithin(frame.shape(alarm.latest.region), shapely.Point(km.ravel()), reach(model, alarm))
    )


def explains(model: Model, alarm: Alarm, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points of the map lie in the region or in the aftershock zone."""
    found = inside(alarm.latest.region, x, y)
    if alarm.zone:
        east, north, radius = alarm.zone
        near, km = Frame(model.grid, alarm.anchor).locate(square(*alarm.zone), x, y)
        found[near] |= np.hypot(km[0] - east, km[1] - north) <= radius
    return found


def zone_meets(model: Model, alarm: Alarm, region: shapely.Geometry) -> bool:
    """Whether any part of a region lies in the aftershock zone of the alarm's largest event."""
    if not alarm.zone:
        return False
    frame, (east, north, radius) = Frame(model.grid, alarm.anchor), alarm.zone
    if not len(frame.locate(square(east, north, radius), *shapely.get_coordinates(region).T)[0]):
        return False
    return bool(shapely.dwithin(frame.shape(region), shapely.Point(east, north), radius))
