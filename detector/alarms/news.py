"""What becomes of a crossing that is news: it opens an alarm, or is told within one."""

from collections.abc import Iterable

import numpy as np

from detector.alarms import describing, drawing, following
from detector.alarms.alarm import Alarm
from detector.alarms.alert import MAIN_SHOCK, SURGE, UPDATED
from detector.alarms.log import EventLog
from detector.alarms.notices import Notice
from detector.alarms.outlining import Frame
from detector.model import Model
from detector.scanning.channels import PAPER, REGIONAL
from detector.units import DAY

YOUNG = 90.0  # detector days. News in an older alarm opens one of its own, and the two never merge
_SURGE_RATIO, _SURGE_EVIDENCE = 3.0, 6.0  # over the place's own past; and the log-likelihood ratio of that


def host(model: Model, alarms: Iterable[Alarm], found: Alarm) -> Alarm | None:
    """The open alarm within which a change that has just been `found` is told, if any."""
    now, kind = found.seen, found.latest.kind

    def takes_it(alarm: Alarm) -> bool:
        if kind == REGIONAL and alarm.carried_until is not None and now <= alarm.carried_until:
            return True  # another model has told of these events
        if REGIONAL in (alarm.latest.kind, kind):
            return alarm.latest.kind == kind
        if kind == PAPER or now - (alarm.carried_until or alarm.origin[0]) > YOUNG * model.day * DAY:
            return False
        is_near = Frame(model.grid, alarm.anchor).holds(alarm.surroundings, *np.array([found.anchor]).T)[0]
        return bool(is_near) or alarm.latest.region.intersects(found.latest.region)

    hosts = (alarm for alarm in alarms if alarm.is_open(now) and takes_it(alarm))
    return max(hosts, key=lambda alarm: (alarm.latest.observed, alarm.origin), default=None)


def within(model: Model, log: EventLog, alarm: Alarm, found: Alarm, has_outgrown: bool) -> Alarm | None:
    """The alarm once it has told of what was `found`, or None if that adds nothing to it."""
    now, view, told, news = found.seen, alarm.latest, alarm.latest.notice, found.latest.notice
    if view.kind == REGIONAL or (alarm.carried_until is not None and now <= alarm.carried_until):
        return None
    if told.time == now:  # more of the same observation, whose largest shock has come first
        return drawing.joined(model, log, alarm, found)
    since = now if news.shock else _surge_onset(model, log, alarm, found, has_outgrown)
    if since is None:
        return None
    is_largest = news.shock and view.max_mag is not None and news.shock[1] >= view.max_mag
    view = view._replace(
        status=UPDATED,
        notice=Notice(now, MAIN_SHOCK if news.shock else SURGE, news.shock or told.shock),
        place=found.anchor if is_largest else view.place,
        news_place=found.anchor,
    )
    urgency = now, max(found.urgency[1], describing.priority(alarm, now))
    alarm = drawing.joined(model, log, alarm._replace(latest=view, news_since=since, urgency=urgency), found)
    notice = view.notice._replace(size=alarm.latest.recent_observed)
    if not (news.shock or notice.adds_to(told, model.day * DAY)):
        return None
    return alarm._replace(latest=alarm.latest._replace(notice=notice))


def _surge_onset(model: Model, log: EventLog, alarm: Alarm, found: Alarm, has_outgrown: bool) -> int | None:
    """Since when the place that crossed stands out most from its own past, if it does so enough."""
    now, view = found.seen, alarm.latest
    time = following.own_events(log.memory(now), found.latest._replace(change_time=view.change_time))["time"]
    starts = np.unique(time[time > view.notice.time])
    if not len(starts):
        return None
    rate = np.maximum(describing.own_past(model, time, starts, now, view.change_time), found.usual)
    count = len(time) - time.searchsorted(starts) - (not model.interval_days)  # a start is no evidence itself
    expected = rate * ((now - starts + 1) / DAY + model.interval_days)
    evidence = count * np.log(np.maximum(count, 1) / expected) - count + expected
    evidence[count < _SURGE_RATIO * expected] = 0
    if evidence.max() >= _SURGE_EVIDENCE:
        return int(starts[evidence.argmax()])
    return max(found.latest.change_time, view.change_time) if has_outgrown else None
