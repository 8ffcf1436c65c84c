"""A stream laid out on boxes of side 2δ, for the rivals that keep a statistic in each."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detector.evaluation.hits import Hits
from detector.events import Event
from detector.geometry.lattice import HALO_PITCHES, Lattice
from detector.model import Model
from detector.units import DAY

SIDE = 4  # an event falls into 4 × 4 boxes, since they are spaced a quarter of their side apart
# Added to each box's reference count: quiet places become active more often than counts suggest.
PRIOR_EVENTS = 3.0
_PADDING = 2  # nodes round a tile's lattice, so that every event has all its boxes


class BoxRows:
    """One row for each event and each tile that sees it, in time order.

    `of_row[row]` are the row's sixteen boxes, as indices into `rate`, the expected events per day. The rate
    is 0 for a box that reaches past the tile's halo, since another tile scans it.
    """

    def __init__(self, model: Model, events: Sequence[Event]) -> None:
        self.grid = grid = model.grid
        time, latitude, longitude, mag = np.array([event[:4] for event in events], float).T
        index, tiles, x, y = grid.route(longitude, latitude)
        self._time, self._longitude, self._latitude = time[index], longitude[index], latitude[index]
        self.days, self.mag = self._time / DAY, mag[index]
        self.of_row = np.zeros((len(index), SIDE**2), np.int32)
        self._corner = np.zeros((len(index), 2))  # pitches from an event to the centre of its first box
        usual, rates, offset = _usual_by_tile(model), [], 0
        prior = PRIOR_EVENTS * DAY / (model.reference_end - model.reference_start)
        inner = slice(HALO_PITCHES, -HALO_PITCHES)
        for tile, rows in _rows_by_tile(tiles):
            lattice = grid.lattice(tile)
            rate = usual.get(tile, np.zeros((lattice.columns + 1, lattice.rows + 1))) + prior
            rate = np.pad(rate[inner, inner], HALO_PITCHES + _PADDING)
            position = lattice.position(x[rows], y[rows])
            node, strides = position.astype(np.int64) - 1, (rate.shape[1], 1)
            steps = np.array(list(np.ndindex(SIDE, SIDE))) @ strides
            self.of_row[rows] = offset + ((node + _PADDING) @ strides)[:, None] + steps
            self._corner[rows] = node - position
            rates.append(rate.ravel())
            offset += rate.size
        self.rate = np.concatenate(rates)

    def hits(self, levels: np.ndarray, best: np.ndarray, threshold: float) -> Hits:
        """The rows at or above a threshold. `levels` is each row's highest statistic, and `best` its box."""
        rows = np.flatnonzero(levels >= threshold)
        x, y = (self._corner[rows] + np.transpose(np.divmod(best[rows], SIDE))).T * self.grid.delta_km / 2
        centres = self.grid.from_km(x, y, self._longitude[rows], self._latitude[rows])
        return Hits(self._time[rows], *centres, np.ones(len(rows)), levels[rows])


def box_sums(lattice: Lattice, position: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For every node, the weight of the points in the box of half-width δ around it."""
    sums = np.zeros((lattice.columns + SIDE, lattice.rows + SIDE))
    np.add.at(sums, tuple(position.astype(np.int64).T + SIDE // 2), weights)
    return sliding_window_view(sums, (SIDE, SIDE)).sum((2, 3))


def _rows_by_tile(tiles: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    order = np.argsort(tiles, kind="stable")
    numbers, starts = np.unique(tiles[order], return_index=True)
    return zip(numbers.tolist(), np.split(order, starts[1:]), strict=True)


@lru_cache(maxsize=1)
def _usual_by_tile(model: Model) -> dict[int, np.ndarray]:
    """The reference's events a day in each box of each tile that had any."""
    longitude, latitude, per_day = model.usual_map()
    index, tiles, x, y = model.grid.route(longitude, latitude)
    usual = {}
    for tile, rows in _rows_by_tile(tiles):
        lattice = model.grid.lattice(tile)
        usual[tile] = box_sums(lattice, lattice.position(x[rows], y[rows]), per_day[index[rows]])
    return usual
