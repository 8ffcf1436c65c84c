"""Reading alarms and events, with the same answers on PostGIS and SQLite."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import Any

import shapely
from sqlalchemy import (
    ColumnElement,
    Connection,
    Engine,
    Row,
    and_,
    func,
    literal_column,
    or_,
    select,
)

from detector.alarms.alert import Alert
from detector.geometry.bounds import Bounds
from stream_app import store
from stream_app.exports import attention
from stream_app.exports.criteria import OPEN, Criteria
from stream_app.exports.revisions import find_revisions as find_revisions
from stream_app.store.columns import SRID
from stream_app.store.tables import alarm_revisions, alarms, events, monitors
from stream_app.store.writes import among


@contextmanager
def reading(engine: Engine) -> Iterator[Connection]:
    """A read-only transaction that sees one snapshot of the database."""
    with store.explained(engine), engine.connect() as connection:
        if engine.dialect.name == "postgresql":
            yield connection.execution_options(postgresql_readonly=True, isolation_level="REPEATABLE READ")
            return
        connection.exec_driver_sql("PRAGMA query_only = ON")
        try:
            connection.exec_driver_sql("BEGIN")
            yield connection
        finally:
            connection.exec_driver_sql("PRAGMA query_only = OFF")


def absent_monitor_note(connection: Connection, monitor: str) -> str | None:
    """A warning if the database has no such monitor, so that a typo does not look like "no alarms"."""
    names = sorted(connection.scalars(select(monitors.c.monitor).union(select(alarms.c.monitor))))
    if monitor in names:
        return None
    others = f" It has {', '.join(names)}: choose with --monitor." if names else ""
    return f"No worker has run monitor {monitor} on this database.{others}"


def why_none(connection: Connection, monitor: str, wanted: Criteria) -> str | None:
    """Explain an empty result, if the name of the monitor or of the zone is unknown."""
    if (note := absent_monitor_note(connection, monitor)) or wanted.zone is None:
        return note
    lists = connection.scalars(select(alarm_revisions.c.zones).filter_by(monitor=monitor).distinct())
    known = sorted({name for names in lists for name in names or ()})
    others = f" Alarms have met {', '.join(map(repr, known))}." if known else ""
    return None if wanted.zone in known else f"No alarm has met a zone {wanted.zone!r}.{others}"


def interval_days(connection: Connection, monitor: str) -> float | None:
    """The observation interval in days, taken from the alarms. None if there are none yet."""
    return connection.scalar(select(func.max(alarms.c.interval_days)).filter_by(monitor=monitor))


def display_zone(connection: Connection, monitor: str) -> str:
    """The time zone of the monitor's model."""
    settings = connection.scalar(select(monitors.c.settings).where(monitors.c.monitor == monitor))
    return (settings or {}).get("timezone", "UTC")


def pruned_before(connection: Connection, monitor: str) -> int | None:
    """Before this time the worker's --keep has deleted the levels, and the events outside alarms."""
    return connection.scalar(select(monitors.c.pruned_before).where(monitors.c.monitor == monitor))


def _alarm_conditions(
    connection: Connection, monitor: str, wanted: Criteria
) -> Iterator[ColumnElement[bool]]:
    yield alarms.c.monitor == monitor
    if wanted.start is not None:
        yield alarms.c.status.in_(OPEN) | (alarms.c.time >= wanted.start)
    if wanted.end is not None:
        yield alarms.c.detected_at < wanted.end
    if wanted.statuses:
        yield alarms.c.status.in_(wanted.statuses)
    if wanted.severities:
        told = alarm_revisions.alias().c
        is_own = (told.monitor == alarms.c.monitor) & (told.alarm_id == alarms.c.alarm_id)
        yield select(told.revision).where(is_own, told.notify, told.severity.in_(wanted.severities)).exists()
    if wanted.alarm_id is not None:
        yield alarms.c.alarm_id == wanted.alarm_id
    if connection.dialect.name == "postgresql":
        for box in wanted.boxes:
            overlaps = literal_column("alarms.region").bool_op("&&")
            yield or_(*(overlaps(func.ST_MakeEnvelope(*side, SRID)) for side in box.sides()))


def find_alarms(connection: Connection, monitor: str, wanted: Criteria) -> tuple[Sequence[Row], int]:
    """The matching alarms, and their count before the limit. Open ones come first, then the newest.

    In priority order, a closed alarm with a waiting notification is ranked among the open ones.
    """
    conditions = list(_alarm_conditions(connection, monitor, wanted))
    unseen = attention.find_unseen(connection, monitor) if wanted.by_priority else {}
    query = select(alarms).where(*conditions)
    leads = or_(alarms.c.status.in_(OPEN), *among(connection, alarms.c.alarm_id, unseen))
    rows = list(connection.execute(query.where(leads).order_by(alarms.c.time.desc(), alarms.c.alarm_id)))
    if wanted.by_priority:
        clock = attention.stream_clock(connection, monitor)
        rows.sort(key=lambda row: attention.rank(row.priority, row.time, unseen.get(row.alarm_id), clock))
    others = query.where(~leads).order_by(alarms.c.detected_at.desc(), alarms.c.alarm_id)
    if wanted.boxes or wanted.zone is not None:
        rows = [
            row
            for row in (*rows, *connection.execute(others))
            if wanted.meets(row.region) and (wanted.zone is None or wanted.zone in (row.zones or ()))
        ]
        return rows[: wanted.limit], len(rows)
    matched = connection.execute(select(func.count()).where(*conditions)).scalar_one()
    return [*rows, *connection.execute(others.limit(wanted.limit))][: wanted.limit], matched


def event_conditions(monitor: str, wanted: Criteria) -> Iterator[ColumnElement[bool]]:
    yield events.c.monitor == monitor
    if wanted.start is not None:
        yield events.c.time >= wanted.start
    if wanted.end is not None:
        yield events.c.time < wanted.end
    if wanted.box:
        yield or_(
            *(
                and_(events.c.longitude.between(west, east), events.c.latitude.between(south, north))
                for west, south, east, north in wanted.box.sides()
            )
        )


def find_events(
    connection: Connection, monitor: str, wanted: Criteria, *columns: Any
) -> tuple[Sequence[Row], int]:
    """The matching events, newest first, and their count before the limit."""
    conditions = list(event_conditions(monitor, wanted))
    query = select(*columns or [events]).where(*conditions).order_by(events.c.time.desc())
    rows = connection.execute(query.limit(wanted.limit)).all()
    if len(rows) != wanted.limit:
        return rows, len(rows)
    return rows, connection.execute(select(func.count()).where(*conditions)).scalar_one()


def find_within(
    connection: Connection,
    monitor: str,
    region: shapely.Geometry,
    start: int,
    end: int | None,
    most: int | None = None,
) -> list[Row]:
    """The events in a region from `start` up to and at `end`, in time order: all, or the latest `most`."""
    wanted = Criteria(start, None if end is None else end + 1, box=Bounds.around(region))
    query = select(events).where(*event_conditions(monitor, wanted))
    query = query.order_by(events.c.time.desc(), events.c.key.desc())
    shapely.prepare(region)
    found: list[Row] = []
    with connection.execute(query, execution_options={"yield_per": 5000}) as result:
        for rows in result.partitions():
            x, y = [row.longitude for row in rows], [row.latitude for row in rows]
            found += compress(rows, shapely.intersects_xy(region, x, y))
            if most and len(found) >= most:
                break
    return found[:most][::-1]


def find_alert_events(connection: Connection, alert: Row | Alert) -> list[Row]:
    """The events that an alert counts, as in the view `alarm_events`."""
    return find_within(connection, alert.monitor, alert.region, alert.change_time, alert.time)


def find_events_since(connection: Connection, alarm: Row) -> list[Row]:
    """The events in an open alarm's region since its latest alert. An alarm that has ended has none."""
    if alarm.status not in OPEN:
        return []
    return find_within(connection, alarm.monitor, alarm.region, alarm.time + 1, None)
