"""When a rule with a `count` trips. The count at t is of the events after t − `within`, up to and at t."""

from typing import NamedTuple

import numpy as np

from detector.rules.rule import FixedRule
from detector.units import BEGINNING


class Episode(NamedTuple):
    """From a rule's trip until its count falls below half, as far as the events so far tell."""

    start: int
    end: int
    events: int = 0  # the count at the start; 0 for an episode that was already going on


class Tally(NamedTuple):
    """All that a rule needs to know of the events that met it, up to the time `seen`."""

    seen: int = BEGINNING
    times: tuple[int, ...] = ()  # of the latest, as many as the rule counts
    tripped_at: int | None = None  # None once the count has fallen below half

    def through(self, rule: FixedRule, times: np.ndarray) -> tuple["Tally", list[Episode]]:
        """Take the times of further events that meet the rule. Also returns the episodes that they touch."""
        assert rule.count
        if not len(later := times[times > self.seen]):
            return self, []
        times, moments = np.append(np.array(self.times, np.int64), later), np.unique(later)
        counts = count_at(rule, times, moments)
        full, fallen = np.flatnonzero(counts >= rule.count), np.flatnonzero(_has_fallen(rule, times, moments))
        episodes, start, events, at = [], self.tripped_at, 0, 0
        while True:
            if start is None:
                if (found := full.searchsorted(at)) == len(full):
                    break
                start, events, at = int(moments[full[found]]), int(counts[full[found]]), full[found] + 1
            is_over = (found := fallen.searchsorted(at)) < len(fallen)
            known = int(times.searchsorted(moments[fallen[found]])) if is_over else len(times)
            episodes.append(Episode(start, int(times[known - (rule.count + 1) // 2]) + rule.within, events))
            if not is_over:
                break
            start, at = None, fallen[found]
        return Tally(int(times[-1]), tuple(times[-rule.count :].tolist()), start), episodes


def count_at(rule: FixedRule, times: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The rule's count at each moment. `times` are of the events that meet it."""
    return times.searchsorted(moments, "right") - times.searchsorted(moments - rule.within, "right")


def _has_fallen(rule: FixedRule, times: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Whether the count was below half just before each moment. Between events it only falls."""
    return 2 * count_at(rule, times, moments - 1) < (rule.count or 0)


def is_one_episode(rule: FixedRule, times: np.ndarray, one: int, other: int) -> bool:
    """Whether the count stays at half or more between two moments."""
    first, last = sorted((one, other))
    return not _has_fallen(rule, times, np.append(times[(first < times) & (times < last)], last)).any()
