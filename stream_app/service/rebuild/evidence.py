"""Finds the notifications that the events no longer support after a rebuild."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, select

from detector.alarms.alert import MAIN_SHOCK, RULE, Alert, TakenBack
from detector.alarms.notices import FRESH, SAME_SHOCK, Notice
from detector.alarms.notification import Notification, between
from detector.alarms.told import with_lost_trips
from detector.baseline.rates import inside
from detector.model import Model
from detector.rules.trip import Trip
from detector.scanning.channels import REGIONAL
from detector.units import DAY
from stream_app.store.tables import alarm_revisions, events

_EVENT = np.dtype([("time", "i8"), ("x", "f8"), ("y", "f8"), ("mag", "f8")])
_MAGNITUDE = re.compile(r"[^:]*: M(-?\d+\.\d) shock")  # only the summary has the reported magnitude


class StandingNews(NamedTuple):
    """The stored notifications that have not been taken back."""

    notices: list[Row]  # those raised by the detector
    trips: list[tuple[str, Row]]  # those raised by a rule, each with the rule's name


class Losses(NamedTuple):
    """What a rebuild takes back, by published alarm id."""

    taken_back: dict[str, list[TakenBack]]
    void: set[str]  # alarms with no notification left
    tripped: set[str]  # alarms that have notified for a rule


def stored_events(connection: Connection, monitor: str) -> np.ndarray:
    """The times, positions and magnitudes of the stored events, in time order."""
    query = select(events.c.time, events.c.longitude, events.c.latitude, events.c.mag)
    rows = connection.execute(query.filter_by(monitor=monitor).order_by(events.c.time))
    return np.fromiter(map(tuple, rows), _EVENT)


def find_told(connection: Connection, monitor: str) -> StandingNews:
    """The stored notifications that no later alert has taken back."""
    alert = alarm_revisions.c
    query = select(alarm_revisions).where(
        alert.monitor == monitor, alert.notify | alert.takes_back.is_not(None)
    )
    standing: dict[tuple[str, int, str | None], Row] = {}  # by alarm, time and rule (None: the detector)
    for row in connection.execute(query.order_by(alert.alarm_id, alert.revision)):
        if row.notify:
            parts = [*(row.rules or ()), *[None] * (row.reason != RULE)]
            standing |= {(row.alarm_id, row.notified_at, part): row for part in parts}
            continue
        # A partial correction that names rules leaves the detector's part of the notification in force.
        parts = [
            *(row.rules_taken_back or ()),
            *[None] * (not (row.takes_back_partly and row.rules_taken_back)),
        ]
        for part in parts:
            standing.pop((row.alarm_id, row.takes_back, part), None)
    notices = [row for (*_, rule), row in standing.items() if rule is None]
    return StandingNews(notices, [(rule, row) for (*_, rule), row in standing.items() if rule is not None])


def find_losses(
    model: Model,
    standing: StandingNews,
    catalogs: tuple[np.ndarray, np.ndarray],
    replayed: Sequence[Alert],
    lost_trips: Mapping[str, list[Trip]],
) -> Losses:
    """Find the notifications that the events supported before the rebuild, and no longer support.

    `catalogs` holds the events before and after. A rise that the `replayed` alerts repeat is not lost.
    """
    before, after = catalogs
    told = [one for row in standing.notices if (one := _with_evidence(model, row, before))]
    rises = [_notification(one) for one in replayed if one.notify and one.reason not in (MAIN_SHOCK, RULE)]
    lost = defaultdict(list)
    for one in told:
        reach = SAME_SHOCK * 2 if one.shock else FRESH * model.day * DAY
        near = [
            other for other in (told if one.shock else rises) if abs(other.held_at - one.held_at) <= reach
        ]
        is_repeated = not one.shock and any(one.meets(model, other) for other in near)
        if not is_repeated and one.stands(model, before, near) and not one.stands(model, after, near):
            lost[one.alarm_id].append(one.taken_back)
    rows = (*standing.notices, *(row for _, row in standing.trips))
    left = Counter((row.alarm_id, row.notified_at) for row in rows)
    left -= Counter((name, one.notified_at) for name, some in lost.items() for one in some)
    left -= Counter((name, one.time) for name, some in lost_trips.items() for one in some)
    taken_back = {
        name: [
            one._replace(is_partial=(name, one.notified_at) in left)
            for one in with_lost_trips(lost.get(name, []), lost_trips.get(name, []))
        ]
        for name in {*lost, *lost_trips}
    }
    return Losses(
        taken_back,
        taken_back.keys() - {name for name, _ in left},
        {row.alarm_id for _, row in standing.trips},
    )


def _notification(alert: Alert | Row) -> Notification:
    time, region = alert.notified_at or alert.time, alert.region
    is_opening = time == alert.detected_at
    return Notification(
        alert.alarm_id,
        Notice(time, alert.reason),
        region.representative_point().coords[0],
        region,
        alert.kind == REGIONAL,
        is_opening,
        alert.max_mag,
        alert.change_time if is_opening else alert.recent_since or alert.change_time,
        time,
    )


def _with_evidence(model: Model, row: Row, catalog: np.ndarray) -> Notification | None:
    """The stored notification with its evidence from the catalog. None for a shock that is not there."""
    told = _notification(row)._replace(place=(row.longitude, row.latitude))
    if not (named := _MAGNITUDE.match(row.summary or "")):
        return told.counted(model, catalog, row.expected if told.is_opening else row.recent_expected)
    time, mag = told.notice.time, float(named[1])
    found = between(catalog, time - SAME_SHOCK, time + SAME_SHOCK)
    found = found[inside(row.region, found["x"], found["y"]) & ~np.isnan(found["mag"])]
    if not len(found):
        return None
    shock = found[(abs(found["mag"] - mag) + abs(found["time"] - time) / SAME_SHOCK).argmin()]
    return told._replace(notice=Notice(time, MAIN_SHOCK, (time, mag)), place=shock[["x", "y"]].item())
