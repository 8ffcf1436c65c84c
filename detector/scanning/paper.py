"""The paper's statistic, taken literally: `--method paper`.

Its supremum over all regions keeps every positive Δ and drops every negative one, so W never falls.
Monitoring therefore starts afresh after each alarm.
"""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from detector import archive
from detector.scanning import localization
from detector.scanning.bar import Watch
from detector.scanning.channels import NAMES, PLACE, WEEKS
from detector.scanning.scored import FIRST


def channel(watch: Watch) -> int:
    """The channel whose Δ is summed: the post-change network's if there is one, and otherwise `weeks`."""
    return PLACE if watch.parameters.f1 else WEEKS


def i_step(
    x: np.ndarray, y: np.ndarray, delta: np.ndarray, first: int, radius: float
) -> tuple[shapely.Geometry, np.ndarray]:
    """Ω̂ for the events from `first` on, and which of all the events lie in it (equations 13 and 15).

    Ω̂ is the union of the boxes round events of positive Δ, less the single points of those with negative Δ.
    """
    since = np.arange(len(delta)) >= first
    east, north = x[since & (delta > 0)], y[since & (delta > 0)]
    region = shapely.union_all(shapely.box(east - radius, north - radius, east + radius, north + radius))
    return region, shapely.intersects_xy(region, x, y) & ~(since & (delta < 0))


def maximise(
    time: np.ndarray, x: np.ndarray, y: np.ndarray, delta: np.ndarray, radius: float, rounds: int
) -> tuple[int, shapely.Geometry, float]:
    """Alternate the I-step and the O-step from τ̂ = 0. Returns τ̂ as an index, Ω̂ and W."""
    first = 0
    for _ in range(rounds):
        region, inside = i_step(x, y, delta, first, radius)
        best, statistic = localization.o_step(time[inside], delta[inside])
        first = int(np.flatnonzero(inside)[best])
    return first, region, statistic


@dataclass(frozen=True)
class PaperRule:
    """The stopping rule of equation 7, with the same interface as `Bar`."""

    watch: Watch
    threshold: float
    statistic: float = 0.0
    review_at = None

    @classmethod
    def calibrated(cls, watch: Watch, events: np.ndarray, days: float) -> "PaperRule":
        """A rule whose threshold γ is the mean growth of W per ARL over these events."""
        growth = np.maximum(events["delta"][:, channel(watch)], 0).sum(dtype=float)
        return cls(watch, max(float(growth) / days * watch.settings.arl_days, 1e-3))

    @property
    def thresholds(self) -> np.ndarray:
        """See `Bar.thresholds`."""
        return np.where(np.arange(len(NAMES)) == channel(self.watch), self.threshold, np.inf)

    def cold(self) -> "PaperRule":
        """A copy with W at zero."""
        return replace(self, statistic=0.0)

    def at(self, time: int) -> "PaperRule":
        """The threshold is the same at all times."""
        return self

    def having_notified(self, count: int) -> "PaperRule":
        """Notifications change nothing."""
        return self

    def judge(self, events: np.ndarray) -> "PaperRule":
        """See `Bar.judge`. W is the sum of the positive Δ, which is the value that `maximise` would reach."""
        statistic, sums = self.statistic, []
        ends_stamp = np.diff(events["time"], append=np.iinfo(np.int64).max) != 0
        for delta, is_last in zip(events["delta"][:, channel(self.watch)].tolist(), ends_stamp, strict=True):
            sums.append(statistic := statistic + max(delta, 0))
            statistic *= not (is_last and statistic >= self.threshold)
        events["channel"], events["statistic"], events["threshold"] = (
            channel(self.watch),
            sums,
            self.threshold,
        )
        events["crossed"] = crossed = ends_stamp & (np.array(sums) >= self.threshold)
        events["news"], events["recurrence_days"] = crossed * FIRST, crossed * self.watch.settings.arl_days
        return replace(self, statistic=statistic)

    def state(self) -> archive.Arrays:
        """The state as arrays, for `restore`."""
        return {"numbers": np.array([self.threshold, self.statistic])}

    @classmethod
    def restore(cls, watch: Watch, saved: archive.Arrays) -> "PaperRule":
        """The rule that wrote this `state`."""
        return cls(watch, *saved["numbers"].tolist())
