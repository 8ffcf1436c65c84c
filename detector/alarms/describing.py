"""An alarm's figures, counted from its events."""

import math

import numpy as np

from detector.alarms.alarm import Alarm, View
from detector.alarms.notices import FRESH
from detector.model import Model
from detector.scanning.cusum import LEAST_RISE
from detector.units import DAY

STRETCH = 7.0  # detector days that count as recent, when there is no news
HALF_LIFE = 7 * DAY  # of an alarm's priority
_DEVIATIONS = 3.0  # of a Poisson count


def largest(events: np.ndarray, at_least: float | None = None) -> float | None:
    """The largest magnitude, if there is any."""
    mag = float(np.fmax.reduce(events["mag"], initial=np.nan if at_least is None else at_least))
    return None if np.isnan(mag) else mag


def exceeds(observed: int, expected: float) -> bool:
    """Whether a count is above the expected one by more than chance or drift."""
    return observed >= expected + max(LEAST_RISE * expected, _DEVIATIONS * math.sqrt(expected))


def usual_days(model: Model, since: int, until: int) -> float:
    """The days' worth of usual activity in a span, with the interval that its last time stands for."""
    first, last = model.parameters.calendar.days(np.array([since, until + round(model.interval_days * DAY)]))
    return float(last - first)


def own_past(
    model: Model, time: np.ndarray, starts: np.ndarray, now: int, began: int
) -> tuple[np.ndarray, np.ndarray]:
    """For stretches from each of `starts` to now, the events and days before them, in the alarm that `began`.

    `time` is of the events. The past is a week long, or as long as the stretch.
    """
    since = np.maximum(starts - np.maximum(now - starts, round(STRETCH * model.day * DAY)), began)
    counts = time.searchsorted(starts) - time.searchsorted(since)
    return counts, np.maximum((starts - since) / DAY, max(model.interval_days, 1 / DAY))


def priority(alarm: Alarm, time: int) -> float:
    """1 at a notification, or W/γ of a shock or a surge if that is more; and half of it a week later."""
    return float(alarm.urgency[1] * 0.5 ** ((time - alarm.urgency[0]) / HALF_LIFE))


def described(model: Model, alarm: Alarm, view: View, events: np.ndarray) -> View:
    """The view with the figures that follow from its time. `events` are the alarm's own, or its latest."""
    now, day = view.time, model.day * DAY
    is_fresh = now - view.notice.time <= FRESH * day
    since = max(view.change_time, alarm.news_since if is_fresh else round(now - STRETCH * day))
    stretch = events[events["time"].searchsorted(since) :]
    rate = np.divide(*own_past(model, events["time"], np.array([since]), now, view.change_time)).item()
    rate = (is_fresh and alarm.former_rate) or max(rate, alarm.usual)
    return view._replace(
        expected=alarm.usual * usual_days(model, view.change_time, now),
        recent_since=since,
        recent_observed=len(stretch),
        recent_expected=rate * usual_days(model, since, now),
        recent_max_mag=largest(stretch),
        priority=priority(alarm, now),
    )
