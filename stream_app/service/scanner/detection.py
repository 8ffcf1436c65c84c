"""The detector stage: scans batches, and commits tile state, alarms, outbox and offsets together."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from sqlalchemy import Engine, select
from typing_extensions import override

from detector.engine.scan_cache import ScanCache
from detector.model import Model
from stream_app.service.admin import registration
from stream_app.service.batch import Announcement, Batch, from_record
from stream_app.service.consumer.inbox import Inbox
from stream_app.service.scanner.bookkeeper import Bookkeeper
from stream_app.service.scanner.rollback import require_not_rolled_back
from stream_app.service.scanner.shard import Shard, claim
from stream_app.service.stage import Stage, log
from stream_app.store.tables import batches, reports, shards

STEP_SECONDS = 0.25  # of scanning between commits, which bounds an alert's wait in a backlog
# A checkpoint is written when a worker that took over would have this much to redo.
REDO_SECONDS = 4
REDO_BATCHES = 500


class _Queued(NamedTuple):
    offset: int
    notice: Announcement


class Detection(Stage):
    """The stage that scans this worker's partitions of the tiles topic."""

    name = "detector"

    def __init__(
        self,
        engine: Engine,
        monitor: str,
        model: Model,
        on_commit: Callable[[], None],
        topic_id: Callable[[], str | None],
    ) -> None:
        """`topic_id` gives the latest known id of the tiles topic."""
        self.inbox = Inbox()
        super().__init__(engine, self.inbox.changed)
        self._monitor, self._model, self._on_commit = monitor, model, on_commit
        self._topic_id = topic_id
        self.rows_scanned = 0
        self.forget()

    @override
    def forget(self) -> None:
        """Drop the tiles, the ledger and all that was fetched."""
        self._shards: dict[int, Shard] = {}
        self._queues: dict[int, deque[_Queued]] = {}
        self._ends: dict[int, int] = {}
        self._bookkeeper = Bookkeeper(self._monitor, self._model)
        self._scan_cache = ScanCache()
        self._warned = False
        self.inbox.open({})

    @override
    def step(self) -> bool:
        """Scan batches for up to `STEP_SECONDS`, and commit."""
        if self._shards.keys() != self.inbox.assigned:
            self._open(self.inbox.assigned)
        self._follow_topic()
        self._receive()
        output: list[dict[str, Any]] = []
        more = self._scan(output, until=time.thread_time() + STEP_SECONDS)
        if self._bookkeeper.unfinished or any(s.next_batch > s.stored_batch for s in self._shards.values()):
            self._commit(output, self._due_for_checkpoint())
        if self.failure and self._up_to_date():
            self.committed()
        return more or self._bookkeeper.unfinished

    def save(self) -> None:
        """Write all checkpoints after the last step, so that the next worker has nothing to redo."""
        self._commit([], self._unsaved(), last=True)

    def _up_to_date(self) -> bool:
        """Whether this worker's partitions have committed every batch that has been routed."""
        with self.engine.connect() as connection:
            routed = registration.load(connection, self._monitor).next_batch
        return all(shard.stored_batch >= routed for shard in self._shards.values())

    def _unsaved(self) -> list[Shard]:
        """The shards that have scanned batches since their checkpoint, and have none left to redo."""
        return [s for s in self._shards.values() if s.next_batch >= max(s.stored_batch, s.checkpoint + 1)]

    def _due_for_checkpoint(self) -> list[Shard]:
        """The shard that most needs a checkpoint, if any. One at a time, so that no alert waits long."""
        unsaved = self._unsaved()
        if sum(shard.redo_seconds for shard in unsaved) > REDO_SECONDS:
            return [max(unsaved, key=lambda shard: shard.redo_seconds)]
        return [shard for shard in unsaved if shard.next_batch - shard.checkpoint > REDO_BATCHES][:1]

    def _open(self, partitions: frozenset[int]) -> None:
        """Load these partitions from the database. A shard in memory is kept if its row is unchanged."""
        with self.engine.connect() as connection:
            rows = connection.execute(select(shards).where(shards.c.monitor == self._monitor)).all()
            # Check the model last. If it is replaced after this, the next claim on those rows fails.
            registration.require(connection, self._monitor, self._model)
        registration.require_partitions(
            self._monitor, len(rows), max(len(rows), max(partitions, default=0) + 1)
        )
        kept, self._shards = self._shards, {}
        for row in sorted(rows, key=lambda row: row.partition):
            if row.partition in partitions:
                old = kept.get(row.partition)
                unchanged = old and (old.stored_batch, old.checkpoint) == (row.next_batch, row.checkpoint)
                self._shards[row.partition] = (
                    old if old and unchanged else Shard(self.engine, self._model, row)
                )
        self._queues = {partition: deque() for partition in self._shards}
        self._ends = {partition: shard.next_offset for partition, shard in self._shards.items()}
        self.inbox.open({partition: offset or None for partition, offset in self._ends.items()})
        log.info("scanning", extra={"partitions": list(self._shards)})

    def _follow_topic(self) -> None:
        """If the tiles topic was recreated, read it from its start. The database has the old batches."""
        found = self._topic_id()
        stale = [shard for shard in self._shards.values() if found not in (None, shard.topic_id)]
        if not stale:
            return
        is_recreated = any(shard.topic_id for shard in stale)
        with self.engine.begin() as connection:
            for shard in stale:
                shard.topic_id, shard.next_offset = found, 0 if shard.topic_id else shard.next_offset
                row = shards.update().filter_by(monitor=self._monitor, partition=shard.partition)
                connection.execute(row.values(topic_id=found, next_offset=shard.next_offset))
        if is_recreated:
            log.error("the tiles topic was deleted and created again, so it is read from its start")
            self._open(self.inbox.assigned)

    def _receive(self) -> None:
        """Queue the records whose batch is in the database. After a restore the topic holds others too."""
        arrived: list[tuple[int, _Queued]] = []
        for partition, shard in self._shards.items():
            for fetched in () if self._queues[partition] else self.inbox.take(partition):
                if fetched.lost:
                    log.error(
                        "lost records of the tiles topic; the database has them",
                        extra={"partition": partition},
                    )
                self._ends[partition] = fetched.end
                for offset, value, _ in fetched.records:
                    if (notice := from_record(value)) and notice.number >= shard.stored_batch:
                        arrived.append((partition, _Queued(offset, notice)))
                    elif notice:
                        require_not_rolled_back(self.engine, shard)
        if not arrived:
            return
        numbers = [queued.notice.number for _, queued in arrived]
        query = select(batches.c.partition, batches.c.number, batches.c.checksum).where(
            batches.c.monitor == self._monitor,
            batches.c.partition.in_(list(self._shards)),
            batches.c.number.between(min(numbers), max(numbers)),
        )
        with self.engine.connect() as connection:
            known = set(map(tuple, connection.execute(query)))
        for partition, queued in arrived:
            if (partition, *queued.notice[:2]) in known:
                self._queues[partition].append(queued)
            elif not self._warned:
                self._warned = True
                log.warning(
                    "skipping tiles records that this database does not know: do all workers share it?"
                )

    def _scan(self, output: list[dict[str, Any]], until: float) -> bool:
        """Apply batches, the oldest first, for a while. True if some are left."""
        while True:
            for partition, queue in self._queues.items():
                while queue and queue[0].notice.number < self._shards[partition].next_batch:
                    queue.popleft()
            ready = [
                s for s in self._shards.values() if self._queues[s.partition] or s.next_batch < s.stored_batch
            ]
            if not ready or time.thread_time() > until:
                return bool(ready)
            shard = min(ready, key=lambda one: one.next_batch)
            queue = self._queues[shard.partition]
            sent = queue[0].notice.payload if queue and queue[0].notice.number == shard.next_batch else None
            batch = Batch.unpack(sent or shard.stored_payload())
            shard.apply(batch, output, self._scan_cache)
            self.rows_scanned += sum(len(change.added) for change in batch.changes.values())

    def _commit(self, output: list[dict[str, Any]], saving: list[Shard], last: bool = False) -> None:
        """Store what has been scanned since the last commit.

        1. Move the shards' rows on, or raise `Superseded` if another worker has.
        2. Write the checkpoints of the shards in `saving`, and the reports.
        3. Fold the batches that all partitions have scanned, which stores the levels and the alerts, and
           queues those in the outbox. If this is the worker's `last` commit, save the ledger too.
        4. Commit these three as one transaction.
        5. Tell the consumer group the offsets, and wake the alerts' relay.
        """
        moved = [s for s in self._shards.values() if s.next_batch > s.stored_batch or s in saving]
        for shard in moved:
            queue = self._queues[shard.partition]
            shard.next_offset = queue[0].offset if queue else self._ends[shard.partition]

        with self.engine.begin() as connection:
            claim(connection, moved, saving)
            for shard in saving:
                shard.write_checkpoint(connection)
            if output:
                connection.execute(reports.insert(), output)
            alerts = self._bookkeeper.fold(connection, checkpoint=last)

        self.inbox.commit({shard.partition: shard.next_offset for shard in moved})
        if moved or not self._shards:
            self.committed()
        if alerts:
            self._on_commit()
        for alert in alerts:
            log.info("alert", extra={"id": alert.id, "status": alert.status, "kind": alert.kind})
