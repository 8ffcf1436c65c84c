"""Finds the notifications whose evidence a rebuild has taken away."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, select

from detector.alarms.alert import MAIN_SHOCK, Alert, TakenBack
from detector.alarms.notices import FRESH, SAME_SHOCK, Notice
from detector.alarms.notification import Notification, between
from detector.baseline.rates import inside
from detector.model import Model
from detector.scanning.channels import REGIONAL
from detector.units import DAY
from stream_app.store.tables import alarm_revisions, events

_EVENT = np.dtype([("time", "i8"), ("x", "f8"), ("y", "f8"), ("mag", "f8")])
_MAGNITUDE = re.compile(r": M(-?\d+\.\d) shock")  # only the summary has the magnitude that was told


class Losses(NamedTuple):
    """By the ids of published alarms."""

    taken_back: dict[str, list[TakenBack]]
    void: set[str]  # these have no notification left


def stored_events(connection: Connection, monitor: str) -> np.ndarray:
    """Their times, places and magnitudes, in time order."""
    query = select(events.c.time, events.c.longitude, events.c.latitude, events.c.mag)
    rows = connection.execute(query.filter_by(monitor=monitor).order_by(events.c.time))
    return np.fromiter(map(tuple, rows), _EVENT)


def find_losses(
    connection: Connection, monitor: str, model: Model, before: np.ndarray, replayed: Sequence[Alert]
) -> Losses:
    """What the events of `before` bore out, and neither the stored ones nor the `replayed` alerts do."""
    after, rows = stored_events(connection, monitor), _notified(connection, monitor)
    told = [one for row in rows if (one := _with_evidence(model, row, before))]
    rises = [_notification(one) for one in replayed if one.notify and one.reason != MAIN_SHOCK]
    taken_back = defaultdict(list)
    for one in told:
        reach = SAME_SHOCK * 2 if one.shock else FRESH * model.day * DAY
        near = [
            other for other in (told if one.shock else rises) if abs(other.held_at - one.held_at) <= reach
        ]
        is_repeated = not one.shock and any(one.meets(model, other) for other in near)
        if not is_repeated and one.stands(model, before, near) and not one.stands(model, after, near):
            taken_back[one.alarm_id].append(one.taken_back)
    counts = Counter(row.alarm_id for row in rows)
    return Losses(dict(taken_back), {name for name, lost in taken_back.items() if len(lost) == counts[name]})


def _notified(connection: Connection, monitor: str) -> list[Row]:
    """The alerts that have notified, and have not been taken back."""
    alert = alarm_revisions.c
    query = select(alarm_revisions).where(
        alert.monitor == monitor, alert.notify | alert.takes_back.is_not(None)
    )
    standing: dict[tuple[str, int], Row] = {}
    for row in connection.execute(query.order_by(alert.alarm_id, alert.revision)):
        if row.notify:
            standing[row.alarm_id, row.notified_at] = row
        else:
            standing.pop((row.alarm_id, row.takes_back), None)
    return list(standing.values())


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
    """None for a shock that the catalog lacks."""
    told = _notification(row)._replace(place=(row.longitude, row.latitude))
    if not (named := _MAGNITUDE.search(row.summary or "")):
        return told.counted(model, catalog, row.expected if told.is_opening else row.recent_expected)
    time, mag = told.notice.time, float(named[1])
    found = between(catalog, time - SAME_SHOCK, time + SAME_SHOCK)
    found = found[inside(row.region, found["x"], found["y"]) & ~np.isnan(found["mag"])]
    if not len(found):
        return None
    shock = found[(abs(found["mag"] - mag) + abs(found["time"] - time) / SAME_SHOCK).argmin()]
    return told._replace(notice=Notice(time, MAIN_SHOCK, (time, mag)), place=shock[["x", "y"]].item())
