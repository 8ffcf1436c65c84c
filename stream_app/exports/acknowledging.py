"""Acknowledges notifications.

`acknowledgements` has each alarm's last acknowledged revision, and `desk_log` has who did it and when.
"""

from collections.abc import Collection, Mapping

from sqlalchemy import Connection, Row, select

from detector.errors import UsageError
from stream_app.exports import desk_log
from stream_app.exports.notifications import ToldAlert, find_notifications
from stream_app.exports.revisions import find_alert, find_merged
from stream_app.store.tables import acknowledgements
from stream_app.store.writes import among, insert


def find_acknowledgements(connection: Connection, monitor: str, alarm_ids: Collection[str]) -> dict[str, Row]:
    """The latest acknowledgement of each of these alarms that has one."""
    query = select(acknowledgements).where(acknowledgements.c.monitor == monitor)
    return {
        row.alarm_id: row
        for named in among(connection, acknowledgements.c.alarm_id, alarm_ids)
        for row in connection.execute(query.where(named))
    }


def is_acknowledged(notification: ToldAlert, seen: Mapping[str, Row]) -> bool:
    """Whether an acknowledgement in `seen`, from `find_acknowledgements`, covers the notification."""
    return notification.alarm_id in seen and notification.revision <= seen[notification.alarm_id].revision


def _shown(
    connection: Connection, latest: Row, revision: int | None, merged: Mapping[str, int] | None
) -> dict[str, int]:
    """The last revision that the person has seen, of this alarm and of each alarm merged into it."""
    joined_at = find_merged(connection, latest.monitor, latest.alarm_id)
    if strangers := [one for one in merged or () if one not in joined_at]:
        raise UsageError(f"alarm {strangers[0]!r} is not merged into {latest.alarm_id!r}")
    shown = {latest.alarm_id: min(revision or latest.revision, latest.revision)}
    for alarm_id, joined in joined_at.items():
        last = find_alert(connection, latest.monitor, alarm_id)
        assert last
        if merged is None and (revision is None or (joined is not None and joined <= revision)):
            shown[alarm_id] = last.revision
        elif merged and alarm_id in merged:
            shown[alarm_id] = min(merged[alarm_id], last.revision)
    return shown


def acknowledge(
    connection: Connection,
    monitor: str,
    alarm_id: str,
    note: str | None,
    revision: int | None = None,
    name: str | None = None,
    merged: Mapping[str, int] | None = None,
) -> list[ToldAlert] | None:
    """Acknowledge an alarm up to `revision`, or its latest. Returns the notifications that this clears.

    `merged` has the revision seen of each alarm that was merged into this one. Without it, all alarms merged
    by `revision` count as seen. Returns None if there is no such alarm.
    """
    name, note = desk_log.checked(name, note)
    if (latest := find_alert(connection, monitor, alarm_id)) is None:
        return None
    shown = _shown(connection, latest, revision, merged)
    seen = find_acknowledgements(connection, monitor, shown)
    cleared = [
        one
        for one in find_notifications(connection, monitor, shown)
        if one.revision <= shown[one.alarm_id] and not is_acknowledged(one, seen)
    ]
    keys = [(one.alarm_id, one.revision) for one in cleared]
    moved = {one.alarm_id for one in cleared}
    if not cleared:  # a second person's acknowledgement is logged too
        alert = find_alert(connection, monitor, alarm_id, shown[alarm_id])
        assert alert
        keys = [desk_log.latest_notification(connection, alert)]
        moved = {alarm_id} if note or alarm_id not in seen else set()
    time = desk_log.append(connection, monitor, keys, desk_log.ACKNOWLEDGED, name, note)
    for one in sorted(moved):
        row = {"revision": shown[one], "acknowledged_at": time, "note": note}
        statement = insert(connection, acknowledgements).values(monitor=monitor, alarm_id=one, **row)
        is_not_stale = acknowledgements.c.revision <= shown[one]  # never undo a later acknowledgement
        connection.execute(
            statement.on_conflict_do_update(
                index_elements=["monitor", "alarm_id"], set_=row, where=is_not_stale
            )
        )
    return sorted(cleared, key=lambda one: (one.time, one.revision))
