"""Each notification of a period, with what was done about it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, and_, select, true

from detector.units import format_time
from stream_app.exports import attention, desk_log
from stream_app.exports.acknowledging import find_acknowledgements, is_acknowledged
from stream_app.exports.criteria import Criteria
from stream_app.exports.notifications import ToldAlert, find_notifications
from stream_app.store.tables import alarm_revisions, monitors

Record = dict[str, Any]  # as in docs/desk.md, with times as text


def entry_record(entry: Row) -> Record:
    return {"action": entry.action, "time": format_time(entry.time), "name": entry.name, "note": entry.note}


def record(told: ToldAlert, waits: bool, acknowledged: bool = False, entries: Sequence[Row] = ()) -> Record:
    """The handover's record of one notification. `entries` are that notification's rows in the log."""
    first = next((one for one in entries if acknowledged and one.action == desk_log.ACKNOWLEDGED), None)
    return {
        "alarm_id": told.alarm_id,
        "revision": told.revision,
        "time": format_time(told.time),
        "published_at": None if told.stored_at is None else format_time(told.stored_at),
        "severity": told.severity,
        "reason": told.reason,
        "heading": told.heading,
        "summary": told.summary,
        "magnitude": told.magnitude,
        "rules": list(told.rules),
        "zones": list(told.zones),
        "taken_back": told.taken_back,
        "correction": told.correction,
        "waits": waits,
        "acknowledged": acknowledged,
        "acknowledged_at": first and format_time(first.time),
        "acknowledged_by": first and first.name,
        "log": list(map(entry_record, entries)),
    }


def waiting_ids(waiting: attention.Waiting) -> set[str]:
    return {one.id for news in waiting.values() for one in news}


def records(
    connection: Connection, monitor: str, told: Collection[ToldAlert], waiting: attention.Waiting
) -> list[Record]:
    """The records of these notifications, in the same order, with their acknowledgements and notes."""
    ids, waits = {one.alarm_id for one in told}, waiting_ids(waiting)
    seen, entries = (
        find_acknowledgements(connection, monitor, ids),
        desk_log.find_entries(connection, monitor, ids),
    )
    return [
        record(
            one, one.id in waits, is_acknowledged(one, seen), entries.get((one.alarm_id, one.revision), ())
        )
        for one in told
    ]


def _during(time: Any, wanted: Criteria) -> ColumnElement[bool]:
    start, end = wanted.start, wanted.end
    return and_(true() if start is None else time >= start, true() if end is None else time < end)


def _is_wanted(told: ToldAlert, wanted: Criteria, horizon: int) -> bool:
    """Whether the notification passes the filters.

    It belongs to the period of its own time. It also belongs to the period in which it was published, if that
    was within the horizon. So a late notification is listed, and a backfill of past years is not.
    """
    times = [told.time]
    if told.stored_at is not None and told.stored_at - told.time <= horizon:
        times.append(told.stored_at)
    return (
        any(map(wanted.spans, times))
        and (not wanted.severities or told.severity in wanted.severities)
        and (wanted.zone is None or wanted.zone in told.zones)
    )


def find_handover(connection: Connection, monitor: str, wanted: Criteria) -> Mapping[str, Any]:
    """The period's `notifications`, the newest first, and how many others still wait."""
    alert = alarm_revisions.c
    during = _during(alert.time, wanted) | _during(alert.stored_at, wanted)
    ids = connection.scalars(
        select(alert.alarm_id).distinct().filter_by(monitor=monitor).where(alert.notify, during)
    )
    horizon = connection.scalar(select(monitors.c.horizon_ms).filter_by(monitor=monitor)) or 0
    told = [
        one for one in find_notifications(connection, monitor, ids.all()) if _is_wanted(one, wanted, horizon)
    ]
    told.sort(key=lambda one: (one.time, one.revision, one.alarm_id), reverse=True)
    listed, waiting = told[: wanted.limit], attention.find_waiting(connection, monitor)
    return {
        "monitor": monitor,
        "start": None if wanted.start is None else format_time(wanted.start),
        "end": None if wanted.end is None else format_time(wanted.end),
        "matched": len(told),
        "others_waiting": len(waiting_ids(waiting) - {one.id for one in listed}),
        "notifications": records(connection, monitor, listed, waiting),
    }
