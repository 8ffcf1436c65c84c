"""Chooses the column of a table, or the key of a record, for each field, by its name and its values."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

from detector.catalogs.columns.contents import Column, Kind, MissingColumns, columns_option
from detector.catalogs.columns.counts import choose_count
from detector.catalogs.columns.depths import depth_unit, worded_depth
from detector.catalogs.columns.magnitudes import SCALE, choose_magnitudes
from detector.catalogs.columns.place_columns import (
    GEOMETRY_CRS,
    Where,
    axis_columns,
    choose_place,
    named_place,
)
from detector.catalogs.columns.time_columns import (
    MONTH_DAYS,
    YEAR_DAYS,
    choose_time,
    named_time,
    unnamed_parts,
)
from detector.catalogs.columns.zone_columns import heading_zone, zone_column
from detector.catalogs.options import FIELDS, Options
from detector.catalogs.problems import Doubts, shown
from detector.catalogs.values.time_parts import When
from detector.event_types import names_an_earthquake, type_name

_OPTIONAL = ("depth", "id", "type", "updated", "deleted", "status", "aliases", "depth unit")
_ROUNDED = {1: "dates", MONTH_DAYS: "months", YEAR_DAYS: "years"}
_WEEKS = {"ISO week": "ISO weeks, from Monday", "MMWR week": "MMWR weeks, from Sunday"}


@dataclass(frozen=True)
class ColumnRoles:
    """The column of each field, from 0. `when` and `where` may be None, since a withdrawal needs neither."""

    names: tuple[str, ...]
    when: When | None
    where: Where | None
    index: dict[str, int]  # the column of each field other than the time and the position
    other_mags: tuple[int, ...] = ()  # columns of other scales, read where `mag` is empty
    passed_over: frozenset[int] = frozenset()  # candidates for the time or the position that lost
    zone: tzinfo | None = None  # the zone that the time's heading names
    depth_unit: float = 1  # the km in one unit of the depth's column
    west_positive: bool = False
    south_positive: bool = False
    rejects: bool = False  # whether the status is that of the origin, which may be `rejected`
    lacking: str = ""  # the error for an event, if there is no time or position
    doubts: Doubts = dataclasses.field(default_factory=Doubts)

    def require_event(self) -> None:
        if self.lacking:
            raise MissingColumns(self.lacking, len(self.index) + 2 * bool(self.when) + 2 * bool(self.where))

    def describe(self) -> dict[str, str]:
        """The columns taken for each field, as `--columns` would name them."""

        def name(i: int) -> str:
            return shown(self.names[i].strip(), 40)[1:-1] or str(i + 1)

        taken = {}
        if self.when:
            rounded = _WEEKS.get(self.when.form) or _ROUNDED.get(self.when.interval_days)
            taken["time"] = "+".join(map(name, self.when.columns)) + (f" ({rounded})" if rounded else "")
        if self.where and self.where.north == self.where.east:
            taken["position"] = name(self.where.north)
        elif self.where:
            taken |= {"latitude": name(self.where.north), "longitude": name(self.where.east)}
        taken |= {field: name(self.index[field]) for field in FIELDS if field in self.index}
        if self.other_mags:
            taken["mag"] += f" (or else {', '.join(map(name, self.other_mags))})"
        return taken


def _named(column: str, names: Sequence[str]) -> int:
    for spell in (str.strip, lambda name: name.strip("#\ufeff \t").casefold()):
        if spell(column) in (spelled := [spell(name) for name in names]):
            return spelled.index(spell(column))
    if column.isdecimal() and 0 < int(column) <= len(names):
        return int(column) - 1
    raise MissingColumns(f"no column {column!r} among {_listed(names)}", 0)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(shown(name, 30) for name in names[:25]) + (", …" if len(names) > 25 else "") or "none"


def _holds(field: str, column: Column) -> bool:
    """Whether the values can be what the heading says."""
    if field == "type":
        return 2 * sum(bool(SCALE.fullmatch(str(v).strip())) for v in column.present) <= len(column.present)
    if field == "updated":
        return column.kind is not Kind.TEXT or bool(column.lone_kind)
    return True


def _holds_earthquakes(column: Column) -> bool:
    some = column.present[:: len(column.present) // 50 + 1]
    return 2 * sum(type_name(str(value)[:50]) == "earthquake" for value in some) > len(some)


def _look_seismic(columns: Sequence[Column], index: dict[str, int], category: int | None) -> bool:
    """Whether the rows are earthquakes by their magnitude scales, their types or their having depths."""
    scales = [column for column in columns if re.fullmatch("mag(nitude)?type", "".join(column.heading.words))]
    if any(str(value).lower() in ("ml", "mw", "mb", "md") for column in scales for value in column.present):
        return True
    typed = index.get("type", category)
    types = [] if typed is None else [str(value)[:50] for value in columns[typed].present]
    if 2 * sum(map(names_an_earthquake, types)) > len(types):
        return True
    has_other_types = 2 * sum(len(kind) > 3 for kind in types) > len(types)  # short ones are agencies' codes
    if has_other_types or "depth" not in index:
        return False
    depths = columns[index["depth"]]
    is_abbreviated = depths.heading.words in (("dep",), ("prof",))  # whole numbers may be French departments
    return any(re.search(r"[.,]\d" if is_abbreviated else "[1-9]", str(value)) for value in depths.present)


def _optional_column(field: str, columns: Sequence[Column], free: Sequence[int], parent: str) -> int | None:
    """The best column for a field. A nested `id` or `type` counts only in `parent`, which holds the time."""
    found = [i for i in free if columns[i].heading.field == field and _holds(field, columns[i])]
    found = [i for i in found if field.startswith("depth") or columns[i].heading.parent in ("", parent)]
    fullest = max((columns[i].fill for i in found), default=0)

    def order(i: int) -> tuple:
        about = columns[i].heading
        is_sparse = 2 * columns[i].fill < fullest and not columns[i].lone_kind
        return (
            is_sparse,
            about.parent != parent,
            about.preference,
            not about.has("km"),
            columns[i].name != field,
        )

    return min(found, key=order, default=None)


def _place(
    columns: Sequence[Column], free: Sequence[int], index: dict[str, int], options: Options
) -> tuple[Where | None, set[int]]:
    whole = index.pop("position", None)
    north, east = index.pop("latitude", whole), index.pop("longitude", whole)
    if north is None and east is None:
        return choose_place(columns, free, options)

    def mate(own: int | None, *axes: str) -> int | None:
        found = [i for axis in axes for i in axis_columns(columns, free, axis)]
        stem = None if own is None else columns[own].heading.stem
        return min(found, key=lambda i: columns[i].heading.stem != stem, default=None)

    north = mate(east, "latitude", "y") if north is None else north
    east = mate(north, "longitude", "x") if east is None else east
    return None if north is None or east is None else named_place(columns, north, east, options), set()


def _optional_columns(
    columns: Sequence[Column],
    free: Sequence[int],
    named: dict[str, int],
    when: When | None,
    options: Options,
    doubts: Doubts,
) -> tuple[dict[str, int], tuple[int, ...]]:
    """Each optional field's column, and those of further magnitudes. `named` is what `--columns` gave."""
    index, given = dict(named), dict(options.columns)

    def take(field: str, i: int | None) -> None:
        if i is not None and field not in given:
            index.setdefault(field, i)

    parent = columns[when.day[0]].heading.parent if when else ""
    for field in _OPTIONAL:
        take(field, _optional_column(field, columns, free, parent))
    take("zone", zone_column(columns, free))
    category = _optional_column("category", columns, free, parent)
    spare = [i for i in free if i not in index.values()]
    seismic = _look_seismic(columns, index, category) if options.seismic is None else options.seismic
    doubts.looks_seismic = seismic
    mags = [] if "mag" in given else choose_magnitudes(columns, spare, seismic, doubts)
    take("mag", next(iter(mags), None))
    has_magnitudes = "mag" in index and bool(columns[index["mag"]].fill)
    if has_magnitudes:
        take("type", next((i for i in free if _holds_earthquakes(columns[i])), None))
        take("depth", worded_depth(columns, spare))
    elif category is not None and "\ufffd" not in str(columns[category].sample):
        take("type", category)
    if "count" not in given:
        take("count", choose_count(columns, spare, when, has_magnitudes, seismic, doubts))
    return index, tuple(mags[1:])


def find_layout(
    columns: Sequence[Column], options: Options, ignored: frozenset[int] = frozenset()
) -> ColumnRoles:
    """Raises `InputError` where two columns are as likely to be the time, or the position."""
    names = tuple(column.name for column in columns)
    given = dict(options.columns)
    time_name = given.pop("time", "")
    time_parts = [time_name] if time_name in map(str.strip, names) else time_name.split("+")
    time = [_named(part, names) for part in time_parts if part]
    index = {field: _named(column, names) for field, column in given.items() if column}
    free = [i for i in range(len(names)) if i not in {*time, *index.values(), *ignored}]
    where, lost_places = _place(columns, free, index, options)
    free = [i for i in free if not where or i not in (where.north, where.east)]
    when, lost_times = (
        (named_time(columns, time), set()) if time else choose_time(columns, free, bool(options.time_unit))
    )
    free = [i for i in free if not when or i not in when.columns]
    doubts = Doubts()
    index, other_mags = _optional_columns(columns, free, index, when, options, doubts)
    km = depth_unit(columns[index["depth"]], "depth unit" in index, doubts) if "depth" in index else 1
    if GEOMETRY_CRS in names:
        index["crs"] = names.index(GEOMETRY_CRS)

    def says(i: int | None, *words: str) -> bool:
        return i is not None and columns[i].heading.has(*words)

    north, east = (where.north, where.east) if where and where.north != where.east else (None, None)
    north, east = (east, north) if options.swap_coordinates else (north, east)
    return ColumnRoles(
        names,
        when,
        where,
        index,
        other_mags=other_mags,
        passed_over=frozenset(lost_times | lost_places),
        zone=heading_zone([columns[i] for i in when.columns], options.zone, "zone" in index)
        if when
        else None,
        depth_unit=km,
        west_positive=says(east, "w", "west") and not says(east, "e", "east"),
        south_positive=says(north, "s", "south") and not says(north, "n", "north"),
        rejects=says(index.get("status"), "evaluation", "evaluationstatus"),
        lacking=_lacking(columns, when, where, options),
        doubts=doubts,
    )


def _lacking(columns: Sequence[Column], when: When | None, where: Where | None, options: Options) -> str:
    every = range(len(columns))
    missing = [] if when else ["time"]
    if not where:
        axes = ("y", "x") if options.plane else ("latitude", "longitude")
        missing += [axis for axis in axes if not axis_columns(columns, every, axis)] or axes
    if not missing:
        return ""
    advice = "name them, like --columns " + ",".join(f"{field}=NAME" for field in missing)
    years = [column.name for column in columns if column.heading.words == ("year",)]
    xs, ys = (axis_columns(columns, every, axis) for axis in "xy")
    if not where and xs and ys and not options.plane:
        x, y = (shown(columns[found[0]].name)[1:-1] for found in (xs, ys))
        advice = (
            "for projected x and y name their reference system, like --crs EPSG:2263; "
            "on a plane give their units, like --xy-unit m --time-unit d; "
            f"if they are degrees, give {columns_option(f'longitude={x},latitude={y}')}"
        )
    elif not when and (parts := unnamed_parts(columns, every)):
        numbers = "+".join(str(i + 1) for i in parts)
        advice = f"if {shown(columns[parts[2]].name)} is the day, give --columns time={numbers}"
    elif not when and years:
        advice += f"; {columns_option(f'time={years[0].strip()}')} takes the years alone"
    return f"no {' or '.join(missing)} among {_listed([column.name for column in columns])}; {advice}"
