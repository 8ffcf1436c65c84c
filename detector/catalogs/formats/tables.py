"""Delimited tables: CSV and its relatives, and FDSN text."""

import csv
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import compress, islice, repeat
from operator import attrgetter, or_

from detector.catalogs import limits
from detector.catalogs.columns.choosing import ColumnRoles, find_layout
from detector.catalogs.columns.contents import SAMPLE_ROWS
from detector.catalogs.columns.records import RowReader
from detector.catalogs.formats.headers import (
    DELIMITERS,
    Header,
    csv_rows,
    find_header,
    header_names,
    names_a_position,
)
from detector.catalogs.formats.text import LOOKAHEAD, LineWindow, Text
from detector.catalogs.options import Options
from detector.catalogs.problems import BadRow, Rows
from detector.catalogs.values import scalars
from detector.catalogs.values.depths import DEEPEST
from detector.catalogs.values.points import is_point
from detector.catalogs.values.times import EARLIEST, LATEST, is_iso
from detector.errors import InputError
from detector.event_types import is_withdrawn, type_name
from detector.events import LARGEST_MAGNITUDE, NO_DEPTH, NO_MAGNITUDE, Event

# For speed, 2,000 lines are read a column at a time. If one is irregular, then 40, and at last one by one.
_CHUNKS = (2000, 40)
_SHARED_NUMBERS = 150_000
_HEAD_LINES = 400
_BLANK = ' \t\x1a,;|"'


def table_header(text: Text, options: Options, delimiters: str = DELIMITERS) -> Header:
    return find_header(text.head.split("\n", _HEAD_LINES)[:_HEAD_LINES], options, delimiters)


class Table:
    """Reads a table into `rows`. Messages name a row by `noun` and its line's number less `offset`."""

    def __init__(
        self, text: Text, header: Header, options: Options, rows: Rows, noun: str = "line", offset: int = 0
    ):
        self._text, self._header, self.options, self.rows = text, header, options, rows
        self._delimiter, self._width = header.delimiter, len(header.names)
        self._noun, self._offset = noun, offset
        self._numbers: dict[float, float] = {}
        self.layout = find_layout(header.columns(list(self._sample())), options)
        self.layout.require_event()
        self._reader = RowReader(options, self._every_row)

    def read(self) -> None:
        layout, rows = self.layout, self.rows
        rows.columns, rows.is_list_of_cases = layout.describe(), "updated" not in layout.index
        rows.interval_days = layout.when.interval_days if layout.when else 0
        rows.doubts.add(layout.doubts)
        at, sizes = self._header.start, _CHUNKS if self._is_plain() else ()
        for window in self._windows():
            start = max(at - window.before, 0)
            at = window.before + self._read_lines(window, start, window.own, sizes)
        rows.zones_used |= self._reader.zones_used

    def _windows(self) -> Iterator[LineWindow]:
        for window in self._text.windows():
            if self._delimiter == " ":
                window = window._replace(lines=[line.strip().replace("\t", " ") for line in window.lines])
            yield window

    def _sample(self) -> Iterator[list[str]]:
        for before, lines, own in self._windows():
            at, step = max(self._header.start - before, 0), own * self._text.block_count // SAMPLE_ROWS
            misses = 0
            while at < own:
                cells: list[str] = []
                after = at + 1
                with suppress(BadRow):
                    cells, after = self._cells(lines, at)
                # A line may be the middle of a row, or a remark.
                is_whole = len(cells) == self._width or (
                    '"' not in lines[at] and 2 * len(cells) > self._width
                )
                is_row = (
                    is_whole and any(cells) and not cells[0].startswith("#") and not self._is_header(cells)
                )
                if is_row:
                    yield cells
                misses = 0 if is_row else misses + 1
                at = after + step * (misses % 5 == 0)

    def _every_row(self) -> Iterator[tuple[ColumnRoles, Sequence[str]]]:
        for before, lines, own in self._windows():
            for at in range(max(self._header.start - before, 0), own):
                with suppress(BadRow):
                    yield self.layout, self._cells(lines, at)[0]

    def _cells(self, lines: list[str], at: int) -> tuple[list[str], int]:
        """The row that starts on this line, and the line after it. A stray quote spoils one row at most."""
        line = lines[at]
        if '"' not in line and self._delimiter != " " and len(line) < csv.field_size_limit():
            return line.split(self._delimiter), at + 1
        reader = csv_rows(
            (lines[i] + "\n" for i in range(at, min(at + LOOKAHEAD, len(lines)))), self._delimiter
        )
        with suppress(csv.Error):
            cells: list[str] = next(reader, [])
            if reader.line_num == 1 or self._is_one_row(cells):
                return cells, at + reader.line_num
        try:
            cells = next(csv_rows([line], self._delimiter, strict=False), [])
        except csv.Error:
            raise BadRow(f"a field is longer than {csv.field_size_limit():,} characters") from None
        return cells if len(cells) >= self._width else line.split(self._delimiter), at + 1

    def _is_one_row(self, cells: list[str]) -> bool:
        """Whether cells that span lines are one row, and not two rows with a stray quote each.

        A cell with a row's worth of delimiters shows two rows, unless it is an address with its point.
        """
        most = self._width - 1
        return len(cells) == self._width and all(
            c.count(self._delimiter) < most or is_point(c) for c in cells
        )

    def _read_lines(self, window: LineWindow, at: int, end: int, sizes: tuple[int, ...]) -> int:
        """Returns the line after the last row, which may reach beyond `end`."""
        while at < end:
            if not sizes:
                at = self._read_row(window, at)
                continue
            stop = min(at + sizes[0], end)
            try:
                self._read_regular([line for line in window.lines[at:stop] if line.strip(_BLANK)])
                at = stop
            except (ValueError, csv.Error, OverflowError):
                at = self._read_lines(window, at, stop, sizes[1:])
        return at

    def _read_row(self, window: LineWindow, at: int) -> int:
        lines, after, width = window.lines, at + 1, self._width
        if not lines[at].strip(_BLANK):
            return after
        place = f"{self._noun} {window.before + at + 1 - self._offset}"
        try:
            cells, after = self._cells(lines, at)
            if any(cell.strip() for cell in cells[width:]) and not self._are_more_magnitudes(cells[width:]):
                raise BadRow(f"{len(cells)} fields where the header has {width}")
            if len(cells) < width and after == len(lines) == window.own:
                raise BadRow(f"the last row is cut short: {len(cells)} fields where the header has {width}")
            reading = self._reader.read(self.layout, cells + [""] * (width - len(cells)))
        except InputError as error:
            if self._is_decoration(lines[at], place):
                self.rows.skipped += 1
                self.rows.check_progress()
            elif isinstance(error, BadRow):
                self.rows.refuse(place, error)
            else:
                raise InputError(f"{place}: {error}") from None
        else:
            self.rows.add(place, reading, hash("\n".join(lines[at:after])))
        return after

    def _are_more_magnitudes(self, extra: list[str]) -> bool:
        """The ISC names the author, type and value of one magnitude, and lists as many as there are."""
        last = [name.strip().lower() for name in self._header.names[-3:]]
        return last == ["author", "type", "mag"] and len(extra) % 3 == 0

    def _is_header(self, cells: Sequence[str]) -> bool:
        return [cell.strip() for cell in cells[1:]] == [name.strip() for name in self._header.names[1:]]

    def _is_decoration(self, line: str, place: str) -> bool:
        """Whether a line is a comment, a horizontal rule, or the header again where files were joined."""
        line = line.lstrip("\ufeff").strip(" ")
        if line.startswith("# ") or not line.strip("-=+|: \t"):
            return True
        names = header_names(line, self._delimiter)
        if len(names) > 1 and self._is_header(names):
            return True
        if not any(map(str.isdigit, line[:200])) and names_a_position(names):
            raise InputError(f"{place} starts a table with other columns: give it its own file")
        return line.startswith("#")

    def _is_plain(self) -> bool:
        """Whether the layout is simple enough for the fast path, `_read_regular`."""
        layout, options, when, where = self.layout, self.options, self.layout.when, self.layout.where
        return not (
            not when
            or not where
            or len(when.columns) > 1
            or when.form
            or where.north == where.east
            or layout.index.keys() & {"deleted", "aliases", "zone", "count", "crs", "depth unit"}
            or any((layout.other_mags, layout.depth_unit != 1, layout.west_positive, layout.south_positive))
            or any((options.plane, options.crs, options.swap_coordinates))
        )

    def _read_regular(self, lines: list[str]) -> None:
        """Reads as `RowReader` would, but a column at a time. Raises `ValueError` at an irregular row."""
        layout, options = self.layout, self.options
        assert layout.when is not None
        assert layout.where is not None
        if not lines:
            return
        columns = self._columns(lines)
        times, lacks_zone = self._iso_times(columns[layout.when.day[0]])
        count = len(times)
        # With ids, a version outside the period may replace one inside.
        if "id" not in layout.index and not (options.spans(min(times)) and options.spans(max(times))):
            keep = list(map(options.spans, times))
            times, lines = list(compress(times, keep)), list(compress(lines, keep))
            columns = [list(compress(cells, keep)) for cells in columns]
        field = {name: columns[i] for name, i in layout.index.items()}
        types = {text: scalars.label(text, "type") for text in set(field.get("type", ()))}
        statuses = {text.strip().lower() for text in set(field.get("status", ()))}
        if statuses & {"deleted", "rejected"} or any(is_withdrawn(type_name(t)) for t in types.values()):
            raise ValueError
        north, east = _numbers(columns[layout.where.north], 90), _numbers(columns[layout.where.east], 180)
        if not all(north) and not all(map(or_, map(bool, north), map(bool, east))):
            raise ValueError
        nothing = repeat(None)
        fields = zip(
            times,
            self._shared(north),
            self._shared(east),
            self._optional_numbers(field["mag"], NO_MAGNITUDE, LARGEST_MAGNITUDE)
            if "mag" in field
            else nothing,
            self._optional_numbers(field["depth"], NO_DEPTH, DEEPEST) if "depth" in field else nothing,
            [scalars.label(text, "id") for text in field["id"]] if "id" in field else nothing,
            map(types.get, field["type"]) if types else nothing,
            self._iso_times(field["updated"])[0] if times and "updated" in field else nothing,
            repeat(()),
            strict=False,
        )
        self.rows.items.extend(map(tuple.__new__, repeat(Event), fields))
        self.rows.marks.extend(map(hash, lines))
        self.rows.outside += count - len(times)
        if lacks_zone:
            self.rows.zones_used.add(str(layout.zone or ""))

    def _optional_numbers(
        self, texts: Sequence[str], absent: frozenset[float], limit: float
    ) -> Iterator[float | None]:
        present = [text for text in set(texts) if text and float(text) not in absent]
        return map(dict(zip(present, self._shared(_numbers(present, limit)), strict=True)).get, texts)

    def _shared(self, numbers: Sequence[float]) -> Iterator[float]:
        """Rounded numbers recur, and one object for each saves a quarter of a catalog's memory."""
        if len(self._numbers) > _SHARED_NUMBERS:
            self._numbers.clear()
        return map(self._numbers.setdefault, numbers, numbers)

    def _columns(self, lines: list[str]) -> Sequence[Sequence[str]]:
        width, text = self._width, self._delimiter.join(lines)
        if max(map(len, lines)) > 8 * limits.FIELD_CHARACTERS:
            raise ValueError
        if '"' not in text and set(map(str.count, lines, repeat(self._delimiter))) == {width - 1}:
            cells = text.split(self._delimiter)
            return [cells[i::width] for i in range(width)]
        rows = list(islice(csv_rows(lines, self._delimiter), len(lines)))
        if len(rows) != len(lines) or set(map(len, rows)) != {width}:
            raise ValueError
        return list(zip(*rows, strict=True))

    def _iso_times(self, texts: Sequence[str]) -> tuple[list[int], bool]:
        """The times, and whether any is written without an offset."""
        if not all(map(is_iso, texts)):
            raise ValueError
        zone = self.layout.zone or self.options.zone or UTC
        moments = list(map(datetime.fromisoformat, texts))
        if lacks_zone := not all(map(attrgetter("tzinfo"), moments)):
            moments = [moment if moment.tzinfo else moment.replace(tzinfo=zone) for moment in moments]
        # The extra half microsecond rounds ties upwards, as `from_datetime` does.
        times = [math.floor(seconds * 1000 + 0.5005) for seconds in map(datetime.timestamp, moments)]
        if min(times) < EARLIEST or max(times) > LATEST:
            raise ValueError
        return times, lacks_zone


def _numbers(texts: Sequence[str], limit: float) -> list[float]:
    numbers = list(map(float, texts))
    numbers = numbers if all(numbers) else [number + 0.0 for number in numbers]  # not -0.0
    if numbers and (
        "_" in "".join(texts) or not math.isfinite(sum(numbers)) or max(map(abs, numbers)) > limit
    ):
        raise ValueError
    return numbers
