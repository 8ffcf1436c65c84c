"""Events as the page gets them: columns of numbers, thinned when there are too many to send."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

Points = np.ndarray  # in time order, a row for each event: time, latitude, longitude, magnitude or NaN


def from_events(events: Iterable[Sequence[Any]]) -> Points:
    """Each event starts with those four, as an `Event` does."""
    points = np.array([event[:4] for event in events], float).reshape(-1, 4)
    return points[np.argsort(points[:, 0], kind="stable")]


def _weights(points: Points, most: int, onset: int | None) -> np.ndarray:
    """How many events each stands for. The largest, and the first after `onset`, stand for themselves."""
    weights = np.ones(len(points), int)
    if len(points) <= most:
        return weights
    kept = np.zeros(len(points), bool)
    kept[np.argsort(-points[:, 3], kind="stable")[: most // 3]] = True
    kept &= ~np.isnan(points[:, 3])
    if onset is not None:
        first = int(np.searchsorted(points[:, 0], onset))
        kept[first : first + most // 3] = True
    rest = np.flatnonzero(~kept)
    last_of_group = np.linspace(0, len(rest), most - kept.sum() + 1).astype(int)
    weights[rest] = 0
    weights[rest[last_of_group[1:] - 1]] = np.diff(last_of_group)
    return weights


def to_columns(points: Points, most: int, onset: int | None = None) -> dict[str, Any]:
    weights = _weights(points, most, onset)
    time, latitude, longitude, mag = points[weights > 0].T
    return {
        "gap": np.diff(time.astype(np.int64), prepend=0).tolist(),  # shorter than the times themselves
        "latitude": latitude.round(7).tolist(),
        "longitude": longitude.round(7).tolist(),
        "mag": mag.round(2).tolist(),
        "weight": weights[weights > 0].tolist() if len(points) > most else None,
    }
