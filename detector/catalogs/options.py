"""What a user can say about a catalog that the file does not."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from numbers import Integral

from detector.catalogs.values.points import reference_system
from detector.catalogs.values.times import DATE_ORDERS, TimeReader
from detector.catalogs.values.zones import find_zone
from detector.errors import InputError, UsageError
from detector.events import Plane
from detector.units import Time, is_dated, parse_distance, parse_duration, whole_milliseconds

FIELDS = (
    "time",
    "latitude",
    "longitude",
    "mag",
    "depth",
    "id",
    "type",
    "updated",
    "zone",
    "count",
    "position",
)
IDENTICAL_ROWS = ("distinct", "repeats")
_OTHER_NAMES = {"x": "longitude", "y": "latitude", "t": "time", "lat": "latitude", "lon": "longitude"}
_OTHER_NAMES |= {"timezone": "zone", "point": "position", "location": "position", "geometry": "position"}


@dataclass(frozen=True)
class Options:
    start: int | None = None
    end: int | None = None
    columns: tuple[tuple[str, str], ...] = ()
    zone: tzinfo | None = None
    date_order: str | None = None
    encoding: str | None = None
    swap_coordinates: bool = False
    time_unit: int | None = None
    time_origin: int = 0
    plane: Plane | None = None
    all_types: bool = False
    crs: str | None = None
    sheets: str | None = None
    coordinates: str | None = None
    seismic: bool | None = None
    identical_rows: str | None = None

    def spans(self, time: int) -> bool:
        return (self.start is None or self.start <= time) and (self.end is None or time < self.end)


@dataclass
class Given:
    """The options as a user spells them: the flags' values, or the keywords of `read`."""

    start: "Time | None" = None
    end: "Time | None" = None
    columns: str | Mapping[str, str] | None = None
    timezone: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    swap_coordinates: bool = False
    time_unit: str | None = None
    time_origin: "Time | None" = None
    xy_unit: str | None = None
    plane: Plane | None = None
    all_types: bool = False
    types: str | Iterable[str] | None = None
    merge_twins: bool | None = False  # None leaves even the warning to the caller
    crs: str | int | None = None
    sheet: str | None = None
    coordinates: str | os.PathLike[str] | None = None
    seismic: bool | None = None
    identical_rows: str | None = None

    def checked(self) -> Options:
        unit = parse_duration(_one(self.time_unit)) if self.time_unit else None
        plane = self._plane(unit)
        unit = plane.ms_per_unit if plane else unit
        if self.time_origin is not None and not unit:
            raise UsageError("--time-origin needs --time-unit")
        origin = parse_moment(self.time_origin, "--time-origin") or 0
        numbers = TimeReader(unit=unit, origin=origin) if plane else None
        start, end = parse_moment(self.start, "--start", numbers), parse_moment(self.end, "--end", numbers)
        if start is not None and end is not None and start >= end:
            raise UsageError("--start must be before --end")
        zone = find_zone(self.timezone.strip()) if self.timezone else None
        if self.timezone and not zone:
            raise UsageError(f"{self.timezone!r} is not a time zone: write it like Asia/Tokyo or +09:00")
        if self.date_order not in (None, *DATE_ORDERS):
            raise UsageError(f"--date-order must be one of {', '.join(DATE_ORDERS)}")
        if self.identical_rows not in (None, *IDENTICAL_ROWS):
            raise UsageError(f"--identical-rows must be one of {', '.join(IDENTICAL_ROWS)}")
        if self.crs and plane:
            raise UsageError("--crs puts positions on the globe, and --xy-unit on a plane: give one of them")
        return Options(
            start=start,
            end=end,
            columns=_columns(self.columns),
            zone=zone,
            date_order=self.date_order,
            encoding=_encoding(self.encoding),
            swap_coordinates=self.swap_coordinates,
            time_unit=unit,
            time_origin=origin,
            plane=plane,
            all_types=self.all_types,
            crs=_crs(self.crs),
            sheets=self.sheet,
            coordinates=os.fspath(self.coordinates) if self.coordinates else None,
            seismic=self.seismic,
            identical_rows=self.identical_rows,
        )

    def _plane(self, unit: int | None) -> Plane | None:
        km = parse_distance(_one(self.xy_unit)) if self.xy_unit else None
        if self.plane:
            if km not in (None, self.plane.km_per_unit) or unit not in (None, self.plane.ms_per_unit):
                raise UsageError("--xy-unit and --time-unit differ from the model's: leave them out")
            return self.plane
        if km and not unit:
            raise UsageError("--xy-unit needs --time-unit, like --xy-unit m --time-unit d")
        return Plane(km, unit) if km and unit else None


def _one(unit: str) -> str:
    return "1" + unit if unit.isalpha() else unit


def _crs(given: str | int | None) -> str | None:
    if not given:
        return None
    name = f"EPSG:{given}" if str(given).isdecimal() else str(given)
    try:
        reference_system(name)
    except InputError:
        raise UsageError(f"--crs {given!r} is no reference system: write it like EPSG:2263") from None
    return name


def _encoding(name: str | None) -> str | None:
    try:
        return name and "".encode(name).decode(name) + codecs.lookup(name).name
    except LookupError:
        raise UsageError(f"{name!r} is not an encoding: write it like cp1252 or shift_jis") from None


def _columns(given: str | Mapping[str, str] | None) -> tuple[tuple[str, str], ...]:
    if isinstance(given, str):
        pairs = [pair.partition("=") for pair in re.split(r",(?=\s*\w+\s*=)", given)]
        if not all(equals for _, equals, _ in pairs):
            raise UsageError("write --columns like time=When,latitude=Lat,longitude=Lon")
        given = {name: column for name, _, column in pairs}
    columns = {}
    for name, column in (given or {}).items():
        known = _OTHER_NAMES.get(name.strip().lower(), name.strip().lower().replace("magnitude", "mag"))
        if known not in FIELDS:
            raise UsageError(f"--columns knows {', '.join(FIELDS)}, x and y, but not {name!r}")
        columns[known] = column.strip()
    return tuple(columns.items())


def parse_moment(value: "Time | None", option: str, numbers: TimeReader | None = None) -> int | None:
    """The value of an option like --start, in UTC unless it says otherwise.

    An integer of four digits is a year, and a larger one is milliseconds since 1970. On a plane, `numbers`
    reads a number in the data's own unit.

    >>> parse_moment("1970-02", "--start")
    2678400000
    """
    if value is None:
        return None
    text = str(value).strip()
    if re.fullmatch(r"\d{4}-\d\d" if numbers else r"\d{4}(-\d\d)?", text):
        text = f"{text}-01-01"[:10]
    try:
        if is_dated(value) or (isinstance(value, Integral) and not numbers and abs(int(value)) > 9999):
            return whole_milliseconds(value)
        return (numbers or TimeReader()).read(text)
    except InputError:
        raise UsageError(
            f"{option} {value!r} is not a time: write it like 2016, 2016-07-04 or 2016-07-04T12:00Z"
        ) from None
