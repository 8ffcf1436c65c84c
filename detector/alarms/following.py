"""Advances an alarm through later events, until it closes or is due to be redrawn."""

import math

import numpy as np

from detector.alarms import describing
from detector.alarms.alarm import Alarm, Lease, View
from detector.alarms.alert import RULE
from detector.alarms.log import EventLog
from detector.alarms.notices import FRESH
from detector.alarms.outlining import Frame
from detector.alarms.present import ENOUGH
from detector.baseline.rates import inside
from detector.model import Model
from detector.scanning.channels import HOURS, MAGNITUDE, PAPER, REGIONAL, WHOLE_AREA
from detector.units import DAY

LONGEST = 450.0  # detector days that an alarm can stay open; by then the background has absorbed the change
_LOOK_AHEAD = 2048  # events; an alarm is often due again long before the end of a large batch


def follow(model: Model, log: EventLog, alarm: Alarm, until: int) -> tuple[Alarm, bool]:
    """Advance the alarm to `until`, but stop earlier if it is due to be redrawn.

    Returns the alarm, and whether it is due. Advancing in several steps gives the same result as in one.
    """
    is_due, count = False, _LOOK_AHEAD
    while not is_due and alarm.seen < until and alarm.is_open(alarm.seen + 1):
        ahead = log.index(alarm.seen) + count
        stop = min(until, int(log.events["time"][ahead])) if ahead < len(log.events) else until
        if alarm.carried_until is not None and alarm.seen < alarm.carried_until:
            alarm = _recount(log, alarm, min(stop, alarm.carried_until))
        elif alarm.latest.kind in (PAPER, RULE):  # never redrawn, and closes at a set time
            own = own_events(log.between(alarm.seen, min(stop, alarm.until)), alarm.latest)
            alarm = (_counted(model, log, alarm, own) if len(own) else alarm)._replace(seen=stop)
        else:
            alarm, is_due = _step(model, log, alarm, stop)
        count *= 2
    return alarm, is_due


def own_events(events: np.ndarray, view: View) -> np.ndarray:
    """An alarm's events: those in its region since its onset."""
    events = events[events["time"].searchsorted(view.change_time) :]
    return events.compress(inside(view.region, events["x"], events["y"]))


def counted_anew(model: Model, log: EventLog, view: View, usual: float) -> View:
    """Recount the view of an alarm that a rewind has undone, from the events now in its region."""
    own = own_events(log.between(view.change_time - 1, view.time), view)
    return view._replace(
        observed=len(own),
        max_mag=describing.largest(own),
        last_event_at=int(own["time"][-1]) if len(own) else None,
        expected=usual * describing.usual_days(model, view.change_time, view.time) or view.expected,
        recent_since=None,
        recent_observed=None,
        recent_expected=None,
        recent_max_mag=None,
    )


def _recount(log: EventLog, alarm: Alarm, stop: int) -> Alarm:
    """Update only the count and the largest magnitude, for a time that an earlier model has handled."""
    view = alarm.latest
    own = own_events(log.between(alarm.seen, min(stop, view.time)), view)
    view = view._replace(observed=view.observed + len(own), max_mag=describing.largest(own, view.max_mag))
    return alarm._replace(latest=view, shown=view, seen=stop)


def _step(model: Model, log: EventLog, alarm: Alarm, stop: int) -> tuple[Alarm, bool]:
    view, events = alarm.latest, log.between(alarm.seen, stop)
    if view.kind == REGIONAL:
        events = own_events(events, view)
    else:
        events = Frame(model.grid, alarm.anchor).within(alarm.surroundings, events)
    if not len(events):
        return alarm._replace(seen=stop), False
    time, is_own = events["time"], inside(view.region, events["x"], events["y"])
    counted = is_own, np.ones_like(is_own)
    leases = [
        _extended(lease, alarm.hold, time, one) for lease, one in zip(alarm.leases, counted, strict=True)
    ]
    last_day = view.detected_at + round(LONGEST * model.day * DAY)
    untils = np.maximum(np.minimum(np.maximum(*leases), last_day), alarm.until)
    untils = np.maximum.accumulate(untils)
    is_due = (is_own.cumsum() >= alarm.due[0]) | ((~is_own).cumsum() >= alarm.due[1])
    is_due |= is_own & (events["mag"] > (-math.inf if view.max_mag is None else view.max_mag))
    shown = alarm.shown  # a busy alarm publishes an update every day
    is_busy = view.observed - shown.observed + is_own.cumsum() + (shown.present.last_day or 0) >= ENOUGH
    is_due |= is_own & is_busy & (time >= shown.time + max(model.day, 1) * DAY)
    count = _first(time > np.append(alarm.until, untils[:-1]))
    if due := _first(is_due) < count:
        stop = int(time[_first(is_due)])
        count = int(time.searchsorted(stop, "right"))
    if not count:
        return alarm._replace(seen=stop), False
    own = events[:count].compress(is_own[:count])
    region, surroundings = (
        Lease(int(ends[count - 1]), one.step) for ends, one in zip(leases, alarm.leases, strict=True)
    )
    alarm = alarm._replace(
        seen=stop,
        until=int(untils[count - 1]),
        leases=(region, surroundings),
        due=(alarm.due[0] - len(own), alarm.due[1] - (count - len(own))),
        latest=view._replace(settled=bool(untils[count - 1] >= last_day)),
    )
    return (_counted(model, log, alarm, own) if len(own) else alarm), due


def _first(found: np.ndarray) -> int:
    return int(found.argmax()) if found.any() else len(found)


def _extended(lease: Lease, hold: int, time: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The lease's end after each event: until ← min(until + step, time + hold), where `counts` is true."""
    earned = counts.cumsum() * lease.step
    return earned + np.minimum.accumulate(
        np.where(counts, np.minimum(time + hold - earned, lease.until), lease.until)
    )


def _counted(model: Model, log: EventLog, alarm: Alarm, own: np.ndarray) -> Alarm:
    view, now = alarm.latest, int(own["time"][-1])
    view = view._replace(
        time=now,
        last_event_at=now,
        observed=view.observed + len(own),
        max_mag=describing.largest(own, view.max_mag),
    )
    alarm = with_crossings(alarm._replace(latest=view), own)
    span = 2 * max(
        now - alarm.news_since if now - view.notice.time <= FRESH * model.day * DAY else 0,
        round(describing.STRETCH * model.day * DAY),
    )
    events = log.memory(now)
    latest = own_events(events[events["time"].searchsorted(now - span - 1) :], view)
    return alarm._replace(latest=describing.described(model, alarm, alarm.latest, latest))


def with_crossings(alarm: Alarm, events: np.ndarray) -> Alarm:
    """The alarm with its statistic and priority updated from the crossings at these events.

    The statistic is that of the rarest crossing so far.
    """
    view, urgency = alarm.latest, alarm.urgency
    crossed = events.compress(
        events["crossed"] & ((events["channel"] == WHOLE_AREA) == (view.kind == REGIONAL))
    )
    if not len(crossed) or alarm.is_rule:
        return alarm
    ratio = crossed["statistic"].astype(float) / crossed["threshold"]
    best = np.lexsort((-ratio, -crossed["recurrence_days"]))[0]
    days, statistic, threshold = (
        float(crossed[name][best]) for name in ("recurrence_days", "statistic", "threshold")
    )
    if (days, ratio[best]) > (view.recurrence_days, view.statistic / view.threshold):
        view = view._replace(recurrence_days=days, statistic=statistic, threshold=threshold)
    is_urgent = np.isin(crossed["channel"], (HOURS, MAGNITUDE))
    times, ratios = np.append(urgency[0], crossed["time"][is_urgent]), np.append(urgency[1], ratio[is_urgent])
    best = np.argmax(np.log2(np.maximum(ratios, 1e-9)) + (times - view.detected_at) / describing.HALF_LIFE)
    return alarm._replace(latest=view, urgency=(int(times[best]), float(ratios[best])))
