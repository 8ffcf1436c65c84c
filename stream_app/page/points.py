"""Events as the page gets them: in columns, and thinned when there are too many to send."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from detector.baseline.reference import Columns
from detector.baseline.timescales import MONTHLY, YEARLY, observation_interval
from detector.units import DAY, HOUR

LISTED = 1000  # an alarm's view lists this many of the latest events, so they are never thinned out
_DRAWN_DIGITS = 7  # decimals kept of a position that is drawn but not listed


class Points(NamedTuple):
    """Events in time order, with the first fields of an `Event`. A missing number is NaN."""

    time: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    mag: np.ndarray
    depth: np.ndarray
    id: np.ndarray
    type: np.ndarray

    @classmethod
    def of(cls, events: Iterable[Sequence[Any]]) -> "Points":
        """From events, or rows that start like them."""
        types = (np.int64, float, float, float, float, object, object)
        columns = list(zip(*events, strict=True)) or [()] * len(types)
        points = cls(*(np.array(column, dtype) for column, dtype in zip(columns, types, strict=False)))
        return points.take(np.argsort(points.time, kind="stable"))

    def take(self, which: np.ndarray) -> "Points":
        return Points(*(column[which] for column in self))


def interval_days(points: Points) -> float:
    """Infer the observation interval in days from the events: a day, a month, a year, or 0 for instants."""
    if not (np.diff(points.time) > HOUR).any():
        return float(len(points.time) > 0 and not (points.time % DAY).any())
    days = observation_interval(Columns(points.time, points.longitude, points.latitude, points.mag))
    return days if days in (MONTHLY, YEARLY) else float(days >= 1)


def seismic_moment(mag: np.ndarray) -> np.ndarray:
    """In newton metres, taking each magnitude for a moment magnitude."""
    return np.nan_to_num(10 ** (1.5 * mag + 9.1))


def _groups(points: Points, most: int, strata: np.ndarray) -> np.ndarray:
    """Assign the events to about `most` groups, each of successive events from one stratum.

    The largest, the earliest and the latest events each get a group of their own.
    """
    count, first = len(points.time), most // 6
    alone = np.zeros(count, bool)
    alone[np.argsort(-points.mag, kind="stable")[: most // 3]] = True
    alone &= ~np.isnan(points.mag)
    alone[:first] = alone[count - min(LISTED, first) :] = True
    rest = np.flatnonzero(~alone)
    rest = rest[np.argsort(strata[rest], kind="stable")]
    evenly = np.arange(len(rest)) * (most - alone.sum()) // len(rest)
    is_start = (np.diff(evenly, prepend=-1) != 0) | (np.diff(strata[rest], prepend=-1) != 0)
    groups = np.cumsum(alone) - 1
    groups[rest] = alone.sum() + np.cumsum(is_start) - 1
    return groups


def thinned(points: Points, most: int, strata: np.ndarray | None = None) -> tuple[np.ndarray, dict[str, Any]]:
    """The indices of the events to send, with the count (`weight`) and seismic `moment` that each represents.

    Each is the largest of a group from one stratum. So any set of whole strata keeps its count, its largest
    magnitude and its moment.
    """
    count = len(points.time)
    if count <= most:
        return np.arange(count), {"weight": 1, "moment": None}
    groups = _groups(points, most, np.zeros(count, int) if strata is None else strata)
    by_size, weights = np.lexsort((np.nan_to_num(points.mag, nan=-np.inf), groups)), np.bincount(groups)
    kept = np.sort(by_size[np.cumsum(weights) - 1])
    moments = np.bincount(groups, seismic_moment(points.mag))[groups[kept]]
    return kept, {
        "weight": weights[groups[kept]].tolist(),
        "moment": column(np.array([float(f"{moment:.4g}") for moment in moments])),
    }


def column(values: np.ndarray) -> Any:
    """The values as a list, or the one value that they all have."""
    listed = [value if value == value else None for value in values.tolist()]  # NaN != NaN
    return listed[0] if len(set(listed)) == 1 else listed


def _gaps(time: np.ndarray) -> list[int]:
    """The differences between successive times, which take fewer digits to send than the times."""
    return np.diff(time, prepend=0).tolist()


def in_full(points: Points) -> dict[str, Any]:
    """The columns of events that are listed, with nothing rounded."""
    return {"gap": _gaps(points.time)} | {name: column(getattr(points, name)) for name in Points._fields[1:]}


def as_dots(points: Points, most: int) -> dict[str, Any]:
    """The columns of about `most` events that are only drawn, with rounded values."""
    kept, sums = thinned(points, most)
    points = points.take(kept)
    return {
        "gap": _gaps(points.time),
        "latitude": column(points.latitude.round(_DRAWN_DIGITS)),
        "longitude": column(points.longitude.round(_DRAWN_DIGITS)),
        "mag": column(points.mag.round(3)),
        "weight": sums["weight"],
    }
