"""Learns the calendar and trains the score networks, on the visits of a catalog's events to their boxes."""

from collections.abc import Callable

import numpy as np

from detector.baseline.calendar import Calendar, learn_calendar
from detector.baseline.reference import Columns, route
from detector.geometry.tiles import Grid
from detector.scanning import priming
from detector.scanning.parameters import Parameters
from detector.scanning.scan import Scan, chunks
from detector.scores import network
from detector.scores.history import INPUTS, VISITS
from detector.scores.inference import Weights

MOST_EXAMPLES = 200_000  # more do not improve the network
_LONGEST_PLACE_GAP = 12.0  # that of a point in the farthest corner of a box


def calendar(grid: Grid, parameters: Parameters, events: Columns, timezone: str) -> Calendar:
    """The calendar, learned from thinned events so that a sequence is not taken for a season."""
    thinned, _ = priming.scan_reference(grid, parameters, route(grid, events))
    columns = Columns(*(thinned[name] for name in ("time", "x", "y", "mag")))
    return learn_calendar(columns, thinned["weight"], parameters.timescales.interval, timezone)


def train(
    grid: Grid,
    parameters: Parameters,
    events: Columns,
    since: int,
    start_scan: Callable[[int], Scan],
    rng: np.random.Generator,
) -> Weights:
    """Train a score network on the events from `since` on, by denoising score matching (equation 12).

    Events of a halo are included, since the network will have to score those too.
    """
    share, parts = MOST_EXAMPLES / (VISITS * len(events.time)), []
    end = parameters.days_through(events.time[-1:])
    for tile, rows in route(grid, events).items():
        scan = start_scan(tile)
        for part in chunks(rows):
            _, arrivals, visits = scan.observe(part)
            chosen = (rng.random(visits.gap.shape) < share) & (part["time"] >= since)[:, None]
            left = (end - arrivals.day + arrivals.earliness * arrivals.interval)[:, None]
            gaps = np.c_[visits.gap[chosen], visits.place_gap[chosen]]
            longest = np.c_[(visits.gap + left)[chosen], np.full(len(gaps), _LONGEST_PLACE_GAP)]
            parts.append((visits.inputs[chosen].reshape(-1, INPUTS), gaps, longest))
    examples = network.Examples(*map(np.concatenate, zip(*parts, strict=True)))
    return network.train(examples, int(rng.integers(1 << 62)))
