"""The desk's log: who acknowledged each notification, and their notes. Entries are only ever added."""

import unicodedata
from collections.abc import Collection, Iterable

from sqlalchemy import Connection, Row, func, select

from detector.errors import UsageError
from stream_app.exports.revisions import find_alert
from stream_app.store.tables import alarm_revisions, desk_log
from stream_app.store.writes import among, now

ACKNOWLEDGED, NOTED = "acknowledged", "noted"
NOTE_CHARACTERS, NAME_CHARACTERS = 1000, 100

Key = tuple[str, int]  # identifies a notification: its alarm's id and its revision


def _one_line(text: str | None, what: str, most: int) -> str | None:
    line = " ".join((text or "").split())
    if len(line) > most or any(unicodedata.category(one) in ("Cc", "Cs") for one in line):
        raise UsageError(f"a {what} is plain text of at most {most:,} characters")
    return line or None


def checked(name: str | None, note: str | None) -> tuple[str | None, str | None]:
    """A name and a note as they are stored: each one line, or None if it is empty."""
    return _one_line(name, "name", NAME_CHARACTERS), _one_line(note, "note", NOTE_CHARACTERS)


def append(
    connection: Connection, monitor: str, keys: Iterable[Key], action: str, name: str | None, note: str | None
) -> int:
    """Adds the same entry to each of these notifications, and returns its time."""
    time = now()
    entry = {"monitor": monitor, "action": action, "time": time, "name": name, "note": note}
    # No RETURNING, since that needs SELECT, and a role may have only INSERT.
    rows = [entry | {"alarm_id": alarm_id, "revision": revision} for alarm_id, revision in keys]
    connection.execute(desk_log.insert().inline(), rows)
    return time


def latest_notification(connection: Connection, alert: Row) -> Key:
    """The key of the alarm's latest notification up to this alert, or of the alert if there is none."""
    query = select(func.max(alarm_revisions.c.revision)).filter_by(
        monitor=alert.monitor, alarm_id=alert.alarm_id
    )
    query = query.where(alarm_revisions.c.notify, alarm_revisions.c.revision <= alert.revision)
    return alert.alarm_id, connection.scalar(query) or alert.revision


def add_note(
    connection: Connection,
    monitor: str,
    alarm_id: str,
    note: str | None,
    revision: int | None = None,
    name: str | None = None,
) -> Row | None:
    """Add a note to the latest notification up to `revision`, and return that. None if no such alarm."""
    name, note = checked(name, note)
    if note is None:
        raise UsageError("the note is empty")
    if (alert := find_alert(connection, monitor, alarm_id, revision)) is None:
        return None
    key = latest_notification(connection, alert)
    append(connection, monitor, [key], NOTED, name, note)
    return find_alert(connection, monitor, *key)


def find_entries(connection: Connection, monitor: str, alarm_ids: Collection[str]) -> dict[Key, list[Row]]:
    """The entries of each notification of these alarms that has any, the oldest first."""
    query = select(desk_log).filter_by(monitor=monitor).order_by(desk_log.c.time, desk_log.c.id)
    found: dict[Key, list[Row]] = {}
    for named in among(connection, desk_log.c.alarm_id, alarm_ids):
        for row in connection.execute(query.where(named)):
            found.setdefault((row.alarm_id, row.revision), []).append(row)
    return found
