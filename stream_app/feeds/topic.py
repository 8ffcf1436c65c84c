"""Writes to the events topic."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import orjson
from confluent_kafka import KafkaError, KafkaException

from detector.catalogs.problems import Item, counted
from detector.errors import StscoreError
from detector.events import Event
from detector.units import format_time
from stream_app import kafka, messages, sign_of_life
from stream_app.settings import Settings
from stream_app.sign_of_life import SignOfLife
from stream_app.topics import Topics

DELIVERY_TIMEOUT_MS = 60_000
_NO_TOPIC_ID = "AAAAAAAAAAAAAAAAAAAAAA"  # Kafka's null topic id, which feeders' state files contain
_MESSAGE_BYTES = 500_000  # half of what a broker takes by default
_KEY = b"stscore"  # one key, so one partition: messages stay in order however many the topic has

Headers = list[tuple[str, str | bytes | None]]


def _packed(items: list[Item]) -> Iterator[tuple[bytes, int]]:
    value = orjson.dumps([messages.encode(item) for item in items])
    if len(value) <= _MESSAGE_BYTES or len(items) == 1:
        yield value, len(items)
    else:
        yield from _packed(items[: len(items) // 2])
        yield from _packed(items[len(items) // 2 :])


def pack(items: Iterable[Item], batch: int) -> Iterator[tuple[bytes, int]]:
    """Each message, and how many events it holds."""
    items = iter(items)
    if batch == 1:
        yield from ((orjson.dumps(messages.encode(item)), 1) for item in items)
    while chunk := list(islice(items, batch)):
        yield from _packed(chunk)


class EventsTopic:
    def __init__(self, settings: Settings, batch: int):
        kafka.ensure_topics(settings, {"events": kafka.PARTITIONS["events"]})
        self.name = settings.topic("events")
        self._settings, self._batch = settings, batch
        self._producer = kafka.producer(settings, **{"delivery.timeout.ms": DELIVERY_TIMEOUT_MS})

    def identity(self) -> str:
        """The topic's name and id. The id changes if the topic is recreated, so the feeder starts afresh."""
        return f"{self.name} {Topics(self._settings).describe('events').id or _NO_TOPIC_ID}"

    def describe_overdue(self, items: Iterable[Item]) -> str | None:
        """A warning, if the running monitor would refuse some of these for their age."""
        floor = kafka.open_from(self._settings)
        late = [item.time for item in items if isinstance(item, Event) and floor and item.time < floor]
        if floor is None or not late:
            return None
        return (
            f"{counted(len(late), 'event')} dated before {format_time(floor)}, beyond the monitor's horizon. "
            f"Those that it does not have yet go to {self._settings.topic('rejected')}, and count only after "
            f"`stscore rebuild --from {format_time(min(late))}`"
        )

    def send(self, items: Iterable[Item]) -> None:
        """Returns once the broker has taken all of them."""
        self._deliver(pack(items, self._batch), [])

    def send_sign(self, sign: SignOfLife) -> None:
        """Returns once the broker has taken it."""
        self._deliver([(sign_of_life.VALUE, 0)], [sign.header()])

    def offer_sign(self, sign: SignOfLife, seconds: float) -> bool:
        """Whether the broker took it in that time. Whatever it has not taken by then is dropped."""
        delivered: list[int] = []
        with suppress(KafkaException):
            self._producer.purge(in_flight=False, blocking=False)  # makes room in the queue
            self._queue(sign_of_life.VALUE, 0, [sign.header()], delivered, [])
            self._producer.flush(seconds)
            self._producer.purge(blocking=False)
            self._producer.poll(0)
        return bool(delivered)

    def _deliver(self, values: Iterable[tuple[bytes, int]], headers: Headers) -> None:
        failures: list[KafkaError] = []
        delivered: list[int] = []
        try:
            for value, count in values:
                self._queue(value, count, headers, delivered, failures)
                if failures:
                    self._producer.purge()  # or later messages would overtake the failed one
                    break
            while self._producer.flush(0.2):  # short waits, so that signal handlers can run
                pass
        except KafkaException as error:
            failures.append(error.args[0])
        if failures:
            cause = failures[0]
            passing = cause.retriable() or cause.code() == KafkaError._MSG_TIMED_OUT
            progress = "for a sign of life" if headers else f"after {sum(delivered):,} events"
            text = f"delivery to {self.name} failed {progress}: {cause.str()}"
            raise (kafka.BrokerUnavailable if passing else StscoreError)(self._settings.redact(text))

    def _queue(
        self, value: bytes, count: int, headers: Headers, delivered: list[int], failures: list[KafkaError]
    ) -> None:
        def report(error: KafkaError | None, _message: object) -> None:
            if error:
                failures.append(error)
            else:
                delivered.append(count)

        while not failures:
            try:
                self._producer.produce(self.name, value, key=_KEY, headers=headers, on_delivery=report)
                break
            except BufferError:
                self._producer.poll(0.2)
        self._producer.poll(0)
