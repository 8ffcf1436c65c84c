"""Finds the notifications that wait to be acknowledged, and ranks alarms by urgency."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection, and_, func, select

from detector.alarms.alert import CLOSED, MERGED
from detector.units import DAY
from stream_app.exports import notifications
from stream_app.exports.acknowledging import acknowledge as acknowledge
from stream_app.exports.criteria import OPEN
from stream_app.exports.notifications import WHOLLY, ToldAlert
from stream_app.store.tables import acknowledgements, alarm_revisions, alarms, monitors

FRESH = 3 * DAY  # in stream time, enough for a weekend. A waiting notification this recent ranks first
PRIORITY_HALF_LIFE = 7 * DAY

Waiting = dict[str, list[ToldAlert]]  # by the alarm under which they are listed, most severe first


class Fate(NamedTuple):
    """An alarm's current status, and the alarm that it was merged into, if any."""

    status: str
    merged_into: str | None


def stream_clock(connection: Connection, monitor: str) -> int:
    """How far the monitor's stream has come, in event time."""
    return connection.scalar(select(monitors.c.clock).where(monitors.c.monitor == monitor)) or 0


def _last_heir(alarm_id: str, fates: Mapping[str, Fate]) -> str:
    passed = {alarm_id}
    while (heir := fates[alarm_id].merged_into) and heir in fates and heir not in passed:
        passed.add(alarm_id := heir)
    return alarm_id


def waiting_among(unacknowledged: Iterable[ToldAlert], fates: Mapping[str, Fate], clock: int) -> Waiting:
    """The unacknowledged notifications that still wait. Those of a merged alarm pass to its successor.

    A closed alarm's notifications wait until they are `FRESH` old. One that was wholly taken back does not
    wait, unless it opened an alarm that is still open.
    """
    found = defaultdict(list)
    for one in sorted(unacknowledged, key=attrgetter("gravity"), reverse=True):
        heir = _last_heir(one.alarm_id, fates)
        is_current = fates[heir].status in OPEN or (
            fates[heir].status == CLOSED and clock - one.time <= FRESH
        )
        stands = one.taken_back != WHOLLY or (one.revision == 1 and fates[one.alarm_id].status in OPEN)
        if is_current and stands:
            found[heir].append(one)
    return dict(found)


def find_waiting(connection: Connection, monitor: str) -> Waiting:
    """The notifications that wait to be acknowledged, by alarm. The most severe come first."""
    told, seen, clock = alarm_revisions.c, acknowledgements.c, stream_clock(connection, monitor)
    query = (
        notifications.select_alerts(monitor)
        .join(alarms, and_(alarms.c.monitor == monitor, alarms.c.alarm_id == told.alarm_id))
        .outerjoin(acknowledgements, and_(seen.monitor == monitor, seen.alarm_id == told.alarm_id))
        .where(told.revision > func.coalesce(seen.revision, 0))
        .where(alarms.c.status.in_((*OPEN, MERGED)) | (told.time >= clock - FRESH) | ~told.notify)
    )
    unacknowledged = notifications.of_alerts(row._asdict() for row in connection.execute(query))
    if not unacknowledged:
        return {}
    latest = select(alarms.c.alarm_id, alarms.c.status, alarms.c.merged_into).filter_by(monitor=monitor)
    fates = {alarm_id: Fate(*fate) for alarm_id, *fate in connection.execute(latest)}
    return waiting_among((one for one in unacknowledged if one.alarm_id in fates), fates, clock)


def find_unseen(connection: Connection, monitor: str) -> dict[str, int]:
    """The time of the latest waiting notification, for each alarm that has one."""
    waiting = find_waiting(connection, monitor)
    return {alarm_id: max(one.time for one in news) for alarm_id, news in waiting.items()}


def rank(priority: float | None, time: int, unseen_at: int | None, clock: int) -> tuple[int, float]:
    """A sort key that puts the most urgent alarm first.

    Alarms with a fresh waiting notification come first, then those with an older one, then the rest. Within
    each group they go by `priority`, which halves every 7 days from the alert's `time`. `unseen_at` comes
    from `find_unseen`.
    """
    tier = 2 if unseen_at is None else 0 if clock - unseen_at <= FRESH else 1
    return tier, (clock - time) / PRIORITY_HALF_LIFE - math.log2(max(priority or 0, 1e-9))
