"""A notice: a shock or a rise that the detector wants to notify."""

from typing import NamedTuple

from detector.alarms.alert import NEW
from detector.units import SECOND

SAME_SHOCK = 60 * SECOND  # a revised origin time within this is still the same shock
FRESH = 2.0  # detector days in which a surge notifies again only if it is more than twice as large

Shock = tuple[int, float]  # its time and magnitude


class Notice(NamedTuple):
    """The time and reason of one of the detector's notifications."""

    time: int
    reason: str
    shock: Shock | None = None  # the alarm's latest notified shock
    size: float | None = None  # the event count that it reported

    @classmethod
    def from_plain(cls, plain: list | tuple) -> "Notice":
        """From JSON's lists."""
        time, reason, shock, *size = plain
        return cls(time, reason, shock and tuple(shock), *size)

    def adds_to(self, told: "Notice", day: float) -> bool:
        """Whether this rise is new, and not the rise `told` as revisions have shifted it.

        `day` is the detector day, in milliseconds.
        """
        if self.reason == NEW or self.time - told.time <= SAME_SHOCK:
            return False
        return self.time - told.time > FRESH * day or (self.size or 0) > 2 * (told.size or 0)
