"""Messages on the events topic."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import orjson

from detector.errors import InputError
from detector.event_types import is_withdrawn, type_name
from detector.events import Event, Withdrawal
from detector.units import format_time, from_datetime
from stream_app.catalogs import limits, values
from stream_app.catalogs.cases import copies
from stream_app.catalogs.contents import MissingColumns
from stream_app.catalogs.json_records import entries, flatten
from stream_app.catalogs.json_text import load
from stream_app.catalogs.keyed import read_lone
from stream_app.catalogs.records import read_aliases
from stream_app.catalogs.times import is_iso

_KEPT_CHARACTERS = 10_000
_MOST_REFUSALS = 1000
_USUAL_KEYS = {"time", "latitude", "longitude", "mag", "depth", "id", "type", "updated", "aliases"}


class Refusal(NamedTuple):
    reason: str
    text: str  # the message, or the one event in it, cut to a length that can be passed on


def parse(raw: bytes | None) -> tuple[list[Event | Withdrawal], list[Refusal]]:
    """Never raises: what cannot be used is refused, and spoils nothing else in the message.

    >>> parse(b'[{"id": "a", "deleted": true}, 7]')[1]
    [Refusal(reason='an event is a JSON object, not 7', text='7')]
    """
    if not raw:
        return [], [Refusal("an empty message", "")]
    try:
        if len(raw) > limits.MESSAGE_BYTES:
            raise InputError(f"the message is larger than {limits.MESSAGE_BYTES // limits.MIB} MiB")
        members = list(entries(load(raw)))
        if len(members) > limits.MESSAGE_EVENTS:
            raise InputError(f"the message has more than {limits.MESSAGE_EVENTS:,} entries")
    except InputError as error:
        return [], [Refusal(str(error), excerpt(raw))]
    items: list[Event | Withdrawal] = []
    refusals: list[Refusal] = []
    for entry in members:
        try:
            if event := _canonical(entry):
                items.append(event)
            else:
                items += _spelled_otherwise(entry, limits.MESSAGE_EVENTS - len(items))
        except InputError as error:
            refusals.append(Refusal(_reason(error), _entry_text(entry)))
            if len(refusals) > _MOST_REFUSALS and not items:
                return [], [Refusal(f"the first {_MOST_REFUSALS:,} entries are no events", excerpt(raw))]
    return items, refusals


def _spelled_otherwise(entry: Any, room: int) -> Sequence[Event | Withdrawal]:
    item, cases, _ = read_lone(flatten(entry))
    if isinstance(item, Withdrawal):
        return [item]
    if cases > max(room, 1):
        raise InputError(f"with its count the message has more than {limits.MESSAGE_EVENTS:,} events")
    return copies(item._replace(type=_type(item.type, item.mag, item.depth)), cases)


def _canonical(entry: Any) -> Event | None:
    """A short cut for the usual message. None for any other, valid or not."""
    if type(entry) is not dict or not entry.keys() <= _USUAL_KEYS:
        return None
    try:
        updated, kind = entry.get("updated"), entry.get("type")
        mag = values.magnitude(entry["mag"]) if "mag" in entry else None
        depth = values.depth(entry["depth"], in_metres=False) if "depth" in entry else None
        if kind is not None and kind != "earthquake":
            kind = values.label(kind, "type")
            if is_withdrawn(type_name(kind)):
                return None
            kind = _type(kind, mag, depth)
        return Event(
            _utc(entry["time"]),
            *values.position(entry["latitude"], entry["longitude"]),
            mag,
            depth,
            name := values.label(entry["id"], "id") if "id" in entry else None,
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
    """A code is a seismologist's only beside a magnitude or a depth."""
    return kind if mag is None and depth is None else type_name(kind)


def _reason(error: InputError) -> str:
    """Without the advice on flags, which a producer has no use for."""
    text = str(error)
    if isinstance(error, MissingColumns):
        return text.partition(" among ")[0]
    return text.rpartition(": ")[0] if " --" in text.rpartition(": ")[2] else text


def excerpt(raw: bytes) -> str:
    return raw[:_KEPT_CHARACTERS].decode(errors="replace")


def _entry_text(entry: Any) -> str:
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
