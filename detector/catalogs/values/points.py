"""A position in one value, and positions in other reference systems."""

import base64
import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from detector.catalogs.problems import BadRow, Unlocated, shown
from detector.catalogs.values import scalars
from detector.errors import InputError
from detector.stand_ins import NO_POSITION, is_mark

_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_WKT = re.compile(
    rf"(?:SRID=(\d+);)?(?:MULTI)?POINT ?Z?M? ?(?:\(+ ?({_NUMBER}),? ({_NUMBER})(?: {_NUMBER})* ?\)+|EMPTY)",
    re.IGNORECASE,
)
_ANGLE = r"[NSEW]? ?[-+]?\d+(?:\.\d+|°[\d.'′\"″ ]*)°? ?[NSEW]?"
_BARE_PAIR = re.compile(rf"[(\[]? ?({_ANGLE})(?: ?[,;/] ?| )({_ANGLE}) ?[)\]]?")
# A pair in brackets at the end of the text. Socrata writes an address before it.
_BRACKETED_PAIR = re.compile(rf"\( ?({_NUMBER})°?, ?({_NUMBER})°? ?\)$")
_HEX_WKB = re.compile(r"0101[0-9A-F]{38,80}", re.IGNORECASE)
_DEGREES = re.compile(r"(?:.*(?:CRS:?84|EPSG:+(?:[\d.]+:)?4326|/4326))?", re.IGNORECASE)
_LONGEST, _LONGEST_CRS = 1000, 20_000  # characters


class Point(NamedTuple):
    first: object
    second: object
    east_first: bool | None = None  # None if the value does not show the order
    crs: str | None = None


def is_pair(value: list[Any]) -> bool:
    return len(value) in (2, 3) and all(type(number) in (int, float) for number in value)


def is_point(value: object) -> bool:
    """Whether a value is plainly a position."""
    if isinstance(value, dict):
        return "coordinates" in value or "wkb" in value
    if not isinstance(value, str) or not 6 < len(value) < _LONGEST:
        return False
    text = " ".join(value.split())
    found = _WKT.search(text) or _BRACKETED_PAIR.search(text) or _BARE_PAIR.fullmatch(text)
    return bool(found or _HEX_WKB.fullmatch(text) or (text[:1] == "{" and '"Point"' in text))


def read_point(value: object) -> Point:
    """
    >>> read_point("SRID=3857;POINT (1 2)"), read_point("5 Main St (41.8, -87.6)")[:2]
    (Point(first='1', second='2', east_first=True, crs='EPSG:3857'), ('41.8', '-87.6'))
    """
    if isinstance(value, list) and len(value) in (2, 3):
        return Point(*value[:2])
    if isinstance(value, dict) and is_point(value):
        return _from_object(value)
    if scalars.is_blank(value) or value in ([], {}):
        raise Unlocated("no position")
    if isinstance(value, str) and len(value) < _LONGEST:
        text = " ".join(value.split()).replace("−", "-")
        if wkt := _WKT.search(text):
            return Point(wkt[2], wkt[3], True, wkt[1] and f"EPSG:{wkt[1]}")
        if pair := _BRACKETED_PAIR.search(text) or _BARE_PAIR.fullmatch(text):
            marked = re.search("[NSEW]", pair[1])
            return Point(pair[1], pair[2], marked[0] in "EW" if marked else None)
        if text.replace(" ", "") == "0,0":
            raise Unlocated(NO_POSITION)
        if _HEX_WKB.fullmatch(text):
            return _from_wkb(text)
        if text[:1] == "{" and is_point(text):
            try:
                return _from_object(orjson.loads(text))
            except orjson.JSONDecodeError:
                pass
    raise BadRow(f"the position {shown(value)} is not a point")


def _from_object(geometry: dict[str, Any]) -> Point:
    if isinstance(wkb := geometry.get("wkb"), str):  # as Debezium sends a PostGIS column
        try:
            point = _from_wkb(base64.b64decode(wkb))
        except ValueError:
            raise BadRow("the geometry is not a point") from None
        return point._replace(crs=f"EPSG:{geometry['srid']}") if geometry.get("srid") else point
    pair = geometry.get("coordinates")
    if isinstance(pair, list) and len(pair) == 1:  # a MultiPoint of one
        pair = pair[0]
    if not isinstance(pair, list) or len(pair) < 2 or isinstance(pair[0], list):
        raise BadRow("the geometry is not a point") if pair else Unlocated("no position")
    return Point(pair[0], pair[1], True, declared_crs(geometry))


def _from_wkb(data: str | bytes) -> Point:
    import shapely

    shape = shapely.from_wkb(data, on_invalid="ignore")
    if shape is None or shape.geom_type != "Point" or shape.is_empty:
        raise BadRow("the geometry is not a point")
    srid = shapely.get_srid(shape)
    return Point(shape.x, shape.y, True, f"EPSG:{srid}" if srid > 0 else None)


def declared_crs(holder: dict[str, Any]) -> str | None:
    """The reference system in Esri's `spatialReference`, or in the `crs` of GeoJSON before RFC 7946."""
    if isinstance(esri := holder.get("spatialReference"), dict):
        code = esri.get("latestWkid") or esri.get("wkid")
        if isinstance(code, int):
            return f"{'ESRI' if code > 32767 else 'EPSG'}:{code}"
        return str(esri["wkt"]) if esri.get("wkt") else None
    declared = holder.get("crs")
    if isinstance(declared, dict) and isinstance(about := declared.get("properties"), dict):
        return f"EPSG:{about['code']}" if "code" in about else str(about.get("name", about.get("href")))
    return declared if isinstance(declared, str) else None


class System(NamedTuple):
    to_degrees: Callable[[float, float], tuple[float, float]] | None  # None for WGS 84 itself
    is_projected: bool


@lru_cache(maxsize=32)
def reference_system(crs: str) -> System:
    """The system that a code like EPSG:2263, WKT or a PROJ string describes."""
    if len(crs) < 80 and _DEGREES.fullmatch(crs):
        return System(None, False)
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs)
        if system.is_projected or system.is_geographic:
            transformer = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
            return System(transformer.transform, system.is_projected)
    except (pyproj.exceptions.ProjError, ValueError):
        pass
    raise InputError(f"the reference system {shown(crs)} is unknown: name one like --crs EPSG:2263")


@lru_cache(maxsize=32)
def checked_declaration(crs: str) -> str:
    """Refuses a PROJ string that comes from the data, since it can name files to open."""
    if len(crs) > _LONGEST_CRS or re.search(r"(?i)proj *=|init *=|grids|PARAMETERFILE", crs):
        raise BadRow(f"the reference system {shown(crs)} is no code: name it with --crs")
    return crs


def to_degrees(north: object, east: object, crs: str) -> tuple[float, float]:
    """Latitude and longitude in WGS 84."""
    system = reference_system(crs)
    if system.to_degrees is None:
        return scalars.position(north, east)
    y, x = scalars.plane_position(north, east) if system.is_projected else scalars.position(north, east)
    if system.is_projected and is_mark(x) and is_mark(y):
        raise Unlocated(f"{x:g},{y:g} is no position")
    longitude, latitude = system.to_degrees(x, y)
    if not (math.isfinite(longitude) and abs(latitude) <= 90):
        raise BadRow(f"x {x:g}, y {y:g} is outside the reference system")
    return scalars.position(round(latitude, 8), round(longitude, 8))
