"""Which events belong to which of an alarm's revisions. It is decided here, and never by the browser."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from detector.alarms.wording import moment
from detector.baseline.rates import inside
from stream_app.exports.criteria import OPEN
from stream_app.exports.features import Feature
from stream_app.page import points
from stream_app.page.points import Points


def in_regions(revisions: Sequence[Feature], events: Points) -> np.ndarray:
    """A matrix of events by revisions: true if the event is in the region and no later than the alert.

    The region's edge counts as inside. The latest revision of an open alarm also holds the events since.
    """
    ends = events.time.searchsorted([moment(alert["properties"]["time"]) for alert in revisions], "right")
    if revisions[-1]["properties"]["status"] in OPEN:
        ends[-1] = len(events.time)
    held = np.zeros((len(revisions), len(events.time)), bool)
    for at, (alert, end) in enumerate(zip(revisions, ends, strict=True)):
        known = 0
        if at and alert["geometry"] == revisions[at - 1]["geometry"]:
            known = min(ends[at - 1], end)
            held[at, :known] = held[at - 1, :known]
        region, new = shapely.geometry.shape(alert["geometry"]), slice(known, end)
        held[at, new] = inside(region, events.longitude[new], events.latitude[new])
    return held.T


def _periods(revisions: Sequence[Feature], time: np.ndarray) -> np.ndarray:
    """Give each time the number of its interval, between the starts and ends of the revisions' counts."""
    alerts = [alert["properties"] for alert in revisions]
    starts = [moment(one[name]) for one in alerts for name in ("change_time", "recent_since") if one[name]]
    return np.unique([*starts, *(moment(one["time"]) + 1 for one in alerts)]).searchsorted(time, "right")


def to_columns(revisions: Sequence[Feature], events: Points, held: np.ndarray, most: int) -> dict[str, Any]:
    """Thin the events to about `most`, so that each revision keeps its count and its largest event.

    An event's `membership` is an index into `memberships`. Each of those lists the indices of the revisions
    at which the event enters and leaves the region. So [2, 5] means inside from index 2 to 4.
    """
    packed = np.ascontiguousarray(np.packbits(held, axis=1))
    rows = packed.view(f"V{packed.shape[1]}").ravel()
    _, examples, membership = np.unique(rows, return_index=True, return_inverse=True)
    kept, sums = points.thinned(events, most, _periods(revisions, events.time) * len(examples) + membership)
    return {
        **points.in_full(events.take(kept)),
        **sums,
        "membership": points.column(membership[kept]),
        "memberships": [np.flatnonzero(np.diff(held[at], prepend=False)).tolist() for at in examples],
    }
