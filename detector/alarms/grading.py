"""The severity of the detector's notifications."""

from detector.alarms.alarm import View
from detector.alarms.alert import MAIN_SHOCK
from detector.alarms.log import EventLog
from detector.model import Model
from detector.scanning.channels import MAGNITUDE
from detector.severities import CRITICAL, INFO, WARNING

STRONG = 6.0  # a shock of this magnitude is critical, however common it is in the monitor
RARE_DAYS = 3 * 365.25  # so is one with this recurrence interval. Shocks at the threshold come a few a year


def severity_of_notice(model: Model, log: EventLog, view: View) -> str:
    """The severity of a view's notice. The view must be from the time of that notice.

    A shock is critical if it is strong or rare, and otherwise a warning. A rise is a warning if half of its
    events came in the last two days, and otherwise info.
    """
    if view.notice.reason == MAIN_SHOCK and view.notice.shock:
        time, mag = view.notice.shock
        events = log.between(time - 1, time)
        days = events["recurrence_days"][(events["channel"] == MAGNITUDE) & (events["mag"] == mag)]
        rarest = float(days.max(initial=0))
        return (
            CRITICAL if mag >= STRONG or rarest >= RARE_DAYS or model.rule.watch.is_bound(rarest) else WARNING
        )
    lately = (view.present.last_day or 0) + (view.present.day_before or 0)
    return WARNING if 2 * lately >= (view.recent_observed or view.observed) else INFO
