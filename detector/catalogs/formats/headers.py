"""Finds the header of a delimited table among titles, comments, units and tags."""

import csv
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NamedTuple

from detector.catalogs import limits
from detector.catalogs.columns.choosing import find_layout
from detector.catalogs.columns.contents import NUMBERS, Column, Kind, MissingColumns, kind_of
from detector.catalogs.columns.headings import heading
from detector.catalogs.formats.text import LOOKAHEAD
from detector.catalogs.options import Options
from detector.errors import InputError

DELIMITERS = ",;\t| "

_HEADER_WITHIN = 200  # lines
_LONGEST_HEADER = 100_000  # characters
_TRIAL_ROWS = 20
_HXL_TAG = re.compile(r"#[a-z]\w*( ?\+\w+)*", re.IGNORECASE)
# The Humanitarian Exchange Language's tags, with the heading that says the same.
_HXL_LABELS = {
    r"#geo.*\+lat\b": "latitude",
    r"#geo.*\+lon\b": "longitude",
    r"#geo.*\+coord": "position",
    r"#event.*\+type": "event type",
    r"#event.*\+(id|code)\b|#meta\+id$": "event id",
}


class NoHeader(InputError):
    pass


class Header(NamedTuple):
    start: int  # the first line of the rows, from 0
    delimiter: str
    names: tuple[str, ...]
    labels: tuple[str, ...] = ()

    def columns(self, rows: Sequence[Sequence[str]]) -> list[Column]:
        width = len(self.names)
        samples = zip(*([*row[:width], *[""] * (width - len(row))] for row in rows), strict=True)
        parts = zip_longest(self.names, samples, self.labels, fillvalue=())
        return [Column(str(name), sample, str(label or "")) for name, sample, label in parts]


def csv_rows(lines: Iterable[str], delimiter: str, strict: bool = True) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def header_names(line: str, delimiter: str) -> tuple[str, ...]:
    try:
        text = line[:_LONGEST_HEADER].strip("\ufeff ").lstrip("#% ")
        return tuple(next(csv_rows([text], delimiter), [])[: limits.FIELDS])
    except csv.Error:
        return ()


def names_a_position(names: Sequence[str]) -> bool:
    fields = {heading(name).field for name in names}
    return {"latitude", "longitude"} <= fields or {"x", "y"} <= fields


def _is_data(names: Sequence[str]) -> bool:
    """Whether a line is mostly numbers and times, or holds a whole time."""
    kinds = [kind_of(name) for name in names[:30]]
    filled = [kind for kind in kinds if kind is not Kind.MISSING]
    return Kind.MOMENT in kinds or 2 * sum(kind is not Kind.TEXT for kind in filled) > len(filled)


def _trial_rows(lines: list[str], header: Header) -> list[list[str]]:
    rows: list[list[str]] = []
    below = (
        line[:_LONGEST_HEADER].strip(" ") + "\n" for line in lines[header.start : header.start + LOOKAHEAD]
    )
    with suppress(csv.Error):
        for row in csv_rows(below, header.delimiter, strict=False):
            if len(row) > 1 and any(row) and not row[0].startswith("#") and len(rows) < _TRIAL_ROWS:
                rows.append(row)
    return rows


def _hxl_label(tag: str) -> str:
    tag = tag.replace(" ", "").lower()
    if tag.startswith("#date"):
        return " ".join(re.findall(r"\w+", tag))
    return next((label for pattern, label in _HXL_LABELS.items() if re.match(pattern, tag)), "")


def _with_labels(lines: list[str], header: Header) -> Header:
    """Adds labels to the header from a row of HXL tags or of units below it."""
    line = lines[header.start][:_LONGEST_HEADER] if header.start < len(lines) else ""
    cells: list[str] = []
    with suppress(csv.Error):
        cells = [cell.strip() for cell in next(csv_rows([line.strip(" ")], header.delimiter), [])]
    cells = cells[: len(header.names)]
    tags = list(filter(None, cells))
    if len(tags) > 1 and all(map(_HXL_TAG.fullmatch, tags)):
        return header._replace(start=header.start + 1, labels=tuple(map(_hxl_label, cells)))
    if re.search(r"(?i)\b(deg\w*|km|utc)\b|°", line[:1000]) and not re.search(r"\d", line):
        pairs = zip(header.names, cells, strict=False)
        labels = tuple(unit and f"{name} ({unit.strip('()[] ')})" for name, unit in pairs)
        return header._replace(start=header.start + 1, labels=labels)
    return header


def _has_header_below(lines: list[str], number: int, delimiters: str) -> bool:
    """Whether another header follows, so that this line is a title like "By time, latitude, longitude"."""
    for line in lines[number + 1 : number + 30]:
        if not line.startswith("#") and sum(map(str.isdigit, line[:1000])) > 8:
            break
        if line != lines[number] and any(names_a_position(header_names(line, d)) for d in delimiters):
            return True
    return False


def _in_likely_order(delimiters: str, line: str) -> list[str]:
    present = [delimiter for delimiter in delimiters if delimiter in line.strip("# ")]
    return sorted(present, key=lambda delimiter: (delimiter == " ", -line.count(delimiter)))


def _by_position(lines: list[str], delimiters: str, options: Options) -> Header | None:
    """With the time and the position given as numbers, a table needs no header."""
    given = dict(options.columns)
    places = [given[field] for field in ("latitude", "longitude", "position") if field in given]
    numbers = [*given.get("time", "").split("+"), *places]
    if not places or not all(number.isdecimal() and int(number) for number in numbers):
        return None
    for start, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in _in_likely_order(delimiters, line) * (not line.lstrip().startswith(("#", "%"))):
            cells = header_names(line, delimiter)
            if len(cells) < max(map(int, numbers)) or not re.search(r"\d", cells[int(numbers[0]) - 1]):
                continue
            above = header_names(lines[start - 1], delimiter) if start else ()
            if len(above) == len(cells) and not any(kind_of(name) in NUMBERS for name in above):
                return Header(start, delimiter, above)
            width = max(map(len, _trial_rows(lines, Header(start, delimiter, ()))), default=len(cells))
            return Header(start, delimiter, tuple(map(str, range(1, min(width, limits.FIELDS) + 1))))
    return None


def find_header(lines: list[str], options: Options, delimiters: str = DELIMITERS) -> Header:
    """The header among a file's first lines. Raises `NoHeader`, which says what the likeliest line lacks."""
    if header := _by_position(lines, delimiters, options):
        return header
    nearest, data_lines = None, 0
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in _in_likely_order(delimiters, line):
            names = header_names(line, delimiter)
            if _is_data(names) and not names_a_position(names):
                data_lines += 1
                break
            header = _with_labels(lines, Header(number + 1, delimiter, names))
            rows = _trial_rows(lines, header)
            try:
                find_layout(header.columns(rows), options).require_event()
            except MissingColumns as error:
                error.found += bool(rows) and len(rows[0]) == len(names)
                is_text = (
                    "".join(names).replace("\t", "").isprintable() and line.count("\ufffd") < len(line) / 4
                )
                if is_text and (nearest is None or error.found > nearest.found):
                    nearest = error
                continue
            except InputError:
                pass  # a header with ambiguous columns, which a sample of the whole file may settle
            if not _has_header_below(lines, number, delimiters):
                return header
    if data_lines and not (nearest and nearest.found):
        raise NoHeader(
            "no header, and no listing that stscore knows: "
            "give the columns by position, like --columns time=1+2,latitude=3,longitude=4"
        )
    raise NoHeader(str(nearest or "this is no table, JSON, QuakeML or listing that stscore knows"))
