"""A catalog as arrays, and its division among the tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detector.events import Event
from detector.geometry.rows import ROW, in_scan_order
from detector.geometry.tiles import Grid
from detector.units import DAY

FOLDS = 6  # the reference is split into this many periods, to check that what is learned holds in all


class Columns(NamedTuple):
    """Events in time order. A missing magnitude is NaN."""

    time: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    mag: np.ndarray

    @classmethod
    def of(cls, events: Sequence[Event]) -> "Columns":
        """Sort events into columns. The result does not depend on their input order."""
        columns = cls(
            np.array([event.time for event in events], np.int64),
            np.array([event.longitude for event in events], float),
            np.array([event.latitude for event in events], float),
            np.array([event.mag for event in events], float),
        )
        return columns.take(np.lexsort(columns[::-1]))

    def take(self, which: np.ndarray) -> "Columns":
        """The events that an index array or a mask selects."""
        return Columns(*(column[which] for column in self))

    @property
    def days(self) -> float:
        """The days from the first event to the last."""
        return float(self.time[-1] - self.time[0]) / DAY

    def periods(self, count: int) -> np.ndarray:
        """For each event, which of `count` periods of equal length it falls into."""
        elapsed = self.time - self.time[0]
        return elapsed * count // (elapsed[-1] + 1)


def route(
    grid: Grid, events: Columns, depth: np.ndarray | None = None, types: np.ndarray | None = None
) -> dict[int, np.ndarray]:
    """The events as sorted `ROW` arrays, by tile. An event in a halo appears in several tiles."""
    index, tile, x, y = grid.route(events.longitude, events.latitude)
    rows = np.empty(len(index), ROW)
    rows["time"], rows["x"], rows["y"], rows["mag"] = events.time[index], x, y, events.mag[index]
    rows["depth"] = np.nan if depth is None else depth[index]
    rows["type"] = 0 if types is None else types[index]
    order = np.argsort(tile, kind="stable")
    numbers, starts = np.unique(tile[order], return_index=True)
    parts = np.split(rows.take(order), starts[1:])
    return dict(zip(numbers.tolist(), map(in_scan_order, parts), strict=False))
