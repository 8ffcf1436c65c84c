"""Publishes what the other stages have committed, and marks it as sent once the broker acknowledges it."""

import threading
import zlib
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from itertools import takewhile
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer
from sqlalchemy import Connection, Engine, Row, func, select
from typing_extensions import override

from detector.model import Model
from stream_app import kafka
from stream_app.service.batch import as_record
from stream_app.service.publish.recovery import Recovery
from stream_app.service.stage import Stage
from stream_app.settings import Settings
from stream_app.store.database import LOCK_HOLD_SECONDS
from stream_app.store.tables import batches, outbox, relays

# The most that one step publishes, so that the broker answers well within `FLUSH_SECONDS`.
BATCHES_AT_ONCE = 16
MESSAGES_AT_ONCE = 1000
FLUSH_SECONDS = LOCK_HOLD_SECONDS / 3  # the wait for the broker, which must end before the lock does


class Relay(Stage):
    """Publishes to one topic, with a thread and a producer of its own, so that it holds up no other.

    The workers' relays of a topic take turns, under one lock, so that an alarm's revisions leave in order.
    """

    name = "relay"

    def __init__(self, engine: Engine, settings: Settings, stream: str) -> None:
        super().__init__(engine, threading.Event())
        self._settings, self._monitor, self._stream = settings, settings.monitor, stream
        self._topic = settings.topic(stream)
        self._producer: Producer | None = None

    @abstractmethod
    def _waiting(self, connection: Connection) -> Sequence[Row]:
        """The next rows to publish, in order."""

    @abstractmethod
    def _record(self, row: Row) -> dict[str, Any]:
        """The row as arguments for `Producer.produce`."""

    @abstractmethod
    def _mark(self, connection: Connection, rows: Sequence[Row], taken: int) -> None:
        """Note that the broker has the first `taken` of these rows."""

    @override
    def forget(self) -> None:
        """Drop the producer with what it still holds. The database has all of that."""
        if self._producer is not None:
            self._producer.purge(blocking=False)
            self._producer = None

    @override
    def step(self) -> bool:
        """Take the topic's lock, publish what is waiting, and mark what the broker has taken."""
        if self._producer is None:
            self._producer = kafka.producer(self._settings)
        with self.engine.begin() as connection:
            self._lock(connection)
            rows = self._waiting(connection)
            taken, failure = self._publish(self._producer, rows)
            if taken:
                self._mark(connection, rows, taken)
        if failure:
            raise kafka.BrokerUnavailable(f"Kafka has not taken the messages for {self._topic}: {failure}")
        self.committed()
        return bool(rows)

    def _lock(self, connection: Connection) -> None:
        if connection.dialect.name == "postgresql":
            # An advisory lock, because locking a row would write to the log on every idle step.
            connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(self._topic.encode()))))

    def _publish(self, producer: Producer, rows: Sequence[Row]) -> tuple[int, str | None]:
        """Send the rows. Returns how many the broker took before the first failure, and that one's cause."""
        delivered = [False] * len(rows)
        errors: list[KafkaError] = []

        def note(index: int, error: KafkaError | None, _: object) -> None:
            delivered[index] = not error
            if error:
                errors.append(error)

        try:
            for index, row in enumerate(rows):
                producer.produce(self._topic, **self._record(row), on_delivery=partial(note, index))
        except KafkaException as error:
            errors.append(error.args[0])
        try:
            producer.flush(FLUSH_SECONDS)
        except KafkaException as error:
            errors.append(error.args[0])
        taken = len(list(takewhile(bool, delivered)))
        return taken, None if taken == len(rows) else errors[0].str() if errors else "no answer"


class OutboxRelay(Relay):
    """Carries the outbox's alerts, or its rejections, to their topic."""

    @override
    def _waiting(self, connection: Connection) -> Sequence[Row]:
        query = select(outbox).where(outbox.c.monitor == self._monitor, outbox.c.stream == self._stream)
        return connection.execute(query.order_by(outbox.c.id).limit(MESSAGES_AT_ONCE)).all()

    @override
    def _record(self, row: Row) -> dict[str, Any]:
        return {"value": row.value, "key": row.key, "headers": list(row.headers.items())}

    @override
    def _mark(self, connection: Connection, rows: Sequence[Row], taken: int) -> None:
        connection.execute(outbox.delete().where(outbox.c.id.in_([row.id for row in rows[:taken]])))


class AlertRelay(OutboxRelay):
    """Publishes alerts, but only while the database has every alert that is on the topic."""

    def __init__(self, engine: Engine, settings: Settings, model: Model) -> None:
        super().__init__(engine, settings, "alerts")
        self.recovery = Recovery(engine, settings, model, self._lock)

    @override
    def forget(self) -> None:
        """Drop the producer, and how far a recovery has come."""
        super().forget()
        self.recovery.forget()

    @override
    def step(self) -> bool:
        """Compare the topic's tail with the database, and publish if they agree."""
        if self.recovery.clears():
            return super().step()
        self.committed()
        return False


class BatchRelay(Relay):
    """Carries the router's batches to the tiles topic, each share to its partition."""

    def __init__(self, engine: Engine, settings: Settings) -> None:
        super().__init__(engine, settings, "tiles")

    @override
    def _waiting(self, connection: Connection) -> Sequence[Row]:
        first = select(relays.c.next_batch).where(relays.c.monitor == self._monitor).scalar_subquery()
        soon = batches.c.number.between(first, first + (BATCHES_AT_ONCE - 1))
        query = select(batches).where(batches.c.monitor == self._monitor, soon)
        return connection.execute(query.order_by(batches.c.number)).all()

    @override
    def _record(self, row: Row) -> dict[str, Any]:
        return {"value": as_record(row.number, row.checksum, row.payload), "partition": row.partition}

    @override
    def _mark(self, connection: Connection, rows: Sequence[Row], taken: int) -> None:
        following = rows[taken].number if taken < len(rows) else rows[-1].number + 1
        # A rebuild may have moved the row further on meanwhile.
        behind = (relays.c.monitor == self._monitor) & (relays.c.next_batch < following)
        connection.execute(relays.update().where(behind).values(next_batch=following))
