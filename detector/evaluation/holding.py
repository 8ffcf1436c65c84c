"""Replays a changed stream with the thresholds that the plain stream had at each time.

Adaptive thresholds rise with each extra notification. Dozens of planted changes would raise them for one
another, whereas a real change meets the thresholds that the real stream has produced.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from detector.alarms.alert import Alert
from detector.engine import replay
from detector.events import Event
from detector.model import Model
from detector.scanning.bar import Bar

Review = Callable[[Bar, int], Bar]  # replaces `Bar.at`


class HeldReplay:
    """Records the thresholds during a normal replay of `events`, whose alerts are `alerts`."""

    def __init__(self, model: Model, events: Sequence[Event], monitor: str, warm: bool) -> None:
        self._model, self._monitor, self._warm = model, monitor, warm
        self._course: dict[int, Bar] = {}  # the bar of each ARL, by the time at which that ends
        self.alerts = self._run(events, self._record)
        self._ends = sorted(self._course)

    def of(self, events: Sequence[Event]) -> list[Alert]:
        """The alerts of another stream of the same period, under the recorded thresholds."""
        return self._run(events, self._follow)

    def _record(self, bar: Bar, time: int) -> Bar:
        bar = bar.at(time)
        if bar.review_at is not None:
            self._course.setdefault(bar.review_at, bar)
        return bar

    def _follow(self, bar: Bar, time: int) -> Bar:
        at = bisect_right(self._ends, time)
        if at == len(self._ends):  # the plain stream has ended
            return replace(bar, review_at=None)
        return replace(self._course[self._ends[at]], going=bar.going, area=bar.area)

    def _run(self, events: Sequence[Event], review: Review) -> list[Alert]:
        model = self._model
        if isinstance(model.rule, Bar) and not model.settings.fixed_threshold:
            model = replace(model, rule=cast(Bar, _Steered(model.rule, review)))
        return replay.run(model, events, events[-1].time, self._monitor, self._warm).alerts


@dataclass(frozen=True)
class _Steered:
    """A `Bar` whose `at` is replaced by `review`."""

    bar: Bar
    review: Review

    def __getattr__(self, name: str) -> Any:
        return getattr(self.bar, name)

    def at(self, time: int) -> "_Steered":
        return replace(self, bar=self.review(self.bar, time))

    def cold(self) -> "_Steered":
        return replace(self, bar=self.bar.cold())

    def judge(self, events: np.ndarray) -> "_Steered":
        return replace(self, bar=self.bar.judge(events))

    def having_notified(self, count: int) -> "_Steered":
        return replace(self, bar=self.bar.having_notified(count))
