"""An alarm's figures, counted from its events."""

import math

import numpy as np

from detector.alarms.alarm import Alarm, View
from detector.alarms.notices import FRESH
from detector.model import Model
from detector.scanning.cusum import LEAST_RISE
from detector.units import DAY

STRETCH = 7.0  # detector days that count as recent, when there is no fresh notice
HALF_LIFE = 7 * DAY  # of an alarm's priority
_DEVIATIONS = 3.0  # standard deviations of a Poisson count


def largest(events: np.ndarray, at_least: float | None = None) -> float | None:
    """The largest magnitude, if there is any."""
    mag = float(np.fmax.reduce(events["mag"], initial=np.nan if at_least is None else at_least))
    return None if np.isnan(mag) else mag


def exceeds(observed: int, expected: float) -> bool:
    """Whether a count exceeds the expected one by 20% and by three Poisson standard deviations."""
    return observed >= expected + max(LEAST_RISE * expected, _DEVIATIONS * math.sqrt(expected))


def usual_days(model: Model, since: int, until: int) -> float:
    """The length of a span in calendar-rescaled days, including the observation interval of `until`."""
    first, last = model.parameters.calendar.days(np.array([since, until + round(model.interval_days * DAY)]))
    return float(last - first)


def own_past(
    model: Model, time: np.ndarray, starts: np.ndarray, now: int, began: int
) -> tuple[np.ndarray, np.ndarray]:
    """The baseline for a surge from each of `starts` until `now`: the event count and the days before it.

    `time` holds the event times. A baseline lasts `STRETCH` days, or as long as the surge if that is longer,
    and starts no earlier than `began`.
    """
    since = np.maximum(starts - np.maximum(now - starts, round(STRETCH * model.day * DAY)), began)
    counts = time.searchsorted(starts) - time.searchsorted(since)
    return counts, np.maximum((starts - since) / DAY, max(model.interval_days, 1 / DAY))


def priority(alarm: Alarm, time: int) -> float:
    """The alarm's priority at this time.

    It is 1 at a notification, or W/γ of a shock or a surge if that is higher, and halves every week.
    """
    return float(alarm.urgency[1] * 0.5 ** ((time - alarm.urgency[0]) / HALF_LIFE))


def described(model: Model, alarm: Alarm, view: View, events: np.ndarray) -> View:
    """The view with its expected count, `recent_` figures and priority filled in.

    `events` are the alarm's own. The latest of them are enough.
    """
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
