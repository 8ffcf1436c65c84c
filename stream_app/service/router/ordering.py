"""Merges the messages of several events partitions in the order of event time.

A message is held back while another partition has a backlog in Kafka that is not fetched yet. A live message
never waits for messages that are yet to be produced. A message older than the horizon waits `GRACE_SECONDS`,
because a backfill reaches its partitions at slightly different times.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from detector.identity import Item
from stream_app.service.publish.outbox import Rejection
from stream_app.sign_of_life import SignOfLife

GRACE_SECONDS = 0.15  # how long a backfill's message waits for a fetch of the other partitions
PATIENCE_SECONDS = 10  # the longest wait for a partition's backlog, since its leader may be down


class Message(NamedTuple):
    """One record of the events topic, parsed."""

    offset: int
    items: list[Item]
    rejections: list[Rejection]
    earliest: float  # the time of its first event, and below of its last; -inf if it has none
    latest: float
    arrived: float  # time.monotonic()
    sign: SignOfLife | None = None


@dataclass
class Lane:
    """The messages of one partition that are fetched and not yet routed."""

    end: int | None
    moved_at: float
    messages: deque[Message] = field(default_factory=deque)
    highwater: int | None = None
    heard_at: float = -math.inf

    @property
    def next_offset(self) -> int | None:
        """The offset of the first message that is not yet routed."""
        return self.messages[0].offset if self.messages else self.end

    @property
    def more_to_fetch(self) -> bool:
        """Whether the broker may hold messages that have not come yet."""
        return self.highwater is None or (self.end or 0) < self.highwater

    def head(self, horizon: int) -> float:
        """The sort key: the first message's time, or the second's if the first is a `horizon` later."""
        first = self.messages[0].earliest
        if len(self.messages) > 1 and -math.inf < self.messages[1].earliest < first - horizon:
            return self.messages[1].earliest
        return first


class Taken(NamedTuple):
    """The messages of one batch."""

    messages: list[tuple[int, Message]]  # each with its partition
    behind: set[int]  # partitions that may hold something earlier than what was taken


def take(lanes: dict[int, Lane], limit: int, horizon: int, wall_clock: int, moment: float) -> Taken:
    """Remove about `limit` items from the lanes, the earliest first.

    Events at one time are one observation, so they are kept together if possible.
    """
    taken, count, newest = [], 0, -math.inf
    heads = {partition: lane.head(horizon) for partition, lane in lanes.items() if lane.messages}
    while heads:
        partition = min(heads, key=heads.__getitem__)
        lane = lanes[partition]
        message = lane.messages[0]
        if count >= (4 * limit if message.earliest == newest else limit):
            break
        if len(heads) < len(lanes):
            historic = -math.inf < message.earliest < wall_clock - horizon
            news_by = message.arrived + GRACE_SECONDS if historic else -math.inf
            if any(_awaited(other, news_by, message, moment) for other in lanes.values()):
                break
        taken.append((partition, lane.messages.popleft()))
        count += len(message.items) + len(message.rejections)
        newest = max(newest, message.latest)
        if lane.messages:
            heads[partition] = lane.head(horizon)
        else:
            del heads[partition]
    behind = {p for p, lane in lanes.items() if (heads[p] < newest if p in heads else lane.more_to_fetch)}
    return Taken(taken, behind if len(lanes) > 1 else set())


def _awaited(lane: Lane, news_by: float, message: Message, moment: float) -> bool:
    """Whether `message` must wait for this lane: for its backlog, or for a fetch later than `news_by`."""
    if lane.messages:
        return False
    if lane.more_to_fetch:
        return moment - lane.moved_at < PATIENCE_SECONDS
    return lane.heard_at < news_by and moment - message.arrived < PATIENCE_SECONDS
