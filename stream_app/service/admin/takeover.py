"""Locks the workers out of a monitor's state for one transaction, so that the state can be rebuilt."""

from operator import attrgetter

from sqlalchemy import Connection, Row, select

from detector.alarms import wording
from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report
from detector.engine.changes import changes_by_tile
from detector.engine.router import Router, or_beginning
from detector.engine.tile import Tile
from detector.events import Event
from detector.twins import without_twins
from stream_app.service.admin import registration
from stream_app.store import events as stored
from stream_app.store.sensitivity import store_sensitivity
from stream_app.store.tables import batches, events, ledgers, monitors, relays, reports, shards, tiles

LOCK_HOLD = "1h"  # the transaction is idle while a long history is scanned


def seize(connection: Connection, name: str) -> Row:
    """Lock the monitor's rows, in the order in which workers lock them, and return its own.

    One batch number is skipped. That fails every worker's next guard, so each starts again from the database.
    """
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = '{LOCK_HOLD}'")
    skip = monitors.update().values(next_batch=monitors.c.next_batch + 1)
    connection.execute(skip.where(monitors.c.monitor == name))
    row = registration.load(connection, name)
    connection.execute(select(shards).filter_by(monitor=name).order_by(shards.c.partition).with_for_update())
    connection.execute(select(ledgers.c.next_batch).filter_by(monitor=name).with_for_update())
    return row


def scan(
    connection: Connection, monitor: Row, router: Router, catalog: list[Event], partitions: int | None = None
) -> list[Report]:
    """Scan the catalog tile by tile, and replace the stored tiles. `partitions` sets a new count."""
    _clear_tiles(connection, monitor, partitions)
    found = []
    for number, change in changes_by_tile(router.model, catalog, []).items():
        tile = Tile(router.model, number)
        found.append(tile.apply(change, router.floor))
        tile.forget(router.floor)
        row = {"monitor": monitor.monitor, "tile": number, "snapshot": tile.snapshot()}
        connection.execute(tiles.insert(), row)
    return found


def _clear_tiles(connection: Connection, monitor: Row, partitions: int | None) -> None:
    """Delete the tiles, and all batches and reports in progress."""
    name = monitor.monitor
    former = connection.execute(select(shards).filter_by(monitor=name))
    offsets = {row.partition: {"next_offset": row.next_offset, "topic_id": row.topic_id} for row in former}
    for table in (batches, reports, tiles, shards):
        connection.execute(table.delete().filter_by(monitor=name))
    connection.execute(relays.update().filter_by(monitor=name).values(next_batch=monitor.next_batch))
    start = {"monitor": name, "next_batch": monitor.next_batch, "checkpoint": monitor.next_batch}
    count = partitions or len(offsets)
    unread = {"next_offset": 0, "topic_id": None}
    rows = [start | {"partition": at} | offsets.get(at, unread) for at in range(count)]
    connection.execute(shards.insert(), rows)


def store_ledger(connection: Connection, monitor: Row, ledger: Ledger) -> None:
    """Store the ledger with its model and the current format, for the workers to resume from."""
    name, model = monitor.monitor, ledger.model
    start = {
        "next_batch": monitor.next_batch,
        "checkpoint": monitor.next_batch,
        "snapshot": ledger.snapshot(),
    }
    connection.execute(ledgers.update().filter_by(monitor=name).values(start))
    connection.execute(monitors.update().filter_by(monitor=name).values(registration.describe(model)))
    store_sensitivity(connection, name, wording.sensitivity(ledger.sensitivity(), model.interval_days))


def watch_anew(connection: Connection, monitor: Row, router: Router) -> dict[str, Event]:
    """By key, the stored events that this router watches, twins included.

    They include recent events that the former model filtered out, since the registry still has those. Its
    records' `watched` flags are updated to this router's filters.
    """
    name = monitor.monitor
    records = dict(stored.all_records(connection, name))
    marked = {
        alias: one._replace(watched=not one.watched)
        for alias, one in records.items()
        if one.watched != bool(router.watched(one.version))
    }
    stored.store_records(connection, name, marked, lasting=marked)
    query = select(events).filter_by(monitor=name).where(events.c.time > router.model.reference_end)
    versions = {row.key: stored.as_event(row) for row in connection.execute(query)}
    recent = {record.key: record.version for record in records.values()}
    first = or_beginning(monitor.pruned_before)  # older events were kept only for the page
    return {
        key: event
        for key, version in (versions | recent).items()
        if (event := router.watched(version)) and event.time >= first
    }


def to_scan(connection: Connection, name: str, router: Router, watched: dict[str, Event]) -> list[Event]:
    """The events that the tiles are to hold, in time order. Those that `events` lacks are added to it."""
    if router.model.settings.selection.merge_twins:
        standing = without_twins(list(watched.values()), router.model.settings.selection.sources)
    else:
        standing = sorted(watched.values(), key=attrgetter("time"))
    known = set(connection.scalars(select(events.c.key).filter_by(monitor=name)))
    scanned = set(standing) if watched.keys() - known else set()
    missing = {key: event for key, event in watched.items() if key not in known and event in scanned}
    stored.store_events(connection, name, missing)
    return standing
