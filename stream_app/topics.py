"""Asks the brokers about a monitor's topics. Nothing is cached, so each answer proves that Kafka is up."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec, TopicMetadata

from stream_app import kafka
from stream_app.settings import Settings

ANSWER_SECONDS = 5


class TopicUnusable(kafka.BrokerUnavailable):
    """Kafka answers, but a topic is missing or refuses this client. `stream` says which, like "alerts"."""

    def __init__(self, stream: str, words: str) -> None:
        super().__init__(words)
        self.stream = stream


class TopicState(NamedTuple):
    id: str | None  # changes when the topic is deleted and created again. Kafka before 2.8 has none
    partitions: list[int]
    in_sync: int  # replicas, in the partition that has the fewest
    rights: set[str] | None  # this client's ACL operations, such as READ. None if not reported


def _as_listed(topic: TopicMetadata) -> TopicState:
    if topic.error:
        raise KafkaException(topic.error)
    in_sync = min((len(one.isrs) for one in topic.partitions.values()), default=0)
    return TopicState(None, list(topic.partitions), in_sync, None)


class Topics:
    """A thread-safe client for questions about topics. A `stream` is events, tiles, alerts or rejected."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._names_controller = False  # false for the demo's broker, which cannot describe topics

    @cached_property
    def admin(self) -> AdminClient:
        return AdminClient(kafka.client_config(self._settings))

    @contextmanager
    def _explained(self, stream: str) -> Iterator[AdminClient]:
        topic = self._settings.topic(stream)
        try:
            yield self.admin  # the caller's reference keeps it alive if another thread drops it
        except KafkaException as failure:
            error = failure.args[0]
            if error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise TopicUnusable(stream, f"Kafka has no topic {topic}") from None
            if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise TopicUnusable(stream, f"Kafka denies access to the topic {topic}") from None
            vars(self).pop("admin", None)  # drop the client, or it would keep asking the failed broker
            cause = self._settings.redact(error.str())
            raise kafka.BrokerUnavailable(f"Kafka does not answer for {topic}: {cause}") from None

    def describe(self, stream: str) -> TopicState:
        topic = self._settings.topic(stream)
        with self._explained(stream) as admin:
            admin.poll(0)  # drain the client's log queue
            if not self._names_controller:
                cluster = admin.list_topics(topic, ANSWER_SECONDS)
                if cluster.controller_id not in cluster.brokers:
                    return _as_listed(cluster.topics[topic])
                self._names_controller = True
            found = admin.describe_topics(
                TopicCollection([topic]), include_authorized_operations=True, request_timeout=ANSWER_SECONDS
            )[topic].result()
        has_id = found.topic_id.get_most_significant_bits() or found.topic_id.get_least_significant_bits()
        rights = {one.name for one in found.authorized_operations or ()}
        return TopicState(
            str(found.topic_id) if has_id else None,
            [one.id for one in found.partitions],
            min((len(one.isr) for one in found.partitions), default=0),
            rights or None,
        )

    def ends(self, stream: str, state: TopicState, *, committed: bool = True) -> Mapping[int, int]:
        """Each partition's end offset, from its leader. With `committed`, open transactions are left out."""
        topic = self._settings.topic(stream)
        level = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        latest = {TopicPartition(topic, partition): OffsetSpec.latest() for partition in state.partitions}
        with self._explained(stream) as admin:
            ends = admin.list_offsets(latest, isolation_level=level, request_timeout=ANSWER_SECONDS)
            return {asked.partition: end.result().offset for asked, end in ends.items()}
