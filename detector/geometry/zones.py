"""Polygons that a monitor includes or excludes, read from GeoJSON (RFC 7946)."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.affinity import translate

from detector.errors import InputError
from detector.geometry.shapes import polygons_of

# An edge from 170° to -170° means the 20° across the antimeridian. One from 100° to -100° may as well
# mean the 200° across Greenwich, so edges longer than this are not guessed at.
LONGEST_CROSSING_DEGREES = 90.0

_WORLD = shapely.box(-180, -90, 180, 90)
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


@dataclass(frozen=True, repr=False)
class Zone:
    """An area, with its border. Its one field is text, so `Zone(zone.wkt)` restores it from a model file.

    >>> ring = [[179, -18], [-179, -18], [-179, -16], [179, -16], [179, -18]]
    >>> fiji = Zone.read({"type": "Polygon", "coordinates": [ring]})
    >>> fiji.contains(-179.5, -17), fiji.contains(0, -17)
    (True, False)
    """

    wkt: str

    @classmethod
    def read(
        cls,
        source: "str | os.PathLike[str] | Mapping[str, Any] | shapely.Geometry | Zone",
        plane: bool = False,
    ) -> "Zone":
        """The union of the polygons in a GeoJSON file, a GeoJSON mapping, or a shapely geometry.

        Positions are longitude and latitude, or on a `plane` x and y in the catalog's own unit.
        Raises `InputError` for anything but polygons.
        """
        if isinstance(source, Zone):
            return source
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        try:
            document = getattr(source, "__geo_interface__", source) if name is None else _load(name)
            parts = [_polygon(rings, plane) for rings in _polygons_in(document)]
            if not parts:
                raise InputError("it holds no polygon")
        except InputError as error:
            raise InputError(f"{name or 'the geometry'} cannot be used as a zone: {error}") from None
        return cls(shapely.to_wkt(polygons_of(shapely.union_all(parts).normalize()), rounding_precision=-1))

    @cached_property
    def shape(self) -> shapely.MultiPolygon:
        """The zone as valid polygons, wound by the right-hand rule. On the globe they are cut at 180°."""
        shape = shapely.from_wkt(self.wkt)
        shapely.prepare(shape)
        return shape

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """The zone as a GeoJSON MultiPolygon."""
        return json.loads(shapely.to_geojson(self.shape))

    def contains(self, longitude: float, latitude: float) -> bool:
        """Whether one point is in the zone."""
        return bool(shapely.intersects_xy(self.shape, longitude, latitude))

    def mask(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        """Which of many points are in the zone."""
        return shapely.intersects_xy(self.shape, np.asarray(longitude, float), np.asarray(latitude, float))

    def __repr__(self) -> str:
        count, corners = len(self.shape.geoms), ", ".join(f"{edge:g}" for edge in self.shape.bounds)
        return f"<Zone of {count} polygon{'s' * (count != 1)} within {corners}>"


def _load(path: str) -> Any:
    try:
        return json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(str(error.strerror).lower()) from None
    except (ValueError, RecursionError):
        raise InputError(
            f"it is not GeoJSON. To convert it: ogr2ogr -t_srs CRS:84 zone.geojson {path}"
        ) from None


def _polygons_in(item: Any) -> Iterator[Any]:
    """The list of rings of each polygon in a GeoJSON object."""
    kind = item.get("type") if isinstance(item, Mapping) else None
    if not isinstance(kind, str):
        raise InputError('it is not GeoJSON: an object with a "type" is needed')
    if kind == "Feature":
        if item.get("geometry") is not None:
            yield from _polygons_in(item["geometry"])
    elif kind in _MEMBERS:
        for member in _listed(item, _MEMBERS[kind]):
            yield from _polygons_in(member)
    elif kind == "Polygon":
        yield _listed(item, "coordinates")
    elif kind == "MultiPolygon":
        yield from _listed(item, "coordinates")
    else:
        raise InputError(f"it holds a {kind}, and only a Polygon or a MultiPolygon encloses an area")


def _listed(item: Mapping[str, Any], key: str) -> list[Any] | tuple[Any, ...]:
    if not isinstance(item.get(key), list | tuple):
        raise InputError(f'its {item["type"]} has no list of "{key}"')
    return item[key]


def _polygon(rings: Any, plane: bool) -> shapely.Geometry:
    if not isinstance(rings, list | tuple) or not rings:
        raise InputError("a polygon has no ring")
    shell, *holes = (_enclosed(points) if plane else _on_globe(points) for points in map(_ring, rings))
    polygon = shell.difference(shapely.union_all(holes)) if holes else shell
    if not polygon.area:
        raise InputError("a polygon has no area")
    return polygon


def _ring(positions: Any) -> np.ndarray:
    """A ring's x and y, closed and without heights."""
    try:
        points = np.array([(x, y) for x, y, *_ in positions], float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("a polygon's ring is not a list of positions like [14.1, 40.8]") from None
    if len(points) < 3 or not np.isfinite(points).all():
        raise InputError("a polygon's ring needs at least three positions, all of them finite numbers")
    return np.r_[points, points[:1]]


def _enclosed(points: np.ndarray) -> shapely.MultiPolygon:
    """The area inside a ring. Self-intersections, which official borders often have, are repaired."""
    return polygons_of(shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False))


def _on_globe(points: np.ndarray) -> shapely.MultiPolygon:
    """The area inside a ring of longitudes and latitudes, cut at 180°."""
    beyond = (np.abs(points) > (360, 90)).any(axis=1)
    if beyond.any():
        x, y = points[beyond][0]
        raise InputError(f"[{x:.10g}, {y:.10g}] is not a longitude and a latitude in degrees, in that order")
    steps = np.abs(np.diff(points[:, 0]))
    jumps = steps[steps > 180]
    # A band round the globe has edges from -180° to 180°, which mean the whole way.
    if len(jumps) and not ((jumps == 360).all() and shapely.Polygon(points).is_valid):
        if jumps.min() < 360 - LONGEST_CROSSING_DEGREES:
            raise InputError(
                f"an edge spans {jumps.min():g}° of longitude, and may go either way round: "
                "add a position in its middle"
            )
        turns = np.r_[0, np.cumsum(np.round(np.diff(points[:, 0]) / 360))]
        if turns[-1]:
            raise InputError("a ring goes round a pole: draw it from -180° to 180°, and back along the pole")
        points = np.c_[points[:, 0] - 360 * turns, points[:, 1]]
    area = _enclosed(points)
    if np.abs(points[:, 0]).max() <= 180:
        return area
    return polygons_of(shapely.union_all([translate(area, turn) & _WORLD for turn in (-360, 0, 360)]))
