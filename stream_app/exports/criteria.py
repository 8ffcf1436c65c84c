"""Filters for alarms and events, from the flags of `stscore alarms` or the page's query strings."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import shapely

from detector.catalogs.options import parse_moment
from detector.errors import UsageError
from detector.geometry import projection
from detector.geometry.bounds import Bounds
from detector.severities import SEVERITIES
from detector.units import parse_distance

OPEN = ("opened", "updated")
_STATUSES = {"open": OPEN} | {name: (name,) for name in (*OPEN, "closed", "merged", "retracted")}
_WITHIN_KM = 10.0
_MOST_ROWS = 2**31 - 1


@dataclass(frozen=True)
class Circle:
    longitude: float
    latitude: float
    km: float

    @property
    def box(self) -> Bounds:
        return Bounds(self.longitude, self.latitude, self.longitude, self.latitude).widened(self.km)

    def meets(self, region: shapely.Geometry) -> bool:
        def centred(points: np.ndarray) -> np.ndarray:
            return np.stack(projection.to_km(points[:, 0], points[:, 1], self.longitude, self.latitude), 1)

        # From its centre, the projection gives the chord instead of the distance over the ground.
        diameter = 2 * projection.EARTH_KM
        chord = diameter * math.sin(min(self.km / diameter, math.pi / 2))
        return shapely.transform(region, centred).distance(shapely.Point(0, 0)) <= chord


@dataclass(frozen=True)
class Criteria:
    start: int | None = None
    end: int | None = None
    statuses: tuple[str, ...] = ()
    box: Bounds | None = None
    circle: Circle | None = None
    alarm_id: str | None = None
    limit: int | None = None
    by_priority: bool = False
    severities: tuple[str, ...] = ()
    zone: str | None = None

    @property
    def boxes(self) -> list[Bounds]:
        """The boxes that a matching region must all intersect."""
        return [box for box in (self.box, self.circle and self.circle.box) if box]

    def spans(self, time: int) -> bool:
        return (self.start is None or self.start <= time) and (self.end is None or time < self.end)

    def meets(self, region: shapely.Geometry) -> bool:
        touches = (any(region.intersects(shapely.box(*side)) for side in box.sides()) for box in self.boxes)
        return all(touches) and (not self.circle or self.circle.meets(region))


def _numbers(text: str, name: str, form: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != len(form.split(",")) or not all(map(math.isfinite, numbers)):
        raise UsageError(f"{name} {text!r} must be {form}, in degrees")
    return numbers


def _box(text: str, name: str) -> Bounds:
    west, south, east, north = _numbers(text, name, "W,S,E,N")
    if not (-90 <= south < north <= 90 and max(abs(west), abs(east)) <= 360 and west != east):
        raise UsageError(f"{name} {text!r} is no area on the globe: the order is W,S,E,N")
    return Bounds(west, south, east if west < east else west + ((east - west) % 360 or 360), north)


def _circle(text: str, within: str | None, name: str) -> Circle:
    latitude, longitude = _numbers(text, name, "LAT,LON")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise UsageError(f"{name} {text!r} is not on the globe: the order is LAT,LON")
    return Circle(longitude, latitude, _WITHIN_KM if within is None else parse_distance(within))


def _choices(text: str | None, name: str, known: Collection[str]) -> tuple[str, ...]:
    words = () if text is None else tuple(word.strip().lower() for word in text.split(","))
    if not set(words) <= set(known):
        raise UsageError(f"{name} {text!r} must be one or more of {', '.join(known)}, with commas between")
    return words


def _limit(text: str, name: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 10 and 0 < int(text) <= _MOST_ROWS):
        raise UsageError(f"{name} {text!r} must be a whole number from 1 to {_MOST_ROWS}")
    return int(text)


def parse(given: Mapping[str, str | None], prefix: str = "") -> Criteria:
    """Parse filters given as text. `prefix`, such as "--", goes before a filter's name in errors."""
    start, end = (parse_moment(given.get(name), prefix + name) for name in ("start", "end"))
    status, bbox, near, within, limit = map(given.get, ("status", "bbox", "near", "within", "limit"))
    if start is not None and end is not None and start >= end:
        raise UsageError(f"{prefix}start must be before {prefix}end")
    if within is not None and near is None:
        raise UsageError(f"{prefix}within needs {prefix}near LAT,LON")
    if given.get("order") not in (None, "latest", "priority"):
        raise UsageError(f"{prefix}order must be latest or priority")
    return Criteria(
        start,
        end,
        tuple(one for word in _choices(status, prefix + "status", _STATUSES) for one in _STATUSES[word]),
        None if bbox is None else _box(bbox, prefix + "bbox"),
        None if near is None else _circle(near, within, prefix + "near"),
        given.get("id"),
        None if limit is None else _limit(limit, prefix + "limit"),
        given.get("order") == "priority",
        _choices(given.get("severity"), prefix + "severity", SEVERITIES),
        given.get("zone"),
    )
