"""Decides whether a rise in the whole area's rate is general, or only the sum of the local alarms."""

from collections.abc import Collection

import numpy as np

from detector.alarms import describing, drawing, following, surroundings
from detector.alarms.alarm import Alarm
from detector.alarms.alert import SURGE, UPDATED
from detector.alarms.growth import FACTOR
from detector.alarms.log import EventLog
from detector.alarms.notices import Notice
from detector.baseline.rates import total
from detector.model import Model
from detector.scanning.channels import REGIONAL

_LEAST_SHARE = 0.1  # at least this fraction of the expected events is taken to lie outside local alarms
_EVEN = 1 / 3  # outside them, a sudden rise needs this fraction of the whole area's rate ratio


def is_news(model: Model, log: EventLog, alarms: Collection[Alarm], found: Alarm) -> bool:
    """Whether a crossing of the whole area's statistic opens an alarm."""
    now = found.seen
    if any(one.is_open(now) and (one.latest.kind == REGIONAL or one.is_spoken_for(now)) for one in alarms):
        return False
    return is_general(model, log, alarms, found, _EVEN)


def is_general(
    model: Model, log: EventLog, alarms: Collection[Alarm], found: Alarm, least: float = 0
) -> bool:
    """Whether the rise remains when local alarms and their aftershock zones are left out.

    The rate ratio there must also be `least` times that of the whole area, or more.
    """
    view, rates = found.latest, model.rates
    events = following.own_events(log.memory(found.seen), view)
    is_elsewhere, was_elsewhere = np.ones(len(events), bool), np.ones(len(rates.weights), bool)
    for alarm in alarms:
        if alarm.is_local and not alarm.merged and alarm.until >= view.change_time:
            is_elsewhere &= ~surroundings.explains(model, alarm, events["x"], events["y"])
            was_elsewhere &= ~surroundings.explains(model, alarm, rates.longitude, rates.latitude)
    count, share = int(is_elsewhere.sum()), total(rates.weights[was_elsewhere]) / rates.total
    expected = (view.recent_expected or 0) * max(share, _LEAST_SHARE)
    return count >= least * share * len(events) and describing.exceeds(count, expected)


def told_of_tripling(model: Model, log: EventLog, alarms: Collection[Alarm], found: Alarm) -> Alarm | None:
    """The regional alarm, new or open, that reports a tripling. None if as much was already reported."""
    now, view = found.seen, found.latest
    going_on = [alarm for alarm in alarms if alarm.is_open(now)]
    if any(alarm.is_spoken_for(now) for alarm in going_on):
        return None
    if not (alarm := next((one for one in going_on if one.latest.kind == REGIONAL), None)):
        return found
    last = alarm.latest.notice
    rate = (last.size or 0) / max(describing.usual_days(model, alarm.news_since, last.time), 1e-9)
    if last.time >= view.change_time or (not alarm.former_rate and rate >= FACTOR * found.former_rate):
        return None
    view = alarm.latest._replace(status=UPDATED, notice=Notice(now, SURGE, None, view.observed))
    alarm = alarm._replace(
        latest=view, news_since=found.news_since, former_rate=found.former_rate, urgency=found.urgency
    )
    return drawing.draw(model, log, alarm)
