"""Decides which threshold crossings are reported, and counts each channel's peaks.

A crossing is *news* (is reported) unless a recent crossing nearby, in an equally fast or faster channel,
suppresses it. A *peak* is a hit that is higher than its channel's recent hits nearby. The counts of peaks
give each height its recurrence interval.
"""

import math
from typing import Any

import numpy as np

from detector.compiling import compiled
from detector.scanning.channels import HOURS, MAGNITUDE, PACES, QUIET, WHOLE_AREA
from detector.scanning.scored import FIRST, NO_NEWS, OUTGROWN
from detector.scanning.shocks import MARGIN, MEMORY_DAYS, outranks

HEIGHTS = np.geomspace(1, 1e4, 97)  # at which peaks are counted
# In the channels `hours` and `whole area`, a crossing is reported again when W reaches 7 times its lowest
# value since the last report.
OUTGROWN_AT = 7.0

# A *hit* is a value of a statistic that is high enough to be counted. Distances are in km, and `day` is in
# detector days.
HIT = np.dtype(
    [
        ("day", "f8"),
        ("position", "f8", (3,)),
        ("half_width", "f8"),
        ("height", "f8"),
        ("mag", "f8"),
        ("told", "f8"),  # the lowest W since the last report (see `OUTGROWN_AT`); 0 if under the threshold
        ("channel", "i8"),
    ]
)


@compiled
def sift(hits: np.ndarray, going: np.ndarray, count: int, peaks: np.ndarray, news: np.ndarray) -> int:
    """Mark in `news` which hits are reported, and count each in `peaks` at the heights that it newly reaches.

    `going[:count]` holds the earlier hits that can still suppress others. It is updated in place, so it must
    have room for all `hits` too. Returns the new count.
    """
    for k in range(len(hits)):
        hit, kept = hits[k], 0
        highest, told, is_masked = 0.0, 0.0, False
        for at in range(count):
            other = going[at]
            age = hit.day - other.day
            if age > (MEMORY_DAYS if other.channel == MAGNITUDE else QUIET[other.channel]):
                continue
            apart = _distance(hit.position, other.position)
            if other.channel == hit.channel == MAGNITUDE:
                if apart <= other.half_width and not outranks(hit.mag, other.mag, age):
                    highest, told = max(highest, other.height), max(told, other.told)
            elif not _is_near(hit, other, apart):
                pass
            elif other.channel == hit.channel:
                highest, told = max(highest, other.height), max(told, other.told)
                if _replaces(hit, other, apart):
                    continue
            elif other.told > 0 and hit.channel < MAGNITUDE:
                is_going_on = other.channel <= MAGNITUDE and age <= QUIET[other.channel]
                is_masked |= is_going_on and PACES[other.channel] <= PACES[hit.channel]
            if kept < at:
                going[kept] = other
            kept += 1
        for level in range(len(HEIGHTS) if hit.height > highest else 0):
            peaks[hit.channel, level] += highest < HEIGHTS[level] <= hit.height
        news[k] = NO_NEWS
        if hit.told > 0:
            if told == 0 and not is_masked:
                news[k] = FIRST
            elif hit.channel in (HOURS, WHOLE_AREA) and hit.height >= OUTGROWN_AT * told > 0:
                news[k] = OUTGROWN
            elif told > 0:
                hit.told = min(told, hit.height)
            elif hit.channel != HOURS:  # it can still be reported if it outlasts the crossing that masks it
                hit.told = 0
        if hit.channel == MAGNITUDE and highest > 0 and news[k] == NO_NEWS:
            hit.mag -= MARGIN  # or shocks could grow in small steps and never be reported
        going[kept], count = hit, kept + 1
    return count


@compiled(inline="always")
def _is_near(hit: Any, other: Any, apart: float) -> bool:
    """Whether an earlier hit may come from the same events. A wider box may have its W from elsewhere."""
    if other.channel == MAGNITUDE:
        return bool(apart <= other.half_width)
    return bool(other.half_width <= hit.half_width and apart <= 2 * hit.half_width)


@compiled(inline="always")
def _replaces(hit: Any, other: Any, apart: float) -> bool:
    """Whether a later hit supersedes an earlier one at the same place, which can then be dropped."""
    is_there = apart <= hit.half_width / 2 and other.half_width == hit.half_width
    return is_there and (hit.told > 0 or other.told == 0) and hit.height >= other.height


@compiled(inline="always")
def _distance(one: np.ndarray, other: np.ndarray) -> float:
    return math.sqrt((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2)
