"""Turns what was fetched from the events topic into messages for the router."""

import math
from collections.abc import Callable

import orjson

from detector.engine.identity import Item
from detector.events import Event
from detector.units import format_time
from stream_app import messages
from stream_app.service.consumer.inbox import Fetched, Record
from stream_app.service.publish.outbox import Rejection
from stream_app.service.router.ordering import Message
from stream_app.sign_of_life import read_sign
from stream_app.store.writes import now

RecordReader = Callable[[Record, Fetched, float], Message]


def read_record(record: Record, fetched: Fetched, latest: float) -> Message:
    """The record's items, and a rejection for each entry that is unusable or dated after `latest`."""
    items, refusals = messages.parse(record.value)
    try:
        sign = read_sign(record.headers)
    except ValueError as error:
        sign = None
        refusals.append(messages.Refusal(str(error), messages.excerpt(record.value or b"")))
    if sign and not record.value:  # a sign needs no value
        refusals = []
    rejections = [Rejection(*refusal, fetched.partition, record.offset) for refusal in refusals]
    times = [item.time for item in items if isinstance(item, Event)]
    if times and max(times) > latest:
        future = [item for item in items if isinstance(item, Event) and item.time > latest]
        for event in future:
            reason = f"dated in the future: {format_time(event.time)}, and it is now {format_time(now())}"
            rejections.append(Rejection(reason, as_text(event), fetched.partition, record.offset))
        items = [item for item in items if not isinstance(item, Event) or item.time <= latest]
        times = [time for time in times if time <= latest]
    first, last = min(times, default=-math.inf), max(times, default=-math.inf)
    return Message(record.offset, items, rejections, first, last, fetched.at, sign)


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
