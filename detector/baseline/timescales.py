"""The spans of time that the detector works with."""

from typing import NamedTuple

import numpy as np

from detector.baseline.reference import Columns
from detector.units import DAY, HOUR

MONTHLY, YEARLY = 365.25 / 12, 365.25  # the observation intervals of months and of years, in days

_DAYS_IN_ARL = 14  # with a shorter ARL things move faster, and the detector's day shrinks in proportion
_MOST_INTERVALS = 7 / 6  # in one detector day; so an alarm lasts from one observation to the next
_ROUNDED_SHARE = 0.9  # of the events at one time of day, for the times to be dates
_PASS_SHARE = 0.5  # of the events at the time of another event elsewhere, for them to come in passes


class Timescales(NamedTuple):
    """All in days.

    `day` is the detector's day, of which its other durations are multiples. `interval` is the observation
    interval: the time that events with one time stamp stand for. It is 0 where times are instants.
    """

    day: float
    interval: float

    @classmethod
    def of(cls, reference: Columns, arl_days: float) -> "Timescales":
        """The timescales for a reference."""
        interval = observation_interval(reference)
        return cls(day_for(arl_days, interval), interval)


def day_for(arl_days: float, interval_days: float) -> float:
    """The detector's day, in days."""
    return max(min(1.0, arl_days / _DAYS_IN_ARL), interval_days / _MOST_INTERVALS)


def observation_interval(events: Columns) -> float:
    """A day for dates, a month for months, the wait for a satellite's next pass, and 0 for instants."""
    gaps = np.diff(events.time)
    # Local midnight is at two times of day in UTC, where there is summer time.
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
