"""Checks whether Kafka's topics would survive the loss of a broker."""

from dataclasses import dataclass

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, PartitionMetadata, ResourceType

from stream_app import kafka
from stream_app.kafka import MIN_IN_SYNC, SAFE_IN_SYNC, SAFE_REPLICAS


@dataclass(frozen=True)
class Replication:
    """A topic's replica counts, each the minimum over its partitions."""

    replicas: int
    in_sync: int  # 0 while a partition has no leader
    least_in_sync: int | None  # min.insync.replicas, or None if Kafka does not report it
    risk: str | None  # a warning, unless the topic is as safe as its cluster allows


def read_replication(admin: AdminClient, topics: list[str], timeout: float) -> dict[str, Replication]:
    """The replication of each topic that exists. Each of two requests may take `timeout` seconds."""
    try:
        cluster = admin.list_topics(timeout=timeout)  # list all, since asking for one by name may create it
        found = {
            name: list(cluster.topics[name].partitions.values())
            for name in topics
            if name in cluster.topics and cluster.topics[name].partitions
        }
        configured: dict[str, int | None] = dict.fromkeys(found)
        if found and cluster.controller_id in cluster.brokers:  # the demo's broker has no controller
            resources = [ConfigResource(ResourceType.TOPIC, name) for name in found]
            for resource, answer in admin.describe_configs(resources, request_timeout=timeout).items():
                (configured[resource.name],) = kafka.described_numbers(answer, MIN_IN_SYNC)
    except KafkaException as error:
        raise kafka.BrokerUnavailable(f"Kafka does not answer: {error.args[0].str()}") from None
    # A broker that is down is not listed, but still holds replicas.
    holders = (one.replicas for topic in cluster.topics.values() for one in topic.partitions.values())
    brokers = len(set(cluster.brokers).union(*holders))
    return {name: _judge(name, partitions, configured[name], brokers) for name, partitions in found.items()}


def _judge(topic: str, partitions: list[PartitionMetadata], least: int | None, brokers: int) -> Replication:
    replicas = min(len(one.replicas) for one in partitions)
    in_sync = min(len(one.isrs) if one.leader >= 0 else 0 for one in partitions)
    least = least and min(least, replicas)  # Kafka asks for no more replicas than there are
    return Replication(replicas, in_sync, least, _risk(topic, replicas, least, brokers))


def _risk(topic: str, replicas: int, least: int | None, brokers: int) -> str | None:
    possible = min(SAFE_REPLICAS, brokers)
    if replicas < possible:
        harm = "stop it" if least == replicas or replicas == 1 else "leave it with a single copy"
        then = f", and set its {MIN_IN_SYNC} to {SAFE_IN_SYNC}" if possible == SAFE_REPLICAS else ""
        return (
            f"{topic} has a replication factor of {replicas} on {brokers} brokers, so the loss of one can "
            f"{harm}: raise it to {possible} with kafka-reassign-partitions{then}"
        )
    if replicas > 1 and least == replicas:
        return (
            f"{topic} needs all its {replicas} replicas in sync, so the loss of one broker stops it: "
            f"set its {MIN_IN_SYNC} to {replicas - 1} with kafka-configs"
        )
    if replicas >= SAFE_REPLICAS and least is not None and least < SAFE_IN_SYNC:
        return (
            f"{topic} acknowledges messages that only one broker holds, and can lose them with it: "
            f"set its {MIN_IN_SYNC} to {SAFE_IN_SYNC} with kafka-configs"
        )
    return None
