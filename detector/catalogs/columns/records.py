"""Turns one row of any format into an event or a withdrawal."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from detector.catalogs import limits
from detector.catalogs.columns.choosing import ColumnRoles
from detector.catalogs.columns.place_columns import Where
from detector.catalogs.options import Options
from detector.catalogs.problems import BadRow, ParsedRow, Unlocated
from detector.catalogs.values import depths, points, scalars
from detector.catalogs.values.time_parts import Cells, When
from detector.catalogs.values.times import TimeReader
from detector.catalogs.values.zones import row_zone
from detector.errors import InputError
from detector.event_types import is_withdrawn, type_name
from detector.events import Event, Withdrawal

Lost = list[tuple[str, str]]


def read_aliases(value: object, own: str | None) -> tuple[str, ...]:
    if value is None:
        return ()
    names = value.split(",") if isinstance(value, str) else value if isinstance(value, list) else [value]
    if len(names) > limits.ALIASES + 2:  # the USGS puts a comma at each end
        raise BadRow(f"more than {limits.ALIASES} ids")
    return tuple(sorted({name for given in names if (name := scalars.label(given, "id")) and name != own}))


def _optional(lost: Lost, field: str, read: Callable[..., Any], value: object, *arguments: object) -> Any:
    """Reads an optional value. A bad one is noted in `lost` and gives None, so the event is kept."""
    if value is None or value == "":
        return None
    try:
        return read(value, *arguments)
    except BadRow as error:
        lost.append((field, str(error)))
        return None


class RowReader:
    """Reads rows. `every_row` yields the whole file, to settle doubts such as whether 03/04 is in March."""

    def __init__(
        self, options: Options, every_row: Callable[[], Iterable[tuple[ColumnRoles, Cells]]] | None = None
    ):
        self._options = options
        self._every_row = every_row
        zone = options.zone
        self._times = TimeReader(zone, options.date_order, options.time_unit, options.time_origin)
        self._updates = TimeReader(zone, options.date_order, options.time_unit, options.time_origin)
        self.zones_used = self._times.zones_used
        if every_row:
            self._times.column = lambda: self._column(updates=False)
            self._updates.column = lambda: self._column(updates=True)

    def _column(self, updates: bool) -> Iterator[object]:
        for layout, cells in self._every_row() if self._every_row else ():
            with suppress(BadRow, IndexError):
                if updates and "updated" in layout.index:
                    yield cells[layout.index["updated"]]
                elif not updates and layout.when:
                    try:
                        yield layout.when.value(cells)
                    except BadRow:
                        yield layout.when.date(cells)

    def read(self, layout: ColumnRoles, cells: Cells) -> ParsedRow:
        row = {field: cells[i] for field, i in layout.index.items()}
        self._times.stated = self._updates.stated = layout.zone
        lost: Lost = []
        event_id = scalars.label(row["id"], "id") if "id" in row else None
        aliases = read_aliases(row.get("aliases"), event_id)
        kind = _optional(lost, "type", scalars.label, row.get("type"), "type")
        status = str(row.get("status")).strip().lower()
        if (
            scalars.flag(row.get("deleted"), "deleted")
            or status == "deleted"
            or (status == "rejected" and layout.rejects)
            or (event_id and is_withdrawn(type_name(kind)))
        ):
            if event_id is None:
                raise BadRow("a deletion needs the id of the event")
            lost = []  # of a withdrawal's other values, only this one matters
            updated = _optional(lost, "updated", self._updated, row.get("updated"))
            return ParsedRow(Withdrawal(event_id, updated, aliases), lost=tuple(lost))
        layout.require_event()
        assert layout.when is not None
        assert layout.where is not None
        try:
            latitude, longitude = self._position(layout, layout.where, cells, row.get("crs"))
        except Unlocated as error:
            has_date = any(character.isdigit() for character in str(cells[layout.when.day[0]]))
            raise (error if has_date else BadRow(str(error))) from None
        if not layout.zone and not scalars.is_missing(row.get("zone")):
            on_globe = None if self._options.plane else longitude
            self._times.stated = row_zone(row["zone"], self._options.zone, on_globe)
        time = self._time(layout.when, cells, lost)
        mag = _optional(lost, "mag", scalars.magnitude, row.get("mag"))
        if not mag and layout.other_mags:
            others = (_optional([], "mag", scalars.magnitude, cells[i]) for i in layout.other_mags)
            mag = next(filter(None, others), mag)
        depth = _optional(
            lost, "depth", depths.depth, row.get("depth"), layout.depth_unit, row.get("depth unit")
        )
        updated = _optional(lost, "updated", self._updated, row.get("updated"))
        cases = _optional(lost, "count", scalars.count, row.get("count"))
        if "count" in row and scalars.is_blank(row["count"]):
            lost.append(("count", "it is empty, so the row counts as one case"))
        if cases is not None and not 0 <= cases <= limits.CASES:
            raise BadRow(f"the count {cases:,} is not between 0 and {limits.CASES:,}")
        event = Event(time, latitude, longitude, mag, depth, event_id, kind, updated, aliases)
        return ParsedRow(event, 1 if cases is None else cases, tuple(lost))

    def _time(self, when: When, cells: Cells, lost: Lost) -> int:
        try:
            return self._times.read(when.value(cells))
        except BadRow as error:
            if not when.clock or "--timezone" in str(error):
                raise
            day = self._times.read(when.date(cells))
            lost.append(("time of day", str(error)))
            return day

    def _updated(self, value: object) -> int | None:
        if scalars.is_missing(value):
            return None
        try:
            return self._updates.read(value, "updated")
        except BadRow:
            raise
        except InputError as error:
            if self._every_row and not self._updates.date_order and (order := self._times.settled_order):
                self._updates.date_order = order
                return self._updated(value)
            raise BadRow(str(error)) from None

    def _position(
        self, layout: ColumnRoles, where: Where, cells: Cells, declared: object
    ) -> tuple[float, float]:
        options = self._options
        north, east = cells[where.north], cells[where.east]
        if where.north == where.east:
            point = points.read_point(north)
            east_first = where.east_first if point.east_first is None else point.east_first
            north, east = (point.second, point.first) if east_first else (point.first, point.second)
            declared = point.crs or declared
        if options.swap_coordinates:
            north, east = east, north
        if options.plane:
            return scalars.plane_position(north, east)
        crs = options.crs or (
            points.checked_declaration(str(declared)) if declared and not where.in_degrees else None
        )
        if crs and not (where.in_degrees and points.reference_system(crs).is_projected):
            return points.to_degrees(north, east, crs)
        latitude, longitude = scalars.position(north, east)
        if layout.south_positive and latitude > 0:
            latitude = -latitude
        if layout.west_positive and longitude > 0:
            longitude = -longitude
        return latitude, longitude
