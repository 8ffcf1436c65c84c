"""Finds and describes the faults that keep events from becoming published alerts."""

from collections.abc import Collection

from stream_app.service.health.flow import DETECTOR, LEDGER, RELAY, ROUTER, TRANSACTION, Share
from stream_app.settings import Settings
from stream_app.store import condition
from stream_app.topics import TopicState, TopicUnusable

RIGHTS = {"events": ("READ",), "tiles": ("READ", "WRITE"), "alerts": ("WRITE",)}  # the ACLs that are needed


def require_usable(settings: Settings, stream: str, state: TopicState, tiles_partitions: int) -> None:
    """Raise `TopicUnusable` if the topic could not carry an event. This finds the fault while idle, too."""
    topic = settings.topic(stream)
    for right in RIGHTS[stream]:
        if state.rights is not None and right not in state.rights:
            raise TopicUnusable(stream, f"Kafka denies {right.title()} on the topic {topic}")
    if stream == "tiles" and len(state.partitions) != tiles_partitions:
        words = f"Kafka's topic {topic} needs {tiles_partitions} partitions, and has {len(state.partitions)}"
        raise TopicUnusable(stream, words)


def of_kafka(error: Exception) -> tuple[str, str]:
    """The cause and the description of a failed request to Kafka."""
    if isinstance(error, TopicUnusable) and error.stream == "alerts":
        return condition.UNPUBLISHED, f"No alert can be published. {error}."
    return condition.BROKER, f"No event can be scanned. {error}."


def of_stall(settings: Settings, stalled: Collection[Share], is_recovering: bool) -> tuple[str, str] | None:
    """The cause and the description of a stall, or None. Of several, it picks the one blocking the rest."""
    stages = {stage for stage, _ in stalled}
    if TRANSACTION in stages:
        words = f"A producer's open transaction holds back the events on {settings.topic('events')}."
        return condition.TRANSACTION, words
    if (RELAY, "tiles") in stalled:
        return condition.BROKER, f"Kafka does not take the messages for {settings.topic('tiles')}."
    if stages & {ROUTER, DETECTOR, LEDGER}:
        return condition.STALLED, "Events wait to be scanned: see the workers' logs."
    if (RELAY, "alerts") not in stalled:
        return None
    if is_recovering:
        return condition.UNPUBLISHED, "Alerts wait until the restored database has caught up."
    return (
        condition.UNPUBLISHED,
        f"Alerts wait, since Kafka does not take them for {settings.topic('alerts')}.",
    )
