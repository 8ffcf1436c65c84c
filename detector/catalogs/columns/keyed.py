"""Reads records: rows that name their own fields, and need not all have the same."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from detector.catalogs import limits
from detector.catalogs.columns.choosing import ColumnRoles, find_layout
from detector.catalogs.columns.contents import SAMPLE_ROWS, Column, Kind, kind_of
from detector.catalogs.columns.counts import Match, count_match
from detector.catalogs.columns.headings import Heading, heading
from detector.catalogs.columns.magnitudes import says_magnitude
from detector.catalogs.columns.place_columns import GEOMETRY_CRS, GEOMETRY_Y
from detector.catalogs.columns.records import RowReader
from detector.catalogs.options import Options
from detector.catalogs.problems import BadRow, ParsedRow, Rows
from detector.catalogs.values.time_parts import Cells
from detector.catalogs.values.times import Millis, is_iso
from detector.errors import InputError

Record = Mapping[str, object]
Placed = tuple[str, Record | BadRow]  # with its place in the file

_NO_OPTIONS = Options()
_KEPT_LAYOUTS = 4096


def _keys(record: Record) -> tuple[str, ...]:
    if len(record) > limits.FIELDS:
        raise BadRow(f"more than {limits.FIELDS:,} fields")
    return tuple(record)


@lru_cache(maxsize=256)
def _lone_layout(keys: tuple[str, ...], kinds: tuple[Kind, ...]) -> ColumnRoles:
    return find_layout(
        [Column(key, lone_kind=kind) for key, kind in zip(keys, kinds, strict=True)], _NO_OPTIONS
    )


def read_lone(record: Record) -> ParsedRow:
    """Reads one message's record without regard to any other, so that every worker reads it alike."""
    keys, time = _keys(record), record.get("time")
    is_instant = isinstance(time, Millis) or (isinstance(time, str) and time[-1:] == "Z" and is_iso(time))
    if is_instant and type(record.get(GEOMETRY_Y, record.get("latitude"))) is float:
        keys = _named_keys(keys)  # a short cut: with the time and position known, skip other keys
    cells = [record[key] for key in keys]
    return RowReader(_NO_OPTIONS).read(_lone_layout(keys, tuple(map(kind_of, cells))), cells)


@lru_cache(maxsize=256)
def _named_keys(keys: tuple[str, ...]) -> tuple[str, ...]:
    """The keys whose names suggest a field of an event."""

    def is_named(about: Heading) -> bool:
        is_worded = about.has("lon", "lng", "long", "longitude", "depth") or says_magnitude(about)
        return bool(about.field) or is_worded or count_match(about) < Match.DOUBTFUL

    return tuple(key for key in keys if is_named(heading(key)) or key == GEOMETRY_CRS)


class _Layouts:
    """The layout for each set of keys in a file.

    If `occurred` is preferred to `reported` in one record, `reported` is not taken in the records that lack
    `occurred` either.
    """

    def __init__(self, sample: list[Record], options: Options):
        self._sample, self._options = sample, options
        self._columns: dict[str, Column] = {}
        self._known: dict[tuple[str, ...], ColumnRoles] = {}
        self._losers: set[str] = set()
        for record in {tuple(record): record for record in sample}.values():
            with suppress(BadRow):
                layout = self._find(record, frozenset())
                self._losers.update(layout.names[i] for i in layout.passed_over)
                if layout.doubts.looks_seismic:  # then so are the records that lack a depth or a type
                    self._options = replace(options, seismic=True)

    def of(self, record: Record) -> ColumnRoles:
        keys = _keys(record)
        if keys not in self._known:
            if len(self._known) > _KEPT_LAYOUTS:
                self._known.clear()
            ignored = frozenset(i for i, key in enumerate(keys) if key in self._losers)
            self._known[keys] = self._find(record, ignored)
        return self._known[keys]

    def _find(self, record: Record, ignored: frozenset[int]) -> ColumnRoles:
        # A record may lack a field that is not required, so only the names that it has are insisted on.
        keys = {key.casefold() for key in _keys(record)}
        required = ("time", "latitude", "longitude", "position")
        named = (
            (f, name if f in required or name.casefold() in keys else "") for f, name in self._options.columns
        )
        columns = [self._column(key, value) for key, value in record.items()]
        return find_layout(columns, replace(self._options, columns=tuple(named)), ignored)

    def _column(self, key: str, value: object) -> Column:
        if key in self._columns:
            return self._columns[key]
        if not any(key in record for record in self._sample):
            return Column(key, [value] + [None] * (len(self._sample) - 1))
        return self._columns.setdefault(key, Column(key, [record.get(key) for record in self._sample]))


def spread(rows: list, count: int = SAMPLE_ROWS) -> list:
    """At most `count` rows, evenly spaced over the list."""
    return rows if len(rows) <= count else [rows[at * len(rows) // count] for at in range(count)]


def read_records(
    records: Callable[[], Iterable[Placed]], sample: Iterable[Placed], options: Options, rows: Rows
) -> None:
    """Adds a file's records to `rows`. Each call of `records` starts from the top of the file."""
    usable = [r for _, r in sample if not isinstance(r, BadRow) and len(r) <= limits.FIELDS]
    layouts = _Layouts(usable, options)

    def every_row() -> Iterator[tuple[ColumnRoles, Cells]]:
        for _, record in records():
            if not isinstance(record, BadRow):
                with suppress(BadRow):
                    yield layouts.of(record), tuple(record.values())

    reader, last = RowReader(options, every_row), None
    intervals = set()
    for place, record in records():
        if isinstance(record, BadRow):
            rows.refuse(place, record)
            continue
        try:
            layout = layouts.of(record)
            reading = reader.read(layout, tuple(record.values()))
        except BadRow as error:
            rows.refuse(place, error)
            continue
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        rows.add(place, reading, hash(repr(record)) if reading.item.id is None else 0)
        if layout is not last and layout.when:
            last = layout
            rows.doubts.add(layout.doubts)
            intervals.add(layout.when.interval_days)
            for field, name in layout.describe().items():
                if name not in rows.columns.setdefault(field, name):
                    rows.columns[field] += f" or {name}"
    rows.interval_days = min(intervals, default=0)
    rows.zones_used |= reader.zones_used


def read_listed(records: list[Placed], options: Options, rows: Rows) -> None:
    """Like `read_records`, for records that are already in a list."""
    read_records(lambda: records, spread(records), options, rows)
