"""How many events are usual: the one model of normal that alternatives, outlines and alerts all ask.

    usual = the place's level × the common factor × the time on the tile's clock, + triggering

The level (`levels`) starts from the reference (`rates`). The clock (`common_factor`) includes the `calendar`.
Triggering comes with each event, from the kernel of `declustering`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from detector.archive import Arrays, from_records, prefixed, section, to_records
from detector.baseline import common_factor, levels
from detector.baseline.levels import FRESH, LAG, MEMORY, RECENT
from detector.baseline.rates import BACKGROUND, TOTAL, TileRates
from detector.baseline.timescales import Timescales
from detector.compiling import compiled
from detector.geometry.lattice import CELLS_PER_DELTA, CELLS_PER_PITCH, Lattice
from detector.geometry.sparse import SparseTable

_PRIOR_EVENTS = 2.5  # in each middle box and reference; quiet places wake more often than their counts say
_LONGEST_PRIOR = 1.5  # memories; a level has forgotten the rest of a longer reference
_LEAST_OF_REFERENCE = 0.5  # a level stays above this share, since a quiet spell is often chance
_SEQUENCE_EVENTS, _SEQUENCE_RATIO = 4.0, 8.0  # fresh events beyond so many, and times usual, teach no more
_CROWD_SIGMAS, _CROWD_EVENTS = 3.0, 2.0  # a box with so much more than usual says nothing of its tile
_TIES_COMPARED = 32  # earlier events of the same moment, to tell whether an event is one of a crowd

_SQUARE = np.dtype(levels.PLACE, align=True)


class Normal(NamedTuple):
    """What the compiled loops need to know of a tile's reference. Rates are events a day."""

    day: float
    interval: float
    factor_days: float
    background: float
    concentration: float
    prior: float  # added to the level of a middle box
    family: float  # see `TileRates.family`


class Usual:
    """A tile's model of normal as it stands. The levels of its boxes are kept with the boxes' CUSUMs."""

    def __init__(self, lattice: Lattice, timescales: Timescales, saved: Arrays) -> None:
        self.timescales = timescales
        self.squares = SparseTable((lattice.columns, lattice.rows), _SQUARE, section("squares", saved))
        tile = section("tile", saved)
        self.tile = to_records(tile, common_factor.TILE) if tile else np.zeros(1, common_factor.TILE)

    def state(self) -> Arrays:
        """To be passed back as `saved`."""
        return prefixed("squares", self.squares.state()) | prefixed("tile", from_records(self.tile))

    def normal(self, rates: TileRates) -> Normal:
        """The constants for these rates."""
        prior = _PRIOR_EVENTS / min(rates.days, _LONGEST_PRIOR * MEMORY * self.timescales.day)
        return Normal(*self.timescales, rates.background, rates.concentration, prior, rates.family)

    @property
    def now(self) -> float:
        """The time on the tile's clock, without outages. A rate times a span of it is a usual number."""
        return float(self.tile[0]["watched"])

    def own_level(self, learned: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The `level` of places without its floor, its prior and the common factor."""
        day = self.timescales.day
        return learned / (MEMORY * day) + levels.left_of_reference(self.now / day) * reference

    def waiting_at(self, rate: np.ndarray) -> np.ndarray:
        """The events that wait in a level's first store, had they always come at this rate."""
        lag = LAG * self.timescales.day
        return rate * lag * -math.expm1(-self.now / lag)

    def by_cell(self, rates: TileRates) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's usual rate, and its rate in the recent past."""
        return _by_cell(
            rates.by_cell, self.squares.slots, self.squares.records, self.tile, self.normal(rates)
        )


@compiled(inline="always")
def level(learned: float, reference: float, left: float, prior: float, factor: float, day: float) -> float:
    """The usual rate of a place that has `learned` events in its memory.

    `left` is the share of the `reference`'s rate that has not been forgotten.
    """
    own = max(learned / (MEMORY * day) + left * reference, _LEAST_OF_REFERENCE * reference)
    return (own + prior) * factor


@compiled(inline="always")
def own_node(x: float, y: float, slots: np.ndarray) -> tuple[int, int]:
    """Of the middle boxes that are scanned, the one that is most nearly centred on a position."""
    return min(max(int(x + 0.5), 2), slots.shape[0] - 3), min(max(int(y + 0.5), 2), slots.shape[1] - 3)


@compiled
def learn_square(squares: tuple, x: float, y: float, weight: float, tile: Any, normal: Normal) -> None:
    """Teach an event to its square of side δ/2. Outlines and alerts take their rates from the squares."""
    slots, records, used = squares
    if slots[int(x), int(y)] == 0:
        slots[int(x), int(y)] = used[0]
        used[0] += 1
    square = records[slots[int(x), int(y)]]
    levels.age(square, tile.watched, normal.day)
    levels.learn(square, 0.0, weight)


@compiled
def _by_cell(
    reference: np.ndarray, slots: np.ndarray, squares: np.ndarray, tiles: np.ndarray, normal: Normal
) -> tuple[np.ndarray, np.ndarray]:
    tile, side = tiles[0], CELLS_PER_PITCH
    prior, factor = normal.prior / (2 * CELLS_PER_DELTA) ** 2, tile.factor
    left = levels.left_of_reference(tile.watched / normal.day)
    usual, recent = np.empty(reference.shape), np.empty(reference.shape)
    for i in range(slots.shape[0]):
        for j in range(slots.shape[1]):
            learned = past = 0.0
            if slots[i, j]:
                square = squares[slots[i, j]]
                days = (tile.watched - square.learned_at) / normal.day
                _, stays, moves = levels.passing(days, LAG, MEMORY)
                learned = (stays * square.total + moves * square.waiting_total) / side**2
                _, stays, moves = levels.passing(days, FRESH, RECENT)
                past = (stays * square.recent + moves * square.fresh) / side**2 / (RECENT * normal.day)
            for column in range(side * i, side * (i + 1)):
                for row in range(side * j, side * (j + 1)):
                    usual[column, row] = level(
                        learned, reference[column, row], left, prior, factor, normal.day
                    )
                    recent[column, row] = past
    return usual, recent


@compiled
def weigh(
    first: int,
    stop: int,
    position: np.ndarray,
    triggered: np.ndarray,
    rates: np.ndarray,
    slots: np.ndarray,
    boxes: np.ndarray,
    tile: Any,
    normal: Normal,
    weights: np.ndarray,
) -> float:
    """Weigh the events of one moment by the middle boxes around them, before those have seen any.

    Fills `weights` with each event's probability of being background, and its weight in the total level.
    Returns the number of ordinary events among them: the background of places that behave as usual.
    """
    if not tile.factor:
        tile.factor = 1.0
    left, ordinary = levels.left_of_reference(tile.watched / normal.day), 0.0
    for k in range(first, stop):
        x, y = position[k, 0], position[k, 1]
        i, j = own_node(x, y, slots)
        box, company = boxes[slots[i, j]], 1.0
        for other in range(max(first, k - _TIES_COMPARED), k):
            company += abs(position[other, 0] - x) < 2 and abs(position[other, 1] - y) < 2
        days = (tile.watched - box.learned_at) / normal.day
        waits, stays, moves = levels.passing(days, LAG, MEMORY)
        learned = stays * box.background + moves * box.waiting_background
        background = level(learned, rates[i, j, BACKGROUND], left, normal.prior, tile.factor, normal.day)
        total = level(
            stays * box.total + moves * box.waiting_total,
            rates[i, j, TOTAL],
            left,
            normal.prior,
            tile.factor,
            normal.day,
        )
        waiting = waits * box.waiting_total * tile.factor + company
        waits, stays, moves = levels.passing(days, FRESH, RECENT)
        fresh = waits * box.fresh + company
        recent = fresh + stays * box.recent + moves * box.fresh

        chance = background / (background + triggered[k])
        weights[k, BACKGROUND] = chance
        weights[k, TOTAL] = min(
            1.0, (_SEQUENCE_EVENTS + _SEQUENCE_RATIO * total * FRESH * normal.day) / fresh
        )
        # Crowds are judged as if the tile were no quieter than it was. Else a fall of the factor would make
        # more events crowds, which would lower it further.
        unfallen = 1 / min(tile.factor, 1.0)
        for count, span in ((recent, (FRESH + RECENT) * normal.day), (waiting, LAG * normal.day)):
            usual = total * unfallen * span
            if count > usual + _CROWD_SIGMAS * normal.family * math.sqrt(usual) + _CROWD_EVENTS:
                chance = min(chance, background * span / count)
        # A place that has settled on a far higher level counts for no more than it used to.
        former = (rates[i, j, BACKGROUND] + normal.prior) * tile.factor
        ordinary += chance * min(1.0, 2 * former / background)
    return ordinary
