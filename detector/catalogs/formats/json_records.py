"""The shapes that events have in JSON: plain or nested records, GeoJSON, Esri's, and the EMSC's messages."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from detector.catalogs.columns.contents import SAMPLE_ROWS
from detector.catalogs.columns.headings import Rank, heading
from detector.catalogs.columns.keyed import Placed, Record, read_records, spread
from detector.catalogs.columns.place_columns import GEOMETRY_CRS, GEOMETRY_X, GEOMETRY_Y
from detector.catalogs.formats import cloud_events, envelopes
from detector.catalogs.formats.json_text import from_lines, from_whole, is_json_lines
from detector.catalogs.formats.text import Text
from detector.catalogs.options import Options
from detector.catalogs.problems import BadRow, Rows, Unlocated, shown
from detector.catalogs.values import points
from detector.catalogs.values.times import Millis

_LISTS = ("features", "events", "earthquakes", "data", "results", "records", "items")
_OWN_IDS = {"id", "unid", "publicID", "publicid", "eventId"}
_AVRO_UNIONS = {"string", "int", "long", "float", "double", "boolean"}
_WRAPPERS = 3  # how deep in objects a list of events is looked for
_ENVELOPES = 4  # how many envelopes may be nested
_CONTENTS = ("data", "payload", "detail", "body", "message", "event", "value")  # keys that may hold an event


class Unwrapped(dict[str, Any]):
    """An entry that was taken out of an envelope. It has none of the envelope's fields."""

    envelope: str  # the envelope's name, for messages
    is_deleted = False  # whether the envelope's type says so


class BadEnvelope(NamedTuple):
    """An entry that `flatten` refuses."""

    document: dict[str, Any]
    reason: str


def entries(document: Any, depth: int = 0) -> Iterator[Any]:
    """The parts of a document that should each be an event. `depth` counts the envelopes around it."""
    if type(document) is dict and _is_plain(document):
        yield document
        return
    if envelopes.is_connect(document) and (document := envelopes.payload(document)) is None:
        return
    if isinstance(document, list):
        for member in document:
            if not isinstance(member, dict) or _is_plain(member):
                yield member
            else:
                yield from entries(member, depth)
    elif envelope := _envelope(document):
        try:
            yield from _unwrapped(envelope, depth)
        except BadRow as error:
            yield BadEnvelope(document, str(error))
    elif (
        isinstance(document, dict)
        and _may_hold_events(document)
        and (members := _members(document)) is not None
    ):
        for member in members:
            if envelopes.is_connect(member) or _envelope(member):
                yield from entries(member, depth)
            else:
                yield member
    else:
        yield document


def _is_plain(member: dict[str, Any]) -> bool:
    """A short cut for the usual event."""
    return (
        "latitude" in member
        and type(member.get("time")) is str
        and "data" not in member
        and "data_base64" not in member
    )


def _envelope(document: Any) -> cloud_events.Envelope | None:
    if not isinstance(document, dict) or cloud_events.MARKS.isdisjoint(document):
        return None
    envelope = cloud_events.envelope_of(document)
    if envelope is None or (envelope.data and envelope.name == cloud_events.CLOUD_EVENT):
        return envelope
    # An event may have fields that are named like an envelope's.
    outer = {key: value for key, value in document.items() if value is not envelope.data}
    return None if _is_located(outer) else envelope


def _unwrapped(envelope: cloud_events.Envelope, depth: int) -> Iterator[Any]:
    if depth == _ENVELOPES:
        raise BadRow(f"more than {_ENVELOPES} envelopes stand inside one another")
    needs_id = envelope.is_deletion or envelope.is_revision
    for entry in entries(envelope.contents(), depth + 1):
        if not isinstance(entry, dict) or isinstance(entry, Unwrapped):
            yield entry
        elif needs_id and _lacks_id(entry):
            reason = f"the type {shown(envelope.kind)} needs the event's id in the {envelope.name}'s data"
            yield BadEnvelope(entry, reason)
        else:
            own = Unwrapped(entry)
            own.envelope, own.is_deleted = envelope.name, envelope.is_deletion
            yield own


def _lacks_id(entry: dict[str, Any]) -> bool:
    try:
        return not any(
            heading(key).field == "id" and value is not None for key, value in flatten(entry).items()
        )
    except BadRow:
        return False  # `flatten` will refuse it later, with the better reason


def _may_hold_events(document: dict[str, Any]) -> bool:
    return "time" not in document or isinstance(document["time"], dict)


def _is_located(record: dict[str, Any]) -> bool:
    flat = _nested(record)
    return any(heading(key).field in ("latitude", "y") or points.is_point(flat[key]) for key in flat)


def _members(document: dict[str, Any]) -> list[Any] | None:
    known = next((document[key] for key in _LISTS if isinstance(document.get(key), list)), None)
    if known is not None:
        return _with_context(known, document)
    first = next(iter(document.values()), None)
    if isinstance(first, dict) and first and all(map(str.isdecimal, first)):  # by column, as pandas writes
        columns = {name: cells for name, cells in document.items() if isinstance(cells, dict)}
        if all(cells.keys() == first.keys() for cells in columns.values()) and len(columns) == len(document):
            return [{name: cells[row] for name, cells in columns.items()} for row in first]
    lists = list(_lists_of_objects(document, _WRAPPERS))
    located = [members for members in lists if _is_located(members[0])]
    return located[0] if len(located) == 1 and not _is_located(document) else None


def _lists_of_objects(holder: dict[str, Any], depth: int) -> Iterator[list[Any]]:
    for value in holder.values():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield value
        elif isinstance(value, dict) and depth:
            yield from _lists_of_objects(value, depth - 1)


def _with_context(members: list[Any], document: dict[str, Any]) -> list[Any]:
    """The members, with the column names, date fields and reference system that the document declares."""
    with suppress(KeyError, TypeError):  # rows as lists, as pandas and Socrata write them
        named = document["columns"] if "columns" in document else document["meta"]["view"]["columns"]
        names = [str(column["name"] if isinstance(column, dict) else column) for column in named]
        return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in members]
    dates = []
    with suppress(KeyError, TypeError):
        dates = [str(field["name"]) for field in document["fields"] if field["type"] == "esriFieldTypeDate"]
    crs = points.declared_crs(document)
    for member in members if crs or dates else ():
        if isinstance(member, dict):
            if crs:
                member.setdefault("crs", crs)
            if isinstance(own := member.get("attributes"), dict):
                own |= {name: Millis(own[name]) for name in dates if type(own.get(name)) is int}
    return members


def flatten(entry: Any, paths: Sequence[str] = ()) -> Record:
    """One level of names and values. `paths` are dotted names to look up, in lists too."""
    if isinstance(entry, BadEnvelope):
        raise BadRow(entry.reason)
    if not isinstance(entry, dict):
        raise BadRow(f"an event is a JSON object, not {shown(entry)}")
    row = envelopes.changed_row(entry) if envelopes.is_change(entry) else entry
    if "action" in row and isinstance(row.get("data"), dict):
        record = _feature(row["data"]) if "properties" in row["data"] else _nested(row["data"])
        record |= {"deleted": True} if row["action"] in ("delete", "remove") else {}
    elif row.get("type") == "Feature" or {"geometry", "properties"} <= row.keys():
        record = _feature(row)
    elif isinstance(row.get("attributes"), dict) and row.keys() <= {"attributes", "geometry", "crs"}:
        record = _esri_feature(row)
    else:
        record = _own_contents(row) or _nested(row)
    if isinstance(entry, Unwrapped) and entry.is_deleted and record.get("deleted") is None:
        record["deleted"] = True
    for path in paths:
        for holder in (entry, row, row.get("properties"), {"data": entry, "detail": entry}):
            with suppress(LookupError, TypeError, ValueError):
                record.setdefault(path, _at(holder, path))
    return record


def _own_contents(row: dict[str, Any]) -> dict[str, Any] | None:
    """The event or withdrawal in a producer's own envelope, if any. Outer fields fill in for absent ones."""
    key = next((key for key in _CONTENTS if isinstance(row.get(key), dict)), None)
    if key is None:
        return None
    outer = _nested({name: value for name, value in row.items() if name != key})
    if _is_located(outer):
        return None
    inner = dict(flatten(row[key]))
    headings = [heading(name) for name in inner]
    fields = {one.field for one in headings if not one.parent} - {None}
    is_dated = any((one.says_time or one.says_date) and one.rank <= Rank.OTHER for one in headings)
    is_located = GEOMETRY_Y in inner or _is_located(inner)
    if not ((is_dated and is_located) or {"id", "deleted"} <= fields):
        return None

    def is_gap(name: str) -> bool:
        about = heading(name)
        return about.field not in fields and (
            about.field == "updated" or not (about.says_time or about.says_date)
        )

    return {name: value for name, value in outer.items() if is_gap(name)} | inner


def _at(holder: Any, path: str) -> Any:
    for step in re.findall(r"[^.\[\]]+", path.removeprefix("payload.")):
        holder = holder[int(step)] if isinstance(holder, list) else holder[step]
    return holder


def _nested(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    if not prefix and dict not in map(type, record.values()):
        return dict(record)
    flat: dict[str, Any] = {}
    for key, value in record.items():
        # MongoDB's and Avro's JSON wrap a value in the name of its type.
        while isinstance(value, dict) and len(value) == 1:
            [(wrapper, inner)] = value.items()
            if wrapper not in _AVRO_UNIONS and not wrapper.startswith("$"):
                break
            value = inner
        is_point = isinstance(value, dict) and not isinstance(value.get("coordinates"), dict)
        if isinstance(value, dict) and value and not (is_point and points.is_point(value)):
            flat |= _nested(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _with_point(record: dict[str, Any], east: object, north: object, crs: str | None) -> dict[str, Any]:
    return record | {GEOMETRY_X: east, GEOMETRY_Y: north} | ({GEOMETRY_CRS: crs} if crs else {})


def _esri_feature(feature: dict[str, Any]) -> dict[str, Any]:
    record, geometry = _nested(feature["attributes"]), feature.get("geometry")
    geometry = geometry if isinstance(geometry, dict) else {}
    if geometry.keys() & {"rings", "paths", "points"} and not _is_located(record):
        raise BadRow("the geometry is not a point")
    crs = points.declared_crs(geometry) or points.declared_crs(feature)
    return _with_point(record, geometry.get("x"), geometry.get("y"), crs)


def _has_depth(record: dict[str, Any]) -> bool:
    return any(value is not None and heading(key).field == "depth" for key, value in record.items())


def _feature(feature: dict[str, Any]) -> dict[str, Any]:
    properties, geometry = feature.get("properties"), feature.get("geometry")
    if not isinstance(properties, dict):
        raise BadRow("a GeoJSON feature without properties")
    record = _nested(properties)
    if feature.get("id") is not None and not record.keys() & _OWN_IDS:
        record["id"] = feature["id"]
    is_usgs = record.keys() & {"net", "ids", "code"} or record.keys() >= {"mag", "place"}
    for key in ("time", "updated"):
        # The USGS's times are milliseconds, however near to 1970. As seconds, 1e10 would be 300 years.
        if type(time := record.get(key)) is int and (is_usgs or 1e10 <= abs(time) < 1e11):
            record[key] = Millis(time)
    try:
        point = points.read_point(geometry)
    except BadRow as error:
        if not isinstance(error, Unlocated) and not _is_located(record):
            raise
        return _with_point(record, None, None, None)
    axes = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if isinstance(axes, list) and len(axes) > 2 and not _has_depth(record):
        is_height = "unid" in record and isinstance(axes[2], int | float)  # as the EMSC has it
        record["depth"] = 0 - axes[2] if is_height else axes[2]
    return _with_point(record, point.first, point.second, point.crs or points.declared_crs(feature))


def _placed(documents: Iterable[tuple[int, Any]]) -> Iterator[tuple[str, Any]]:
    for line, document in documents:
        members = [document] if isinstance(document, BadRow) else list(entries(document))
        for number, entry in enumerate(members, 1):
            place = [f"line {line}"] * bool(line) + [f"record {number}"] * (len(members) > 1 or not line)
            yield ", ".join(place), entry


def read_json(text: Text, options: Options, rows: Rows) -> None:
    """JSON Lines are read a block at a time, and a document whole."""
    paths = [name for _, names in options.columns for name in names.split("+") if re.search(r"[.\[]", name)]

    def records(placed: Iterable[tuple[str, Any]]) -> Iterator[Placed]:
        for place, entry in placed:
            try:
                yield place, entry if isinstance(entry, BadRow) else flatten(entry, paths)
            except BadRow as error:
                yield place, error

    if text.block_count > 1 and is_json_lines(text.head):
        sample = spread(list(_placed(from_lines(text.some_lines(SAMPLE_ROWS)))))
        return read_records(
            lambda: records(_placed(from_lines(text.lines()))), records(sample), options, rows
        )
    documents = from_whole(text.whole())
    for _, document in documents[:1]:
        about = [document, document.get("properties")] if isinstance(document, dict) else []
        if any(isinstance(part, dict) and part.get("exceededTransferLimit") is True for part in about):
            rows.warnings.append(f"{rows.name} is only the first part of what the server has")
    placed = list(_placed(documents))
    return read_records(lambda: records(placed), records(spread(placed)), options, rows)
