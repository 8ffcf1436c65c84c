"""The reference's rates at each place, from its weighted events. A place's level starts from these."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from detector.baseline.scales import SCALES, STEPS_AND_SPANS
from detector.compiling import compiled
from detector.geometry.lattice import Lattice
from detector.geometry.tiles import Grid

BACKGROUND, TOTAL = range(2)  # the first leaves out triggered events; the second keeps the ordinary ones
_GAP_PRIOR_EVENTS = 3.0  # added to every box for the score model's unit of time
_FAMILY_PRIOR_EVENTS = 10.0  # lone ones, added to every tile
_REGION_PRIOR_EVENTS = 0.5  # added to every box of a region, so that a place with no history has a rate


@dataclass(frozen=True)
class TileRates:
    """The reference's events in one tile, as rates in events a day."""

    lattice: Lattice
    position: np.ndarray
    weights: np.ndarray  # (event, [background, total])
    days: float

    @cached_property
    def by_box(self) -> np.ndarray:
        """(scale, column, row, [background, total])."""
        totals = np.zeros((len(SCALES), *self.lattice.nodes, 2), np.float32)
        _add_to_boxes(self.position, self.weights, STEPS_AND_SPANS, totals)
        return totals / np.float32(self.days)

    @cached_property
    def family(self) -> float:
        """The tile's ordinary events for each background one.

        The standard deviation of a long count is so many times that of a Poisson count (Hawkes 1971).
        """
        background, total = self.weights.sum(0) + _FAMILY_PRIOR_EVENTS
        return max(float(total / background), 1.0)

    @cached_property
    def by_cell(self) -> np.ndarray:
        """The total rate of each cell."""
        return self.lattice.tally(self.position, self.weights[:, TOTAL]) / self.days

    @cached_property
    def gap_unit(self) -> np.ndarray:
        """For each middle box, the rate whose mean gap is the score model's unit of time."""
        return self.by_box[0, :, :, TOTAL] + np.float32(_GAP_PRIOR_EVENTS / self.days)

    @cached_property
    def background(self) -> float:
        """The whole tile's background rate."""
        return float(self.weights[:, BACKGROUND].sum() / self.days)

    @cached_property
    def total(self) -> float:
        """The whole tile's rate, without its large sequences."""
        return float(self.weights[:, TOTAL].sum() / self.days)

    @cached_property
    def concentration(self) -> float:
        """The share of the tile's background that lies in the box around a typical event."""
        if not self.background:
            return 1.0
        column, row = (self.position + 0.5).astype(int).T
        around = self.by_box[0, column, row, BACKGROUND] @ self.weights[:, BACKGROUND]
        return float(around / self.days / self.background**2)


@compiled
def _add_to_boxes(position: np.ndarray, weights: np.ndarray, scales: np.ndarray, totals: np.ndarray) -> None:
    for scale in range(len(scales)):
        step, half = scales[scale, 0], scales[scale, 1] // 2
        for k in range(len(position)):
            column, row = int(position[k, 0] / step), int(position[k, 1] / step)
            for i in range(max(column + 1 - half, 0), min(column + 1 + half, totals.shape[1])):
                for j in range(max(row + 1 - half, 0), min(row + 1 + half, totals.shape[2])):
                    totals[scale, i, j, BACKGROUND] += weights[k, BACKGROUND]
                    totals[scale, i, j, TOTAL] += weights[k, TOTAL]


class Routes:
    """Events laid out by the tiles that see them."""

    def __init__(self, grid: Grid, longitude: np.ndarray, latitude: np.ndarray) -> None:
        self.grid = grid
        index, tile, x, y = grid.route(longitude, latitude)
        order = np.argsort(tile, kind="stable")
        self._columns = index[order], x[order], y[order]
        tiles, starts = np.unique(tile[order], return_index=True)
        self._spans = dict(zip(tiles.tolist(), map(slice, starts, [*starts[1:], None]), strict=True))
        self.tiles = list(self._spans)

    def of(self, tile: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The indices of the tile's events, in their own order, and their x and y."""
        span = self._spans.get(tile, slice(0))
        index, x, y = self._columns
        return index[span], x[span], y[span]

    def rates(self, tile: int, weights: np.ndarray, days: float) -> TileRates:
        """A tile's rates, if the events have these weights and took so many days."""
        index, x, y = self.of(tile)
        lattice = self.grid.lattice(tile)
        return TileRates(lattice, lattice.position(x, y), weights[index], days)


@dataclass(frozen=True)
class ReferenceRates:
    """The reference's events as weighted points, from which any tile's rates follow."""

    grid: Grid
    longitude: np.ndarray
    latitude: np.ndarray
    weights: np.ndarray  # (event, [background, total])
    days: float

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self.grid, self.longitude, self.latitude)

    @cached_property
    def _south_to_north(self) -> tuple[np.ndarray, ...]:
        order = np.argsort(self.latitude, kind="stable")
        return self.longitude[order], self.latitude[order], self.weights[order, TOTAL]

    def in_tile(self, tile: int) -> TileRates:
        """One tile's rates."""
        return self._routes.rates(tile, self.weights, self.days)

    def per_day(self, region: shapely.Geometry) -> float:
        """The reference's total rate in a region."""
        longitude, latitude, weight = self._south_to_north
        west, south, east, north = region.bounds
        first, last = np.searchsorted(latitude, [south, north])
        near = first + np.flatnonzero((west <= longitude[first:last]) & (longitude[first:last] <= east))
        inside = near[shapely.contains_xy(region, longitude[near], latitude[near])]
        boxes = self.grid.area_km2(region) / (2 * self.grid.delta_km) ** 2
        return float((weight[inside].sum() + _REGION_PRIOR_EVENTS * boxes) / self.days)
