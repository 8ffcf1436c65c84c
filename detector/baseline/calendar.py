"""The cycles of the whole area's rate by hour of day, weekday and season.

They are removed by rescaling time (Ogata 1988): an hour with twice the mean rate counts as two hours. The
statistics then need no correction of their own.
"""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
from scipy import special

from detector.baseline.reference import FOLDS, Columns
from detector.units import DAY, HOUR

_YEAR = 365.2425
_MONTH_STARTS = np.cumsum([0, 31, 28.2425, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_THURSDAY = 3  # the weekday of 1 January 1970
_SIGNIFICANCE = 0.001  # p-value of the F test that a cycle must pass
_LEAST_SWING = 0.04  # a cycle is ignored if its factors have a smaller standard deviation
_LEAST_FACTOR = 0.05  # keeps rescaled time strictly increasing


@dataclass(frozen=True)
class Calendar:
    """Rate factors with a mean of 1, or None where no such cycle was found. Weeks begin on Monday.

    Hours and days are in local standard time, which is `offset` milliseconds ahead of UTC.
    """

    hour: list[float] | None = None
    weekday: list[float] | None = None
    season: list[float] | None = None
    offset: int = 0

    def days(self, time: np.ndarray) -> np.ndarray:
        """Rescaled days since 1970, for times in milliseconds."""
        days = (time + self.offset) / DAY
        if self.hour or self.weekday:
            weeks, rest = np.divmod(days + _THURSDAY, 7)
            days = 7 * weeks + np.interp(rest, *self._week) - _THURSDAY
        if self.season:
            years, rest = np.divmod(days, _YEAR)
            days = _YEAR * years + np.interp(rest, *self._year)
        return days

    @cached_property
    def _week(self) -> tuple[np.ndarray, np.ndarray]:
        factors = np.outer(self.weekday or np.ones(7), self.hour or np.ones(24)).ravel()
        return _rescaling(np.linspace(0, 7, len(factors) + 1), factors)

    @cached_property
    def _year(self) -> tuple[np.ndarray, np.ndarray]:
        return _rescaling(_MONTH_STARTS, np.array(self.season))


def _rescaling(edges: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    passed = np.r_[0, np.cumsum(np.diff(edges) * factors)]
    return edges, passed * edges[-1] / passed[-1]


def learn_calendar(events: Columns, weights: np.ndarray, interval_days: float, timezone: str) -> Calendar:
    """Learn the cycles that are consistent across the reference, and that its time resolution can show."""
    offset = 0
    if interval_days < 1:
        winter = (ZoneInfo(timezone).utcoffset(datetime(2020, month, 15)) for month in (1, 7))
        offset = round(1000 * min(one.total_seconds() for one in winter if one is not None))
    # A date is stored as midnight in some zone. Twelve hours later, the UTC date is right for nearly all
    # zones.
    time = events.time + (offset if interval_days < 1 else DAY // 2)
    hours = np.arange(time[0], time[-1], HOUR)

    def rhythm(bin_of: np.ndarray, bins: int, periods: int) -> list[float] | None:
        period = (np.r_[time, hours] - time[0]) * periods // (time[-1] - time[0] + 1)
        cell, size = period * bins + bin_of, periods * bins
        counts, exposure = (
            np.bincount(cell[: len(time)], weights, size),
            np.bincount(cell[len(time) :], None, size),
        )
        return _factors(counts.reshape(periods, bins), exposure.reshape(periods, bins))

    both, years = np.r_[time, hours], int(events.days / 365 + 0.05)
    month = both.astype("M8[ms]").astype("M8[M]").astype(int) % 12
    return Calendar(
        hour=rhythm(both // HOUR % 24, 24, FOLDS) if interval_days < 1.5 / 24 else None,
        weekday=rhythm((both // DAY + _THURSDAY) % 7, 7, FOLDS) if interval_days <= 1 else None,
        season=rhythm(month, 12, years) if years >= 2 and interval_days <= 31 else None,
        offset=offset,
    )


def _factors(counts: np.ndarray, exposure: np.ndarray) -> list[float] | None:
    """Each bin's rate factor, from counts by (period, bin), or None if the cycle is not significant.

    The test is an analysis of variance, because clustered counts are far more dispersed than Poisson counts.
    """
    usable = (exposure > 0).all(1) & (counts.sum(1) > 0)
    rates = counts[usable] / exposure[usable]
    periods, bins = rates.shape
    if periods < 2:
        return None
    rates /= rates.mean(1, keepdims=True)
    mean = rates.mean(0)
    ratio = periods * mean.var(ddof=1) / max(rates.var(0, ddof=1).mean() * bins / (bins - 1), 1e-12)
    if (
        special.fdtrc(bins - 1, (bins - 1) * (periods - 1), ratio) > _SIGNIFICANCE
        or mean.std() < _LEAST_SWING
    ):
        return None
    return np.maximum(1 + (mean - 1) * (1 - 1 / ratio), _LEAST_FACTOR).round(4).tolist()
