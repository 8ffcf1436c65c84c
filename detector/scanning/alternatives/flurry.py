"""A flurry: many more events than usual within a few days, whatever their size and whatever set them off.

Large shocks set the threshold of a surge. This finds the swarms of small events that stay below it.
"""

import math
from typing import Any

from detector.baseline.scales import MIDDLE
from detector.compiling import compiled
from detector.scanning.visit import Arrival, Bank, Visit, drained

KIND, SCALES, SHARES = "burst", (MIDDLE,), (0.0, 0.11)
URGENT, SCORED = False, False
STATE: list[tuple[str, str]] = []
# About 25 events in two days, where one a year is usual. A reference that has had few such sequences
# would set less, and the years after it would then have far more than their share.
LEAST_THRESHOLD = 130.0

_RATIO, _LEAST_ADDED = 7.0, 0.5  # it adds so many times the usual rate, and so many events a detector day


@compiled(inline="always")
def update(box: Any, w: float, visit: Visit, event: Arrival, bank: Bank) -> tuple[float, float]:
    """A likelihood CUSUM of two Poisson rates. It fades, or a trickle would add up to a flurry."""
    added = _RATIO * visit.total + event.factor * _LEAST_ADDED / bank.day
    gain = math.log(1 + added / visit.total) / max(event.factor, 1.0)
    faded = w * math.exp(-bank.flurry_fading * visit.days / bank.day)
    return drained(faded, added / max(event.factor, 1.0), visit, event), gain
