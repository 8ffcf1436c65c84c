"""SaTScan's case file, `place cases date`, with its coordinates file, `place latitude longitude`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from detector.catalogs.columns.contents import SAMPLE_ROWS
from detector.catalogs.columns.keyed import Placed, Record, read_records
from detector.catalogs.columns.time_columns import YEAR_DAYS
from detector.catalogs.formats import packing
from detector.catalogs.formats.text import Text
from detector.catalogs.options import Options
from detector.catalogs.problems import BadRow, Rows, shown
from detector.errors import InputError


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


def _places(path: str, options: Options) -> dict[str, list[str]]:
    places: dict[str, list[str]] = {}
    try:
        with packing.opened(path) as (file, _):
            for number, line in Text(file, options.encoding).lines():
                name, *axes = _fields(line) or [""]
                if len(axes) < 2 or places.setdefault(name, axes[:2]) != axes[:2]:
                    raise InputError(f"line {number} is not a new place with its two coordinates")
    except InputError as error:
        raise InputError(f"its coordinates file {path}: {error}") from None
    return places


def read_cases(text: Text, path: str, options: Options, rows: Rows) -> None:
    coordinates = options.coordinates or _beside(path, ".geo")
    if not coordinates:
        raise InputError("a SaTScan case file needs its coordinates: name their file with --coordinates")
    places = _places(str(coordinates), options)
    is_cartesian = bool(options.plane or options.crs)
    parameters = _beside(path, ".prm")
    if parameters and not is_cartesian and re.search(rb"CoordinatesType *= *0", parameters.read_bytes()):
        raise InputError(f"{parameters} says that the coordinates are Cartesian: give --crs, or --xy-unit")
    axes = ("x", "y") if is_cartesian else ("latitude", "longitude")
    has_years = False

    def record(fields: list[str]) -> Record | BadRow:
        nonlocal has_years
        if len(fields) < 3:
            return BadRow("not a place, a number of cases and a date")
        place, cases, day, *covariates = fields
        if place not in places:
            return BadRow(f"the place {shown(place)} is not in {coordinates}")
        if re.fullmatch(r"\d{4}", day) and not options.time_unit:
            has_years, day = True, f"{day}-01-01"
        rest = {"date": day, "count": cases, "rest": " ".join([place, *covariates])}
        return dict(zip(axes, places[place], strict=True)) | rest

    def records(lines: Iterator[tuple[int, str]]) -> Iterator[Placed]:
        for number, line in lines:
            fields = _fields(line)
            if number > 1 or re.search(r"\d", "".join(fields[1:2])):  # or else it is a header
                yield f"line {number}", record(fields)

    north, east = ("y", "x") if is_cartesian else axes
    named = (("time", "date"), ("count", "count"), ("latitude", north), ("longitude", east))
    options = replace(options, columns=named, date_order=options.date_order or "mdy")
    read_records(lambda: records(text.lines()), records(text.some_lines(SAMPLE_ROWS)), options, rows)
    rows.format = f"SaTScan's cases, at the {' and '.join(axes)} in {coordinates}"
    rows.interval_days = YEAR_DAYS if has_years else rows.interval_days
