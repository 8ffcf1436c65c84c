"""The detector's unit of time (the *detector day*), and the time resolution of a catalog."""

from typing import NamedTuple

import numpy as np

from detector.baseline.reference import Columns
from detector.units import DAY, HOUR

MONTHLY, YEARLY = 365.25 / 12, 365.25  # the observation intervals of months and of years, in days

_DAYS_IN_ARL = 14  # with a shorter ARL, the detector day is ARL / 14
_MOST_INTERVALS = 7 / 6  # observation intervals per detector day, so that alarms last between observations
_ROUNDED_SHARE = 0.9  # times are taken for dates if this fraction of events has the same time of day
# Times are taken for satellite passes if this fraction of events shares its time with an event elsewhere.
_PASS_SHARE = 0.5


class Timescales(NamedTuple):
    """The two time scales of a model, in real days.

    `day` is the detector day, the unit of the detector's other durations. It is usually 1. `interval` is the
    observation interval, the span that one time stamp covers: 1 for dates, and 0 for exact times.
    """

    day: float
    interval: float

    @classmethod
    def of(cls, reference: Columns, arl_days: float) -> "Timescales":
        """The timescales for a reference."""
        interval = observation_interval(reference)
        return cls(day_for(arl_days, interval), interval)


def day_for(arl_days: float, interval_days: float) -> float:
    """The length of the detector day in real days: 1, but less for a short ARL and more for coarse times."""
    return max(min(1.0, arl_days / _DAYS_IN_ARL), interval_days / _MOST_INTERVALS)


def observation_interval(events: Columns) -> float:
    """The days that one time stamp covers: 1 for dates, 30.4 for months, and 0 for exact times.

    For satellite data it is the typical time between passes.
    """
    gaps = np.diff(events.time)
    # With daylight saving time, local midnight falls at two UTC times an hour apart.
    times_of_day, counts = np.unique(events.time % DAY, return_counts=True)
    apart = (times_of_day - times_of_day[counts.argmax()]) % DAY
    if counts[np.isin(apart, (0, HOUR, DAY - HOUR))].sum() >= _ROUNDED_SHARE * len(events.time):
        days = np.round(gaps[gaps > HOUR] / DAY)
        shortest = float(np.quantile(days, 0.1, method="lower"))
        if shortest >= 28:
            day = (events.time + DAY // 2).astype("M8[ms]").astype("M8[D]")
            if len(np.unique(day - day.astype("M8[M]"))) == 1:
                return YEARLY if shortest >= 365 else MONTHLY
        return float(max(1, np.gcd.reduce(days.astype(int))))
    moved = (np.diff(events.longitude) != 0) | (np.diff(events.latitude) != 0)
    if ((gaps == 0) & moved).sum() > _PASS_SHARE * len(gaps):
        return float((gaps.astype(float) ** 2).sum() / gaps.sum() / DAY)
    return 0.0
