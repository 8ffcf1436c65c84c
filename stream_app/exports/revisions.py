"""Queries for an alarm's alerts, and for the alarms that were merged into it."""

from collections.abc import Collection

from sqlalchemy import Column, Connection, Row, select

from detector.errors import StscoreError, UsageError
from stream_app.store.tables import alarm_revisions, alarms
from stream_app.store.writes import among


class NoSuchRevision(StscoreError):
    """The alarm exists, but not at the revision that was asked for."""


def find_revisions(
    connection: Connection, monitor: str, alarm_ids: Collection[str], *columns: Column
) -> dict[str, list[Row]]:
    """Each alarm's revisions in order: the named columns, or else all."""
    table = alarm_revisions.c
    query = select(table.alarm_id, *columns) if columns else select(alarm_revisions)
    query = query.where(table.monitor == monitor).order_by(table.revision)
    found: dict[str, list[Row]] = {alarm_id: [] for alarm_id in alarm_ids}
    for named in among(connection, table.alarm_id, alarm_ids):
        for row in connection.execute(query.where(named)):
            found[row.alarm_id].append(row)
    return found


def find_alert(
    connection: Connection, monitor: str, alarm_id: str, revision: int | None = None
) -> Row | None:
    """An alarm's alert of that revision, or else its latest. None if there is no such alarm."""
    if not alarm_id.isprintable():
        raise UsageError("an alarm's id has no control characters")
    latest = connection.execute(select(alarms).filter_by(monitor=monitor, alarm_id=alarm_id)).first()
    if latest is None or revision is None:
        return latest
    query = select(alarm_revisions).filter_by(monitor=monitor, alarm_id=alarm_id, revision=revision)
    if 0 < revision <= latest.revision and (alert := connection.execute(query).first()):
        return alert
    raise NoSuchRevision(f"alarm {alarm_id!r} has no revision {revision}: its latest is {latest.revision}")


def find_merged(connection: Connection, monitor: str, alarm_id: str) -> dict[str, int | None]:
    """The alarms that were merged into this one, directly or indirectly.

    Each maps to this alarm's first revision at or after the merge, or to None if there is none yet.
    """
    own = alarm_revisions.c
    revisions = find_revisions(connection, monitor, [alarm_id], own.revision, own.stored_at, own.time)[
        alarm_id
    ]
    query = select(alarms.c.alarm_id, alarms.c.merged_into, alarms.c.stored_at, alarms.c.time)
    query = query.where(alarms.c.monitor == monitor, alarms.c.merged_into.is_not(None))
    mergers = connection.execute(query).all()
    joined: dict[str, tuple[int, ...]] = {alarm_id: ()}  # when each was merged in
    while found := [one for one in mergers if one.merged_into in joined and one.alarm_id not in joined]:
        joined |= {one.alarm_id: max(joined[one.merged_into], (one.stored_at, one.time)) for one in found}
    return {
        merged: next((one.revision for one in revisions if (one.stored_at, one.time) >= since), None)
        for merged, since in joined.items()
        if merged != alarm_id
    }
