"""The `events` table, and the router's registry in `identities` and `overdue`."""

from collections.abc import Collection, Container, Iterable, Iterator, Mapping

from sqlalchemy import Connection, Row, Table, select, text

from detector.engine.router import Router
from detector.events import Event
from detector.identity import EventRecord, Item, names
from stream_app.store.tables import events, identities, overdue
from stream_app.store.writes import among, upsert_plain


def store_events(connection: Connection, monitor: str, by_key: Mapping[str, Event | None]) -> None:
    """Store events by key. None deletes the event with that key."""
    rows = [
        (key, one.id, one.time, one.latitude, one.longitude, one.mag, one.depth, one.type, one.updated)
        for key, one in by_key.items()
        if one
    ]
    upsert_plain(connection, events, monitor, rows)
    for gone in among(connection, events.c.key, [key for key, one in by_key.items() if not one]):
        connection.execute(events.delete().where(events.c.monitor == monitor, gone))


def as_event(row: Row) -> Event:
    """The event in a row of `events`."""
    return Event(row.time, row.latitude, row.longitude, row.mag, row.depth, row.id, row.type, row.updated)


def load_events(connection: Connection, monitor: str, names: Collection[str]) -> dict[str, Event]:
    """By key, the events that were first seen under one of these names, or now have it as their id."""
    query = select(events).where(events.c.monitor == monitor)
    renamed = (named & (events.c.id != events.c.key) for named in among(connection, events.c.id, names))
    return {
        row.key: as_event(row)
        for named in (*among(connection, events.c.key, names), *renamed)
        for row in connection.execute(query.where(named))
    }


def load_records(
    connection: Connection, monitor: str, names: Collection[str], table: Table = identities
) -> dict[str, EventRecord]:
    """By name, the records in the table that have these names."""
    query = select(table.c.name, table.c.record).where(table.c.monitor == monitor)
    return {
        row.name: EventRecord.from_bytes(row.record)
        for named in among(connection, table.c.name, names)
        for row in connection.execute(query.where(named))
    }


def all_records(
    connection: Connection, monitor: str, since: int | None = None
) -> Iterator[tuple[str, EventRecord]]:
    """Yield each name in the registry with its record. The query runs on the first iteration."""
    query = select(identities).where(identities.c.monitor == monitor)
    for row in connection.execute(query if since is None else query.where(identities.c.time >= since)):
        yield row.name, EventRecord.from_bytes(row.record)


def store_records(
    connection: Connection, monitor: str, by_name: Mapping[str, EventRecord], lasting: Container[str] = ()
) -> None:
    """Store records in the registry. `forget_records` will spare the names that are `lasting`."""
    rows = [(name, one.time, one.to_bytes().decode(), name in lasting) for name, one in by_name.items()]
    upsert_plain(connection, identities, monitor, rows)


def store_overdue(connection: Connection, monitor: str, by_name: Mapping[str, EventRecord | None]) -> None:
    """Keep records for a rebuild. None deletes the record with that name."""
    rows = [(name, one.time, one.to_bytes().decode()) for name, one in by_name.items() if one]
    upsert_plain(connection, overdue, monitor, rows)
    for gone in among(connection, overdue.c.name, [name for name, one in by_name.items() if not one]):
        connection.execute(overdue.delete().where(overdue.c.monitor == monitor, gone))


def forget_records(connection: Connection, monitor: str, before: int) -> None:
    """Delete the registry's records from before this time, except those marked `lasting`."""
    old = identities.delete().where(identities.c.monitor == monitor, identities.c.time < before)
    connection.execute(old.where(text("NOT lasting")))  # worded as in the index, or SQLite ignores it


def recall_records(
    connection: Connection,
    monitor: str,
    items: Iterable[Item],
    registry: Mapping[str, EventRecord],
    router: Router,
) -> dict[str, EventRecord]:
    """Recreate from `events` the records of those items that have expired from the registry, by name."""
    unknown = {name for item in items for name in names(item) if name not in registry}
    known = {record.key for record in registry.values()} if unknown else ()
    return {
        name: record
        for key, event in load_events(connection, monitor, unknown).items()
        if key not in known
        for record in [as_record(key, event, router)]
        for name in record.names
        if name not in registry
    }


def as_record(key: str, event: Event, router: Router) -> EventRecord:
    """The registry record for a row of `events`. Only its first id and its current id are known."""
    known_as = tuple(sorted({key, event.id or key}))
    return EventRecord(key, known_as, event, router.watched(event) is not None, event.time)
