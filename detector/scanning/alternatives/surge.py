"""A surge: far more happens in two days than the box's last month leads one to expect.

W is a count of events that fades, in which the largest shock counts as many, and makes those after it count
for more. So a large shock crosses alone, a moderate one with its first aftershocks, and a swarm by numbers.
"""

import math
from typing import Any

from detector.baseline.levels import FRESH, RECENT, passing
from detector.baseline.scales import MIDDLE
from detector.compiling import compiled
from detector.scanning.visit import Arrival, Bank, Visit, kept

KIND, SCALES, SHARES = "burst", (MIDDLE,), (0.16, 0.66)
URGENT, SCORED = True, False
STATE = [("surge_count", "f4"), ("surge_top", "f4"), ("surge_fresh", "f4"), ("surge_recent", "f4")]

HEAVY_ABOVE_MEDIAN = 1.5  # magnitudes; a smaller event counts once
_PRODUCTIVITY = 0.8  # per magnitude, as the number of aftershocks grows (Helmstetter 2003)
_HEAVIEST = 1e6  # events; a wrong magnitude must not overflow the stores
_MOST_BOOST = 30.0  # events; a heavier shock needs no aftershocks to speak for it
_BUSY = 5.0  # events a detector day, at which the recent past halves the count
_RESTLESS = 1.25  # the same for the usual level: a place that is always active surges often
_BUSTLE = 0.4  # for each e-fold of a busy spell, by which share more events it takes to be as unlikely
_FORGOTTEN = 0.3  # events; with fewer left, the next one begins a new surge


@compiled(inline="always")
def weight(mag: float, heavy_from: float) -> float:
    """The number of events that one of this magnitude counts as."""
    return min(10 ** (_PRODUCTIVITY * (mag - heavy_from)), _HEAVIEST) if mag > heavy_from else 1.0


@compiled(inline="always")
def _statistic(count: float, top: float, busy: float) -> float:
    return top / math.sqrt(busy) + max(count - 1, 0.0) * math.sqrt(min(max(top, 1.0), _MOST_BOOST)) / busy


@compiled(inline="always")
def _share(visit: Visit, event: Arrival) -> float:
    """What an event counts for in a tile that is busier than it was."""
    risen = max(event.factor, 1.0)
    if visit.days > 0:
        return 1 / (1 + _BUSTLE * math.log(event.bustle)) / risen
    # Events of one instant are often one incident, which a rise over months makes no larger.
    return 1 / (1 + _BUSTLE * math.log(event.bustle * risen if event.interval else event.bustle))


@compiled(inline="always")
def update(box: Any, w: float, visit: Visit, event: Arrival, bank: Bank) -> tuple[float, float]:
    """Fade the count and the largest shock, and add the event to both."""
    # Where the whole tile has grown quieter, the two days last longer.
    waits, stays, moves = passing(visit.watched * min(event.factor, 1.0), FRESH, RECENT)
    count, top = waits * box.surge_count, waits * box.surge_top
    recent, heavy = stays * box.surge_recent + moves * box.surge_fresh, weight(event.mag, bank.heavy_from)
    busy = 1 + max(recent / RECENT / _BUSY, visit.total * bank.day / _RESTLESS)
    busy /= kept(event.damping[0], visit, event)
    before = _statistic(count, top, busy) if count > _FORGOTTEN else 0.0
    count += _share(visit, event) if count > _FORGOTTEN else 1.0
    top = max(top, heavy)
    box.surge_count, box.surge_top = count, top
    box.surge_recent, box.surge_fresh = recent, waits * box.surge_fresh + heavy
    return before, _statistic(count, top, busy) - before
