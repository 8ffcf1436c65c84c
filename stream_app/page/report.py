"""The page as one file that needs no server and no network."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sqlalchemy import Engine

from detector.alarms import wording
from detector.alarms.present import Present
from detector.events import Event, Plane
from detector.geometry.bounds import Bounds
from detector.selection import Selection
from stream_app.exports import attention, features, handover, notifications, queries, revisions
from stream_app.exports.criteria import OPEN, Criteria
from stream_app.page import atlas, document, live, news, points, story, zones
from stream_app.page.levels import peaks
from stream_app.page.points import Points
from stream_app.store.events import as_event
from stream_app.store.sensitivity import read_sensitivity

MAP_EVENTS = 12_000
STORY_EVENTS, NEARBY_EVENTS = 300_000, 100_000  # total budgets for events inside and near alarms
LEVEL_BINS = 10_000
SQUARES = {3: 16, 6: 40}  # the most atlas squares to embed, by zoom
# Properties that the page shows only as sentences, or not at all. A report leaves them out.
_UNDRAWN = {*Present._fields, "takes_back", "takes_back_partly", "rules_taken_back"} - {"trend"}


class _Catalog:
    """The watched events, in memory."""

    def __init__(self, events: Iterable[Event], planar: bool) -> None:
        self.everything, self._planar = Points.of(events), planar

    def find(self, box: Bounds, start: int, end: int | None) -> np.ndarray:
        time, y, x, *_ = self.everything
        first, stop = time.searchsorted(start), len(time) if end is None else time.searchsorted(end, "right")
        return first + np.flatnonzero(box.holds(x[first:stop], y[first:stop], self._planar))

    def __call__(self, box: Bounds, start: int, end: int | None) -> Points:
        return self.everything.take(self.find(box, start, end))


def _fair_share(needs: Sequence[int], total: int) -> int:
    """The most that one may have of the total, when those that need less leave the rest to the others.

    >>> _fair_share([10, 500, 900], 610)
    300
    """
    for served, need in enumerate(sorted(needs)):
        if need > (share := total // (len(needs) - served)):
            return share
        total -= need
    return max(needs, default=0)


def _stories(
    histories: Sequence[Sequence[features.Feature]], catalog: _Catalog, words: wording.Wording, clock: int
) -> list[dict[str, Any]]:
    needs = [len(catalog.find(*story.extent(one, words.plane))) for one in histories]
    most = max(_fair_share(needs, STORY_EVENTS), 100)
    most_nearby = min(story.MOST_NEARBY, NEARBY_EVENTS // (len(histories) + 1) + 10)
    return [story.tell(one, catalog, words, clock, most, most_nearby) for one in histories]


def _add_news(stories: list[dict[str, Any]], clock: int) -> attention.Waiting:
    """Add each story's notifications.

    A report has no acknowledgements, so only fresh ones count as waiting.
    """
    alerts = [[alert["properties"] for alert in told["revisions"]] for told in stories]
    dated = [[one | {"time": wording.moment(one["time"])} for one in own] for own in alerts]
    own_news = [notifications.of_alerts(own) for own in dated]
    fates = {own[-1]["alarm_id"]: attention.Fate(own[-1]["status"], own[-1]["merged_into"]) for own in alerts}
    fresh = (one for own in own_news for one in own if clock - one.time <= attention.FRESH)
    waiting = attention.waiting_among(fresh, fates, clock)
    waits = handover.waiting_ids(waiting)
    for told, own, notified in zip(stories, dated, own_news, strict=True):
        alarm = told["revisions"][-1]["properties"]
        latest = next((news.brief(one) for one in reversed(own) if "heading" in one), None)
        unseen = waiting.get(alarm["alarm_id"], [])
        alarm |= news.of_card(latest, unseen)
        merged = [one for one in unseen if one.alarm_id != alarm["alarm_id"]]
        records = [handover.record(one, one.id in waits) for one in notified + merged]
        joined_at = dict.fromkeys(one.alarm_id for one in merged)
        told["notifications"] = news.in_view(notified + merged, records, joined_at)
    return waiting


def _in_order(stories: list[dict[str, Any]], waiting: attention.Waiting, clock: int) -> list[dict[str, Any]]:
    """Sort the stories as the live page lists its alarms."""

    def order(told: dict[str, Any]) -> tuple[int, float]:
        alarm = told["revisions"][-1]["properties"]
        if alarm["status"] not in OPEN and not alarm["unseen"]:
            return 3, -wording.moment(alarm["detected_at"])
        unseen_at = max((one.time for one in waiting.get(alarm["alarm_id"], ())), default=None)
        return attention.rank(alarm["priority"], wording.moment(alarm["time"]), unseen_at, clock)

    return sorted(stories, key=order)


def busiest(latitude: np.ndarray, longitude: np.ndarray) -> list[Bounds]:
    """The 200 points in whole degrees that have the most events near them, busiest first."""
    busy, counts = np.unique(np.c_[latitude, longitude].round(), axis=0, return_counts=True)
    return [Bounds(x, y, x, y) for y, x in busy[np.argsort(-counts, kind="stable")[:200]]]


def _places(latest: list[features.Feature], everything: Points) -> list[Bounds]:
    """Where the largest alarms are, then where the events are."""
    largest = sorted(latest, key=lambda alert: -alert["properties"]["observed"])[:200]
    boxes = [Bounds.of_geojson([alert["geometry"]]) for alert in largest]
    return boxes + busiest(everything.latitude, everything.longitude)


def ground(boxes: Sequence[Bounds]) -> dict[str, Any]:
    """The atlas squares to embed: the whole world coarsely, and detail around the boxes, in their order."""
    chosen = [(0, 0, 0)]
    for zoom, most in SQUARES.items():
        reach = 10_000 / 2**zoom
        near = (
            square for km in (0, reach) for box in boxes for square in atlas.squares(box.widened(km), zoom)
        )
        chosen += list(dict.fromkeys(near))[:most]
    return {"/".join(map(str, square)): atlas.draw(square) for square in chosen}


def write(
    path: str | PathLike[str],
    *,
    alerts: Iterable[features.Feature],
    events: Iterable[Event],
    levels: ArrayLike,
    title: str,
    plane: Plane | None = None,
    timezone: str = "UTC",
    selection: Selection | None = None,
    sensitivity: dict[str, Any] | None = None,
    basemap: document.Basemap | None = None,
) -> None:
    """Write the report of these alerts, which are GeoJSON features, and of the watched events.

    `levels` are pairs of a time and W/γ. `sensitivity` is `wording.sensitivity` at the end of the period.
    """
    histories: dict[str, list[features.Feature]] = {}
    for alert in sorted(alerts, key=lambda alert: alert["properties"]["revision"]):
        histories.setdefault(alert["properties"]["alarm_id"], []).append(alert)
    latest = [history[-1] for history in histories.values()]
    catalog, words = _Catalog(events, bool(plane)), wording.Wording(timezone, plane)
    everything = catalog.everything
    times = [*everything.time[:1], *everything.time[-1:]]
    times += [
        wording.moment(alert["properties"][name]) for alert in latest for name in ("detected_at", "time")
    ]
    start, end = (int(min(times)), int(max(times)) + 1) if times else (0, 0)
    intervals = [alert["properties"]["interval_days"] or 0 for alert in latest]
    selection = selection or Selection()
    stories = _stories(list(histories.values()), catalog, words, end - 1)
    waiting = _add_news(stories, end)
    for alert in (alert for told in stories for alert in told["revisions"]):
        alert["properties"] = {name: one for name, one in alert["properties"].items() if name not in _UNDRAWN}
    report = {
        "plane": plane._asdict() if plane else None,
        "timezone": timezone,
        "interval_days": max(intervals) if intervals else points.interval_days(everything),
        "seismic": selection.seismic,
        "fresh": attention.FRESH,
        "sensitivity": sensitivity,
        "zones": zones.outlines(selection),
        "start": start,
        "end": end,
        "total": len(everything.time),
        "events": points.as_dots(everything, MAP_EVENTS),
        "levels": peaks(levels, max(1, (end - start) // LEVEL_BINS)),
        "news": news.gravest(waiting),
        "stories": _in_order(stories, waiting, end),
        "ground": {} if plane else ground(_places(latest, everything)),
    }
    Path(path).write_text(document.render(title, report, basemap), encoding="utf-8")


def write_stored(path: str | PathLike[str], engine: Engine, monitor: str, *, title: str) -> None:
    """The report of all that the database holds of one monitor."""
    with queries.reading(engine) as connection:
        ids = [row.alarm_id for row in queries.find_alarms(connection, monitor, Criteria())[0]]
        histories = revisions.find_revisions(connection, monitor, ids).values()
        events = list(map(as_event, queries.find_events(connection, monitor, Criteria())[0]))
        start, end = (events[-1].time, events[0].time + 1) if events else (0, 0)
        levels = live.hourly_levels(connection, monitor, start, end)
        timezone, selection = queries.display_zone(connection, monitor), live.selection(connection, monitor)
        sensitivity = read_sensitivity(connection, monitor)
    alerts = (features.alert_feature(row) for history in histories for row in history)
    write(
        path,
        alerts=alerts,
        events=events,
        levels=levels,
        title=title,
        timezone=timezone,
        selection=selection,
        sensitivity=sensitivity,
    )
