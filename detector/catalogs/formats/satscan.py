"""SaTScan's case file, `place cases date`, with its coordinates file, `place latitude longitude`."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from detector.catalogs.columns.contents import SAMPLE_ROWS, Column
from detector.catalogs.columns.counts import Match, count_match
from detector.catalogs.columns.headings import Heading, heading
from detector.catalogs.columns.keyed import Placed, Record, read_records
from detector.catalogs.columns.place_columns import axis_columns
from detector.catalogs.columns.time_columns import YEAR_DAYS
from detector.catalogs.formats import packing
from detector.catalogs.formats.headers import csv_rows
from detector.catalogs.formats.text import Text
from detector.catalogs.options import Options
from detector.catalogs.problems import BadRow, Rows, shown
from detector.errors import InputError

_HEADER_WITHIN = 50  # lines
_NUMBER = re.compile(r"[NSEW]?[-+−]?\.?\d")


def has_suffix(path: object, suffix: str) -> bool:
    return isinstance(path, str) and path.lower().removesuffix(".gz").endswith(suffix)


def paired(paths: Sequence[object], options: Options) -> tuple[list[object], Options]:
    """A `.geo` that is named beside a `.cas` is its coordinates file."""
    places = [path for path in paths if has_suffix(path, ".geo")]
    if len(places) == 1 and len(paths) > 1 and not options.coordinates:
        return [path for path in paths if path is not places[0]], replace(options, coordinates=str(places[0]))
    return list(paths), options


def _beside(path: str, suffix: str) -> Path | None:
    own = Path(path.removesuffix(".gz"))
    return next((p for p in (own.with_suffix(suffix), own.with_suffix(suffix.upper())) if p.is_file()), None)


def _fields(line: str) -> list[str]:
    return [field.strip('"') for field in re.findall(r'"[^"]*"|[^\s,]+', line[:2000])]


class _Layout(NamedTuple):
    """How the lines of a case file or a coordinates file are split, and what its header calls the fields."""

    headings: tuple[Heading, ...] = ()
    delimiter: str = ""  # if there is one, a field may hold spaces
    start: int = 0  # the number of the first line of data

    def fields(self, line: str) -> list[str]:
        if self.delimiter and self.delimiter in line:
            return [field.strip() for field in next(csv_rows([line[:2000]], self.delimiter, strict=False))]
        return _fields(line)

    def find(self, fits: Callable[[Heading], bool]) -> int | None:
        return next((at for at, about in enumerate(self.headings) if fits(about)), None)

    def place(self, *others: int) -> int:
        """The first named field that is none of the others. R puts unnamed row numbers before it."""
        rest = [at for at in range(max(len(self.headings), 3)) if at not in others]
        return next((at for at in rest if at < len(self.headings) and self.headings[at].words), rest[0])


def _layout(text: Text) -> _Layout:
    """The data starts at the first line with a number after its first field. The line above is the header."""
    header = ""
    for number, line in islice(text.lines(), _HEADER_WITHIN):
        if not line.startswith("#") and any(map(_NUMBER.match, _fields(line.replace(";", " "))[1:])):
            delimiter = next((mark for mark in "\t;," if header and line.count(mark) >= 2), "")
            layout = _Layout((), delimiter, number)
            names = layout.fields(header.lstrip("# "))
            if len(layout.fields(line)) == len(names) + 1 and '"' in header:  # R leaves out the first name
                names.insert(0, "")
            return layout._replace(headings=tuple(map(heading, names)) if len(names) > 2 else ())
        header = line
    return _Layout(start=2)


def _axes(layout: _Layout, is_cartesian: bool) -> tuple[int, int] | None:
    """The fields of the north and the east coordinate, if the header names them."""
    columns = [Column(" ".join(about.words)) for about in layout.headings]
    for axes in sorted([("latitude", "longitude"), ("y", "x")], reverse=is_cartesian):
        north, east = (axis_columns(columns, range(len(columns)), axis) for axis in axes)
        if north and east and north[0] != east[0]:
            return north[0], east[0]
    return None


def _places(path: str, options: Options, rows: Rows) -> dict[str, tuple[str, str]]:
    """Each place's north and east coordinate. SaTScan's own order is latitude, longitude or else x, y."""
    places: dict[str, tuple[str, str]] = {}
    is_cartesian = bool(options.plane or options.crs)
    with packing.opened(path) as (file, _):
        layout = _layout(text := Text(file, options.encoding))
        named = _axes(layout, is_cartesian)
        north, east = named or ((2, 1) if is_cartesian else (1, 2))
        if named and options.swap_coordinates:
            rows.warnings.append(f"--swap-coordinates exchanged the axes that the header of {path} names")
        elif layout.headings and not named and not options.swap_coordinates:
            rows.warnings.append(
                f"the header of {path} does not say which coordinate is which, so the "
                f"{'x' if is_cartesian else 'latitude'} was taken to be first. "
                "If not, give --swap-coordinates"
            )
        place = layout.place(north, east)
        for number, line in text.lines():
            if number < layout.start:
                continue
            fields = layout.fields(line)
            position = (fields[north], fields[east]) if len(fields) > max(place, north, east) else None
            if not position or places.setdefault(fields[place], position) != position:
                raise InputError(f"line {number} is not a new place with its two coordinates")
    return places


def _case_fields(layout: _Layout) -> tuple[int, int, int]:
    """The fields of the place, the count and the date: in that order, unless the header says otherwise."""
    count = layout.find(lambda about: count_match(about) < Match.DOUBTFUL)
    day = layout.find(lambda about: about.says_date or about.says_time or bool(about.part))
    if count is None or day is None or count == day:
        return 0, 1, 2
    return layout.place(count, day), count, day


def read_cases(text: Text, path: str, options: Options, rows: Rows) -> None:
    coordinates = options.coordinates or _beside(path, ".geo")
    if not coordinates:
        raise InputError("a SaTScan case file needs its coordinates: name their file with --coordinates")
    try:
        places = _places(str(coordinates), options, rows)
    except InputError as error:
        raise InputError(f"its coordinates file {coordinates}: {error}") from None
    layout = _layout(text)
    order = _case_fields(layout)
    is_cartesian = bool(options.plane or options.crs)
    parameters = _beside(path, ".prm")
    if parameters and not is_cartesian and re.search(rb"CoordinatesType *= *0", parameters.read_bytes()):
        raise InputError(f"{parameters} says that the coordinates are Cartesian: give --crs, or --xy-unit")
    north, east = ("y", "x") if is_cartesian else ("latitude", "longitude")
    has_years = False

    def record(fields: list[str]) -> Record | BadRow:
        nonlocal has_years
        if len(fields) <= max(order):
            return BadRow("not a place, a number of cases and a date")
        place, cases, day = (fields[at] for at in order)
        covariates = [field for at, field in enumerate(fields) if at not in order]
        if place not in places:
            return BadRow(f"the place {shown(place)} is not in {coordinates}")
        if re.fullmatch(r"\d{4}", day) and not options.time_unit:
            has_years, day = True, f"{day}-01-01"
        rest = {"date": day, "count": cases, "rest": " ".join([place, *covariates])}
        return dict(zip((north, east), places[place], strict=True)) | rest

    def records(lines: Iterator[tuple[int, str]]) -> Iterator[Placed]:
        return ((f"line {n}", record(layout.fields(line))) for n, line in lines if n >= layout.start)

    named = (("time", "date"), ("count", "count"), ("latitude", north), ("longitude", east))
    options = replace(options, columns=named, date_order=options.date_order or "mdy")
    read_records(lambda: records(text.lines()), records(text.some_lines(SAMPLE_ROWS)), options, rows)
    rows.format = (
        f"SaTScan's cases, at the {'x and y' if is_cartesian else 'latitude and longitude'} in {coordinates}"
    )
    rows.interval_days = YEAR_DAYS if has_years else rows.interval_days
