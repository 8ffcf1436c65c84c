"""Chooses the columns that say where an event happened."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from detector.catalogs.columns.contents import NUMBERS, Column, Kind, columns_option, two_candidates
from detector.catalogs.columns.headings import Rank
from detector.catalogs.options import Options
from detector.catalogs.problems import shown
from detector.catalogs.values import points, scalars
from detector.errors import InputError

# The names under which readers pass on a format's own geometry.
GEOMETRY_X, GEOMETRY_Y, GEOMETRY_CRS = "geometry.x", "geometry.y", "geometry.crs"

_WORDS = {
    "latitude": ("latitude", "lat", "latitud"),
    "longitude": ("longitude", "lon", "lng", "long", "longitud"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
}
_PLACE_WORDS = re.compile(r"loc|point|geo|coord|position|wkt|shape|lat|gps")
_SAME_DEGREES = 0.01  # two pairs of columns this close are one position, rounded or in two datums


@dataclass(frozen=True)
class Where:
    """The columns of a position, counted from 0. They are the same if one column holds it whole."""

    north: int
    east: int
    east_first: bool = False  # the order of a pair in one column, unless the value itself shows it
    in_degrees: bool = False  # the columns are degrees even if the file declares a projection


class _PlaceCandidate(NamedTuple):
    where: Where
    order: tuple
    fill: float


def axis_columns(columns: Sequence[Column], free: Sequence[int], axis: str) -> list[int]:
    """The columns whose heading names this axis: latitude, longitude, x or y."""

    def names_it(column: Column) -> bool:
        about = column.heading
        if about.is_about_another and (about.parent or not about.field):
            return False
        if about.field:
            return about.field == axis and column.kind is not Kind.POINT
        return column.kind in (*NUMBERS, Kind.MISSING) or any(column.parsed(_angle))

    maybe = (i for i in free if columns[i].heading.field == axis or _mentions(columns[i], axis))
    return [i for i in maybe if names_it(columns[i])]


def _mentions(column: Column, axis: str) -> bool:
    return column.heading.has(*_WORDS[axis]) or (len(axis) > 1 and axis in "".join(column.heading.words))


def _angle(value: object) -> float:
    return scalars.angle(value, "angle", "EW" if re.search("[EW]", str(value)) else "NS")


def _pairs(columns: Sequence[Column], norths: list[int], easts: list[int]) -> Iterator[tuple[int, int]]:
    for north in norths:
        about = columns[north].heading
        mates = [i for i in easts if columns[i].heading.stem == about.stem and i != north]
        if not mates and (about.field or len(norths) == 1):
            mates = [i for i in easts if i != north and (columns[i].heading.field or len(easts) == 1)]
        yield from ((north, east) for east in mates)


def _fits_degrees(columns: Sequence[Column], north: int, east: int) -> bool:
    sizes = sorted(map(abs, columns[north].numbers + columns[east].numbers))
    return not sizes or sizes[len(sizes) * 3 // 4] <= 360


def _candidates(
    columns: Sequence[Column], free: Sequence[int], options: Options
) -> Iterator[_PlaceCandidate]:
    is_projected = bool(options.plane or (options.crs and points.reference_system(options.crs).is_projected))
    is_arcgis = any(column.heading.words in (("objectid",), ("fid",)) for column in columns)

    def candidate(where: Where, tier: int) -> _PlaceCandidate:
        pair = columns[where.north], columns[where.east]
        about = pair[0].heading
        is_exact = (pair[0].name, pair[1].name) == ("latitude", "longitude")
        order = tier, bool(about.parent), not is_exact, not about.field, about.rank is not Rank.OCCURRENCE
        if where.north == where.east or not pair[0].sample:
            return _PlaceCandidate(where, order, pair[0].fill)
        located = sum(number is not None for number in pair[0].parsed(_angle))
        zeros = min(column.numbers.count(0) for column in pair)
        return _PlaceCandidate(where, order, (located - zeros) / len(pair[0].sample))

    for north, east in _pairs(columns, *(axis_columns(columns, free, a) for a in ("latitude", "longitude"))):
        in_degrees = _fits_degrees(columns, north, east)
        yield candidate(Where(north, east, in_degrees=in_degrees), 3 if is_projected or not in_degrees else 1)
    for north, east in _pairs(columns, *(axis_columns(columns, free, a) for a in "yx")):
        if columns[north].name == GEOMETRY_Y:
            yield candidate(Where(north, east), 0)
        elif options.plane or options.crs:
            yield candidate(Where(north, east), 1 if is_projected else 3)
        elif is_arcgis and columns[north].sample and _fits_degrees(columns, north, east):
            yield candidate(Where(north, east), 3)  # as ArcGIS exports a layer in degrees
    for i in free:
        about = columns[i].heading
        says_so = _PLACE_WORDS.search("".join(about.words))
        if says_so or (columns[i].kind is Kind.POINT and not about.field):
            is_whole = columns[i].kind in (Kind.POINT, Kind.PAIR) or _has_points(columns[i])
            if is_whole and not about.is_about_another:
                yield candidate(Where(i, i), 2 if says_so else 4)


def _has_points(column: Column) -> bool:
    """Whether over a tenth of the values are points, as in a column of partly geocoded addresses."""
    return 10 * sum(map(points.is_point, column.present)) > len(column.present)


def choose_place(
    columns: Sequence[Column], free: Sequence[int], options: Options
) -> tuple[Where | None, set[int]]:
    """The position among the `free` columns, and the columns that it was preferred to."""
    every = sorted(_candidates(columns, free, options), key=lambda one: one.order)
    if not every:
        return None, set()
    # In a single message an empty `latitude` still wins, since any other may be a station's or a town's.
    fullest = 0 if columns[0].lone_kind and every[0].order[0] == 1 else max(one.fill for one in every)
    best, *others = (one for one in every if 2 * one.fill >= fullest)
    rivals = [one.where for one in others if one.order == best.order and not _agree(best, one, columns)]
    where = best.where
    if rivals:
        names = [column.name for column in columns]
        if where.north == where.east:
            raise two_candidates("position", names, [(one.north,) for one in (where, *rivals)])
        norths = list(dict.fromkeys((one.north,) for one in (where, *rivals)))
        if len(norths) > 1:
            raise two_candidates("latitude", names, norths)
        raise two_candidates("longitude", names, [(one.east,) for one in (where, *rivals)])
    if where.north == where.east:
        where = whole_position(columns, where.north, options)
    return where, {i for one in every for i in (one.where.north, one.where.east)} - {where.north, where.east}


def named_place(columns: Sequence[Column], north: int, east: int, options: Options) -> Where:
    """The position in the columns that `--columns` names."""
    if north == east:
        return whole_position(columns, north, options)
    is_latitude = _mentions(columns[north], "latitude") and _fits_degrees(columns, north, east)
    return Where(north, east, in_degrees=is_latitude)


def whole_position(columns: Sequence[Column], i: int, options: Options) -> Where:
    """A position in one column. By default the latitude is first in text, and the longitude in a list."""
    column, where = columns[i], Where(i, i)
    spelled = "".join(column.heading.words)
    if re.search(r"(lon|lng).*lat|xy", spelled) or options.plane:
        return replace(where, east_first=True)
    if re.search(r"lat.*(lon|lng)|geopoint2d", spelled):
        return where
    if options.crs and points.reference_system(options.crs).is_projected:
        return replace(where, east_first=True)
    beyond = [0, 0]
    for value in column.present:
        with suppress(InputError):
            for at, number in enumerate(points.read_point(value)[:2]):
                beyond[at] += 90 < abs(_angle(number)) <= 360
    if max(beyond) > len(column.present) / 10 and not options.swap_coordinates:
        return replace(where, east_first=beyond[0] > beyond[1])
    if column.kind is Kind.PAIR and "coordinates" not in spelled:
        name = shown(column.name)[1:-1]
        raise InputError(
            f"{shown(column.name)} does not say whether the latitude comes first: "
            f"if so, give {columns_option(f'latitude={name}.0,longitude={name}.1')}"
        )
    return replace(where, east_first=column.kind is Kind.PAIR)


def _agree(one: _PlaceCandidate, other: _PlaceCandidate, columns: Sequence[Column]) -> bool:
    def place(where: Where, at: int) -> list[float]:
        cells = columns[where.north].sample[at], columns[where.east].sample[at]
        return sorted(map(_angle, points.read_point(cells[0])[:2] if where.north == where.east else cells))

    if not columns[one.where.north].sample:  # a single message has no sample, so compare the names
        return columns[one.where.north].heading.stem == columns[other.where.north].heading.stem
    fits = []
    for at in range(len(columns[one.where.north].sample)):
        with suppress(InputError):
            pairs = zip(place(one.where, at), place(other.where, at), strict=True)
            fits.append(all(abs(a - b) <= _SAME_DEGREES for a, b in pairs))
    return sum(fits) >= 0.95 * len(fits)
