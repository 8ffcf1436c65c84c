"""What comes out of one tile's scan."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import shapely

NEW, SURGE, MAIN_SHOCK = "new", "surge", "main_shock"  # why an episode is news
REGIONAL = "regional"  # the kind of a change of the whole area
_SUBSTANTIAL_EVENTS, _SUBSTANTIAL_RATIO = 15, 3.0  # so many events beyond so many times the usual number


def is_substantial(observed: int, expected: float) -> bool:
    """Whether a change is large, and not merely unlikely."""
    return observed >= _SUBSTANTIAL_EVENTS + _SUBSTANTIAL_RATIO * expected


@dataclass(frozen=True)
class Finding:
    """The state of one episode, a change as one tile sees it, at `time`. It rests on no later event.

    Findings of format 1 end with `absorbed`.
    """

    tile: int
    episode: int  # unique within the tile; a later finding of the episode replaces an earlier one
    time: int
    until: int  # the episode is over at this time, unless a later finding says otherwise
    change_time: int
    kind: str
    statistic: float
    threshold: float
    recurrence_days: float
    region: shapely.MultiPolygon  # longitude and latitude, cut at 180°; x and y on a plane
    observed: int  # events since `change_time` in the region and where it has been, halo included
    observed_own: int  # those that are not in the halo
    max_mag: float | None
    absorbed: tuple[int, ...] = ()  # episodes of this tile that this one replaces from now on
    expected: float | None = None  # of `observed`; None leaves it to the reference's rates
    opened: int | None = None  # None for an episode that joins whichever alarm it meets
    noticed: int | None = None  # when it was last news,
    reason: str = NEW  # and why
    major: bool = False  # whether that was a shock which needed few aftershocks to cross
    shock: tuple[int, float] | None = None  # the time and magnitude that a new shock must outrank
    surging: int | None = None  # when it was last over the threshold of a surge
    urgency: float = 0.0  # by how many times it is now
    recent_since: int | None = None  # the latest stretch, against the recent past
    recent_observed: int | None = None
    recent_expected: float | None = None
    recent_max_mag: float | None = None
    place: tuple[float, float] | None = None  # where it began, or its largest shock
    settled: bool = False  # if it ends now, that is because the usual level has caught up with it
    news_place: tuple[float, float] | None = None  # where the surge or shock is, if it is news at `time`
    aftershocks: bool = False  # whether `shock` is large enough to explain many more events


class Scan(Protocol):
    """One tile's detector. Its output depends only on the rows, never on how they were batched."""

    def advance(self, rows: np.ndarray) -> tuple[list[Finding], np.ndarray]:
        """Score rows sorted by (time, x, y, mag), all strictly later than any row before.

        Rows that share a time are one observation and must come in one call.
        Returns the findings in time order, and W/γ after each row.
        """

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""

    def snapshot(self) -> bytes:
        """The whole state, of bounded size, for `Model.resume`."""
