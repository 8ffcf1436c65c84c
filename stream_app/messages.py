"""Messages on the events topic."""

import base64
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import orjson

from detector.catalogs import limits, updates
from detector.catalogs.cases import copies
from detector.catalogs.columns.contents import MissingColumns
from detector.catalogs.columns.keyed import read_lone
from detector.catalogs.columns.records import read_aliases
from detector.catalogs.formats.json_records import BadEnvelope, Unwrapped, entries, flatten
from detector.catalogs.formats.json_text import load
from detector.catalogs.values import depths, scalars
from detector.catalogs.values.times import is_iso
from detector.errors import InputError
from detector.event_types import is_withdrawn, type_name
from detector.events import Event, Withdrawal
from detector.units import format_time, from_datetime

_KEPT_CHARACTERS = 10_000
_MOST_REFUSALS = 1000
_USUAL_KEYS = {"time", "latitude", "longitude", "mag", "depth", "id", "type", "updated", "aliases"}
# The header in which a Schema Registry's serializer may put the schema id, instead of in a prefix.
SCHEMA_HEADER = "__value_schema_id"

Headers = Sequence[tuple[str, bytes | None]]


class Refusal(NamedTuple):
    reason: str
    text: str  # the message, or the refused entry, cut to 10,000 characters
    is_kept: bool = False  # only one field was dropped, and the event was accepted


def parse(
    raw: bytes | None, now: int | None = None, headers: Headers = ()
) -> tuple[list[Event | Withdrawal], list[Refusal]]:
    """Never raises: what cannot be used is refused, and spoils nothing else in the message.

    With `now`, an `updated` in the future is dropped.

    >>> parse(b'[{"id": "a", "deleted": true}, 7]')[1]
    [Refusal(reason='an event is a JSON object, not 7', text='7', is_kept=False)]
    """
    if not raw:
        return [], [Refusal("an empty message", "")]
    try:
        if len(raw) > limits.MESSAGE_BYTES:
            raise InputError(f"the message is larger than {limits.MESSAGE_BYTES // limits.MIB} MiB")
        members = list(entries(_document(raw, headers)))
        if len(members) > limits.MESSAGE_EVENTS:
            raise InputError(f"the message has more than {limits.MESSAGE_EVENTS:,} entries")
    except InputError as error:
        return [], [Refusal(str(error), excerpt(raw, headers))]
    items: list[Event | Withdrawal] = []
    refusals: list[Refusal] = []
    latest = math.inf if now is None else now + updates.TOLERANCE
    for entry in members:
        try:
            if (event := _canonical(entry)) and (event.updated is None or event.updated <= latest):
                items.append(event)
            else:
                found, fault = _spelled_otherwise(entry, limits.MESSAGE_EVENTS - len(items), now)
                items += found
                if fault:
                    refusals.append(Refusal(fault, _entry_text(entry), is_kept=True))
        except InputError as error:
            refusals.append(Refusal(_reason(error, entry), _entry_text(entry)))
            if len(refusals) > _MOST_REFUSALS and not items:
                return [], [Refusal(f"the first {_MOST_REFUSALS:,} entries are no events", excerpt(raw))]
    return items, refusals


def names_schema(raw: bytes, headers: Headers) -> bool:
    """Whether a Schema Registry's serializer wrote the message. UTF-16 JSON can start with 0 too."""
    has_prefix = raw[:1] == b"\0" and raw[1:2] not in b"{[ \t\r\n"
    return has_prefix or any(name == SCHEMA_HEADER and value is not None for name, value in headers)


def _document(raw: bytes, headers: Headers) -> Any:
    try:
        document = load(raw)
    except InputError:
        if names_schema(raw, headers):
            raise InputError(
                "not JSON, but a message with a schema id: give the worker --schema-registry URL, "
                "which reads Avro and JSON Schema"
            ) from None
        raise
    if headers and (kind := dict(headers).get("ce_type")):  # a CloudEvent in binary mode
        return {"specversion": "1.0", "type": kind.decode(errors="replace"), "data": document}
    return document


def _spelled_otherwise(entry: Any, room: int, now: int | None) -> tuple[Sequence[Event | Withdrawal], str]:
    """Read an entry that `_canonical` cannot. Returns its items, and the reasons for any dropped fields."""
    item, cases, lost = read_lone(flatten(entry))
    faults = dict(lost)
    if now is not None and (too_late := updates.why_too_late(item, now)):
        faults["updated"] = too_late
    if "updated" in faults:
        item = updates.without_update(item, now)
    fault = ". ".join(f"{_without_advice(one)}. Only that field is dropped" for one in faults.values())
    if isinstance(item, Withdrawal):
        return [item], fault
    if cases > max(room, 1):
        raise InputError(f"with its count the message has more than {limits.MESSAGE_EVENTS:,} events")
    return copies(item._replace(type=_type(item.type, item.mag, item.depth)), cases), fault


def _canonical(entry: Any) -> Event | None:
    """The fast path for an entry with the standard field names. None for any other, valid or not."""
    if type(entry) is not dict or not entry.keys() <= _USUAL_KEYS:
        return None
    try:
        updated, kind = entry.get("updated"), entry.get("type")
        mag = scalars.magnitude(entry["mag"]) if "mag" in entry else None
        depth = depths.depth(entry["depth"]) if "depth" in entry else None
        if kind is not None and kind != "earthquake":
            kind = scalars.label(kind, "type")
            if is_withdrawn(type_name(kind)):
                return None
            kind = _type(kind, mag, depth)
        return Event(
            _utc(entry["time"]),
            *scalars.position(entry["latitude"], entry["longitude"]),
            mag,
            depth,
            name := scalars.label(entry["id"], "id") if "id" in entry else None,
            kind,
            None if updated is None else _utc(updated),
            read_aliases(entry.get("aliases"), name),
        )
    except (KeyError, TypeError, ValueError):
        return None


def _utc(text: Any) -> int:
    if not (is_iso(text) and text[-1] == "Z" and "1" < text < "9"):
        raise ValueError(text)
    return from_datetime(datetime.fromisoformat(text))


def _type(kind: str | None, mag: float | None, depth: float | None) -> str | None:
    """Expand a seismic type code, but only if a magnitude or a depth shows that the event is seismic."""
    return kind if mag is None and depth is None else type_name(kind)


def _reason(error: InputError, entry: Any) -> str:
    if not isinstance(error, MissingColumns):
        return _without_advice(str(error))
    missing = str(error).partition(" among ")[0]
    if isinstance(entry, Unwrapped):
        return (
            f"{missing} in the data of the {entry.envelope}, whose own fields do not stand in for the event's"
        )
    return missing


def _without_advice(text: str) -> str:
    """Cut advice about command-line flags from an error, since a producer cannot follow it."""
    return text.rpartition(": ")[0] if " --" in text.rpartition(": ")[2] else text


def excerpt(raw: bytes, headers: Headers = ()) -> str:
    """The start of a message as text. One with a schema id is binary, and so is given in base64."""
    if names_schema(raw, headers):
        return base64.b64encode(raw[: _KEPT_CHARACTERS * 3 // 4]).decode()
    return raw[:_KEPT_CHARACTERS].decode(errors="replace")


def _entry_text(entry: Any) -> str:
    if isinstance(entry, BadEnvelope):
        entry = entry.document
    try:
        return excerpt(orjson.dumps(entry))
    except orjson.JSONEncodeError:
        return ascii(entry)[:_KEPT_CHARACTERS]


def encode(item: Event | Withdrawal) -> dict[str, Any]:
    """The canonical message. Fields without a value are left out."""
    fields: dict[str, Any] = {"id": item.id}
    if isinstance(item, Withdrawal):
        fields["deleted"] = True
    else:
        fields["time"] = format_time(item.time)
        fields["latitude"], fields["longitude"] = item.latitude, item.longitude
        fields["mag"], fields["depth"], fields["type"] = item.mag, item.depth, item.type
    fields["updated"] = None if item.updated is None else format_time(item.updated)
    fields["aliases"] = list(item.aliases) or None
    return {name: value for name, value in fields.items() if value is not None}
