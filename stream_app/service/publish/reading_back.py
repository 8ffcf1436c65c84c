"""Reads the latest alerts back from the alerts topic. After a restore, only the topic has all of them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from detector.errors import StscoreError
from stream_app import kafka
from stream_app.exports.features import Feature
from stream_app.settings import Settings
from stream_app.store.alerts import is_storable
from stream_app.store.writes import now

ANSWER_SECONDS = 5
FIRST_READ, GROWTH = 8, 8  # read the last 8 offsets of a partition, then 64, then 512, and so on

_CONSUMER = {
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 10,  # a fetch that waits at the end holds up the next request
}


class ReadDenied(StscoreError):
    """Kafka's ACLs give no Read on the alerts topic."""


class OnTopic(NamedTuple):
    """An alert, and when it was published by the wall clock."""

    feature: Feature
    published_at: int


class _Tail(NamedTuple):
    start: int
    end: int
    alerts: list[OnTopic]


class TopicReader:
    """Reads without joining the monitor's consumer group, and commits nothing."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._topic = settings, settings.topic("alerts")
        self._consumer = Consumer(kafka.client_config(settings) | _CONSUMER | {"group.id": settings.monitor})
        self._tails: dict[int, _Tail] = {}  # as last read, so that a topic at rest is not read again

    @contextmanager
    def _explained(self, topic: str) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED and topic == self._topic:
                raise ReadDenied(f"Kafka denies Read on {topic}") from None
            raise kafka.BrokerUnavailable(f"Kafka does not serve {topic}: {error.args[0].str()}") from None

    def extents(self, stream: str) -> dict[int, tuple[int, int]]:
        """The first offset and the end of each partition of one of the monitor's topics."""
        topic, consumer = self._settings.topic(stream), self._consumer
        with self._explained(topic):
            while consumer.poll(0) is not None:  # forward the client's log, and drop stale errors
                pass
            found = consumer.list_topics(topic, ANSWER_SECONDS).topics[topic]
            if found.error:
                raise KafkaException(found.error)
            return {
                at: consumer.get_watermark_offsets(TopicPartition(topic, at), ANSWER_SECONDS)
                for at in found.partitions
            }

    def since_known(self, after_known: Callable[[list[OnTopic]], list[OnTopic]]) -> list[OnTopic]:
        """The alerts after the last one that the database knows, in each partition.

        `after_known` takes a list of alerts, and returns the part after the last known one.
        """
        found = []
        for partition, (first, end) in self.extents("alerts").items():
            tail = self._tails.get(partition)
            if tail is None or tail.end != end:
                tail = self._read(partition, max(first, end - FIRST_READ), end)
            while len(rest := after_known(tail.alerts)) == len(tail.alerts) and tail.start > first:
                tail = self._read(partition, max(first, end - GROWTH * (end - tail.start)), end)
            self._tails[partition] = tail
            found += rest
        return found

    def _read(self, partition: int, start: int, end: int) -> _Tail:
        if start == end:
            return _Tail(start, end, [])
        with self._explained(self._topic):
            self._consumer.assign([TopicPartition(self._topic, partition, start)])
            try:
                return _Tail(start, end, list(filter(None, map(self._alert, self._messages(end)))))
            finally:
                self._consumer.unassign()

    def _messages(self, end: int) -> Iterator[Message]:
        deadline = time.monotonic() + ANSWER_SECONDS
        while time.monotonic() < deadline:
            if (message := self._consumer.poll(0.1)) is None:
                continue
            if not (error := message.error()):
                yield message
                if (message.offset() or 0) + 1 >= end:
                    return
                deadline = time.monotonic() + ANSWER_SECONDS
            elif error.code() == KafkaError._PARTITION_EOF:
                return
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # reading needs no group
                raise KafkaException(error)
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    def _alert(self, message: Message) -> OnTopic | None:
        """The message as an alert of this monitor, or None if another program wrote it."""
        try:
            feature = orjson.loads(message.value() or b"")
        except ValueError:
            return None
        if not is_storable(feature) or feature["properties"]["monitor"] != self._settings.monitor:
            return None
        stamp = message.timestamp()[1]
        return OnTopic(feature, stamp if 0 < stamp < now() else now())
