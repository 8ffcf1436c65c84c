"""Listings without a usable header: the JMA's records, the SCEDC's catalogs and ZMAP."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta

from detector.catalogs.columns.keyed import Placed, Record
from detector.catalogs.problems import BadRow
from detector.catalogs.values.scalars import is_missing, number
from detector.catalogs.values.times import MOST_OVERFLOW, decimal_year
from detector.event_types import JMA_CODES, SCEDC_CODES
from detector.units import format_time

_JMA_START = re.compile(r"[A-Z]\d{8}[\d ]{8}[\d ]{4}[-\d ]{7}")
_SCEDC_START = re.compile(r"\s*\d{4}/\d\d/\d\d\s+[\d:.]+\s+[a-z]{2}\s+(?:[a-z]\s+)?-?\d+\.\d+\s+[a-zA-Z]+\s")


def _hundredths(field: str) -> float:
    """The value of a fixed-point field with two decimals, in which the decimals may be blank."""
    return int(field[:-2].replace(" ", "0") + field[-2:].replace(" ", "0")) / 100


def _jma_angle(degrees: str, minutes: str) -> float | None:
    if not degrees.strip():
        return None
    angle = round(int(degrees.replace("-", " ")) + _hundredths(minutes) / 60, 6)
    return -angle if "-" in degrees else angle


def _jma_magnitude(field: str) -> float | None:
    """-1 to -9 are -0.1 to -0.9, A0 to A9 are -1.0 to -1.9, and so on through B and C."""
    if not field.strip():
        return None
    return -(10 * "-ABC".index(field[0]) + int(field[1])) / 10 if field[0] in "-ABC" else int(field) / 10


def _jma(line: str) -> Record:
    if not _JMA_START.match(line) or len(line) < 40:
        raise ValueError
    line = line.ljust(96)
    day = datetime(int(line[1:5]), int(line[5:7]), int(line[7:9]))
    clock = timedelta(hours=int(line[9:11]), minutes=int(line[11:13]), seconds=_hundredths(line[13:17]))
    magnitude = _jma_magnitude(line[52:54])
    return {
        "time": (day + clock).isoformat() + "+09:00",
        "latitude": _jma_angle(line[21:24], line[24:28]),
        "longitude": _jma_angle(line[32:36], line[36:40]),
        "depth": _hundredths(line[44:49]) if line[44:49].strip() else None,
        "mag": _jma_magnitude(line[55:57]) if magnitude is None else magnitude,
        "type": JMA_CODES.get(line[60]),
    }


def _scedc(line: str) -> Record:
    day, clock, kind, *rest = line.split()
    if rest[0].isalpha():  # local, regional or teleseism; older listings lack it
        del rest[0]
    mag, mag_type, latitude, longitude, depth, _quality, event_id, *_ = rest
    return {
        "time": f"{day.replace('/', '-')}T{clock}Z",
        "latitude": latitude,
        "longitude": longitude,
        "depth": depth,
        "mag": None if mag_type == "n" else mag,
        "id": event_id,
        "type": SCEDC_CODES.get(kind, kind),
    }


def _zmap(line: str) -> Record:
    texts = enumerate(_zmap_cells(line))
    cells = [None if is_missing(text) else number(text, "a field", large=i == 2) for i, text in texts]
    longitude, latitude, year, month, day, mag, depth, hour, minute, second = [*cells, None][:10]
    if year is None:
        raise BadRow("no time")
    record = {"latitude": latitude, "longitude": longitude, "mag": mag, "depth": depth}
    if month is None or day is None or hour is None or minute is None:
        return record | {"time": format_time(decimal_year(year)).removesuffix("Z")}
    if not (0 <= hour <= 24 and max(abs(minute), abs(second or 0)) < MOST_OVERFLOW):
        raise ValueError
    clock = timedelta(hours=hour, minutes=minute, seconds=second or 0)
    # A decimal year that was rounded at the end of December names the next year.
    rounded_up = month == 12 and 0 < year % 1 < 0.5
    return record | {"time": (datetime(int(year) - rounded_up, int(month), int(day)) + clock).isoformat()}


def _zmap_cells(line: str) -> list[str]:
    for delimiter in "\t;":
        if delimiter in line.strip():
            return line.replace('"', "").strip(" ").split(delimiter)
    return line.split() if len(line.split()) > 8 and ", " not in line else next(csv.reader([line[:1000]]))


def _is_zmap(line: str) -> bool:
    with suppress(ValueError, OverflowError):
        return 9 <= len(_zmap_cells(line)) <= 16 and str(_zmap(line)["time"]) > "1000"
    return False


_FORMATS: dict[str, tuple[Callable[[str], object], Callable[[str], Record]]] = {
    "JMA": (_JMA_START.match, _jma),
    "SCEDC": (_SCEDC_START.match, _scedc),
    "ZMAP": (_is_zmap, _zmap),
}


def _has_data(line: str) -> bool:
    return not line.lstrip().startswith(("#", "%", "<")) and sum(map(str.isdigit, line[:200])) > 8


def listing_format(head: str, formats: str) -> str | None:
    """Which of these formats a file's first lines are in."""
    lines = [line[:1000] for line in head.split("\n", 200)[:200] if _has_data(line)][:10]
    for name, (recognise, _) in _FORMATS.items():
        if name in formats and lines and 2 * sum(bool(recognise(line)) for line in lines) >= len(lines):
            return name
    return None


def listing_records(lines: Iterable[tuple[int, str]], name: str) -> Iterator[Placed]:
    for at, line in lines:
        if _has_data(line) or re.match(r"[-A-Z]?\d", line):
            yield f"line {at}", _record(_FORMATS[name][1], name, line)


def _record(convert: Callable[[str], Record], name: str, line: str) -> Record | BadRow:
    try:
        return convert(line)
    except BadRow as error:
        return error
    except (ValueError, IndexError, OverflowError):
        return BadRow(f"not a record in the {name} format")
