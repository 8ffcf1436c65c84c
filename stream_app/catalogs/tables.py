"""Delimited tables: CSV and its relatives, and FDSN text."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import compress, islice, repeat, zip_longest
from typing import Any

from detector.errors import InputError
from detector.event_types import is_withdrawn, type_name
from detector.events import Event
from stream_app.catalogs import limits, values
from stream_app.catalogs.columns import Layout, MissingColumns, find_layout, require_event
from stream_app.catalogs.options import Options
from stream_app.catalogs.problems import BadRow, Rows
from stream_app.catalogs.records import RowReader
from stream_app.catalogs.times import EARLIEST, LATEST, is_iso

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 200  # lines
_LONGEST_HEADER = 100_000  # characters
_CHUNK = 2000  # lines


class NoHeader(InputError):
    pass


def _csv(lines: Any, delimiter: str, strict: bool = True) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _header(line: str, delimiter: str, options: Options) -> Layout:
    try:
        names: list[str] = next(_csv([line[:_LONGEST_HEADER].strip("\ufeff ").lstrip("#% ")], delimiter), [])
    except csv.Error:
        names = []
    layout = find_layout(tuple(names[: limits.FIELDS]), options)
    require_event(layout, options)
    return layout


def _find_header(lines: list[str], options: Options) -> tuple[int, str, Layout]:
    """The line on which rows start, the delimiter and the layout. Titles and comments may come first."""
    nearest = None
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in sorted(_DELIMITERS, key=lambda d: (d == " ", -line.count(d))):
            if delimiter not in line.strip("# "):
                continue
            try:
                layout = _header(line, delimiter, options)
            except MissingColumns as error:
                nearest = error if nearest is None or error.found > nearest.found else nearest
                continue
            start = number if _is_row(layout, options) else number + 1
            if not _is_prose(lines, number, delimiter, options):
                return start, delimiter, layout
    raise NoHeader(str(nearest or "this is no table, JSON, QuakeML or listing that stscore knows"))


def _is_row(layout: Layout, options: Options) -> bool:
    """With --columns given as numbers, a table needs no header."""
    return bool(options.columns) and layout.names[layout.index["latitude"]].lstrip("+-.")[:1].isdigit()


def _is_prose(lines: list[str], number: int, delimiter: str, options: Options) -> bool:
    """A title such as "By time, latitude, longitude" has the real header below it."""
    if any(name.isdecimal() for _, name in options.columns):
        return False
    for line in lines[number + 1 : number + 30]:
        for other in _DELIMITERS:
            if other in line and line != lines[number]:
                with suppress(InputError):
                    return bool(_header(line, other, options))
        if delimiter in line and not line.startswith("#") and sum(map(str.isdigit, line)) > 8:
            break
    return False


class _Table:
    def __init__(self, lines: list[str], options: Options, rows: Rows):
        self.start, self.delimiter, self.layout = _find_header(lines, options)
        self.lines = [line.strip() for line in lines] if self.delimiter == " " else lines
        self._header_line = self.lines[self.start - 1].strip() if self.start else None
        self.options, self.rows = options, rows
        self.reader = RowReader(options, self._every_row)
        self._take_units()

    def _take_units(self) -> None:
        """From a row below the header, where there is one."""
        line = self.lines[self.start] if self.start < len(self.lines) else ""
        if not re.search(r"(?i)\b(deg\w*|km|utc)\b|°", line[:1000]) or re.search(r"\d", line):
            return
        with suppress(BadRow):
            units, after = self._cells(self.start)
            pairs = zip_longest(self.layout.names, units[: len(self.layout.names)], fillvalue="")
            names = tuple(f"{name} ({unit.strip('()[] ')})" if unit else name for name, unit in pairs)
            self.start = after
            if not self.options.columns:
                self.layout = find_layout(names, self.options)

    def read(self) -> None:
        if self.layout.date_only:
            name = self.layout.names[self.layout.time[0]]
            self.rows.notes.append(f"{self.rows.name}: times are taken from the column {name!r} alone")
        at = self.start
        while at < len(self.lines):
            end = min(at + _CHUNK, len(self.lines))
            try:
                self._read_regular(self.lines[at:end])
                at = end
            except (ValueError, csv.Error, OverflowError):
                while at < end:
                    at = self._read_row(at)

    def _every_row(self) -> Iterator[tuple[Layout, Sequence[str]]]:
        at = self.start
        while at < len(self.lines):
            try:
                cells, at = self._cells(at)
                yield self.layout, cells
            except BadRow:
                at += 1

    def _cells(self, at: int) -> tuple[list[str], int]:
        """The row that starts on this line, and the line after it. A stray quote spoils one row at most."""
        reader = _csv(
            (self.lines[i] + "\n" for i in range(at, min(at + 100, len(self.lines)))), self.delimiter
        )
        with suppress(csv.Error):
            cells: list[str] = next(reader, [])
            if reader.line_num == 1 or self._is_one_row(cells):
                return cells, at + reader.line_num
        try:
            cells = next(_csv([self.lines[at]], self.delimiter, strict=False), [])
        except csv.Error:
            raise BadRow(f"a field is longer than {csv.field_size_limit():,} characters") from None
        return cells if len(cells) >= len(self.layout.names) else self.lines[at].split(self.delimiter), at + 1

    def _is_one_row(self, cells: list[str]) -> bool:
        """Not two rows with a stray quote each."""
        width = len(self.layout.names)
        return len(cells) == width and all(cell.count(self.delimiter) < width - 1 for cell in cells)

    def _read_row(self, at: int) -> int:
        after, width = at + 1, len(self.layout.names)
        try:
            cells, after = self._cells(at)
            if not any(cell.strip(" \t\x1a\xa0") for cell in cells):
                return after
            if any(cell.strip() for cell in cells[width:]):
                raise BadRow(f"{len(cells)} fields where the header has {width}")
            if len(cells) < width and after == len(self.lines):
                raise BadRow(f"the last row is cut short: {len(cells)} fields where the header has {width}")
            self.rows.items.append(self.reader.read(self.layout, cells + [""] * (width - len(cells))))
        except BadRow as error:
            if not self._is_decoration(at):
                self.rows.refuse(f"line {at + 1}", error)
        except InputError as error:
            if not self._is_decoration(at):
                raise InputError(f"line {at + 1}: {error}") from None
        return after

    def _is_decoration(self, at: int) -> bool:
        """A comment, a rule, or the header again where files were joined."""
        line = self.lines[at].lstrip("\ufeff").strip()
        if not any(map(str.isdigit, line[:200])) or line.startswith("#"):
            with suppress(MissingColumns):
                names = _header(line, self.delimiter, self.options).names
                if line != self._header_line and names != self.layout.names and not line.startswith("# "):
                    raise InputError(f"line {at + 1} starts a table with other columns: give it its own file")
                return True
        return line.startswith("#") or not line.strip("-=+|: \t") or line == self._header_line

    def _read_regular(self, lines: list[str]) -> None:
        """What `RowReader` would make of plain rows, a column at a time. ValueError for any others."""
        layout, options = self.layout, self.options
        index = layout.index
        if len(layout.time) > 1 or index.keys() & {"deleted", "aliases", "zone"} or options.plane:
            raise ValueError
        if layout.depth_in_metres or layout.west_positive or layout.south_positive:
            raise ValueError
        columns = self._columns([line for line in lines if line])
        times = self._iso_times(columns[layout.time[0]])
        count = len(times)
        # With ids, a version outside the period may replace one inside.
        if "id" not in index and not (options.spans(min(times)) and options.spans(max(times))):
            keep = list(map(options.spans, times))
            times, columns = list(compress(times, keep)), [list(compress(cells, keep)) for cells in columns]
        field = {name: columns[i] for name, i in index.items()}
        types = {text: type_name(values.label(text, "type")) for text in set(field.get("type", ()))}
        statuses = {text.strip().lower() for text in set(field.get("status", ()))}
        if "deleted" in statuses or any(map(is_withdrawn, types.values())):
            raise ValueError
        nothing = repeat(None)
        fields = zip(
            times,
            _numbers(field["latitude"], 90),
            _numbers(field["longitude"], 180),
            _optional_numbers(field["mag"], values.NO_MAGNITUDE, values.LARGEST_MAGNITUDE)
            if "mag" in field
            else nothing,
            _optional_numbers(field["depth"], values.NO_DEPTH, math.inf) if "depth" in field else nothing,
            [values.label(text, "id") for text in field["id"]] if "id" in field else nothing,
            map(types.get, field["type"]) if types else nothing,
            self._iso_times(field["updated"]) if times and "updated" in field else nothing,
            repeat(()),
            strict=False,
        )
        self.rows.items.extend(map(tuple.__new__, repeat(Event), fields))
        self.rows.outside += count - len(times)

    def _columns(self, lines: list[str]) -> Sequence[Sequence[str]]:
        width, text = len(self.layout.names), self.delimiter.join(lines)
        if max(map(len, lines)) > 8 * limits.FIELD_CHARACTERS:
            raise ValueError
        if '"' not in text and set(map(str.count, lines, repeat(self.delimiter))) == {width - 1}:
            cells = text.split(self.delimiter)
            return [cells[i::width] for i in range(width)]
        rows = list(islice(_csv(lines, self.delimiter), len(lines)))
        if len(rows) != len(lines) or set(map(len, rows)) != {width}:
            raise ValueError
        return list(zip(*rows, strict=True))

    def _iso_times(self, texts: Sequence[str]) -> list[int]:
        if not all(map(is_iso, texts)):
            raise ValueError
        zone = self.layout.zone or self.options.zone or UTC
        moments = [m if m.tzinfo else m.replace(tzinfo=zone) for m in map(datetime.fromisoformat, texts)]
        # The extra half microsecond rounds ties upwards, as `from_datetime` does.
        times = [math.floor(seconds * 1000 + 0.5005) for seconds in map(datetime.timestamp, moments)]
        if min(times) < EARLIEST or max(times) > LATEST:
            raise ValueError
        return times


def _numbers(texts: Sequence[str], limit: float) -> list[float]:
    numbers = list(map(float, texts))
    if numbers and (
        "_" in "".join(texts) or not math.isfinite(sum(numbers)) or max(map(abs, numbers)) > limit
    ):
        raise ValueError
    return numbers


def _optional_numbers(texts: Sequence[str], absent: frozenset[float], limit: float) -> list[float | None]:
    present = [text for text in set(texts) if text and float(text) not in absent]
    numbers = {text: number + 0.0 for text, number in zip(present, _numbers(present, limit), strict=True)}
    return list(map(numbers.get, texts))


def read_table(lines: list[str], options: Options, rows: Rows) -> None:
    _Table(lines, options, rows).read()
