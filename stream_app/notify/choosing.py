"""Which letter, if any, an alert or a change of the monitor's condition means for one recipient."""

from typing import NamedTuple

from detector.alarms.alert import CORRECTED, ENDED, OPENED, SETTLED, UPDATED
from detector.alarms.wording import Properties
from stream_app.notify.letters import Letter, Letters, resolving, severity_of_trouble
from stream_app.notify.progress import Progress, ToldAlarm
from stream_app.notify.subscriptions import Subscription
from stream_app.store.condition import WATCHING


class Chooser(NamedTuple):
    """News goes by the subscription. What follows from it goes to whoever was told."""

    subscription: Subscription
    letters: Letters

    def news(self, alert: Properties, progress: Progress) -> Letter | None:
        """PagerDuty pages nobody for an incident that is open, so that is resolved and opened anew."""
        if not (alert["notify"] and self.subscription.wants(alert)):
            return None
        alarm_id = alert["alarm_id"]
        key, told = self.letters.incident("alarm", alarm_id), progress.open.get(alarm_id, ToldAlarm())
        renews = (told.severity and told.is_paged_anew_by(alert)) or progress.may_have_forgotten(alarm_id)
        return self.letters.of_alert(alert)._replace(triggers=key, resolves=(key,) if renews else ())

    def sequel(self, alert: Properties, progress: Progress) -> Letter | None:
        """A correction, a retraction or an end. A merge only resolves an incident."""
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
        """Whoever was told of a trouble also hears when it gives way to a lesser one, or is over."""
        pages = state != WATCHING and self.subscription.wants_trouble(severity_of_trouble(state))
        if state == told or (told == WATCHING and not pages):
            return None
        letter = self.letters.of_condition(state, words)
        return letter._replace(
            severity=letter.severity if pages else None,
            resolves=() if told == WATCHING else (self.letters.incident("condition", told),),
            triggers=self.letters.incident("condition", state) if pages else None,
        )
