"""Detects slow, lasting growth of the whole area's rate, and reports each time that the rate has tripled.

The whole area's CUSUM misses such growth, because its background and its threshold both adapt to it.
"""

from typing import NamedTuple

import numpy as np

from detector.baseline.rates import inside
from detector.model import Model
from detector.scanning.channels import WHOLE_AREA
from detector.units import DAY

FACTOR = 3.0
_PERIOD_DAYS, _PERIOD_EVENTS = 30.0, 10  # a period's minimum length in detector days, and minimum events
_LASTING = 3  # consecutive periods that must have the tripled rate
_CALM = 12  # after this many periods below the baseline rate, their mean becomes the baseline


class Tripling(NamedTuple):
    """The rate has been at least `FACTOR` times `former_rate` from `since` up to this `SCORED` event."""

    event: np.void
    since: int
    former_rate: float


class Growth(NamedTuple):
    """The whole area's rate in recent periods. Days are calendar-rescaled, so a season is not growth."""

    told_rate: float | None = None  # the baseline rate; None means the reference's
    periods: tuple[tuple[int, float], ...] = ()  # the start and rate of each recent period
    since: int | None = None  # start of the current period
    events: int = 0  # in the current period so far

    @classmethod
    def from_plain(cls, plain: list) -> "Growth":
        """From JSON's lists."""
        growth = cls(*plain)
        return growth._replace(periods=tuple((since, rate) for since, rate in growth.periods))

    def through(self, model: Model, events: np.ndarray) -> tuple["Growth", int, Tripling | None]:
        """Process `SCORED` events, stopping at the first tripling.

        Returns the new state, the number of events processed, and the tripling if there is one.
        """
        if model.whole_area is None or not model.rule.watch.shares[WHOLE_AREA]:
            return self, len(events), None
        at = np.flatnonzero(inside(model.whole_area, events["x"], events["y"]))
        growth, time = self, events["time"][at]
        while len(time):
            since = int(time[0]) - 1 if growth.since is None else growth.since
            ripe = int(time.searchsorted(since + round(_PERIOD_DAYS * model.day * DAY)))
            last = max(ripe, _PERIOD_EVENTS - growth.events - 1)
            if last >= len(time):
                return growth._replace(since=since, events=growth.events + len(time)), len(events), None
            now = int(time[last])
            count = int(time.searchsorted(now, "right"))
            growth = growth._after(model, since, now, growth.events + count)
            if tripling := growth._tripling(events[at[count - 1]]):
                return growth, int(events["time"].searchsorted(now, "right")), tripling
            time, at = time[count:], at[count:]
        return growth, len(events), None

    def _after(self, model: Model, since: int, until: int, count: int) -> "Growth":
        """The state after a period of `count` events has ended."""
        assert model.whole_area is not None
        first, last = model.parameters.calendar.days(np.array([since, until])).tolist()
        periods = (*self.periods, (since, count / (last - first)))[-_CALM:]
        told, rates = self.told_rate or model.usual_per_day(model.whole_area), [rate for _, rate in periods]
        if len(rates) == _CALM and max(rates) < told:
            told = sum(rates) / _CALM
        return Growth(told, periods, until, 0)

    def _tripling(self, event: np.void) -> Tripling | None:
        starts, rates = zip(*self.periods[-_LASTING:], strict=True)
        if len(rates) < _LASTING or self.told_rate is None or min(rates) < FACTOR * self.told_rate:
            return None
        return Tripling(event, starts[0] + 1, self.told_rate)

    def having_told(self) -> "Growth":
        """The state after a tripling has been reported: the new rate becomes the baseline."""
        return self._replace(told_rate=min(rate for _, rate in self.periods[-_LASTING:]))
