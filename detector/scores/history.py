"""What each box remembers of its events, and what the score network reads of that.

Times are in detector days, on a tile's own clock. An event falls into four overlapping boxes of each size,
and each of those is a *visit*.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from detector.compiling import compiled

HALF_WIDTHS = np.array([1 / 3, 1.0, 3.0])  # of the boxes, in δ
MIDDLE, WIDE = 1, 2
BOXES_PER_SIZE = 4
VISITS = len(HALF_WIDTHS) * BOXES_PER_SIZE
CELLS = 8  # along the side of a box

MEMORY = 1200.0  # days over which the count behind a background rate decays
DECAYS = np.array([0.03, 0.3, 3.0, 30.0, 300.0])  # days, of the counts that the network reads
HEAD_START = 2.0  # days of silence that are assumed before the reference
PRIOR_EVENTS = 0.5  # in every box, so that a place with no history has a rate
_PRIOR_IN_CELL = 0.25
_SHORTEST_GAP = 1e-5  # added to each gap, so that tied events have a logarithm
_PRODUCTIVITY = 0.8  # a shock counts as 10^(0.8 × its magnitude over the median) events (Utsu 1970)
# An event adds min(1, 10 × background rate × gap) to its box's background, so that a sequence adds little.
# In a quiet box, min(1, gap / 2 days).
_THINNING, _THINNING_DAYS = 10.0, 2.0
_WIDE_THINNING = 5.0  # the same for the tile's rate, with wide boxes at up to thrice their background
_RHYTHM_EVENTS = 48.0  # over which the tile's present rate is measured
_OUTAGE_GAPS, _OUTAGE_DAYS = 8.0, 2.0  # a silence counts for so many mean gaps at most, or so many days

_COUNTS = len(DECAYS)
RATE_INPUT, INPUTS = 0, 5 + 3 * _COUNTS

BOX_HISTORY = [
    ("clock", "f8"),  # at its last event
    ("gap", "f4"),  # before that event
    ("place_gap", "f4"),
    ("place", "f4", (2,)),  # of that event, from 0 to 1 across the box
    ("background", "f4"),  # thinned events, decaying over `MEMORY`
    ("close", "f4"),  # those that lay close to the event before them
    ("counts", "f4", (3 * _COUNTS,)),  # plain, thinned and weighted by magnitude
    ("cells", "f4", (CELLS * CELLS,)),  # events, decaying over `MEMORY`
]
TILE_HISTORY = np.dtype(
    [
        ("day", "f8"),  # the calendar's, at the last time stamp; NaN if the next is to follow on at once
        ("clock", "f8"),
        ("background", "f8"),  # thinned events, decaying over `MEMORY`
        ("recent_events", "f8"),  # the last `_RHYTHM_EVENTS` or so,
        ("recent_days", "f8"),  # and the time that they took
    ]
)


class Arrivals(NamedTuple):
    """Events in time order, with their boxes."""

    day: np.ndarray  # by the calendar, at the end of the observation interval
    interval: np.ndarray  # the days that its time stamp stands for
    earliness: np.ndarray  # from 1 down to 0: where in that interval it is taken to have come
    excess_mag: np.ndarray  # over the reference's median; 0 without a magnitude
    box: np.ndarray  # (event, visit): the index of the box's record
    place: np.ndarray  # (event, visit, axis): from 0 to 1 across the box


class Visits(NamedTuple):
    """By event and visit.

    A *place gap* is to place what a gap is to time: -ln(1 - a), where a is the share of the box that lies
    nearer to its last event than this one does. For events that are spread evenly it is exponential.
    """

    gap: np.ndarray
    place_gap: np.ndarray
    rate: np.ndarray  # the box's background rate, times the tile's present rate over its usual one
    recent_rate: np.ndarray  # of all its events, over the longest of `DECAYS`
    crowding: np.ndarray  # how many times its even share of the box's events the event's cell has had
    inputs: np.ndarray  # (event, visit, input): logarithms
    weights: np.ndarray  # (event, 2): what it adds to a middle box's background, and to the tile's
    outage: np.ndarray  # by event: the days before it that the tile's clock has skipped


def observe(arrivals: Arrivals, tile: np.ndarray, boxes: np.ndarray) -> Visits:
    """Describe each visit by what its box has seen before, and then add the event to the box."""
    shape = arrivals.box.shape
    gap, place_gap, rate, recent_rate, crowding = np.empty((5, *shape))
    inputs = np.empty((*shape, INPUTS), np.float32)
    weights, outage = np.zeros((shape[0], 2)), np.zeros(shape[0])
    visits = Visits(gap, place_gap, rate, recent_rate, crowding, inputs, weights, outage)
    _observe(arrivals, tile, boxes, visits)
    np.log(visits.inputs, out=visits.inputs)
    return visits


@compiled
def exposure(clock: float) -> float:
    """The days behind a count that has been decaying over `MEMORY` until this time."""
    return -MEMORY * math.expm1(-max(clock, HEAD_START) / MEMORY)


@compiled
def longest_silence(rate: float, interval: float) -> float:
    """The days for which a silence counts. The rest is taken for an outage, and lowers no rate."""
    return max(_OUTAGE_GAPS / rate, _OUTAGE_DAYS, 2 * interval)


@compiled
def _observe(arrivals: Arrivals, tiles: np.ndarray, boxes: np.ndarray, visits: Visits) -> None:
    tile, stamp, span = tiles[0], 0.0, 0.0
    for k in range(len(arrivals.day)):
        if arrivals.day[k] != tile.day:
            interval = arrivals.interval[k]
            days = interval if math.isnan(tile.day) else arrivals.day[k] - tile.day
            usual = (tile.background + PRIOR_EVENTS) / exposure(tile.clock + days)
            visits.outage[k] = max(days - longest_silence(usual, interval), 0.0)
            days = min(days, longest_silence(usual, interval))
            tile.day, stamp, span = arrivals.day[k], tile.clock + days, min(days, interval)
        clock = stamp - span * arrivals.earliness[k]
        tile.background *= math.exp((tile.clock - clock) / MEMORY)
        tile.recent_days += clock - tile.clock
        tile.clock, days = clock, exposure(clock)
        usual = tile.recent_days * (tile.background + PRIOR_EVENTS) / days
        # A box that is most of its tile must not take its own rise for the tile's rhythm.
        share = boxes[arrivals.box[k, VISITS - 1]].background / (tile.background + PRIOR_EVENTS)
        rhythm = _rhythm(tile.recent_events, usual) ** max(1 - share, 0.0)
        most = _WIDE_THINNING * min(max(rhythm, 1.0), 3.0)
        productivity = 10 ** (_PRODUCTIVITY * arrivals.excess_mag[k])
        for visit in range(VISITS):
            box, size = boxes[arrivals.box[k, visit]], visit // BOXES_PER_SIZE
            gap, inputs = clock - box.clock + _SHORTEST_GAP, visits.inputs[k, visit]
            _describe(box, size, rhythm, inputs)
            kept = math.exp(-gap / MEMORY)
            rate = (box.background * kept + PRIOR_EVENTS) / days
            weight = min(1.0, gap * max(_THINNING * rate, 1 / _THINNING_DAYS))
            x, y = arrivals.place[k, visit, 0], arrivals.place[k, visit, 1]
            place_gap = _place_gap(box, x, y)
            visits.gap[k, visit], visits.place_gap[k, visit] = gap, place_gap
            visits.rate[k, visit], visits.crowding[k, visit] = rate * rhythm, _enter_cell(box, x, y, kept)
            visits.recent_rate[k, visit] = box.counts[_COUNTS - 1] / DECAYS[-1]
            _count(box, gap, weight, productivity)
            box.background = box.background * kept + weight
            box.close = box.close * kept + weight / (1 + CELLS * CELLS * place_gap)
            box.clock, box.gap, box.place_gap, box.place[0], box.place[1] = clock, gap, place_gap, x, y
            if size == MIDDLE:
                visits.weights[k, 0] += weight / BOXES_PER_SIZE
            elif size == WIDE:
                visits.weights[k, 1] += min(1.0, gap * most * rate) / BOXES_PER_SIZE
        weight = visits.weights[k, 1]
        kept = math.exp(-weight / _RHYTHM_EVENTS)
        tile.background += weight
        tile.recent_events, tile.recent_days = tile.recent_events * kept + weight, tile.recent_days * kept


@compiled
def _rhythm(events: float, usual: float) -> float:
    """The tile's present rate over its usual one, drawn towards 1: wholly, if within two standard errors."""
    log_ratio, variance = math.log((events + 1) / (usual + 1)), 1 / (events + usual + 1)
    return math.exp(log_ratio * max(1 - 4 * variance / (log_ratio**2 + 1e-12), 0.0))


@compiled
def _describe(box: Any, size: int, rhythm: float, inputs: np.ndarray) -> None:
    """The box as it stood at its last event, so that its own counts do not give the gap away."""
    background = box.background + PRIOR_EVENTS
    rate = background / exposure(box.clock)
    inputs[RATE_INPUT], inputs[1], inputs[2] = (
        rate * rhythm,
        box.gap * rate + _SHORTEST_GAP,
        HALF_WIDTHS[size],
    )
    inputs[3], inputs[4] = box.place_gap + _SHORTEST_GAP, (box.close + 0.1) / background
    for at in range(3 * _COUNTS):
        inputs[5 + at] = (box.counts[at] + 0.1) / (1 + rate * DECAYS[at % _COUNTS])


@compiled
def _count(box: Any, gap: float, weight: float, productivity: float) -> None:
    for at in range(_COUNTS):
        kept = math.exp(-min(gap / DECAYS[at], 50.0))
        box.counts[at] = box.counts[at] * kept + 1
        box.counts[_COUNTS + at] = box.counts[_COUNTS + at] * kept + weight
        box.counts[2 * _COUNTS + at] = box.counts[2 * _COUNTS + at] * kept + productivity


@compiled
def _place_gap(box: Any, x: float, y: float) -> float:
    last_x, last_y = box.place[0], box.place[1]
    reach = max(abs(x - last_x), abs(y - last_y))
    width = min(last_x + reach, 1.0) - max(last_x - reach, 0.0)
    height = min(last_y + reach, 1.0) - max(last_y - reach, 0.0)
    return _SHORTEST_GAP - math.log(max(1 - width * height, _SHORTEST_GAP))


@compiled(fastmath=True)
def _enter_cell(box: Any, x: float, y: float, kept: float) -> float:
    """Count the event in its cell. Returns the cell's crowding before it."""
    cells, total, share = box.cells, np.float32(0), np.float32(kept)
    for at in range(CELLS * CELLS):
        cells[at] *= share
        total += cells[at]
    cell = int(x * CELLS) * CELLS + int(y * CELLS)
    crowding = (cells[cell] + _PRIOR_IN_CELL) / (total / CELLS**2 + _PRIOR_IN_CELL)
    cells[cell] += 1
    return crowding
