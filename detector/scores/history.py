"""The event history of each box, and the network inputs that are computed from it.

Times are in detector days (see `baseline.timescales`) on the tile's own clock, which skips outages. Boxes
come in three sizes, and an event falls into four overlapping boxes of each. Each of those twelve (event, box)
pairs is a *visit*. A *gap* is the time since the box's previous event.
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

MEMORY = 1200.0  # e-folding time of the background counts, in days
DECAYS = np.array([0.03, 0.3, 3.0, 30.0, 300.0])  # e-folding times of the recent counts, in days
HEAD_START = 2.0  # days without events that are assumed before the reference starts
PRIOR_EVENTS = 0.5  # added to every box, so that a box with no events has a rate above zero
_PRIOR_IN_CELL = 0.25
_SHORTEST_GAP = 1e-5  # added to each gap, so that tied events have a logarithm
_PRODUCTIVITY = 0.8  # a shock counts as 10^(0.8 × its magnitude over the median) events (Utsu 1970)
# Thinning declusters the background count: an event adds min(1, gap × max(10 × background rate, 1 / 2 days))
# to it, so the closely spaced events of a sequence add little.
_THINNING, _THINNING_DAYS = 10.0, 2.0
# For the tile's count, an event adds min(1, 5r × gap × the wide box's background rate), where r is the tile's
# rhythm (see `_rhythm`) clipped to [1, 3].
_WIDE_THINNING = 5.0
_RHYTHM_EVENTS = 48.0  # thinned events over which the tile's current rate is measured
_OUTAGE_GAPS, _OUTAGE_DAYS = 8.0, 2.0  # see `longest_silence`

_COUNTS = len(DECAYS)
RATE_INPUT, INPUTS = 0, 5 + 3 * _COUNTS

BOX_HISTORY = [
    ("clock", "f8"),  # the tile's clock at the box's last event
    ("gap", "f4"),  # the gap before that event
    ("place_gap", "f4"),
    ("place", "f4", (2,)),  # position of that event, from 0 to 1 across the box
    ("background", "f4"),  # count of thinned events, decaying over `MEMORY`
    ("close", "f4"),  # the same count, weighted by closeness to the previous event
    ("counts", "f4", (3 * _COUNTS,)),  # for each of `DECAYS`: plain, thinned and weighted by magnitude
    ("cells", "f4", (CELLS * CELLS,)),  # event count in each cell, decaying over `MEMORY`
]
TILE_HISTORY = np.dtype(
    [
        ("day", "f8"),  # calendar day of the last time stamp; NaN means no gap before the next one
        ("clock", "f8"),
        ("background", "f8"),  # count of thinned events, decaying over `MEMORY`
        ("recent_events", "f8"),  # thinned count of about the last `_RHYTHM_EVENTS` events
        ("recent_days", "f8"),  # the time that those events span
    ]
)


class Arrivals(NamedTuple):
    """Events in time order, with their boxes."""

    day: np.ndarray  # end of the event's observation interval, in calendar-rescaled days
    interval: np.ndarray  # length of that interval, in days
    earliness: np.ndarray  # assumed time within the interval: 1 at its start, 0 at its end
    excess_mag: np.ndarray  # magnitude minus the reference's median; 0 without a magnitude
    box: np.ndarray  # (event, visit): the index of the box's record
    place: np.ndarray  # (event, visit, axis): position from 0 to 1 across the box


class Visits(NamedTuple):
    """The features of each visit, indexed by (event, visit).

    The *place gap* is the spatial analogue of the gap: -ln(1 - a), where a is the fraction of the box that is
    nearer to the previous event than this event is. It is exponential for uniformly spread events.
    """

    gap: np.ndarray
    place_gap: np.ndarray
    rate: np.ndarray  # the box's background rate, times the tile's current rate over its usual rate
    recent_rate: np.ndarray  # the box's unthinned rate over the last 300 days
    crowding: np.ndarray  # the count in the event's cell over the mean count of the box's cells
    inputs: np.ndarray  # (event, visit, input): the network's inputs, as logarithms
    weights: np.ndarray  # (event, 2): thinned weight in the middle boxes' background, and in the tile's
    outage: np.ndarray  # by event: days of outage before it, which the tile's clock skipped


def observe(arrivals: Arrivals, tile: np.ndarray, boxes: np.ndarray) -> Visits:
    """Compute each visit's features from its box's history, and then add the event to that history."""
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
    """The effective observation time of a count that decays over `MEMORY`: rate = count / exposure."""
    return -MEMORY * math.expm1(-max(clock, HEAD_START) / MEMORY)


@compiled
def longest_silence(rate: float, interval: float) -> float:
    """The longest time without events that counts: 8 mean gaps, 2 days or 2 intervals, whichever is longest.

    Any more is treated as an outage, so it lowers no rate.
    """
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
        # Damp the rhythm where one box holds most of the tile's events, or it would hide that box's own rise.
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
    """The tile's *rhythm*: its current rate over its usual rate, shrunk towards 1.

    It is exactly 1 while the two rates are within two standard errors.
    """
    log_ratio, variance = math.log((events + 1) / (usual + 1)), 1 / (events + usual + 1)
    return math.exp(log_ratio * max(1 - 4 * variance / (log_ratio**2 + 1e-12), 0.0))


@compiled
def _describe(box: Any, size: int, rhythm: float, inputs: np.ndarray) -> None:
    """Fill `inputs` from the box as of its previous event, so that the inputs do not leak the new gap."""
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
    """Count the event in its cell, and return the cell's earlier `Visits.crowding`."""
    cells, total, share = box.cells, np.float32(0), np.float32(kept)
    for at in range(CELLS * CELLS):
        cells[at] *= share
        total += cells[at]
    cell = int(x * CELLS) * CELLS + int(y * CELLS)
    crowding = (cells[cell] + _PRIOR_IN_CELL) / (total / CELLS**2 + _PRIOR_IN_CELL)
    cells[cell] += 1
    return crowding
