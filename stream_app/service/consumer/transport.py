"""Faust's aiokafka driver, changed to read from the offsets in the database and to deliver whole fetches.

Faust spends far longer on a message than the detector on an event, so each of its messages here is all
that one poll brought from one topic. This leans on Faust's internals, which is why its version is pinned.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import aiokafka.client
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.errors import (
    ConsumerStoppedError,
    GroupAuthorizationFailedError,
    IllegalStateError,
    InconsistentGroupProtocolError,
    KafkaConnectionError,
    KafkaError,
    OffsetOutOfRangeError,
    TopicAuthorizationFailedError,
)
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.metadata import MetadataRequest
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from stream_app import kafka
from stream_app.service.consumer.inbox import Fetched, Inbox, Record
from stream_app.settings import Settings

POLL_MS = 100  # the longest wait for records, and so for a seek that a stage has asked for
PACE_SECONDS = 0.03  # between fetches from a broker, since each makes a batch, which costs some ms
GROUP_CHECK_SECONDS = 1  # between attempts to join a group that refuses
REFUSAL_SECONDS = 3  # without a further error, before /health stops naming the last one

log = logging.getLogger("stscore.kafka")

# aiokafka has no option for this. The broker would bring a deleted topic back with one partition and replica.
vars(aiokafka.client)["MetadataRequest"] = partial(MetadataRequest, allow_auto_topic_creation=False)


class Assignor(RoundRobinPartitionAssignor):
    """Gives all events partitions to one worker, to merge by time. Tiles partitions go round-robin."""

    name = "stscore-1"

    @classmethod
    def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, ConsumerProtocolMemberAssignment]:
        """Each member's share of the partitions."""
        workers = sorted(members)
        shares: dict[str, list[tuple[str, list[int]]]] = {worker: [] for worker in workers}
        for topic in sorted(members[workers[0]].subscription):
            partitions = sorted(cluster.partitions_for_topic(topic) or ())
            if topic.endswith(".events"):
                shares[workers[-1]].append((topic, partitions))  # it gets the fewest tiles partitions
            else:
                for index, worker in enumerate(workers):
                    shares[worker].append((topic, partitions[index :: len(workers)]))
        return {w: ConsumerProtocolMemberAssignment(cls.version, share, b"") for w, share in shares.items()}


def _explain(error: Exception, group: str) -> str:
    if isinstance(error, GroupAuthorizationFailedError):
        return f"Kafka denies access to the consumer group {group}: its ACL must allow Read"
    if isinstance(error, TopicAuthorizationFailedError):
        return f"Kafka denies access to a topic, whose ACL must allow Read: {error}"
    if isinstance(error, InconsistentGroupProtocolError):
        return f"another kind of client uses the consumer group {group}: give it a group.id of its own"
    return repr(error)


def _pace(fetcher: Any) -> None:
    """Space aiokafka's fetch requests by `PACE_SECONDS`. Delaying the answers would double the latency."""
    fetch, answered_at = fetcher._proc_fetch_request, dict[int, float]()

    async def paced(assignment: Any, broker: int, request: Any) -> Any:
        try:
            await asyncio.sleep(answered_at.get(broker, 0) + PACE_SECONDS - time.monotonic())
            return await fetch(assignment, broker, request)
        except asyncio.CancelledError:  # aiokafka does the same, since closing awaits the result
            return False
        finally:
            answered_at[broker] = time.monotonic()

    fetcher._proc_fetch_request = paced


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    transport: "Transport"
    _committing: asyncio.Task | None = None
    _refused_at = 0.0

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        return AIOKafkaConsumer(
            **kafka.aiokafka_config(transport.settings),
            group_id=transport.settings.monitor,
            partition_assignment_strategy=[Assignor],
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            # A partition that was not part of a fetch has to wait until that fetch ends.
            fetch_max_wait_ms=POLL_MS // 2,
        )

    async def on_start(self) -> None:
        while not self._committing:
            try:
                await super().on_start()
            except KafkaConnectionError as error:
                log.warning("cannot reach Kafka, trying again", extra={"cause": repr(error)})
                await self._ensure_consumer().stop()
                await asyncio.sleep(1)
            else:
                _pace(self._ensure_consumer()._fetcher)
                self._committing = asyncio.create_task(self._keep_committing())
                self._watching = asyncio.create_task(self._watch_group())

    async def on_thread_stop(self) -> None:
        if self._committing:
            self._committing.cancel()
            self._watching.cancel()
            await self._commit_to_group(self._offsets())
        await super().on_thread_stop()

    async def seek_to_committed(self) -> Mapping[TP, int]:
        """Faust calls this after each rebalance. The seeks follow once the stages have read the database."""
        assignment = self.assignment()
        for topic, inbox in self.transport.inboxes.items():
            inbox.assign(tp.partition for tp in assignment if tp.topic == topic)
        return {}

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Skip Faust's check that messages are acknowledged, since none is. `health` measures progress."""

    async def getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        return await self.call_thread(self._poll)

    async def _poll(self) -> dict[TP, list[list[Fetched]]]:
        try:
            fetches = await self._fetch(self._ensure_consumer())
        except ConsumerStoppedError:
            raise
        except (KafkaError, IllegalStateError) as error:
            cause = _explain(error, self.transport.settings.monitor)
            log.warning("cannot read from Kafka, trying again", extra={"cause": cause})
            for inbox in self.transport.inboxes.values():
                inbox.seek_again()
            self._refuse(cause)
            await asyncio.sleep(0.5)
            return {}
        if time.monotonic() - self._refused_at > REFUSAL_SECONDS:
            for inbox in self.transport.inboxes.values():
                inbox.refusal = None
        by_topic: dict[str, list[Fetched]] = {}
        for tp, fetched in fetches.items():
            by_topic.setdefault(tp.topic, []).append(fetched)
        return {TP(topic, bundle[0].partition): [bundle] for topic, bundle in by_topic.items()}

    def _refuse(self, cause: str) -> None:
        self._refused_at = time.monotonic()
        for inbox in self.transport.inboxes.values():
            inbox.refusal = cause

    async def _fetch(self, consumer: AIOKafkaConsumer) -> dict[TopicPartition, Fetched]:
        subscriptions = consumer._subscription
        assignment = subscriptions.subscription.assignment
        wanted = []
        if not self.app.rebalancing:
            for topic, inbox in self.transport.inboxes.items():
                partitions, seeks = inbox.wanted()
                wanted += [TopicPartition(topic, partition) for partition in partitions]
                for partition, offset in seeks.items():
                    consumer.seek(TopicPartition(topic, partition), offset)
        states = {tp: assignment.state_value(tp) for tp in wanted}
        starts = {tp: state.position for tp, state in states.items() if state and state.has_valid_position}
        if not starts:
            await asyncio.sleep(POLL_MS / 1000)
            return {}
        try:
            found = await consumer.getmany(*starts, timeout_ms=POLL_MS, max_records=5000)
        except OffsetOutOfRangeError as error:
            return await self._skip_lost(consumer, error.args[0])
        if not assignment.active:
            return {}
        now = time.monotonic()
        fetches = {}
        for tp, start in starts.items():
            # Skip tombstones, which only mark a deleted key.
            records = [Record(r.offset, r.value, r.headers) for r in found.get(tp, ()) if r.value is not None]
            fetches[tp] = Fetched(tp.partition, start, states[tp].position, records, states[tp].lso, now)
        return fetches

    @staticmethod
    async def _skip_lost(
        consumer: AIOKafkaConsumer, missing: dict[TopicPartition, int]
    ) -> dict[TopicPartition, Fetched]:
        beginnings = await consumer.beginning_offsets(list(missing))
        for tp, offset in beginnings.items():
            consumer.seek(tp, offset)
        return {
            tp: Fetched(tp.partition, missing[tp], offset, [], None, time.monotonic(), lost=True)
            for tp, offset in beginnings.items()
        }

    def _offsets(self) -> dict[TopicPartition, int]:
        return {
            TopicPartition(topic, partition): offset
            for topic, inbox in self.transport.inboxes.items()
            for partition, offset in inbox.committed().items()
        }

    async def _watch_group(self) -> None:
        """Collect the consumer group's errors, since aiokafka does not rejoin until each has been collected.

        Polling would collect them too, but Faust does not poll while it has no partitions.
        """
        while True:
            await asyncio.sleep(GROUP_CHECK_SECONDS)
            group = self._ensure_consumer()._coordinator
            for name in ("_heartbeat_task", "_commit_refresh_task"):
                # aiokafka would raise a failed task's error for ever, and never start the task again.
                if (
                    (task := getattr(group, name))
                    and task.done()
                    and not task.cancelled()
                    and task.exception()
                ):
                    setattr(group, name, None)
                    group.request_rejoin()
            try:
                group.check_errors()
            except KafkaError as error:
                cause = _explain(error, group.group_id)
                log.error("cannot join the consumer group, trying again", extra={"cause": cause})
                self._refuse(cause)
                if group._coordination_task.done():
                    self.transport.failure = cause
                    return

    async def _keep_committing(self) -> None:
        done: dict[TopicPartition, int] = {}
        while True:
            await asyncio.sleep(1)
            offsets = self._offsets()
            if offsets != done and await self._commit_to_group(offsets):
                done = offsets

    async def _commit_to_group(self, offsets: dict[TopicPartition, int]) -> bool:
        """Copy offsets to the consumer group. True if it took them.

        aiokafka's own `commit` drops the member's id when it meets a rebalance. The group then waits for the
        old id, the next commit meets that rebalance too, and the group never settles.
        """
        group = self._ensure_consumer()._coordinator
        if self.app.rebalancing or not offsets:
            return False
        by_topic = [
            (
                topic,
                [(tp.partition, offset, inbox.note) for tp, offset in offsets.items() if tp.topic == topic],
            )
            for topic, inbox in self.transport.inboxes.items()
            if any(tp.topic == topic for tp in offsets)
        ]
        request = OffsetCommitRequest(
            group.group_id,
            group.generation,
            group.member_id,
            OffsetCommitRequest.DEFAULT_RETENTION_TIME,
            by_topic,
        )
        with contextlib.suppress(KafkaError, TimeoutError):
            response = await asyncio.wait_for(group._send_req(request), 2)
            return not any(error for _, partitions in response.topics for _, error in partitions)
        return False


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        generation = self.app.consumer_generation_id
        return ConsumerMessage(
            *tp, 0, time.time(), 0, [], None, record, None, 0, 0, tp, generation_id=generation
        )


class Transport(driver.Transport):
    """Gives Faust the consumer of this module, with the settings and the inboxes that it needs."""

    Consumer = _Consumer

    def __init__(self, app: Any, settings: Settings, inboxes: dict[str, Inbox]) -> None:
        super().__init__(app.conf.broker, app)
        self.settings, self.inboxes = settings, inboxes
        self.failure: str | None = None  # why the consumer can never join its group again
