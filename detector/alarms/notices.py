"""News that people are to be told of, and whether a rewind has only moved it."""

from typing import NamedTuple

from detector.alarms.alert import NEW
from detector.units import SECOND

SAME_SHOCK = 60 * SECOND  # a revision can move a shock by so much
FRESH = 2.0  # detector days for which a notice speaks for a surge that is no more than twice as large

Shock = tuple[int, float]  # its time and magnitude


class Notice(NamedTuple):
    """`day` is the detector's, in milliseconds."""

    time: int
    reason: str
    shock: Shock | None = None  # the alarm's latest that was news
    size: float | None = None  # the events that it spoke of

    @classmethod
    def from_plain(cls, plain: list | tuple) -> "Notice":
        """From JSON's lists."""
        time, reason, shock, *size = plain
        return cls(time, reason, shock and tuple(shock), *size)

    def adds_to(self, told: "Notice", day: float) -> bool:
        """Whether a rise is more than what was `told`, even if revisions have moved it a little."""
        if self.reason == NEW or self.time - told.time <= SAME_SHOCK:
            return False
        return self.time - told.time > FRESH * day or (self.size or 0) > 2 * (told.size or 0)
