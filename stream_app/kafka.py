"""Kafka clients, all set up from the same settings."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing
from typing import Any

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType
from confluent_kafka.cimpl import NewTopic

from detector.errors import StscoreError, UsageError
from detector.units import BEGINNING
from stream_app import tls
from stream_app.settings import SESSION_MS, Settings

# Default partition counts. One events partition keeps a catalog in order. Workers share the tiles partitions.
PARTITIONS = {"events": 1, "tiles": 8, "alerts": 1, "rejected": 1}
# The smallest values with which one broker can fail and every acknowledged message still has two copies.
SAFE_REPLICAS, SAFE_IN_SYNC = 3, 2
MIN_IN_SYNC = "min.insync.replicas"
_CLUSTER_DEFAULT = -1  # the replication factor that means "use the cluster's default"
_CONTROLLER_AWAY = (KafkaError.NOT_CONTROLLER, KafkaError.REQUEST_TIMED_OUT)
_REFUSED_VALUE = (
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_REQUEST,
    KafkaError.POLICY_VIOLATION,
)

_HEARTBEAT_MS = 3000  # the longest heartbeat interval, which is also Kafka's default
_AIOKAFKA_IDLE_MS = 540_000  # its default
_AIOKAFKA_METADATA_MS = 30_000  # how soon a worker notices new partitions
_LIBRDKAFKA_METADATA_MS = 900_000  # its default

log = logging.getLogger("stscore.librdkafka")
log.addHandler(logging.NullHandler())


class BrokerUnavailable(StscoreError):
    """Kafka is not answering. A retry may succeed."""


def _metadata_age(settings: Settings, usual: int) -> int | None:
    """The metadata age in ms, or None to keep the client's default, `usual`.

    With --idle-timeout it is at most half that timeout, so that a refresh keeps the connection in use.
    """
    return settings.metadata_age or (settings.idle_timeout and min(usual, settings.idle_timeout // 2))


def client_config(settings: Settings) -> dict[str, Any]:
    """The configuration that all confluent-kafka clients share."""
    config: dict[str, Any] = {
        "bootstrap.servers": settings.broker,
        "client.id": "stscore",
        "security.protocol": settings.security_protocol,
        "reconnect.backoff.max.ms": 2000,
        "allow.auto.create.topics": False,  # such a topic would get the broker's default settings
        "socket.timeout.ms": settings.request_timeout,
        "logger": log,
    }
    if settings.idle_timeout:
        config["connections.max.idle.ms"] = settings.idle_timeout
        config["socket.keepalive.enable"] = True
    if age := _metadata_age(settings, _LIBRDKAFKA_METADATA_MS):
        config["metadata.max.age.ms"] = age
        config["topic.metadata.refresh.interval.ms"] = age // 3  # librdkafka's own ratio
    if settings.uses_tls:
        config |= tls.librdkafka_options(settings)
    if settings.uses_sasl:
        config["sasl.mechanism"] = settings.sasl_mechanism
        config["sasl.username"] = settings.sasl_username
        config["sasl.password"] = settings.sasl_password
    return {name: value for name, value in config.items() if value is not None}


def aiokafka_config(settings: Settings) -> dict[str, Any]:
    """The configuration for aiokafka, through which Faust consumes."""
    session = settings.session_timeout or SESSION_MS
    return {
        "bootstrap_servers": [address.strip() for address in settings.broker.split(",")],
        "client_id": "stscore",
        "security_protocol": settings.security_protocol,
        "ssl_context": tls.context(settings) if settings.uses_tls else None,
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.sasl_username,
        "sasl_plain_password": settings.sasl_password,
        "session_timeout_ms": session,
        "rebalance_timeout_ms": session,
        "heartbeat_interval_ms": min(_HEARTBEAT_MS, session // 10),
        "request_timeout_ms": settings.request_timeout or session * 3 // 2,  # a join can take a session
        "connections_max_idle_ms": settings.idle_timeout or _AIOKAFKA_IDLE_MS,
        "metadata_max_age_ms": _metadata_age(settings, _AIOKAFKA_METADATA_MS) or _AIOKAFKA_METADATA_MS,
    }


def member_config(settings: Settings, group: str) -> dict[str, Any]:
    """The configuration for a confluent-kafka consumer that joins a group."""
    session = settings.session_timeout or SESSION_MS
    return client_config(settings) | {"group.id": group, "session.timeout.ms": session}


def producer(settings: Settings, **overrides: Any) -> Producer:
    """A producer that keeps order through retries, and partitions keys as Java clients and aiokafka do."""
    config: dict[str, Any] = {"enable.idempotence": True, "partitioner": "murmur2_random"}
    if settings.request_timeout:
        config["request.timeout.ms"] = settings.request_timeout
    return Producer(client_config(settings) | config | overrides)


def offset_note(floor: int) -> str:
    """The metadata that the router commits with its offsets. It holds the floor, which `open_from` reads."""
    return orjson.dumps({"open_from": floor}).decode()


def open_from(settings: Settings, timeout: float = 3) -> int | None:
    """The monitor's floor: the time before which it now refuses events. None if that is unset or unknown."""
    # A consumer that never joins the group. The admin client's request for offsets crashes the process in
    # librdkafka if the group's coordinator is slow or not ready, as on a new broker.
    config = client_config(settings) | {"group.id": settings.monitor, "enable.auto.commit": False}
    topic = settings.topic("events")
    try:
        with closing(Consumer(config)) as consumer:
            partitions = consumer.list_topics(topic, timeout).topics[topic].partitions
            offsets = consumer.committed([TopicPartition(topic, number) for number in partitions], timeout)
        notes = [one.metadata for one in offsets if one.metadata]
        floor = min(int(orjson.loads(note)["open_from"]) for note in notes)
    except (KafkaException, ValueError, KeyError, TypeError):
        return None
    return None if floor == BEGINNING else floor


def ensure_topics(
    settings: Settings, partitions: dict[str, int] = PARTITIONS, timeout: float = 10
) -> dict[str, int]:
    """Creates those of the monitor's topics that are missing. Returns how many partitions each has."""
    errors: list[KafkaError] = []
    config = client_config(settings)
    config["error_cb"] = errors.append
    try:
        admin = AdminClient(config)
    except KafkaException as error:
        raise UsageError(settings.redact(f"the Kafka settings are unusable: {error.args[0].str()}")) from None
    deadline = time.monotonic() + timeout
    while True:
        try:
            cluster = admin.list_topics(timeout=max(1, timeout / 4))
            found = {name: cluster.topics.get(settings.topic(name)) for name in partitions}
            counts = {
                name: len(topic.partitions) for name, topic in found.items() if topic and topic.partitions
            }
            if len(counts) == len(partitions):
                return counts
            missing = {settings.topic(name): partitions[name] for name in partitions.keys() - counts}
            _create(admin, missing, settings, cluster.controller_id)
        except KafkaException as error:
            errors.insert(0, error.args[0])
        admin.poll(0.1)
        refusals = [e for e in errors if e.code() == KafkaError._AUTHENTICATION or "verify failed" in e.str()]
        if refusals:
            raise StscoreError(settings.redact(f"cannot sign in to Kafka: {refusals[0].str()}"))
        if time.monotonic() > deadline:
            causes = [e.str() for e in errors if e.code() != KafkaError._ALL_BROKERS_DOWN] or ["timed out"]
            raise BrokerUnavailable(
                settings.redact(f"Kafka at {settings.broker} does not answer: {causes[-1]}")
            )


def described_numbers(answer: Future, *names: str) -> list[int | None]:
    """These integer settings from an answer of `describe_configs`. None for any that Kafka does not give."""
    try:
        entries = answer.result()
    except KafkaException as error:
        if error.args[0].code() < 0 and error.args[0].code() != KafkaError._UNSUPPORTED_FEATURE:
            raise  # negative codes are the client's own, and mean that Kafka did not answer
        entries = {}
    values = (str(entries[name].value) if name in entries else "" for name in names)
    return [int(value) if value.isdecimal() else None for value in values]


def _choices(
    settings: Settings, usual_replicas: int | None, usual_in_sync: int | None
) -> Iterator[tuple[int, int | None]]:
    """The pairs of replication factor and min.insync.replicas to try, the safest first.

    None leaves the cluster's default, and a value that the user has set is never changed. Trial is needed
    because Kafka lists only the brokers that are up, but also places replicas on those that are down.
    """
    replicas, in_sync = settings.replication_factor, settings.min_insync_replicas
    most = replicas or max(SAFE_REPLICAS, usual_replicas or 1, (in_sync or usual_in_sync or 1) + 1)
    for count in range(most, (replicas or in_sync or 1) - 1, -1):
        safe = SAFE_IN_SYNC if count >= SAFE_REPLICAS else 1
        yield count, in_sync or min(count, max(safe, usual_in_sync or 1))
        if not in_sync:
            yield count, None
    if not replicas and not in_sync:
        yield _CLUSTER_DEFAULT, None


def _create(admin: AdminClient, partitions: dict[str, int], settings: Settings, broker: int) -> None:
    (answer,) = admin.describe_configs(
        [ConfigResource(ResourceType.BROKER, str(broker))], request_timeout=3
    ).values()
    usual = described_numbers(answer, "default.replication.factor", MIN_IN_SYNC)
    for replicas, in_sync in _choices(settings, *usual):
        config = {MIN_IN_SYNC: str(in_sync)} if in_sync else {}
        wanted = [NewTopic(name, count, replicas, config=config) for name, count in partitions.items()]
        refusals = dict(_refusals(admin.create_topics(wanted, request_timeout=10)))
        if not refusals:
            return
        partitions = {name: partitions[name] for name in refusals}
        name, cause = min(refusals.items())
        if cause.code() not in _REFUSED_VALUE:
            raise StscoreError(f"Kafka would not create the topic {name}: {cause.str()}")
    given = {
        "--replication-factor": settings.replication_factor,
        "--min-insync-replicas": settings.min_insync_replicas,
    }
    asked = " and ".join(f"{flag} {value}" for flag, value in given.items() if value)
    raise StscoreError(f"Kafka would not create the topic {name}{asked and ' with '}{asked}: {cause.str()}")


def _refusals(outcomes: dict[str, Future]) -> Iterator[tuple[str, KafkaError]]:
    for name, outcome in outcomes.items():
        try:
            outcome.result()
        except KafkaException as error:
            cause = error.args[0]
            if cause.code() < 0 or cause.retriable() or cause.code() in _CONTROLLER_AWAY:
                raise  # negative codes are the client's own, and mean that Kafka did not answer
            if cause.code() != KafkaError.TOPIC_ALREADY_EXISTS:
                yield name, cause
