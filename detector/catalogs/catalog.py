"""Files as one catalog: each event once, in time order, with a count of what was left out."""

import gc
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from typing import Any

from detector.catalogs.assumptions import describe_assumptions
from detector.catalogs.cases import name_cases, with_standard_types
from detector.catalogs.doubts import describe_doubts
from detector.catalogs.false_ids import drop_shared_ids
from detector.catalogs.formats import satscan
from detector.catalogs.formats.dataframes import is_frame, read_frame
from detector.catalogs.formats.files import check_mostly_usable, read_file
from detector.catalogs.options import Given, Options
from detector.catalogs.problems import Item, Rows, Unusable, counted
from detector.catalogs.updates import drop_future_updates
from detector.errors import InputError, UsageError
from detector.event_types import choose_types, is_non_earthquake, is_seismic, type_key
from detector.events import Event, Plane
from detector.identity import repeated, resolve
from detector.stand_ins import find_stand_ins, find_stand_ins_on_globe
from detector.twins import describe_twins, rank_sources, without_twins
from detector.units import HOUR, format_time

_NAMED_ROWS = 10  # with their reasons
_LISTED_ROWS = 200
_JUDGED_ROWS = 5000  # of each file, to tell whether it is seismic

Path = str | os.PathLike[str]


@dataclass
class Contents:
    """All that some files say, with every version of each event."""

    items: list[Item] = field(default_factory=list)
    unusable: list[Unusable] = field(default_factory=list)
    outside: int = 0
    seismic: bool = True
    interval_days: float = 0
    taken: list[str] = field(default_factory=list)  # lines that name the columns
    notes: list[str] = field(default_factory=list)  # what a correct file gives no cause for

    def losses(self) -> list[str]:
        return describe_unusable(self.unusable) + self.notes


@dataclass
class Catalog:
    events: list[Event] = field(repr=False)
    plane: Plane | None = None
    outside: int = 0  # before `start`, or at or after `end`
    superseded: int = 0  # repeats, older versions and withdrawals
    non_earthquakes: Counter[str] = field(default_factory=Counter)
    unusable: list[Unusable] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    seismic: bool = True
    interval_days: float = 0  # 1 if the times are dates alone, 30.44 if months, 365.25 if years
    columns: list[str] = field(default_factory=list, repr=False)  # lines that name those taken
    other_types: int = 0  # than `types` names
    twins: int = 0  # that `merge_twins` took for others

    def summary(self) -> str:
        lines = [f"Read {counted(len(self.events), 'event')}"]
        if self.events:
            first, last = (self._moment(event.time) for event in (self.events[0], self.events[-1]))
            lines[0] += f" from {first} to {last}"
        lines += self.columns
        if self.outside:
            lines.append(f"Left out {counted(self.outside, 'event')} outside --start and --end")
        if self.superseded:
            lines.append(f"Left out {counted(self.superseded, 'row')}: repeated, revised or withdrawn")
        if self.non_earthquakes:
            kinds = ", ".join(f"{kind} {count:,}" for kind, count in self.non_earthquakes.most_common(8))
            total = counted(self.non_earthquakes.total(), "non-earthquake")
            lines.append(f"Left out {total} ({kinds}); --all-types keeps them")
        if self.other_types:
            lines.append(f"Left out {counted(self.other_types, 'event')} of other types than --types")
        if self.twins:
            lines.append(f"Took {counted(self.twins, 'event')} for twins of others")
        return "\n".join(lines + describe_unusable(self.unusable) + self.notes)

    def _moment(self, time: int) -> str:
        return f"t = {time / self.plane.ms_per_unit:g}" if self.plane else format_time(time)


def describe_unusable(unusable: list[Unusable]) -> list[str]:
    if not unusable:
        return []
    lines = [f"Left out {counted(len(unusable), 'unusable row')}:"]
    lines += [f"  {row.where}: {row.reason}" for row in unusable[:_NAMED_ROWS]]
    if rest := unusable[_NAMED_ROWS:]:
        for name, rows in groupby(rest[:_LISTED_ROWS], key=lambda row: row.where.rpartition(" ")[0]):
            lines.append(f"  also {name} " + ", ".join(row.where.rpartition(" ")[2] for row in rows))
    if len(rest) > _LISTED_ROWS:
        lines.append(f"  and {len(rest) - _LISTED_ROWS:,} more")
    return lines


def _describe_columns(parts: Sequence[Rows], options: Options) -> list[str]:
    """Once for all the files that have the same."""
    axes = {"latitude": "y", "longitude": "x"} if options.plane else {}
    files: dict[str, list[str]] = {}
    for rows in parts:
        pairs = ", ".join(f"{axes.get(name, name)}={column}" for name, column in rows.columns.items())
        if rows.format or pairs:
            files.setdefault(f"Format: {rows.format}" if rows.format else f"Columns: {pairs}", []).append(
                rows.name
            )
    if len(files) == 1:
        return list(files)
    return [
        f"{line}, in {names[0]}" + f" and {len(names) - 1} more" * (len(names) > 1)
        for line, names in files.items()
    ]


def _describe_lost(parts: Sequence[Rows]) -> Iterator[str]:
    for name, count in sum((rows.lost for rows in parts), Counter()).items():
        rows = next(rows for rows in parts if name in rows.lost)
        yield f"Kept {counted(count, 'event')} without the {name}, as in {rows.name}, {rows.first_lost[name]}"


def _reused_ids(items: list[Item]) -> list[str]:
    """Row numbers taken for ids would make unrelated events replace one another."""
    shared = repeated(item.id for item in items if item.id and item.updated is None)
    first: dict[str, int] = {}
    undated = (i for i in items if i.id in shared and isinstance(i, Event) and i.updated is None)
    reused = [e.id for e in undated if e.id and abs(first.setdefault(e.id, e.time) - e.time) > HOUR]
    if not reused:
        return []
    return [
        f"{counted(len(reused), 'row')} replaced an event with the same id ({reused[0]!r}, for one) "
        "but quite another time. If these are no event ids, give --columns id="
    ]


def _drop_stand_ins(contents: Contents, plane: Plane | None) -> None:
    events = [item for item in contents.items if isinstance(item, Event)]
    places = (
        find_stand_ins((e.longitude, e.latitude) for e in events)
        if plane
        else find_stand_ins_on_globe(events)
    )
    if places:
        kept = [
            i for i in contents.items if not isinstance(i, Event) or (i.longitude, i.latitude) not in places
        ]
        lost, contents.items = len(contents.items) - len(kept), kept
        spelled = [f"{x:g},{y:g}" if plane else f"{y:g},{x:g}" for x, y in sorted(places)[:5]]
        contents.notes.append(
            f"Left out {counted(lost, 'row')} at {' and '.join(spelled)}: "
            "so far from all others, that is no position"
        )


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """Events form no cycles, and looking for some would take a third of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _read_source(source: Any, options: Options) -> list[Rows]:
    if not is_frame(source):
        return read_file(source, options)
    rows = read_frame(source, options)
    if rows.unlocated < len(rows.unusable):  # a batch of a stream may well be all without positions
        check_mostly_usable(rows, options)
    return [rows]


def read_all(paths: Sequence[Any], options: Options) -> Contents:
    """Of files or DataFrames."""
    if not paths:
        raise UsageError("name a catalog file")
    sources, options = satscan.paired(
        [path if is_frame(path) else os.fspath(path) for path in paths], options
    )
    parts = [rows for source in sources for rows in _read_source(source, options)]
    for rows in () if options.plane else parts:
        drop_future_updates(rows, time.time_ns() // 1_000_000)
    step = sum(len(rows.items) for rows in parts) // _JUDGED_ROWS + 1
    judged = [item for rows in parts for item in rows.items[::step]]
    contents = Contents(
        seismic=is_seismic(judged) if options.seismic is None else options.seismic,
        interval_days=min((rows.interval_days for rows in parts if rows.items), default=0),
        taken=_describe_columns(parts, options) + describe_assumptions(parts, options),
        notes=list(_describe_lost(parts)),
    )
    for rows in parts if contents.seismic else ():
        with_standard_types(rows.items)
    warnings = describe_doubts(parts) + drop_shared_ids(parts, contents.seismic)
    warnings += name_cases(parts, contents.seismic, options.identical_rows)
    for rows in parts:
        contents.items += rows.take_items()
        contents.unusable += rows.unusable
        contents.outside += rows.outside
        warnings += rows.warnings
    _drop_stand_ins(contents, options.plane)
    contents.notes += [f"Warning: {warning}" for warning in warnings + _reused_ids(contents.items)]
    return contents


def settle(contents: Contents, options: Options) -> Catalog:
    events = resolve(contents.items)
    catalog = Catalog(events, options.plane, contents.outside, len(contents.items) - len(events))
    catalog.unusable, catalog.notes, catalog.columns = contents.unusable, contents.notes, contents.taken
    catalog.seismic, catalog.interval_days = contents.seismic, contents.interval_days
    if options.start is not None or options.end is not None:
        catalog.events = [event for event in events if options.spans(event.time)]
        catalog.outside += len(events) - len(catalog.events)
    return catalog


def _keep_types(catalog: Catalog, given: Given) -> None:
    wanted, absent = choose_types(given.types, catalog.events, catalog.seismic)
    catalog.notes += [f"Warning: {problem}" for problem in absent]
    types = Counter(map(attrgetter("type"), catalog.events))
    others: Counter[str] = Counter()
    if wanted:
        keys = {type_key(kind, catalog.seismic) for kind in wanted}
        others.update({t: n for t, n in types.items() if type_key(t, catalog.seismic) not in keys})
        catalog.other_types = others.total()
    elif catalog.seismic and not given.all_types:
        others = catalog.non_earthquakes = Counter({t: n for t, n in types.items() if is_non_earthquake(t)})
    if others:
        catalog.events = [event for event in catalog.events if event.type not in others]


def _settle_twins(catalog: Catalog, merge: bool) -> None:
    are_earthquakes = catalog.seismic and not catalog.plane
    if merge and not are_earthquakes:
        raise UsageError("--merge-twins is for earthquakes on the globe; --seismic says that these are some")
    if merge:
        reports, catalog.events = (
            len(catalog.events),
            without_twins(catalog.events, rank_sources(catalog.events)),
        )
        catalog.twins = reports - len(catalog.events)
    elif are_earthquakes and (twins := describe_twins(catalog.events)):
        catalog.notes.append(f"Warning: {twins}")


def _read(paths: Sequence[Any], given: Given) -> Catalog:
    options = given.checked()
    try:
        with no_garbage_collection():
            catalog = settle(read_all(paths, options), options)
            _keep_types(catalog, given)
            if given.merge_twins is not None:
                _settle_twins(catalog, given.merge_twins)
            return catalog
    except MemoryError:
        pass  # the events are freed with the traceback, before the message is made
    raise InputError("out of memory while reading the catalog: split it, or keep less with --start and --end")


def read(*paths: Any, **options: Any) -> Catalog:
    """Read files of any known format, or DataFrames, as one catalog.

    Most files need no keywords. Each keyword is the option of `stscore events` with the same name.

    Args:
        paths: Files or DataFrames.
        start: Leave out earlier events. It is a datetime, a Timestamp, or text like "2016" or "2016-07-04",
            and is in UTC unless it names a zone. On a plane it is a number in the data's unit of time.
        end: Leave out events at or after this time.
        columns: The columns to use, like "time=When,latitude=N" or {"time": "When", "latitude": "N"}.
        timezone: The zone of times that name none, like "Asia/Tokyo" or "+09:00". The default is UTC.
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/2024.
        encoding: The encoding of a file that is not Unicode, like "cp1252".
        swap_coordinates: True if the file has latitude and longitude exchanged.
        time_unit: The unit of numeric times, like "s" or "d".
        time_origin: The time from which numeric times count. The default is 1970.
        xy_unit: The unit of x and y, like "m", for positions on a plane. It needs `time_unit`.
        plane: A `Plane`, which gives both of those units at once.
        crs: The reference system of projected x and y, like "EPSG:2263".
        sheet: The sheets of a workbook or the layers of a GeoPackage, separated by commas.
        coordinates: The coordinates file that goes with a SaTScan case file.
        identical_rows: Whether rows that agree in every column are "distinct" cases or "repeats".
        seismic: Whether the events are earthquakes. By default this is inferred from the events.
        types: Keep only events of these types, given as a list or separated by commas.
        all_types: Keep a seismic catalog's blasts and other non-earthquakes.
        merge_twins: Count two agencies' reports of one earthquake once.
    """
    return _read(paths, Given(**options))
