"""Which letter, if any, an alert or a change of the monitor's condition means for one recipient."""

from typing import NamedTuple

from detector.alarms.alert import CORRECTED, ENDED, OPENED, SETTLED, UPDATED
from detector.alarms.wording import Properties
from stream_app.notify.letters import Letter, Letters, resolving, severity_of_trouble
from stream_app.notify.progress import Progress, ToldAlarm
from stream_app.notify.subscriptions import Subscription
from stream_app.store.condition import WATCHING


class Chooser(NamedTuple):
    """Chooses one recipient's letters.

    The subscription decides which notifications are sent. Follow-ups go to those who got the notification.
    """

    subscription: Subscription
    letters: Letters

    def news(self, alert: Properties, progress: Progress) -> Letter | None:
        """The letter for a notification that this recipient subscribes to, or None.

        PagerDuty does not page again for an open incident, so to page again it is resolved and reopened.
        """
        if not (alert["notify"] and self.subscription.wants(alert)):
            return None
        alarm_id = alert["alarm_id"]
        key, told = self.letters.incident("alarm", alarm_id), progress.open.get(alarm_id, ToldAlarm())
        renews = (told.severity and told.is_paged_anew_by(alert)) or progress.may_have_forgotten(alarm_id)
        return self.letters.of_alert(alert)._replace(triggers=key, resolves=(key,) if renews else ())

    def sequel(self, alert: Properties, progress: Progress) -> Letter | None:
        """The letter for a correction, a retraction or an end, or None. A merge only resolves incidents."""
        alarm_id = alert["alarm_id"]
        ended = tuple(self.letters.incident("alarm", one) for one in progress.incidents_ended_by(alert))
        is_forgotten_end = (
            alert["reason"] in (ENDED, SETTLED)
            and progress.may_have_forgotten(alarm_id)
            and self.subscription.wants(alert)
        )
        if alert["notify"] or not (progress.takes_back(alert) or progress.ends(alert) or is_forgotten_end):
            return resolving(ended) if ended else None
        has_incident = progress.open.get(alarm_id, ToldAlarm()).severity is not None
        is_added = has_incident and alert["reason"] == CORRECTED and alert["status"] in (OPENED, UPDATED)
        key = self.letters.incident("alarm", alarm_id) if is_added else None
        return self.letters.of_alert(alert)._replace(resolves=ended, triggers=key)

    def condition(self, told: str, state: str, words: str) -> Letter | None:
        """The letter for a change of the monitor's state from `told` to `state`, or None.

        A recipient who was warned of a problem also learns when it becomes less severe, or ends.
        """
        pages = state != WATCHING and self.subscription.wants_trouble(severity_of_trouble(state))
        if state == told or (told == WATCHING and not pages):
            return None
        letter = self.letters.of_condition(state, words)
        return letter._replace(
            severity=letter.severity if pages else None,
            resolves=() if told == WATCHING else (self.letters.incident("condition", told),),
            triggers=self.letters.incident("condition", state) if pages else None,
        )
