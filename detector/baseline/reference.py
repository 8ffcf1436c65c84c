"""A catalog as arrays, laid out by tile, for fitting."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from detector.baseline.rates import Routes
from detector.events import Event
from detector.geometry.rows import ROW, scan_order
from detector.geometry.tiles import Grid
from detector.units import DAY

FOLDS = 6  # periods of the reference; each is judged by the others
TIED_SHARE = 0.05  # with more ties than this, times are rounded or come in passes


class Columns(NamedTuple):
    """Events in time order. A missing magnitude is NaN."""

    time: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    mag: np.ndarray

    @classmethod
    def of(cls, events: Sequence[Event]) -> "Columns":
        """The same columns for any order of the events."""
        columns = cls(
            np.array([event.time for event in events], np.int64),
            np.array([event.longitude for event in events], float),
            np.array([event.latitude for event in events], float),
            np.array([event.mag for event in events], float),
        )
        return columns.take(np.lexsort(columns[::-1]))

    def take(self, which: np.ndarray) -> "Columns":
        """Some of the events."""
        return Columns(*(column[which] for column in self))

    @property
    def days(self) -> float:
        """From the first event to the last."""
        return float(self.time[-1] - self.time[0]) / DAY

    def rows(self) -> np.ndarray:
        """As the tile `WHOLE_AREA` takes them."""
        rows = np.empty(len(self.time), ROW)
        rows["time"], rows["x"], rows["y"], rows["mag"] = self
        return rows

    def periods(self, count: int) -> np.ndarray:
        """For each event, which of `count` periods of equal length it falls into."""
        elapsed = self.time - self.time[0]
        return elapsed * count // (elapsed[-1] + 1)


class TileEvents(NamedTuple):
    """The events that one tile sees, in the order that a scan takes."""

    tile: int
    serial: np.ndarray  # each event's index in the catalog
    rows: np.ndarray
    position: np.ndarray
    own: np.ndarray  # False in the halo


class Layout:
    """A catalog by tile. `fold` is the period of equal length that each event falls into."""

    def __init__(self, grid: Grid, events: Columns) -> None:
        self.grid, self.events = grid, events
        self.routes = Routes(grid, events.longitude, events.latitude)
        self.fold = events.periods(FOLDS)
        self.tiles = list(self._lay_out(grid.home(events.longitude, events.latitude)))

    def _lay_out(self, home: np.ndarray) -> Iterator[TileEvents]:
        for tile in self.routes.tiles:
            index, x, y = self.routes.of(tile)
            rows = np.empty(len(index), ROW)
            rows["time"], rows["x"], rows["y"], rows["mag"] = (
                self.events.time[index],
                x,
                y,
                self.events.mag[index],
            )
            order = scan_order(rows)
            position = self.grid.lattice(tile).position(x[order], y[order])
            yield TileEvents(tile, index[order], rows[order], position, home[index[order]] == tile)

    def around(self, weights: np.ndarray) -> np.ndarray:
        """For each event, the sum of the weights in the box around it, its own included."""
        by_square, by_box, box_of_event = self._box_sums
        return (by_box @ (by_square @ weights))[box_of_event]

    @cached_property
    def _box_sums(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        count, side = len(self.events.time), 1 << 16

        def keys(number: int, position: np.ndarray) -> np.ndarray:
            column, row = position.astype(np.int64).T + 2
            return (number * side + column) * side + row

        index = np.concatenate([tile.serial for tile in self.tiles])
        seen = np.concatenate([keys(number, tile.position) for number, tile in enumerate(self.tiles)])
        nodes = np.zeros(count, np.int64)
        for number, tile in enumerate(self.tiles):
            nodes[tile.serial[tile.own]] = keys(number, tile.position[tile.own] + 0.5)
        squares, square_of_row = np.unique(seen, return_inverse=True)
        boxes, box_of_event = np.unique(nodes, return_inverse=True)
        wanted = boxes[:, None] + (np.arange(-2, 2)[:, None] * side + np.arange(-2, 2)).ravel()
        at = np.minimum(np.searchsorted(squares, wanted), len(squares) - 1)
        present = squares[at] == wanted
        return (
            sparse.csr_array((np.ones(len(index)), (square_of_row, index)), (len(squares), count)),
            sparse.csr_array(
                (np.ones(present.sum()), (present.nonzero()[0], at[present])), (len(boxes), len(squares))
            ),
            box_of_event,
        )

    def without_sequences(self, weights: np.ndarray) -> np.ndarray:
        """Scale the weights down wherever one period has far more than is typical of the place."""
        by_fold = self.around(weights[:, None] * (self.fold[:, None] == np.arange(FOLDS)))
        own = by_fold[np.arange(len(weights)), self.fold]
        return weights * np.minimum(1, (2 * np.median(by_fold, axis=1) + 2) / np.maximum(own, 1e-9))
