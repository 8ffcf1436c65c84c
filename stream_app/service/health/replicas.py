"""Monitors the replication of a monitor's topics."""

import math
import time

from stream_app import kafka
from stream_app.replication import Replication, read_replication
from stream_app.service.stage import log
from stream_app.settings import Settings
from stream_app.topics import ANSWER_SECONDS, Topics, TopicState, TopicUnusable

READ_SECONDS = 300  # seldom, since it lists all topics of the cluster


class ReplicaWatch:
    """Keeps each topic's last known replication in `by_topic`, and logs each new risk once."""

    def __init__(self, settings: Settings, topics: Topics) -> None:
        self._settings, self._topics = settings, topics
        self._read_at = -math.inf
        self.by_topic: dict[str, Replication] = {}

    def require_writable(self, stream: str, state: TopicState) -> None:
        """Raise `TopicUnusable` if so few replicas are in sync that Kafka refuses writes."""
        topic = self._settings.topic(stream)
        if time.monotonic() - self._read_at > READ_SECONDS or state.in_sync < self._least(topic):
            self._read()
        if state.in_sync < (least := self._least(topic)):
            words = f"it needs {least} replicas in sync, and has {state.in_sync}"
            raise TopicUnusable(stream, f"Kafka takes no writes to {topic}: {words}")

    def _least(self, topic: str) -> int:
        return (self.by_topic[topic].least_in_sync or 0) if topic in self.by_topic else 0

    def _read(self) -> None:
        names = [self._settings.topic(stream) for stream in kafka.PARTITIONS]
        known = {one.risk for one in self.by_topic.values()}
        self.by_topic = read_replication(self._topics.admin, names, ANSWER_SECONDS)
        self._read_at = time.monotonic()
        for topic, one in self.by_topic.items():
            if one.risk and one.risk not in known:
                log.warning("%s", one.risk, extra={"topic": topic})
