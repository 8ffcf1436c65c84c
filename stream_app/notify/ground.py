"""Land and borders for a picture's map, in Mercator coordinates scaled to degrees of longitude."""

import math

import numpy as np
import shapely
from numpy.typing import ArrayLike

from detector.geometry.bounds import Bounds
from stream_app.page import atlas

_SQUARES_ACROSS = 3  # use the finest level of detail at which the view is at most this many squares wide
_POLE = 89.9


def northing(latitude: ArrayLike) -> np.ndarray:
    return np.degrees(np.arcsinh(np.tan(np.radians(np.clip(latitude, -_POLE, _POLE)))))


def latitude_of(y: float) -> float:
    return math.degrees(math.atan(math.sinh(math.radians(y))))


def _odd_parts(shapes: list[shapely.Geometry]) -> shapely.Geometry:
    """The area inside an odd number of the shapes: land, minus lakes, plus islands in lakes."""
    while len(shapes) > 1:
        paired = shapely.symmetric_difference(shapes[0:-1:2], shapes[1::2])
        shapes = [*paired, *shapes[2 * len(paired) :]]
    return shapes[0] if shapes else shapely.Polygon()


def land_and_borders(view: Bounds) -> tuple[shapely.Geometry, list[np.ndarray]]:
    """The land in a view, which may reach past 180°, and the points of each border there."""
    width = view.east - view.west
    zoom = max((one for one in atlas.DETAIL if width <= _SQUARES_ACROSS * 360 / 2**one), default=0)
    side, frame = 360 / 2**zoom, shapely.box(*view).buffer(width / 20, join_style="mitre")
    columns = range(math.floor((view.west + 180) / side), math.floor((view.east + 180) / side) + 1)
    rows = range(math.floor((180 - view.north) / side), math.floor((180 - view.south) / side) + 1)
    land, borders = [], []
    for column, row in ((column, row) for column in columns for row in rows if 0 <= row < 2**zoom):
        west, north = column * side - 180, 180 - row * side
        square = atlas.draw((zoom, column % 2**zoom, row))
        rings, lines = (
            [
                np.reshape(steps, (-1, 2)).cumsum(axis=0) * (side, -side) / atlas.SIDE + (west, north)
                for steps in square[layer]
            ]
            for layer in ("land", "borders")
        )
        window = frame & shapely.box(west, north - side, west + side, north)
        shapes = [shapely.Polygon(ring) for ring in rings if len(ring) >= 4]
        seen = [shape.buffer(0) & window for shape in shapes if shape.envelope.intersects(window)]
        land.append(_odd_parts([shape.buffer(0) for shape in seen]))
        borders += lines
    return shapely.union_all(land), borders
