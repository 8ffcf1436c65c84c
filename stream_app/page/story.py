"""An alarm's story: the data for its view, with its revisions, its events and the events around it."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import shapely

from detector.alarms import wording
from detector.alarms.alert import CORRECTED
from detector.alarms.present import needed_from, present
from detector.alarms.wording import Wording
from detector.baseline.rates import inside
from detector.events import Plane
from detector.geometry import projection, towns
from detector.geometry.bounds import Bounds
from detector.units import DAY, format_time
from stream_app.exports.criteria import OPEN
from stream_app.exports.features import Feature
from stream_app.exports.lead_in import view_start
from stream_app.page import membership, points
from stream_app.page.points import Points

MOST_EVENTS, MOST_NEARBY = 60_000, 6000
NEARBY_KM = 20
MOST_TOWNS, TOWNS_KM = 20, 6  # name up to 20 towns within 6 km of the alarm, however small


class EventSource(Protocol):
    def __call__(self, box: Bounds, start: int, end: int | None) -> Points:
        """The watched events in a box. The period includes both its ends, and may have no end."""


def described(alert: Feature, words: Wording) -> Feature:
    """The alert with `place` and `sentence`."""
    properties = alert["properties"]
    added = {"place": words.place(properties), "sentence": words.sentence(properties)}
    return alert | {"properties": properties | added}


def _for_view(alert: Feature, words: Wording) -> Feature:
    """The described alert with `happening`, and with a `heading` if it is a notification or a correction."""
    properties = described(alert, words)["properties"] | {"happening": words.now(alert["properties"])}
    if properties["notify"] or properties["reason"] == CORRECTED:
        properties["heading"] = wording.heading(properties)
    return alert | {"properties": properties}


def _surroundings(box: Bounds, plane: Plane | None) -> Bounds:
    """About what the map shows beside the region."""
    size = max(box.east - box.west, box.north - box.south)
    if plane:
        return Bounds(box.west - size, box.south - size, box.east + size, box.north + size)
    return box.widened(max(size * projection.KM_PER_DEGREE, NEARBY_KM))


def at_clock(alert: Feature, source: EventSource, words: Wording, clock: int) -> dict[str, Any] | None:
    """The activity in an open alarm's region at the stream's clock, perhaps long after its last alert."""
    properties, plane = alert["properties"], words.plane
    if properties["status"] not in OPEN:
        return None
    region, onset = shapely.geometry.shape(alert["geometry"]), wording.moment(properties["change_time"])
    box, now = Bounds.around(region, bool(plane)), max(clock, wording.moment(properties["time"]))
    interval = round((properties["interval_days"] or 0) * DAY)

    def since(time: int) -> Points:
        near = source(box, time, None)
        return near.take(inside(region, near.longitude, near.latitude))

    lately = since(now - 2 * DAY).time
    now = int(lately.max(initial=now))  # the clock trails the stream by two events
    events = since(needed_from(lately, onset, now, interval))
    x, y = events.longitude, events.latitude
    km = np.array([x, y]) * plane.km_per_unit if plane else np.array(projection.to_km(x, y, *box.centre()))
    found = present(events.time, km, events.mag, events.depth, onset, now, interval)
    happening = words.now(properties | found._asdict() | {"time": format_time(now)})
    return {"time": now, "trend": found.trend, "happening": happening}


def extent(revisions: Sequence[Feature], plane: Plane | None) -> tuple[Bounds, int, int | None]:
    """The box around all of an alarm's regions, and the period that its view may show."""
    latest = revisions[-1]["properties"]
    onset = min(wording.moment(alert["properties"]["change_time"]) for alert in revisions)
    last = max(wording.moment(alert["properties"]["time"]) for alert in revisions)
    start = view_start(onset, last, latest["interval_days"])
    box = Bounds.of_geojson([alert["geometry"] for alert in revisions], planar=bool(plane))
    return box, start, None if latest["status"] in OPEN else last


def tell(
    revisions: Sequence[Feature],
    source: EventSource,
    words: Wording,
    clock: int,
    most: int = MOST_EVENTS,
    most_nearby: int = MOST_NEARBY,
) -> dict[str, Any]:
    """All that an alarm's view draws. The events in its regions are thinned to about `most`."""
    box, start, end = extent(revisions, words.plane)
    around = source(_surroundings(box, words.plane), start, end)
    held = membership.in_regions(revisions, around)
    is_held, told = np.asarray(held.any(axis=1)), [_for_view(alert, words) for alert in revisions]
    told[-1]["properties"]["at_clock"] = at_clock(revisions[-1], source, words, clock)
    most_towns = min(MOST_TOWNS, most_nearby // 10)
    return {
        "revisions": told,
        "towns": [] if words.plane else towns.largest(box.widened(TOWNS_KM), most_towns),
        "start": start,
        "events": membership.to_columns(revisions, around.take(is_held), held[is_held], most),
        "nearby": points.as_dots(around.take(~is_held), most_nearby),
    }
