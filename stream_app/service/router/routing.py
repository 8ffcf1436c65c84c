"""The router stage: reads messages, and commits their events, rejections, batch and offsets together."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from sqlalchemy import Connection, Engine, select
from typing_extensions import override

from detector.engine.router import Routed, Router, or_beginning
from detector.events import Withdrawal
from detector.identity import EventRecord, Item, names
from detector.model import Model
from detector.units import BEGINNING, HOUR
from stream_app import kafka
from stream_app.service.admin import registration
from stream_app.service.batch import Batch, store_batch
from stream_app.service.consumer.inbox import Fetched, Inbox
from stream_app.service.publish.outbox import Rejection, add_rejections
from stream_app.service.router import ordering, reading
from stream_app.service.router.intake import note_batch, note_signs, review_stored
from stream_app.service.router.overdue import keep_overdue
from stream_app.service.router.registry import entries
from stream_app.service.stage import Stage, Superseded, log
from stream_app.store import events as stored
from stream_app.store.condition import Intake
from stream_app.store.tables import ledgers, monitors, offsets, overdue
from stream_app.store.writes import now, upsert_plain
from stream_app.topics import Topics

BATCH_ITEMS = 20_000  # the target limit on events in a batch: enough to make its fixed costs small
AHEAD_ITEMS = 40_000  # the limit on events routed but not scanned. More wait in Kafka, visible as lag
AHEAD_BATCHES = 100  # after this many batches, however small, the router checks the ledger's progress
HEARTBEAT_SECONDS = 10  # between the heartbeats that an idle router leaves in the database
FUTURE_TOLERANCE = HOUR  # for a producer whose clock is ahead of the worker's
SETTLE_SECONDS = 30  # how long a silent partition holds back the floor, in case a backfill reaches it late
RECREATED = (
    "lost: the events topic was deleted and created again, so it is read from its start. "
    "Any messages that the old one still held are gone"
)


class _Resolved(NamedTuple):
    routed: Routed
    loaded: set[str]  # the names that `identities` held
    overdue: dict[str, EventRecord | None]


class Routing(Stage):
    """The stage that reads the events topic. One worker of a monitor runs it; in the others it idles."""

    name = "router"

    def __init__(
        self,
        engine: Engine,
        monitor: str,
        model: Model,
        horizon: int,
        on_commit: Callable[[bool], None],
        read_record: reading.RecordReader,
        topics: Topics,
    ) -> None:
        """`on_commit` is called after each batch, with whether anything in it was rejected."""
        self.inbox = Inbox()
        super().__init__(engine, self.inbox.changed)
        self._monitor, self._model, self._horizon, self._on_commit = monitor, model, horizon, on_commit
        self._read_record, self._topics = read_record, topics
        self._lanes: dict[int, ordering.Lane] = {}

    @override
    def forget(self) -> None:
        """Drop all that was fetched. The next step starts from the stored router and offsets."""
        self._lanes = {}
        self.inbox.open({})

    @override
    def step(self) -> bool:
        """Make a batch of what has come, and leave a heartbeat if one is due."""
        if self._lanes.keys() != self.inbox.assigned:
            self._open(self.inbox.assigned)
        if not self._lanes:
            self.committed()
            return False
        for partition, lane in self._lanes.items():
            if len(lane.messages) < 2 or sum(len(one.items) + 1 for one in lane.messages) < BATCH_ITEMS:
                for fetched in self.inbox.take(partition):
                    self._queue(lane, fetched)
        moment = time.monotonic()
        taken = ordering.take(self._lanes, self._room(), self._horizon, now(), moment)
        reached = {p: lane.next_offset for p, lane in self._lanes.items() if lane.next_offset is not None}
        released = bool(self._behind - taken.behind) and not any(one.messages for one in self._lanes.values())
        due = taken.messages or reached != self._offsets or released
        beats = max(lane.heard_at for lane in self._lanes.values()) - self._beat > HEARTBEAT_SECONDS
        if (due or beats) and not self._is_same_topic():
            return True
        if beats:
            # If Kafka has lost a batch's record, a further batch makes its scanner read it from the database.
            due = self._heartbeat(moment) or due
        if due:
            self._commit(taken, reached, moment)
        elif not any(lane.messages or lane.more_to_fetch for lane in self._lanes.values()):
            self.committed()
        return bool(taken.messages)

    def _open(self, partitions: frozenset[int]) -> None:
        """Load the router and the offsets from the database, and have these partitions read from there."""
        self.forget()
        with self.engine.connect() as connection:
            # Read this row first, so that any later commit by another worker fails our next `_claim`.
            row = registration.require(connection, self._monitor, self._model)
            read = connection.execute(select(offsets).where(offsets.c.monitor == self._monitor)).all()
            self._shards = registration.stored_partitions(connection, self._monitor)
            waiting = select(overdue.c.name).where(overdue.c.monitor == self._monitor).limit(1)
            self._any_overdue = connection.scalar(waiting) is not None
            self._router = Router.restore(self._model, row.router, self._horizon)
            recent = stored.all_records(connection, self._monitor, self._router.forget_before)
            self._router.recall(record for _, record in recent)
        self._intake = replace(Intake.of(row), mean_gap=self._model.mean_gap)
        self._number: int = row.next_batch
        self._offsets = {one.partition: one.next_offset for one in read if one.partition in partitions}
        self._behind: set[int] = set()
        self._ahead: dict[int, int] = {}  # the sizes of batches that may not be folded yet
        self._beat = -math.inf
        self._reviewed: int | None = None  # the next batch's number when `review_stored` last ran
        self._topic_id: str | None = row.events_topic_id
        self._clocks = deque([(time.monotonic(), self._router.clock)])
        self._settled: int | None = None
        self._lost = 0
        self._lanes = {p: ordering.Lane(self._offsets.get(p), time.monotonic()) for p in partitions}
        self.inbox.note = kafka.offset_note(self._router.floor)
        self.inbox.open({partition: lane.end for partition, lane in self._lanes.items()})

    def _is_same_topic(self) -> bool:
        """Whether the offsets refer to the topic that Kafka has now. If not, it is read from its start.

        A fetch does not name the topic's id, so this is asked after the fetch and before the commit.
        """
        found = self._topics.describe("events").id
        if found in (None, self._topic_id):
            return True
        reports = [Rejection(RECREATED, "", 0, 0)] if self._topic_id else []
        with self.engine.begin() as connection:
            self._claim(connection, events_topic_id=found, rejected=monitors.c.rejected + len(reports))
            if reports:
                connection.execute(offsets.delete().filter_by(monitor=self._monitor))
                add_rejections(connection, self._monitor, reports)
        self.forget()
        if reports:
            log.error(RECREATED, extra={"topic_id": found})
            self._on_commit(True)
        return False

    def _folded(self) -> int:
        """The number of the first batch that the ledger has not processed."""
        with self.engine.connect() as connection:
            query = select(ledgers.c.next_batch).where(ledgers.c.monitor == self._monitor)
            return connection.execute(query).scalar_one()

    def _room(self) -> int:
        """How many items the next batch may hold: none while the scanners are `AHEAD_ITEMS` behind."""
        if len(self._ahead) > AHEAD_BATCHES or sum(self._ahead.values()) >= AHEAD_ITEMS:
            folded = self._folded()
            self._ahead = {number: items for number, items in self._ahead.items() if number >= folded}
        return BATCH_ITEMS if sum(self._ahead.values()) < AHEAD_ITEMS else 0

    def _queue(self, lane: ordering.Lane, fetched: Fetched) -> None:
        """Parse a fetch, and add its messages to their partition's lane."""
        if fetched.lost:
            lane.messages.append(reading.report_loss(fetched))
            self._lost += max(fetched.end - fetched.start, 1)
            log.error(lane.messages[-1].rejections[0].reason, extra={"partition": fetched.partition})
        latest = now() + FUTURE_TOLERANCE if self._model.settings.plane is None else math.inf
        lane.messages.extend(self._read_record(record, fetched, latest) for record in fetched.records)
        if fetched.records or not lane.more_to_fetch:
            lane.moved_at = fetched.at
        if fetched.highwater is not None or fetched.end != fetched.start:
            lane.end, lane.highwater, lane.heard_at = fetched.end, fetched.highwater, fetched.at

    def _heartbeat(self, moment: float) -> bool:
        """Store that the topic is being read. True if the scanners have batches left.

        The same transaction deletes the registry's expired records.
        """
        with self.engine.begin() as connection:
            values: dict[str, Any] = {"heartbeat": now()}
            if self._reviewed != self._number:
                values["open_from"] = None if self._router.floor == BEGINNING else self._router.floor
                review_stored(self._intake, connection, self._monitor, self._model)
                values["intake"] = asdict(self._intake)
            self._claim(connection, **values)
            stored.forget_records(connection, self._monitor, self._router.forget_before)
        self._beat, self._reviewed = moment, self._number
        return self._folded() < self._number

    def _commit(self, taken: ordering.Taken, reached: dict[int, int], moment: float) -> None:
        """Make the next batch of these messages.

        1. Resolve them against what is stored of their events, which gives the changes to the tiles.
        2. Record which were watched or left out, for the status.
        3. In one transaction: take the batch's number, and store the router, the offsets, the events, what
           came too late, the rejections and the batch.
        4. Tell the consumer group the offsets, and wake the relays.
        """
        messages = [message for _, message in taken.messages]
        items = [item for message in messages for item in message.items]
        origins = [(p, message.offset) for p, message in taken.messages for _ in message.items]
        clock, floor = self._router.clock, self._router.floor
        routed, loaded, late = self._resolve(items, [p for p, _ in origins], taken.behind)
        self._router.floor = floor = max(floor, min(routed.floor, self._open_from(moment)))
        records, lasting = entries(self._router, routed, loaded)
        rejections = [one for message in messages for one in message.rejections]
        rejections += [Rejection(why, reading.as_text(items[at]), *origins[at]) for at, why in routed.refused]
        note_batch(self._intake, self._model, messages, routed, clock, now())
        note_signs(self._intake, messages, now())

        with self.engine.begin() as connection:
            self._claim(
                connection,
                next_batch=self._number + 1,
                router=self._router.snapshot(),
                clock=routed.clock,
                open_from=None if floor == BEGINNING else floor,
                intake=asdict(self._intake),
                heartbeat=now(),
                last_arrival=now() if items else monitors.c.last_arrival,
                accepted=monitors.c.accepted + (len(items) - len(routed.refused)),
                rejected=monitors.c.rejected + len(rejections),
                late=monitors.c.late + routed.late,
                lost=monitors.c.lost + self._lost,
            )
            upsert_plain(connection, offsets, self._monitor, list(reached.items()))
            stored.store_records(connection, self._monitor, records, lasting)
            stored.store_events(connection, self._monitor, routed.events)
            stored.store_overdue(connection, self._monitor, late)
            add_rejections(connection, self._monitor, rejections)
            batch = Batch(routed.changes, routed.clock, floor)
            store_batch(connection, self._monitor, self._number, batch, self._shards)

        self._ahead[self._number] = len(items)
        self._number, self._offsets, self._behind, self._lost = self._number + 1, reached, taken.behind, 0
        self.inbox.note = kafka.offset_note(floor)
        self.inbox.commit(reached)
        self.committed()
        self._on_commit(bool(rejections))
        if rejections:
            log.warning("rejected", extra={"count": len(rejections), "first_reason": rejections[0].reason})

    def _resolve(self, items: Sequence[Item], sources: Sequence[int], behind: set[int]) -> _Resolved:
        """Load what is stored of these items' events, and route the items against it."""
        router, named = self._router, {name for item in items for name in names(item)}
        # The registry may have forgotten these events, so they are also looked up in `events`.
        old = [item for item in items if isinstance(item, Withdrawal) or item.time < router.floor]
        with self.engine.connect() as connection:
            registry = stored.load_records(connection, self._monitor, named)
            loaded = set(registry)
            registry |= stored.recall_records(connection, self._monitor, old, registry, router)
            kept = stored.load_records(connection, self._monitor, named, overdue) if self._any_overdue else {}
        for records in () if self._model.settings.plane else (registry, kept):
            reading.drop_future_updates(records, now())
        routed = router.route(items, registry, sources=sources, behind=behind)
        late = keep_overdue(items, routed, registry, kept)
        self._any_overdue |= bool(late)
        return _Resolved(routed, loaded, late)

    def _claim(self, connection: Connection, **values: Any) -> None:
        """Update the monitor's row, or raise `Superseded` if another worker has moved on meanwhile.

        Each of the router's transactions begins with this, so none of a superseded worker's can commit.
        """
        mine = {"monitor": self._monitor, "next_batch": self._number, "events_topic_id": self._topic_id}
        if connection.execute(monitors.update().filter_by(**mine).values(values)).rowcount != 1:
            raise Superseded

    def _open_from(self, moment: float) -> int:
        """The latest floor at which no events partition would have its events refused as too late.

        A backfill may reach one partition later than the others, so the floor trails the slowest partition's
        clock. A silent partition holds it back for `SETTLE_SECONDS` at most.
        """
        if len(self._lanes) == 1:
            return self._router.floor
        self._clocks.append((moment, self._router.clock))
        while moment - self._clocks[0][0] > SETTLE_SECONDS:
            self._settled = self._clocks.popleft()[1]
        slowest = min(or_beginning(self._router.source_clock(partition)) for partition in self._lanes)
        return max(slowest, or_beginning(self._settled)) - self._horizon
