"""A sustained rise: a steady rate, several times the usual one, is added to what the history predicts."""

import math
from typing import Any

from detector.baseline.scales import MIDDLE
from detector.compiling import compiled
from detector.scanning.visit import Arrival, Bank, Visit, drained

KIND, SCALES, SHARES = "sustained", (MIDDLE,), (0.38, 0.13)
URGENT, SCORED = False, False
STATE: list[tuple[str, str]] = []

_RATIO = 7.0  # times the background rate, which the change adds


@compiled(inline="always")
def update(box: Any, w: float, visit: Visit, event: Arrival, bank: Bank) -> tuple[float, float]:
    """A likelihood CUSUM of the two intensities, triggering included."""
    added = _RATIO * visit.background + event.factor * bank.least_added
    gain = math.log(1 + added / (visit.background + event.triggered))
    return drained(w, added * event.caution, visit, event), gain * event.caution
