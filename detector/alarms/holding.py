"""How long an alarm stays open, and when it is due to be redrawn."""

import math

from detector.alarms import describing
from detector.alarms.alarm import GROWTH, Alarm, Lease
from detector.model import Model
from detector.units import DAY

ELEVATED = 2.5  # an alarm stays open while its rate is above this multiple of the usual rate
_PATIENT_GAPS = 6  # it survives a silence of this many mean gaps at that rate
# Limits on that silence, in detector days: 3.5 ≤ silence ≤ clip(the alarm's age / 2, 21, 70).
_HOLD = (3.5, 21.0, 70.0)


def wound(model: Model, alarm: Alarm, usual_around: float) -> Alarm:
    """The alarm with its leases, which keep it open, and the event counts at which it is next redrawn."""
    view, now, day = alarm.latest, alarm.seen, model.day * DAY
    elevated = alarm.elevated
    if view.notice.time == now or not elevated:
        # A faint change stays open while the rate is nearer to the notified rate than to the usual one.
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
