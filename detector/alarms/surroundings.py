"""An alarm's surroundings: all within its reach of the region, and the aftershock zones of its shocks."""

import math

import numpy as np
import shapely

from detector.alarms.alarm import Alarm, Disc, Rectangle
from detector.alarms.outlining import Frame, enclosing, square
from detector.baseline.rates import inside
from detector.model import Model

REACH = 0.5  # times the radius of a disc with the region's area


def reach(model: Model, alarm: Alarm) -> float:
    """In kilometres. It is δ, unless the alarm is far larger than that."""
    radius = math.sqrt(model.grid.area_km2(alarm.latest.region) / math.pi)
    return max(model.grid.delta_km, REACH * radius)


def zones(alarm: Alarm) -> list[Disc]:
    """Its marks, and the aftershock zone of its largest event."""
    return [*alarm.marks, *([alarm.zone] if alarm.zone else [])]


def rectangle(model: Model, alarm: Alarm) -> Rectangle:
    """The rectangle around the surroundings."""
    bounds = Frame(model.grid, alarm.anchor).bounds(alarm.latest.region)
    around = enclosing(bounds, margin=reach(model, alarm))
    return enclosing(around, *(square(*zone) for zone in zones(alarm)))


def holds(model: Model, alarm: Alarm, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points of the map lie in the surroundings."""
    frame, found = Frame(model.grid, alarm.anchor), np.zeros(len(x), bool)
    near, km = frame.locate(alarm.surroundings, x, y)
    for east, north, radius in zones(alarm):
        found[near] |= np.hypot(km[0] - east, km[1] - north) <= radius
    if (rest := ~found[near]).any():
        region = frame.shape(alarm.latest.region).buffer(reach(model, alarm), 4)
        found[near[rest]] = inside(region, *km[:, rest])
    return found


def zone_meets(model: Model, alarm: Alarm, region: shapely.Geometry) -> bool:
    """Whether any part of a region lies in the aftershock zone of the alarm's largest event."""
    if not alarm.zone:
        return False
    frame, (east, north, radius) = Frame(model.grid, alarm.anchor), alarm.zone
    if not len(frame.locate(square(east, north, radius), *shapely.get_coordinates(region).T)[0]):
        return False
    return bool(shapely.dwithin(frame.shape(region), shapely.Point(east, north), radius))
