"""The page as one file that needs no server and no network."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from sqlalchemy import Engine

from detector.alarms import wording
from detector.alarms.alert import CLOSED
from detector.events import Event, Plane
from detector.geometry.bounds import Bounds
from detector.selection import Selection
from stream_app.exports import attention, features, queries
from stream_app.exports.criteria import OPEN, Criteria
from stream_app.page import atlas, document, live, points, story, zones
from stream_app.store.events import as_event
from stream_app.store.sensitivity import read_sensitivity

MAP_EVENTS = 12_000
STORY_EVENTS = 2_000_000  # shared out among the alarms
LEVEL_BINS = 10_000
SQUARES = {3: 16, 6: 40}  # how many of the atlas are taken along, by zoom


class _Catalog:
    """The watched events, in memory."""

    def __init__(self, events: Iterable[Event], planar: bool) -> None:
        self._events, self._planar = sorted(events, key=attrgetter("time")), planar
        self.everything = points.from_events(self._events)
        self._columns = self.everything.T.copy()

    def _find(self, box: Bounds, start: int, end: int | None) -> np.ndarray:
        first, stop = np.searchsorted(self._columns[0], (start, np.inf if end is None else end + 1))
        _, y, x, _ = self._columns[:, first:stop]
        return first + np.flatnonzero(box.holds(x, y, self._planar))

    def points(self, box: Bounds, start: int, end: int | None) -> points.Points:
        return self.everything[self._find(box, start, end)]

    def cases(self, region: shapely.Geometry, start: int, end: int | None, most: int) -> list[Event]:
        near = self._find(Bounds.around(region, self._planar), start, end)
        shapely.prepare(region)
        inside = shapely.intersects_xy(region, self._columns[2, near], self._columns[1, near])
        return [self._events[at] for at in near[inside][-most:]]


def _in_order(stories: list[dict[str, Any]], clock: int) -> list[dict[str, Any]]:
    """As the live page lists them. A report has no acknowledgements, so only fresh news is unseen."""

    def order(told: dict[str, Any]) -> tuple[int, float]:
        alarm = told["revisions"][-1]["properties"]
        if alarm["status"] not in OPEN and not alarm["unseen"]:
            return 3, -wording.moment(alarm["detected_at"])
        unseen_at = alarm["notification"]["time"] if alarm["unseen"] else None
        return attention.rank(alarm["priority"], wording.moment(alarm["time"]), unseen_at, clock)

    for told in stories:
        alerts = [alert["properties"] for alert in told["revisions"]]
        last = next((story.notification(alert) for alert in reversed(alerts) if "heading" in alert), None)
        is_fresh = last is not None and clock - last["time"] <= attention.FRESH
        alerts[-1] |= {"notification": last, "unseen": is_fresh and alerts[-1]["status"] in (*OPEN, CLOSED)}
    return sorted(stories, key=order)


def _peaks(levels: np.ndarray, span: int) -> dict[str, Any]:
    step = max(1, span // LEVEL_BINS)
    bins, members = np.unique(levels[:, 0].astype(np.int64) // step, return_inverse=True)
    highest = np.zeros(len(bins))
    np.fmax.at(highest, members, levels[:, 1])
    peaks = zip((bins * step).tolist(), highest.round(3).tolist(), strict=True)
    return {"step": step, "peaks": [peak for peak in peaks if peak[1] > 0]}


def busiest(latitude: np.ndarray, longitude: np.ndarray) -> list[Bounds]:
    """The whole degrees with the most of these points."""
    busy, counts = np.unique(np.c_[latitude, longitude].round(), axis=0, return_counts=True)
    return [Bounds(x, y, x, y) for y, x in busy[np.argsort(-counts, kind="stable")[:200]]]


def _places(latest: list[features.Feature], everything: points.Points) -> list[Bounds]:
    """Where the largest alarms are, then where the events are."""
    largest = sorted(latest, key=lambda alert: -alert["properties"]["observed"])[:200]
    boxes = [Bounds.of_geojson([alert["geometry"]]) for alert in largest]
    return boxes + busiest(everything[:, 1], everything[:, 2])


def ground(boxes: Sequence[Bounds]) -> dict[str, Any]:
    """The whole world roughly, and in detail around the boxes, the first ones first."""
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
    """`alerts` are GeoJSON features, `events` those that were watched, `levels` pairs of a time and W/γ.

    `sensitivity` is that of `wording`, at the end.
    """
    histories: dict[str, list[features.Feature]] = {}
    for alert in sorted(alerts, key=lambda alert: alert["properties"]["revision"]):
        histories.setdefault(alert["properties"]["alarm_id"], []).append(alert)
    latest = [history[-1] for history in histories.values()]
    catalog, words = _Catalog(events, bool(plane)), wording.Wording(timezone, plane)
    everything = catalog.everything
    times = [*everything[:1, 0], *everything[-1:, 0]]
    times += [
        wording.moment(alert["properties"][name]) for alert in latest for name in ("detected_at", "time")
    ]
    start, end = (int(min(times)), int(max(times)) + 1) if times else (0, 0)
    most = min(story.MOST_EVENTS, STORY_EVENTS // (len(histories) + 1) + 100)
    report = {
        "plane": plane._asdict() if plane else None,
        "timezone": timezone,
        "interval_days": max((alert["properties"]["interval_days"] or 0 for alert in latest), default=0),
        "fresh": attention.FRESH,
        "sensitivity": sensitivity,
        "zones": zones.outlines(selection or Selection()),
        "start": start,
        "end": end,
        "total": len(everything),
        "events": points.to_columns(everything, MAP_EVENTS),
        "levels": _peaks(np.asarray(levels, float).reshape(-1, 2), end - start),
        "stories": _in_order([story.tell(one, catalog, words, most) for one in histories.values()], end),
        "ground": {} if plane else ground(_places(latest, everything)),
    }
    Path(path).write_text(document.render(title, report, basemap), encoding="utf-8")


def write_stored(path: str | PathLike[str], engine: Engine, monitor: str, *, title: str) -> None:
    """The report of all that the database holds of one monitor."""
    with queries.reading(engine) as connection:
        ids = [row.alarm_id for row in queries.find_alarms(connection, monitor, Criteria())[0]]
        histories = queries.find_revisions(connection, monitor, ids).values()
        events = list(map(as_event, queries.find_events(connection, monitor, Criteria())[0]))
        start, end = (events[-1].time, events[0].time + 1) if events else (0, 0)
        levels = live.peak_levels(connection, monitor, start, end, LEVEL_BINS)["peaks"]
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
