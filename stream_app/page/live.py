"""The database queries behind the live page."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import BigInteger, Connection, Row, Select, cast, extract, func, select

from detector.alarms.wording import Wording
from detector.geometry.bounds import Bounds
from detector.selection import Selection
from detector.units import HOUR, SECOND, format_time
from stream_app.exports import attention, features, handover, handover_text, queries, revisions, tabular
from stream_app.exports.criteria import OPEN, Criteria
from stream_app.page import news, points, story, zones
from stream_app.page.levels import peaks
from stream_app.page.points import Points
from stream_app.store.condition import SILENT, Condition, read_condition
from stream_app.store.sensitivity import read_sensitivity
from stream_app.store.tables import (
    acknowledgements,
    alarm_revisions,
    alarms,
    desk_log,
    events,
    levels,
    monitors,
)
from stream_app.store.writes import now

MAP_EVENTS = 5000
EXPORTED_EVENTS = 20_000  # unless a limit is asked for
LEVEL_BINS = 1000
STRIP_NOTIFICATIONS = 2000

INTERVAL_EVENTS = 500  # without an alarm, the observation interval is inferred from this many recent events

_FEEDS = {"watching": "alive", "quiet": "quiet", "blind": "blind", "stopped": "no worker"}


def _select_points(monitor: str, wanted: Criteria) -> Select:
    query = select(*(events.c[name] for name in Points._fields))
    return query.where(*queries.event_conditions(monitor, wanted))


def _latest_points(connection: Connection, monitor: str, wanted: Criteria) -> tuple[Points, int]:
    """The latest of the wanted events, and how many there are without the limit."""
    rows, total = queries.find_events(
        connection, monitor, wanted, *(events.c[name] for name in Points._fields)
    )
    return Points.of(rows), total


@dataclass(frozen=True)
class _StoredEvents:
    connection: Connection
    monitor: str

    def __call__(self, box: Bounds, start: int, end: int | None) -> Points:
        query = _select_points(self.monitor, Criteria(start, None if end is None else end + 1, box=box))
        return Points.of(self.connection.execute(query.order_by(events.c.time, events.c.key)))


def _interval_of_events(connection: Connection, monitor: str) -> float:
    query = _select_points(monitor, Criteria()).order_by(events.c.time.desc()).limit(INTERVAL_EVENTS)
    return points.interval_days(Points.of(connection.execute(query)))


def _feed(condition: Condition | None, last_arrival: int | None) -> str:
    if condition is None:
        return "no worker"
    is_waiting = last_arrival is None and condition.cause in (None, SILENT)
    return "waiting" if is_waiting else _FEEDS[condition.state]


def status(connection: Connection, monitor: str) -> dict[str, Any]:
    """The monitor's condition, and counts from which the page can tell that something has changed."""
    times = monitors.c.clock, monitors.c.last_arrival, monitors.c.heartbeat
    query = select(*times, monitors.c.accepted, monitors.c.model)
    row = connection.execute(query.where(monitors.c.monitor == monitor)).first()
    counts = func.count(), func.count().filter(alarms.c.status.in_(OPEN)), func.sum(alarms.c.revision)
    totals = select(*counts, func.max(alarms.c.interval_days)).where(alarms.c.monitor == monitor)
    total, opened, alerts, interval = connection.execute(totals).one()
    seen = select(func.max(acknowledgements.c.acknowledged_at)).where(acknowledgements.c.monitor == monitor)
    known, condition = row._asdict() if row else {}, read_condition(connection, monitor)
    moments = {str(column.name): known.get(column.name) for column in times}
    moments |= {"now": now(), "acknowledged_at": connection.scalar(seen)}
    waiting = attention.find_waiting(connection, monitor)
    return {
        "monitor": monitor,
        "model": known.get("model"),
        "feed": _feed(condition, known.get("last_arrival")),
        "cause": condition.cause if condition else "no_worker",
        "note": condition.words if condition else queries.absent_monitor_note(connection, monitor),
        **{name: None if time is None else format_time(time) for name, time in moments.items()},
        "timezone": queries.display_zone(connection, monitor),
        "interval_days": (interval or 0) if total else _interval_of_events(connection, monitor),
        "sensitivity": read_sensitivity(connection, monitor),
        "accepted": known.get("accepted", 0),
        "alarms": total,
        "open": opened,
        "unseen": len(waiting),
        "news": news.gravest(waiting),
        "entries": connection.scalar(select(func.count()).where(desk_log.c.monitor == monitor)),
        "alerts": alerts or 0,
    }


def selection(connection: Connection, monitor: str) -> Selection:
    """Which events the monitor's model watches."""
    settings = connection.scalar(select(monitors.c.settings).where(monitors.c.monitor == monitor)) or {}
    return Selection.from_plain(settings["selection"]) if "selection" in settings else Selection()


def zone_outlines(connection: Connection, monitor: str) -> dict[str, Any]:
    """The zones of the monitor's model."""
    return zones.outlines(selection(connection, monitor))


def _described(connection: Connection, monitor: str, rows: Sequence[Row]) -> list[features.Feature]:
    words = Wording(queries.display_zone(connection, monitor))
    return [story.described(features.alert_feature(row), words) for row in rows]


def alarm_collection(connection: Connection, monitor: str, wanted: Criteria) -> dict[str, Any]:
    """Each alarm's latest alert."""
    rows, matched = queries.find_alarms(connection, monitor, wanted)
    return features.collection(_described(connection, monitor, rows), matched)


def alarm_list(connection: Connection, monitor: str, wanted: Criteria) -> dict[str, Any]:
    """The alarms as the page lists them: in priority order, and with their notifications."""
    found = alarm_collection(connection, monitor, replace(wanted, by_priority=True))
    listed = [feature["properties"] for feature in found["features"]]
    waiting = attention.find_waiting(connection, monitor)
    added = news.find_cards(connection, monitor, [alarm["alarm_id"] for alarm in listed], waiting)
    source, words = _StoredEvents(connection, monitor), Wording(queries.display_zone(connection, monitor))
    clock = attention.stream_clock(connection, monitor)
    for alarm, feature in zip(listed, found["features"], strict=True):
        alarm |= added[alarm["alarm_id"]] | {"at_clock": story.at_clock(feature, source, words, clock)}
    return found


def event_collection(connection: Connection, monitor: str, wanted: Criteria) -> dict[str, Any]:
    """The newest events first."""
    limited = replace(wanted, limit=wanted.limit or EXPORTED_EVENTS)
    rows, matched = queries.find_events(connection, monitor, limited)
    return features.collection([features.event_feature(row) for row in rows], matched)


def revision_collection(connection: Connection, monitor: str, alarm_id: str) -> dict[str, Any] | None:
    """One alarm's alerts in order, or None if there is no such alarm."""
    rows = revisions.find_revisions(connection, monitor, [alarm_id])[alarm_id]
    return features.collection(_described(connection, monitor, rows), len(rows)) if rows else None


def _cases(connection: Connection, monitor: str, alarm_id: str, revision: int | None) -> list[Row] | None:
    """An alarm's events at a revision, or else at its latest and since."""
    if (alert := revisions.find_alert(connection, monitor, alarm_id, revision)) is None:
        return None
    since = queries.find_events_since(connection, alert) if revision is None else []
    return queries.find_alert_events(connection, alert) + since


def case_collection(
    connection: Connection, monitor: str, alarm_id: str, revision: int | None
) -> dict[str, Any] | None:
    """One alarm's events in order, or None if there is no such alarm."""
    cases = _cases(connection, monitor, alarm_id, revision)
    return (
        None if cases is None else features.collection(list(map(features.event_feature, cases)), len(cases))
    )


def case_csv(connection: Connection, monitor: str, alarm_id: str, revision: int | None) -> str | None:
    """One alarm's events as CSV, or None if there is no such alarm."""
    if (cases := _cases(connection, monitor, alarm_id, revision)) is None:
        return None
    text = io.StringIO()
    tabular.write_case_csv(cases, text)
    return text.getvalue()


def alarm_story(connection: Connection, monitor: str, alarm_id: str) -> dict[str, Any] | None:
    """All that an alarm's view draws, or None if there is no such alarm."""
    rows = revisions.find_revisions(connection, monitor, [alarm_id])[alarm_id]
    if not rows:
        return None
    words = Wording(queries.display_zone(connection, monitor))
    alerts, clock = [features.alert_feature(row) for row in rows], attention.stream_clock(connection, monitor)
    told = story.tell(alerts, _StoredEvents(connection, monitor), words, clock)
    return told | {
        **news.find_log(connection, monitor, alarm_id, attention.find_waiting(connection, monitor)),
        "pruned_before": queries.pruned_before(connection, monitor),
        "seismic": selection(connection, monitor).seismic,
    }


def handover_csv(connection: Connection, monitor: str, wanted: Criteria) -> str:
    text = io.StringIO()
    handover_text.write_csv(handover.find_handover(connection, monitor, wanted)["notifications"], text)
    return text.getvalue()


def hourly_levels(connection: Connection, monitor: str, start: int, end: int) -> list[tuple[int, float]]:
    """The highest W/γ of any tile in each hour."""
    seconds = cast(extract("epoch", levels.c.time), BigInteger)
    query = select(seconds, func.max(levels.c.level)).group_by(levels.c.time)
    rows = connection.execute(
        query.where(levels.c.monitor == monitor, levels.c.time > start - HOUR, levels.c.time < end)
    )
    return [(at * SECOND, level) for at, level in rows]


def event_span(connection: Connection, monitor: str) -> Sequence[int | None]:
    ends = (select(end(events.c.time)).where(events.c.monitor == monitor) for end in (func.min, func.max))
    return [connection.scalar(query) for query in ends]


def activity(connection: Connection, monitor: str, wanted: Criteria) -> dict[str, Any]:
    """The latest events, the levels and the notifications of the period, up to the newest event."""
    first, last = event_span(connection, monitor)
    start, end = (0, 0) if first is None or last is None else (first, last + 1)
    start = start if wanted.start is None else max(start, wanted.start)
    end = end if wanted.end is None else min(end, wanted.end)
    latest, total = _latest_points(connection, monitor, Criteria(start, end, limit=MAP_EVENTS))
    step = HOUR * max(1, math.ceil((end - start) / LEVEL_BINS / HOUR))
    during = alarm_revisions.c.time >= start, alarm_revisions.c.time < end
    told = news.find_briefs(connection, monitor, *during, most=STRIP_NOTIFICATIONS)
    waits = handover.waiting_ids(attention.find_waiting(connection, monitor))
    return {
        "start": start,
        "end": end,
        "total": total,
        "events": points.as_dots(latest, MAP_EVENTS),
        "levels": peaks(hourly_levels(connection, monitor, start, end), step),
        "notifications": [one | {"waits": f"{one['alarm_id']}:{one['revision']}" in waits} for one in told],
        "pruned_before": queries.pruned_before(connection, monitor),
    }
