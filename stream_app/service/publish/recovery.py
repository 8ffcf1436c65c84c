"""Reconciles the database with the alerts topic after the database has been restored from a backup.

The workers then read the events again, and may produce different alerts under ids that are already published.
So the outbox is held until the workers have caught up. Then the topic's alerts are stored, and only alerts
that add something are queued. A recovery has no stored state: a worker that takes over finds the same
mismatch.
"""

import math
import time
from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import orjson
from sqlalchemy import Column, Connection, Engine, Row, select

from detector.model import Model
from stream_app.service.publish.lost_alerts import store_lost
from stream_app.service.publish.reading_back import OnTopic, ReadDenied, TopicReader
from stream_app.service.stage import log
from stream_app.settings import Settings
from stream_app.store import alerts as stored
from stream_app.store.tables import ledgers, monitors, offsets, outbox
from stream_app.store.writes import among

DENIED_RETRY_SECONDS = 60
LOCK_HOLD = "10min"  # the transaction is idle while the alerts of a long time are compared


class Recovery:
    """The check that the alerts' relay makes before it publishes. `is_holding` is true while it must wait."""

    def __init__(
        self, engine: Engine, settings: Settings, model: Model, lock_topic: Callable[[Connection], None]
    ) -> None:
        self._engine, self._settings, self._monitor, self._model = engine, settings, settings.monitor, model
        self._lock_topic = lock_topic
        self._denied_at = -math.inf
        self.is_denied = self.is_holding = False
        self.forget()

    @cached_property
    def _reader(self) -> TopicReader:
        return TopicReader(self._settings)

    def forget(self) -> None:
        """Forget the catch-up targets, since the database may have been restored again."""
        self._ends: dict[int, int] = {}  # the events topic's end offsets when the loss was found
        self._batch: int | None = None  # the next batch number when the router reached those offsets

    def clears(self) -> bool:
        """Whether the outbox may be published. If the topic is ahead, try to repair the database first."""
        tail = self._read_tail()
        if tail and not self._mend(tail, is_caught_up=self.is_holding and self._is_caught_up()):
            if not self.is_holding:
                log.warning(
                    "the alerts topic is ahead of the database, as after a restore: "
                    "alerts wait until the events have been read again",
                    extra={"alerts": len(tail)},
                )
            self.is_holding = True
            return False
        self.is_holding = False
        self.forget()
        return True

    def _read_tail(self) -> list[OnTopic]:
        if time.monotonic() - self._denied_at < DENIED_RETRY_SECONDS:
            return []

        def unmarked(alerts: list[OnTopic]) -> list[OnTopic]:
            with self._engine.connect() as connection:
                return self._unmarked(connection, alerts)

        try:
            tail = self._reader.since_known(unmarked)
        except ReadDenied as denial:
            if not self.is_denied:
                log.warning(
                    f"{denial}. Alerts are published all the same, but after a restore of the database "
                    "their ids would be used again, and consumers would skip them: grant Read"
                )
            self.is_denied, self._denied_at = True, time.monotonic()
            return []
        self.is_denied = False
        return tail

    def _waiting(self, connection: Connection, column: Column) -> Sequence[Row]:
        query = select(outbox.c.id, column).filter_by(monitor=self._monitor, stream="alerts")
        return connection.execute(query.order_by(outbox.c.id)).all()

    def _unmarked(self, connection: Connection, alerts: list[OnTopic]) -> list[OnTopic]:
        """Of one partition's alerts, those after the last that the database knows to be published."""
        if not alerts:
            return []
        known = stored.stored_ids(connection, self._monitor, [one.feature for one in alerts])
        # Read second, since an alert is stored and queued at once.
        known -= {row.headers["ce_id"] for row in self._waiting(connection, outbox.c.headers)}
        last = max((at for at, one in enumerate(alerts) if one.feature["id"] in known), default=-1)
        return alerts[last + 1 :]

    def _is_caught_up(self) -> bool:
        """Whether the ledger has processed every event that Kafka held when the loss was found."""
        extents = self._reader.extents("events")
        self._ends = self._ends or {at: end for at, (_, end) in extents.items()}
        with self._engine.connect() as connection:
            rows = connection.execute(select(offsets).filter_by(monitor=self._monitor))
            routed = {row.partition: row.next_offset for row in rows}
            if self._batch is None and all(
                max(routed.get(at, 0), first) >= min(self._ends.get(at, 0), end)
                for at, (first, end) in extents.items()
            ):
                self._batch = connection.scalar(
                    select(monitors.c.next_batch).filter_by(monitor=self._monitor)
                )
            folded = connection.execute(select(ledgers.c.next_batch).filter_by(monitor=self._monitor))
            return self._batch is not None and folded.scalar_one() >= self._batch

    def _mend(self, tail: list[OnTopic], is_caught_up: bool) -> bool:
        """Make the database agree with the topic's tail, in one transaction. False if it is too early.

        If the outbox holds identical alerts, as after a relay's crash, they are simply removed from it.
        """
        if self.is_holding and not is_caught_up:
            return False
        with self._engine.begin() as connection:
            self._lock_topic(connection)
            if is_caught_up:
                self._lock_ledger(connection)
            published = {one.feature["id"]: one for one in tail}
            queued = {row.id: orjson.loads(row.value) for row in self._waiting(connection, outbox.c.value)}
            waiting = {one["id"]: one for one in queued.values()}
            for alert_id in stored.stored_ids(connection, self._monitor, [one.feature for one in tail]):
                if alert_id not in waiting:  # another worker has already stored it
                    del published[alert_id]
            if all(waiting.get(alert_id) == one.feature for alert_id, one in published.items()):
                self._dequeue(connection, [at for at, one in queued.items() if one["id"] in published])
                stored.backdate(connection, self._monitor, list(published.values()))
            elif is_caught_up:
                self._dequeue(connection, queued)
                store_lost(connection, self._monitor, self._model, [*published.values()], [*waiting.values()])
            else:
                return False
        return True

    def _lock_ledger(self, connection: Connection) -> None:
        """Lock the ledger's row, so that no worker can add alerts meanwhile."""
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = '{LOCK_HOLD}'")
        unchanged = ledgers.update().values(next_batch=ledgers.c.next_batch)  # SQLite has no FOR UPDATE
        connection.execute(unchanged.filter_by(monitor=self._monitor))

    def _dequeue(self, connection: Connection, ids: Collection[int]) -> None:
        for named in among(connection, outbox.c.id, ids):
            connection.execute(outbox.delete().where(named))
