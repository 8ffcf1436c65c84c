"""How long an alarm is held open, and when it is due to be drawn again."""

import math

from detector.alarms import describing
from detector.alarms.alarm import GROWTH, Alarm, Lease
from detector.model import Model
from detector.units import DAY

ELEVATED = 2.5  # an alarm lasts while events come at more than so many times the usual rate,
_PATIENT_GAPS = 6  # and outlasts a silence of so many gaps at that rate,
_HOLD = (3.5, 21.0, 70.0)  # detector days: at least the first; at most half its age, within the other two


def wound(model: Model, alarm: Alarm, usual_around: float) -> Alarm:
    """The alarm with the rates that keep it open, and the counts at which it is due again."""
    view, now, day = alarm.latest, alarm.seen, model.day * DAY
    elevated = alarm.elevated
    if view.notice.time == now or not elevated:
        # A faint change lasts while the rate is nearer to the one that was told than to the usual one.
        days = max(describing.usual_days(model, view.change_time, now), model.day / 24)
        elevated = ELEVATED if view.notice.shock else (1 + view.observed / days / alarm.usual) / 2
        elevated = min(max(elevated, 1.1), ELEVATED)
    steps = DAY / (elevated * alarm.usual), DAY / (ELEVATED * max(usual_around, alarm.usual))
    least, short, long = (one * day for one in _HOLD)
    patience = _PATIENT_GAPS * steps[0] * ((ELEVATED - 1) / (elevated - 1)) ** 2
    hold = math.ceil(min(max(patience, least), max((now - view.change_time) / 2, short), long))
    until = now + hold if view.notice.time == now else alarm.leases[0].until
    own, around = (
        Lease(one, min(math.ceil(step), hold))
        for one, step in zip((until, max(until, alarm.leases[1].until)), steps, strict=True)
    )
    more = math.ceil((GROWTH - 1) * view.observed - 1e-9)
    return alarm._replace(
        elevated=elevated,
        hold=hold,
        leases=(own, around),
        until=max(alarm.until, until),
        due=(more, math.ceil(math.sqrt(view.observed) + max(usual_around - alarm.usual, 0) * hold / DAY) + 1),
    )
