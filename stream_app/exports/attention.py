"""Which alarms wait for a person, which matter most, and marking one as seen."""

import math
from collections.abc import Collection

from sqlalchemy import Connection, Row, and_, exists, func, select

from detector.alarms.alert import CLOSED
from detector.errors import UsageError
from detector.units import DAY
from stream_app.exports.criteria import OPEN
from stream_app.store.tables import acknowledgements, alarm_revisions, alarms, monitors
from stream_app.store.writes import among, now, upsert

FRESH = 3 * DAY  # of the stream's time, a weekend: so long an unseen notification goes before older ones
PRIORITY_HALF_LIFE = 7 * DAY
NOTE_CHARACTERS = 1000


def acknowledge(
    connection: Connection, monitor: str, alarm_id: str, note: str | None, revision: int | None = None
) -> Row | None:
    """Marks the alarm as seen up to `revision`, or else its latest. Returns it, or None if there is none."""
    if not alarm_id.isprintable():
        raise UsageError("an alarm's id has no control characters")
    note = " ".join((note or "").split())
    if len(note) > NOTE_CHARACTERS or any(ord(one) < 32 or 0xD800 <= ord(one) < 0xE000 for one in note):
        raise UsageError(f"a note is plain text of at most {NOTE_CHARACTERS:,} characters")
    query = select(alarms).where(alarms.c.monitor == monitor, alarms.c.alarm_id == alarm_id)
    alarm = connection.execute(query).first()
    if alarm is None:
        return None
    seen = min(revision or alarm.revision, alarm.revision)
    if before := find_acknowledgements(connection, monitor, [alarm_id]).get(alarm_id):
        seen = max(seen, before.revision)  # a stale page does not undo what a colleague has seen
    row = {"monitor": monitor, "alarm_id": alarm_id, "revision": seen, "acknowledged_at": now()}
    upsert(connection, acknowledgements, [row | {"note": note or (before.note if before else None)}])
    return alarm


def find_acknowledgements(connection: Connection, monitor: str, alarm_ids: Collection[str]) -> dict[str, Row]:
    """The latest of each of these alarms that has one."""
    query = select(acknowledgements).where(acknowledgements.c.monitor == monitor)
    return {
        row.alarm_id: row
        for named in among(connection, acknowledgements.c.alarm_id, alarm_ids)
        for row in connection.execute(query.where(named))
    }


def stream_clock(connection: Connection, monitor: str) -> int:
    """How far the monitor's stream has come, in event time."""
    return connection.scalar(select(monitors.c.clock).where(monitors.c.monitor == monitor)) or 0


def find_unseen(connection: Connection, monitor: str) -> dict[str, int]:
    """The alarms with a notification that nobody has acknowledged, and the time of the latest such.

    A closed alarm counts while that notification is `FRESH`. An alarm that was merged before anyone saw it
    leaves its notification to the one that took it in. One that was taken back does not count, unless it
    opened an alarm that is still open.
    """
    told, source, heir = alarm_revisions, alarms.alias(), alarms.alias()
    own, heirs = acknowledgements.alias(), acknowledgements.alias()
    carries_on = heir.c.alarm_id == func.coalesce(source.c.merged_into, source.c.alarm_id)
    later = alarm_revisions.alias()
    is_taken_back = exists().where(
        later.c.monitor == monitor,
        later.c.alarm_id == told.c.alarm_id,
        later.c.revision > told.c.revision,
        later.c.takes_back == told.c.notified_at,
    )
    query = (
        select(heir.c.alarm_id, func.max(told.c.time))
        .select_from(source)
        .join(heir, and_(heir.c.monitor == monitor, carries_on, heir.c.status.in_((*OPEN, CLOSED))))
        .join(told, and_(told.c.monitor == monitor, told.c.alarm_id == source.c.alarm_id, told.c.notify))
        .outerjoin(own, and_(own.c.monitor == monitor, own.c.alarm_id == source.c.alarm_id))
        .outerjoin(heirs, and_(heirs.c.monitor == monitor, heirs.c.alarm_id == source.c.merged_into))
        .where(source.c.monitor == monitor, told.c.revision > func.coalesce(own.c.revision, 0))
        .where(heirs.c.acknowledged_at.is_(None) | (heirs.c.acknowledged_at < told.c.stored_at))
        .where(heir.c.status.in_(OPEN) | (told.c.time >= stream_clock(connection, monitor) - FRESH))
        .where(~is_taken_back | ((told.c.revision == 1) & source.c.status.in_(OPEN)))
        .group_by(heir.c.alarm_id)
    )
    return {row[0]: row[1] for row in connection.execute(query)}


def rank(priority: float | None, time: int, unseen_at: int | None, clock: int) -> tuple[int, float]:
    """Sorts alarms, the one that matters most first: fresh news, other unseen news, then the rest.

    Within each, `priority` fades from the alert's `time` on. `unseen_at` is as from `find_unseen`.
    """
    tier = 2 if unseen_at is None else 0 if clock - unseen_at <= FRESH else 1
    return tier, (clock - time) / PRIORITY_HALF_LIFE - math.log2(max(priority or 0, 1e-9))
