"""One recipient's reader of the alerts topic. It has its own consumer group, which stores its progress."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Message, TopicPartition

from detector.alarms import wording
from detector.alarms.alert import OPENED, PLAIN_REASONS
from detector.geometry.bounds import Bounds
from stream_app import kafka
from stream_app.notify.copies import Copies
from stream_app.notify.destination import Recipient
from stream_app.notify.progress import Progress
from stream_app.settings import Settings
from stream_app.store.writes import now
from stream_app.topics import Topics

ANSWER_SECONDS = 10
CHECK_SECONDS = 5  # between checks of the topic's id while no alert arrives
REPEAT_WITHIN = 2000  # alerts searched for a duplicate. After a fault, the relay repeats only its last step

_CONSUMER = {
    "enable.auto.commit": False,
    "auto.offset.reset": "earliest",
    "max.poll.interval.ms": 1_800_000,
    "topic.metadata.refresh.interval.ms": 10_000,  # the topic may not be there yet
}
_NAME_LISTS = ("rules", "zones", "rules_taken_back")
_TOLD = ("alarm_id", "revision", "status", "reason", "notify", "summary", "severity", *_NAME_LISTS)

log = logging.getLogger("stscore.notify")


def read_alert(value: bytes | None) -> dict[str, Any] | None:
    """An alert's properties, with those added that the first release lacked. None if it is not an alert."""
    try:
        feature = orjson.loads(value or b"")
        alert = feature["properties"]
        wording.moment(alert["time"])
        alert = {"notify": alert["status"] == OPENED, "reason": PLAIN_REASONS.get(alert["status"])} | alert
        if "summary" not in alert:
            x, y = Bounds.of_geojson([feature["geometry"]]).centre()
            alert["summary"] = wording.Wording().summary(alert | {"longitude": x, "latitude": y})
        texts = [alert[name] for name in ("alarm_id", "reason", "summary")]
        texts += [one for name in _NAME_LISTS for one in alert.get(name) or ()]
        is_sound = all(isinstance(text, str) for text in texts) and isinstance(
            alert.get("max_mag") or 0, int | float
        )
        return alert if is_sound and alert["revision"] > 0 else None
    except (ValueError, LookupError, TypeError):
        return None


class AlertsTopic:
    """Its methods raise `KafkaException` or `BrokerUnavailable` while Kafka is away."""

    def __init__(self, settings: Settings, recipient: Recipient, copies: Copies, topics: Topics) -> None:
        self._settings, self._recipient, self._copies, self._topics = settings, recipient, copies, topics
        self._topic_id: str | None = None
        self._checked_at = -math.inf
        self.name = settings.topic("alerts")
        self._consumer = self._connect(recipient.key)
        self._progress: dict[int, Progress] = {}  # by partition
        self._resumed_at: dict[int, int] = {}  # the offset restored from a copy, by partition
        self._unsaved: set[int] = set()
        self.partitions: list[int] | None = None  # as last assigned. None until the group is joined
        self._consumer.subscribe([self.name], on_assign=self._reread)

    def _connect(self, key: str) -> Consumer:
        group = f"{self._settings.monitor}.notify.{key}"
        return Consumer(kafka.member_config(self._settings, group) | _CONSUMER)

    def close(self) -> None:
        self._consumer.close()

    def _reread(self, _: object, assigned: list[TopicPartition]) -> None:
        """On a rebalance, drop the cached progress, since another process may have advanced it."""
        self.partitions = [one.partition for one in assigned]
        self._unsaved &= set(self.partitions)
        self._progress = {at: one for at, one in self._progress.items() if at in self._unsaved}

    def poll(self, seconds: float) -> Message | None:
        return self._consumer.poll(seconds)

    def start_anew_if_recreated(self, has_message: bool) -> bool:
        """If the topic was recreated, seek to its start and return True. The old offset would skip alerts."""
        if not has_message and time.monotonic() - self._checked_at < CHECK_SECONDS:
            return False
        try:
            found = self._topics.describe("alerts").id
        except kafka.BrokerUnavailable:
            if has_message:
                raise
            return False
        finally:
            self._checked_at = time.monotonic()
        is_recreated = bool(found and self._topic_id and found != self._topic_id)
        if is_recreated:
            log.warning(
                "%s was created again, and %s reads it from its start", self.name, self._recipient.name
            )
            for one in self._consumer.assignment():
                self.progress_of(one.partition).offset = 0
                self.changed(one.partition)
                self._consumer.seek(TopicPartition(self.name, one.partition, OFFSET_BEGINNING))
            self._resumed_at.clear()
        self._topic_id = found
        return is_recreated

    def put_back(self, message: Message) -> None:
        """Seek back, so that the next poll returns this message again."""
        self._consumer.seek(TopicPartition(self.name, message.partition() or 0, message.offset() or 0))

    def _committed(self, consumer: Consumer, partition: int) -> Progress | None:
        (stored,) = consumer.committed([TopicPartition(self.name, partition)], timeout=ANSWER_SECONDS)
        if stored.error:
            raise KafkaException(stored.error)
        if stored.offset < 0:
            return None
        progress = Progress.from_metadata(stored.offset, stored.metadata)
        progress.read_until = progress.read_until or now()
        return progress

    def _recovered(self, partition: int) -> Progress | None:
        """The progress from a backup copy, or from the group that earlier releases used for the URL."""
        if progress := self._copies.read(self._recipient.key, partition):
            # If the topic was recreated, the offset is meaningless, so also look up the position by time.
            asked = TopicPartition(self.name, partition, progress.read_until + 1)
            (unread,) = self._consumer.offsets_for_times([asked], timeout=ANSWER_SECONDS)
            _, end = self._consumer.get_watermark_offsets(asked, timeout=ANSWER_SECONDS)
            if unread.error:
                raise KafkaException(unread.error)
            progress.offset = min(progress.offset, unread.offset if unread.offset >= 0 else end)
            log.info("Kafka has no offset for %s, which goes on from its copy", self._recipient.name)
            return progress
        if self._recipient.key == self._recipient.destination.key:
            return None
        with closing(self._connect(self._recipient.destination.key)) as consumer:
            return self._committed(consumer, partition)

    def progress_of(self, partition: int) -> Progress:
        """The partition's progress. Call `changed` after modifying it."""
        if partition not in self._progress:
            progress = self._committed(self._consumer, partition)
            if progress is None and (progress := self._recovered(partition)):
                self._resumed_at[partition] = progress.offset
            self._progress[partition] = progress or Progress()
            if progress:  # an earlier release made no copies
                self._unsaved.add(partition)
        return self._progress[partition]

    def changed(self, partition: int) -> None:
        self._unsaved.add(partition)

    def is_behind(self, message: Message) -> bool:
        """Whether the message was already handled before Kafka expired the group's offset."""
        self.progress_of(message.partition() or 0)
        return (message.offset() or 0) < self._resumed_at.get(message.partition() or 0, 0)

    def note_done(self, message: Message) -> None:
        partition = message.partition() or 0
        progress = self.progress_of(partition)
        progress.offset = (message.offset() or 0) + 1
        progress.read_until = max(progress.read_until, message.timestamp()[1])
        self._resumed_at.pop(partition, None)
        self._unsaved.add(partition)

    def save(self) -> None:
        for partition in self._unsaved & {one.partition for one in self._consumer.assignment()}:
            progress = self._progress[partition]
            self._copies.keep(self._recipient.key, partition, progress)
            position = TopicPartition(self.name, partition, progress.offset, progress.to_metadata())
            self._consumer.commit(offsets=[position], asynchronous=False)
            self._unsaved.remove(partition)

    def _before(self, message: Message) -> Iterator[bytes]:
        partition, end = message.partition() or 0, message.offset() or 0
        with closing(self._connect(self._recipient.key)) as consumer:  # it does not join the group
            consumer.assign([TopicPartition(self.name, partition, max(0, end - REPEAT_WITHIN))])
            while (earlier := consumer.poll(ANSWER_SECONDS)) is not None and not earlier.error():
                if (earlier.offset() or 0) >= end:
                    return
                yield earlier.value() or b""

    def is_repeat(self, message: Message, alert: wording.Properties) -> bool:
        """Whether the topic has an earlier alert with the same id and content. False if in doubt."""
        name = orjson.dumps(alert["alarm_id"])
        others = (read_alert(value) for value in self._before(message) if name in value)
        return any(other and all(other.get(one) == alert.get(one) for one in _TOLD) for other in others)
