"""The CUSUM of the whole area. It detects a rise everywhere, which the tiles would absorb as their rhythm."""

import math

import numpy as np

from detector.compiling import compiled
from detector.scanning.channels import FADING, PACES, WHOLE_AREA
from detector.scores.history import MEMORY, longest_silence

_PRIOR_DAYS = 1.0  # gives the first events a finite rate to be compared with

AREA = np.dtype([("day", "f8"), ("events", "f8"), ("days", "f8"), ("w", "f8")])  # all but `day` decay


@compiled
def accumulate(
    day: np.ndarray, weight: np.ndarray, interval: float, areas: np.ndarray, out: np.ndarray
) -> None:
    """Write W to `out`, at the last event of each time stamp.

    f₀ is Poisson at the background rate λ and f₁ has twice that, so Δ = ln 2 × (events - 1.5 λ × gap). Events
    are thinned, so that no one place can raise W much.
    """
    area, count = areas[0], 0.0
    for k in range(len(day)):
        count += weight[k]
        if k + 1 < len(day) and day[k + 1] == day[k]:
            continue
        rate = (area.events + 1) / (area.days + _PRIOR_DAYS)
        gap = interval if math.isnan(area.day) else min(day[k] - area.day, longest_silence(rate, interval))
        delta = math.log(2) * (count - 1.5 * rate * gap)
        area.w = out[k] = max(area.w * math.exp(-gap / (FADING * PACES[WHOLE_AREA])) + delta, 0.0)
        kept = math.exp(-gap / MEMORY)
        area.day, area.events, area.days, count = (
            day[k],
            area.events * kept + count,
            area.days * kept + gap,
            0.0,
        )
