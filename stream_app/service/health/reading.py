"""Reads the progress of each stage of a monitor from the database."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, Table, func, select

from detector.units import HOUR
from stream_app.service.admin import registration
from stream_app.store.tables import alarms, events, ledgers, levels, offsets, outbox, relays, shards


@dataclass(frozen=True)
class Reading:
    """The progress of each stage. It covers the whole monitor, so every worker reads the same values."""

    monitor: Row
    routed: dict[int, int]  # the next offset of each events partition
    scanned: dict[int, int]  # the next batch of each tiles partition
    folded: int
    relayed: int
    outbox: int
    first_in_outbox: dict[str, int]  # the oldest id in the outbox, for each topic that has any
    open_alarms: int
    level: float
    newest_event: int | None

    @property
    def unfolded(self) -> int:
        """How many batches are routed and not yet folded into alarms."""
        return max(0, self.monitor.next_batch - self.folded)

    @property
    def drained(self) -> bool:
        """Whether all that the router has taken has been scanned, and its alerts published."""
        return not self.unfolded and not self.outbox


def read(connection: Connection, name: str) -> Reading:
    """Take a reading of the monitor with this name."""

    def rows(table: Table, *columns: Any, where: Any = True) -> Sequence[Row]:
        return connection.execute(select(*columns).where(table.c.monitor == name, where)).all()

    def value(table: Table, column: Any, where: Any = True) -> Any:
        return rows(table, column, where=where)[0][0]

    # In the order in which work flows, so that `drained` cannot miss what moves on between two queries.
    routed = {row.partition: row.next_offset for row in rows(offsets, offsets)}
    monitor = registration.load(connection, name)
    return Reading(
        monitor,
        routed,
        scanned={row.partition: row.next_batch for row in rows(shards, shards)},
        folded=value(ledgers, ledgers.c.next_batch),
        relayed=value(relays, relays.c.next_batch),
        outbox=value(outbox, func.count()),
        first_in_outbox={
            stream: first
            for stream in ("alerts", "rejected")
            if (first := value(outbox, func.min(outbox.c.id), outbox.c.stream == stream)) is not None
        },
        open_alarms=value(alarms, func.count(), alarms.c.status.in_(["opened", "updated"])),
        level=value(levels, func.max(levels.c.level), levels.c.time > (monitor.clock or 0) - 2 * HOUR) or 0.0,
        newest_event=value(events, func.max(events.c.time)),
    )
