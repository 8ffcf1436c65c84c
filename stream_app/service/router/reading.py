"""Turns what was fetched from the events topic into messages for the router."""

import math
from collections.abc import Callable

import orjson

from detector.catalogs import updates
from detector.errors import InputError
from detector.events import Event
from detector.identity import EventRecord, Item
from detector.units import format_time
from stream_app import messages
from stream_app.service.consumer.inbox import Fetched, Record
from stream_app.service.publish.outbox import Rejection
from stream_app.service.router.ordering import Message
from stream_app.sign_of_life import read_sign
from stream_app.store.writes import now

RecordReader = Callable[[Record, Fetched, float], Message]
ToJson = Callable[[bytes, messages.Headers], bytes]


class DroppedField(Rejection):
    """A rejection of one field only. The event is accepted, so it does not count towards `blind`."""


def read_record(record: Record, fetched: Fetched, latest: float, to_json: ToJson | None = None) -> Message:
    """The record's items, and a rejection for each entry that is unusable or dated after `latest`.

    `to_json` is a Schema Registry's. If that cannot be asked, the error goes to the caller.
    """
    items, refusals = _parse(record, None if latest == math.inf else now(), to_json)
    try:
        sign = read_sign(record.headers) if record.headers else None
    except ValueError as error:
        sign = None
        refusals.append(messages.Refusal(str(error), messages.excerpt(record.value or b"")))
    if sign and not record.value:  # a sign needs no value
        refusals = []
    rejections = [
        (DroppedField if is_kept else Rejection)(reason, text, fetched.partition, record.offset)
        for reason, text, is_kept in refusals
    ]
    times = [item.time for item in items if isinstance(item, Event)]
    if times and max(times) > latest:
        future = [item for item in items if isinstance(item, Event) and item.time > latest]
        for event in future:
            reason = f"dated in the future: {format_time(event.time)}, and it is now {format_time(now())}"
            rejections.append(Rejection(reason, as_text(event), fetched.partition, record.offset))
        items = [item for item in items if not isinstance(item, Event) or item.time <= latest]
        times = [time for time in times if time <= latest]
    first, last = (min(times), max(times)) if times else (-math.inf, -math.inf)
    return Message(record.offset, items, rejections, first, last, fetched.at, sign)


def _parse(
    record: Record, wall_time: int | None, to_json: ToJson | None
) -> tuple[list[Item], list[messages.Refusal]]:
    value, headers = record.value, record.headers
    if to_json and value:
        try:
            value = to_json(value, headers)
        except InputError as error:
            return [], [messages.Refusal(str(error), messages.excerpt(value, headers))]
        headers = [header for header in headers if header[0] != messages.SCHEMA_HEADER]
    return messages.parse(value, wall_time, headers)


def count_refused(message: Message) -> int:
    """How many of the message's rejections dropped a whole entry, not just a field."""
    return sum(not isinstance(one, DroppedField) for one in message.rejections)


def drop_future_updates(records: dict[str, EventRecord], wall_time: int) -> None:
    """Remove an `updated` in the future from stored versions. Earlier releases accepted such dates.

    A withdrawal gets the date 1970 instead, since an undated one is final. Any dated version can then replace
    either kind.
    """
    latest = wall_time + updates.TOLERANCE
    for name, record in records.items():
        if (record.version.updated or 0) > latest:
            version = updates.without_update(record.version, 0)
            records[name] = record._replace(version=version)


def report_loss(fetched: Fetched) -> Message:
    """A message that holds only a rejection, in the place of records that Kafka no longer has."""
    if fetched.end > fetched.start:
        reason = f"lost: Kafka deleted offsets {fetched.start} to {fetched.end - 1} before they were read"
    else:
        reason = f"lost: the partition no longer reaches offset {fetched.start}, so it is read again"
    rejection = Rejection(reason, "", fetched.partition, fetched.start)
    return Message(fetched.start, [], [rejection], -math.inf, -math.inf, fetched.at)


def as_text(item: Item) -> str:
    """The item as a message of the events topic."""
    return orjson.dumps(messages.encode(item)).decode()
