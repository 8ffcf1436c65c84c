"""Decides whether a reported crossing opens an alarm, notifies within an open alarm, or is dropped."""

from collections.abc import Collection

import numpy as np
from scipy import special

from detector.alarms import describing, drawing, following, general_rise, surroundings
from detector.alarms.alarm import Alarm, View
from detector.alarms.alert import MAIN_SHOCK, NEW, SURGE, UPDATED
from detector.alarms.log import EventLog
from detector.alarms.merging import YOUNG
from detector.alarms.notices import FRESH, Notice
from detector.alarms.outlining import FEWEST, least_radius
from detector.alarms.wording import PLAINLY_MORE
from detector.baseline.rates import inside
from detector.model import Model
from detector.scanning.channels import CLUSTERING, PAPER, POST_CHANGE, REGIONAL
from detector.scanning.peaks import OUTGROWN_AT
from detector.units import DAY

# A surge within an alarm needs 3 times the place's earlier rate, and a log-likelihood ratio of 8.
_SURGE_RATIO, _SURGE_EVIDENCE = 3.0, 8.0
_AFTERSHOCK_DAYS = 0.25  # no surge starts this soon after a shock, while the catalog is incomplete
_AFTER_SHOCK_SHARE = 0.5  # a surge after a shock needs a baseline at least half its own length
_LARGE = 15  # an alarm is large with 15 events more than 3 times its expected count


def told(
    model: Model, log: EventLog, alarms: Collection[Alarm], found: Alarm, has_outgrown: bool
) -> Alarm | None:
    """The alarm, new or open, that notifies the change just `found`. None if it should not notify."""
    now = found.seen
    going_on = [alarm for alarm in alarms if alarm.is_open(now)]
    if found.latest.kind == REGIONAL:
        return found if general_rise.is_news(model, log, alarms, found) else None
    if not _shows_in_its_counts(found.latest):
        return None
    hosts = [alarm for alarm in going_on if _holds(model, alarm, found)]
    tellers = [alarm for alarm in alarms if _has_told(model, alarm, found)]
    if not (hosts := hosts or [alarm for alarm in tellers if not alarm.merged]):
        return found
    latest = max((one.latest.notice for one in (*hosts, *tellers)), key=lambda notice: notice.time)
    hosts = [alarm for alarm in hosts if alarm.latest.notice.time == now] or hosts
    alarm = max(hosts, key=lambda one: (_is_young(model, one, now), one.latest.observed, one.origin))
    if alarm.is_spoken_for(now):
        return None
    if alarm.latest.notice.time == now:  # same time stamp, whose largest shock was handled first
        return drawing.joined(model, log, alarm, found)
    last = alarm.latest.notice
    since = now if found.latest.notice.shock else _surge_onset(model, log, alarm, found, latest, has_outgrown)
    if since is None:
        return None
    if alarm.is_open(now):
        within = _within(model, log, alarm, found, since)
        is_plain = within.latest.notice.reason == MAIN_SHOCK or _stands_out(within.latest)
        if not is_plain and _has_only_moved(log, within.latest, found.latest._replace(change_time=since)):
            return None
        if _is_young(model, alarm, now) and drawing.is_whole(model, log, alarm, now):
            notice = within.latest.notice
            if not (notice.reason == MAIN_SHOCK or notice.adds_to(last, model.day * DAY)):
                return None
            if is_plain:  # otherwise the surge is lost in the alarm's counts, and opens its own alarm
                return within
    view = found.latest._replace(change_time=since, observed=0)
    found = drawing.draw(model, log, found._replace(latest=view, news_since=since, is_dated=True))
    return found._replace(
        latest=found.latest._replace(notice=view.notice._replace(size=found.latest.observed))
    )


def _is_young(model: Model, alarm: Alarm, time: int) -> bool:
    """Whether an alarm is young enough to absorb new notices and other alarms."""
    return time - (alarm.carried_until or alarm.origin[0]) <= YOUNG * model.day * DAY


def _shows_in_its_counts(view: View) -> bool:
    """Whether a rise is significant in its event count. Shocks and clustering need not be.

    A wide box may have its W from a sequence that was reported long ago, or from its neighbours.
    """
    is_rise = view.kind not in (CLUSTERING, POST_CHANGE, PAPER) and not view.notice.shock
    return not is_rise or describing.exceeds(view.observed, view.expected or 0)


def _stands_out(view: View) -> bool:
    observed, expected = view.recent_observed or 0, view.recent_expected or 0
    return observed >= max(PLAINLY_MORE * expected, FEWEST) and describing.exceeds(observed, expected)


def _has_only_moved(log: EventLog, whole: View, surge: View) -> bool:
    """Whether the surge has most of the alarm's recent events.

    If the rate is flat, activity has only moved.
    """
    events = following.own_events(log.between(surge.change_time - 1, surge.time), surge)
    return 2 * len(events) > (whole.recent_observed or 0)


def _holds(model: Model, alarm: Alarm, found: Alarm) -> bool:
    """Whether a change belongs to an alarm.

    Only a large or freshly notified alarm claims its surroundings.
    """
    view, anchor = alarm.latest, np.array([found.anchor]).T
    if not alarm.is_local:
        return False
    is_fresh = found.seen - view.notice.time <= FRESH * model.day * DAY
    if is_fresh or view.observed >= _LARGE + _SURGE_RATIO * (view.expected or 0):
        return surroundings.holds(model, alarm, found.anchor) or view.region.intersects(found.latest.region)
    return bool(inside(view.region, *anchor)[0])


def _has_told(model: Model, alarm: Alarm, found: Alarm) -> bool:
    """Whether a change began within an open or closed alarm, and so was partly reported already."""
    if not alarm.is_local:
        return False
    is_in_time = found.latest.change_time < alarm.latest.time and found.seen <= remembered_until(model, alarm)
    return is_in_time and bool(inside(alarm.latest.region, *np.array([found.anchor]).T)[0])


def remembered_until(model: Model, alarm: Alarm) -> int:
    """The time until which a closed alarm can keep its events from being reported again."""
    return alarm.until + round(following.LONGEST * model.day * DAY)


def _within(model: Model, log: EventLog, alarm: Alarm, found: Alarm, since: int) -> Alarm:
    now, view, last, news = found.seen, alarm.latest, alarm.latest.notice, found.latest.notice
    is_largest = news.shock and view.max_mag is not None and news.shock[1] >= view.max_mag
    view = view._replace(
        status=UPDATED,
        notice=Notice(now, MAIN_SHOCK if news.shock else SURGE, news.shock or last.shock),
        place=found.anchor if is_largest else view.place,
        news_place=found.anchor,
    )
    urgency = now, max(found.urgency[1], describing.priority(alarm, now))
    if not news.shock:  # mark the surge, or its few events could be left out of the region
        found = found._replace(marks=((0.0, 0.0, least_radius(model.grid)),))
    alarm = drawing.joined(model, log, alarm._replace(latest=view, news_since=since, urgency=urgency), found)
    notice = view.notice._replace(size=alarm.latest.recent_observed)
    return alarm._replace(latest=alarm.latest._replace(notice=notice))


def _surge_onset(
    model: Model, log: EventLog, alarm: Alarm, found: Alarm, told: Notice, has_outgrown: bool
) -> int | None:
    """The onset of a surge within an alarm, or None if there is no significant surge.

    It is the time from which the rate at the crossing most exceeds that place's earlier rate. `told` is the
    latest notice of any alarm at the place.
    """
    now, view = found.seen, alarm.latest
    time = following.own_events(log.memory(now), found.latest._replace(change_time=view.change_time))["time"]
    is_shock = told.reason == MAIN_SHOCK  # the rate before a shock is no baseline for its aftershocks
    wait, began = (_AFTERSHOCK_DAYS * model.day * DAY, told.time) if is_shock else (0, view.change_time)
    starts = np.unique(time[time > told.time + wait])
    if not len(starts):
        return None
    before, days_before = describing.own_past(model, time, starts, now, began)
    before = np.maximum(before, found.usual * days_before)
    days = (now - starts + 1) / DAY + model.interval_days
    count = len(time) - time.searchsorted(starts) - (not model.interval_days)  # n events have n - 1 gaps
    # The log-likelihood ratio of two rates against one, so that a chance lull is not followed by a false
    # surge.
    common = (before + count) / (days_before + days)
    evidence = special.xlogy(count, count / days / common)
    evidence += special.xlogy(before, before / days_before / common)
    evidence[count / days < _SURGE_RATIO * before / days_before] = 0
    evidence[is_shock & (days_before < _AFTER_SHOCK_SHARE * days)] = 0
    if evidence.max() >= _SURGE_EVIDENCE:
        return int(starts[evidence.argmax()])
    is_far_larger = has_outgrown and view.observed >= OUTGROWN_AT / 2 * (view.notice.size or view.observed)
    return view.change_time if is_far_larger and told == view.notice and told.reason == NEW else None
