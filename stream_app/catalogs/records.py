"""Turns one row of any format into an event or a withdrawal."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC

from detector.errors import InputError
from detector.event_types import is_withdrawn, type_name
from detector.events import Event, Withdrawal
from stream_app.catalogs import limits, values
from stream_app.catalogs.columns import Layout, find_layout, require_event
from stream_app.catalogs.options import Options
from stream_app.catalogs.problems import BadRow, Item, Rows, shown
from stream_app.catalogs.times import Millis, TimeReader
from stream_app.catalogs.zones import find_zone

Cells = Sequence[object]
Record = Mapping[str, object]

_HAS_DATE = re.compile(r"\d[-/.]\w+[-/.]\d+[T ,]+\d|^\d{9}")


def _time_text(layout: Layout, cells: Cells) -> object:
    """The time's columns as one value."""
    if len(layout.time) == 1:
        return cells[layout.time[0]]
    if isinstance(whole := cells[layout.time[-1]], Millis) or (
        isinstance(whole, str | int | float) and _HAS_DATE.search(values.tidy(str(whole)))
    ):
        return whole
    if any(isinstance(cells[i], list | dict) for i in layout.time):
        raise BadRow("the time's parts are neither text nor numbers")
    texts = ["" if values.is_missing(cells[i]) else values.tidy(str(cells[i])) for i in layout.time]
    parts = [re.sub(r"^(\d+)[.,]0*$", r"\1", text) for text in texts]
    if len(parts) > 2 and (year := re.fullmatch(r"(\d{4})([.,]\d+)?", parts[0])):
        parts[:3] = [f"{year[1]}-{parts[1]}-{parts[2]}"]
    day = re.sub(r"[T ](00?:00(:00(\.0+)?)?Z?|12:00:00 AM)$", "", parts[0])
    if len(parts) == 1 or _HAS_DATE.search(day):
        return day
    if not all(parts[:3]):
        raise BadRow("no time, or only part of one")
    clock = ":".join(filter(None, parts[1:]))
    if digits := re.fullmatch(r"(\d{1,6})([.,]\d+)?", clock):
        heading = layout.names[layout.time[-1]].lower()
        if heading.strip() in ("hour", "hr", "hh") and len(clock) <= 2:
            return f"{day} {clock}:00"
        short = "ss" not in heading and ("acq" in heading or "hhmm" in heading or len(clock) == 4)
        six = digits[1].zfill(4) + "00" if short and len(digits[1]) <= 4 else digits[1]
        if len(six) < 5 and "ss" not in heading:
            raise BadRow(f"the time of day {shown(clock)} is neither HHMM nor HHMMSS")
        six = six.zfill(6)
        clock = f"{six[:2]}:{six[2:4]}:{six[4:]}{digits[2] or ''}"
    return f"{day} {clock}"


def _aliases(value: object, own: str | None) -> tuple[str, ...]:
    if value is None:
        return ()
    names = value.split(",") if isinstance(value, str) else value if isinstance(value, list) else [value]
    if len(names) > limits.ALIASES + 2:  # the USGS puts a comma at each end
        raise BadRow(f"more than {limits.ALIASES} ids")
    return tuple(sorted({name for given in names if (name := values.label(given, "id")) and name != own}))


class RowReader:
    """`every_row` goes through the whole file, for what one time alone leaves open."""

    def __init__(
        self, options: Options, every_row: Callable[[], Iterable[tuple[Layout, Cells]]] | None = None
    ):
        self._options = options
        self._every_row = every_row
        zone = options.zone or UTC
        self._times = TimeReader(zone, options.date_order, options.time_unit, options.time_origin)
        self._updates = replace(self._times)
        if every_row:
            self._times.column = lambda: self._column(_time_text)
            self._updates.column = lambda: self._column(self._update_text)

    def _column(self, pick: Callable[[Layout, Cells], object]) -> Iterator[object]:
        for layout, cells in self._every_row() if self._every_row else ():
            with suppress(BadRow, IndexError):
                yield pick(layout, cells)

    @staticmethod
    def _update_text(layout: Layout, cells: Cells) -> object:
        return cells[layout.index["updated"]] if "updated" in layout.index else None

    def read(self, layout: Layout, cells: Cells) -> Item:
        row = {field: cells[i] for field, i in layout.index.items()}
        self._times.zone = self._updates.zone = layout.zone or self._options.zone or UTC
        if isinstance(zone := row.get("zone"), str) and not values.is_missing(zone):
            if not (own_zone := find_zone(values.tidy(zone)) or self._options.zone):
                raise BadRow(f"the zone {shown(zone)} is unknown or has several meanings: see --timezone")
            self._times.zone = own_zone
        event_id = values.label(row.get("id"), "id")
        aliases = _aliases(row.get("aliases"), event_id)
        kind = type_name(values.label(row.get("type"), "type"))
        updated = None
        if not values.is_missing(row.get("updated")):
            updated = self._updates.read(row["updated"], "updated")
        status = row.get("status")
        if (
            values.flag(row.get("deleted"), "deleted")
            or (isinstance(status, str) and status.strip().lower() == "deleted")
            or (event_id and is_withdrawn(kind))
        ):
            if event_id is None:
                raise BadRow("a deletion needs the id of the event")
            return Withdrawal(event_id, updated, aliases)
        if not layout.time or "latitude" not in row or "longitude" not in row:
            require_event(layout, self._options)
        latitude, longitude = self._position(layout, row["latitude"], row["longitude"])
        time = self._times.read(_time_text(layout, cells))
        mag, depth = values.magnitude(row.get("mag")), values.depth(row.get("depth"), layout.depth_in_metres)
        return Event(time, latitude, longitude, mag, depth, event_id, kind, updated, aliases)

    def _position(self, layout: Layout, north: object, east: object) -> tuple[float, float]:
        if self._options.plane:
            return values.number(north, "y", large=True), values.number(east, "x", large=True)
        latitude, longitude = values.position(north, east)
        if layout.south_positive and latitude > 0:
            latitude = -latitude
        if layout.west_positive and longitude > 0:
            longitude = -longitude
        return latitude, longitude

    def read_record(self, record: Record) -> Item:
        return self.read(*_laid_out(record, self._options))


def _laid_out(record: Record, options: Options) -> tuple[Layout, Cells]:
    if len(record) > limits.FIELDS:
        raise BadRow(f"more than {limits.FIELDS:,} fields")
    # A record may lack a field that is not required, so only the names that it has are insisted on.
    if options.columns:
        keys = {key.casefold() for key in record}
        required = ("time", "latitude", "longitude")
        columns = (
            (f, name if f in required or name.casefold() in keys else "") for f, name in options.columns
        )
        options = replace(options, columns=tuple(columns))
    return find_layout(tuple(record), options), tuple(record.values())


def read_records(records: Sequence[tuple[str, Record | BadRow]], options: Options, rows: Rows) -> None:
    """Each record comes with its place in the file."""

    def every_row() -> Iterator[tuple[Layout, Cells]]:
        for _, record in records:
            if not isinstance(record, BadRow):
                with suppress(BadRow):
                    yield _laid_out(record, options)

    reader = RowReader(options, every_row)
    for place, record in records:
        try:
            if isinstance(record, BadRow):
                rows.refuse(place, record)
            else:
                rows.items.append(reader.read_record(record))
        except BadRow as error:
            rows.refuse(place, error)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
