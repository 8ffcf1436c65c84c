"""When a rule with a `count` trips. The count at time t is the number of events in (t − `within`, t]."""

from typing import NamedTuple

import numpy as np

from detector.baseline.timescales import MONTHLY
from detector.model import Model
from detector.rules.rule import FixedRule
from detector.units import BEGINNING, DAY, HOUR


class CountWindow(NamedTuple):
    """A rule's `count` and `within`. Dates are not evenly spaced, so `within` is taken with some `slack`."""

    events: int
    within: int
    slack: int  # how far daylight saving time or month lengths can shift two dates

    @classmethod
    def of(cls, model: Model, rule: FixedRule) -> "CountWindow":
        """The window of a rule that has a count."""
        assert rule.count
        days = float(model.interval_days)
        slack = 3 * DAY if days >= MONTHLY else HOUR if days and days.is_integer() else 0
        return cls(rule.count, rule.within, slack)

    @property
    def shortest(self) -> int:
        """The window in which the count must be reached, for the rule to trip."""
        return self.within - self.slack

    @property
    def longest(self) -> int:
        """The window in which the count must fall below half, before the rule can trip again."""
        return self.within + self.slack

    def is_full(self, times: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Whether the count is reached at each moment. `times` are of the events that meet the rule."""
        return _counts(times, moments, self.shortest) >= self.events

    def has_fallen(self, times: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Whether the count was below half just before each moment. Between events it only falls."""
        return 2 * _counts(times, moments - 1, self.longest) < self.events

    def is_one_episode(self, times: np.ndarray, one: int, other: int) -> bool:
        """Whether the count stays at half or more between two moments."""
        first, last = sorted((one, other))
        return not self.has_fallen(times, np.append(times[(first < times) & (times < last)], last)).any()


class Episode(NamedTuple):
    """The time from a rule's trip until its count falls below half. Later events can extend `end`."""

    start: int
    end: int
    events: int = 0  # the count at the start; 0 for an episode that was already going on


class Tally(NamedTuple):
    """The state of a rule's count, after the events up to the time `seen`."""

    seen: int = BEGINNING
    times: tuple[int, ...] = ()  # of the latest events, at most the rule's `count` of them
    tripped_at: int | None = None  # None once the count has fallen below half

    def through(self, window: CountWindow, times: np.ndarray) -> tuple["Tally", list[Episode]]:
        """Add the times of more events that meet the rule. Returns the tally and the episodes affected."""
        if not len(later := times[times > self.seen]):
            return self, []
        times, moments = np.append(np.array(self.times, np.int64), later), np.unique(later)
        counts = _counts(times, moments, window.shortest)
        full = np.flatnonzero(counts >= window.events)
        fallen = np.flatnonzero(window.has_fallen(times, moments))
        episodes, start, events, at = [], self.tripped_at, 0, 0
        while True:
            if start is None:
                if (found := full.searchsorted(at)) == len(full):
                    break
                start, events, at = int(moments[full[found]]), int(counts[full[found]]), full[found] + 1
            is_over = (found := fallen.searchsorted(at)) < len(fallen)
            known = int(times.searchsorted(moments[fallen[found]])) if is_over else len(times)
            episodes.append(
                Episode(start, int(times[known - (window.events + 1) // 2]) + window.longest, events)
            )
            if not is_over:
                break
            start, at = None, fallen[found]
        return Tally(int(times[-1]), tuple(times[-window.events :].tolist()), start), episodes


def _counts(times: np.ndarray, moments: np.ndarray, within: int) -> np.ndarray:
    return times.searchsorted(moments, "right") - times.searchsorted(moments - within, "right")
