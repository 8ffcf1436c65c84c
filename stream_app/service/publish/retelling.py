"""Works out which alerts to publish after a restore, given those that had been published before it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from detector.alarms.alert import CLOSED, CORRECTED, MERGED, NEW, OPENED, RETRACTED, REVISED, RULE, UPDATED
from detector.alarms.notices import SAME_SHOCK
from detector.alarms.present import Present
from detector.alarms.wording import Wording, moment
from detector.model import Model
from detector.rules.rule import FixedRule
from detector.rules.trip import Trip
from detector.severities import gravest
from detector.units import format_time
from stream_app.exports.criteria import OPEN
from stream_app.exports.features import Feature
from stream_app.service.publish.news_items import NewsItem, meet, news_items, pair, said
from stream_app.service.publish.support import Support

_SILENT: dict[str, Any] = {"notify": False, "reason": REVISED, "rules": [], "takes_back": None}
_SILENT |= {"rules_taken_back": [], "takes_back_partly": False}
_OF_THE_ROUTE = {"revision", "status", "summary", *_SILENT}  # ignored when comparing an alarm's states


class Account(NamedTuple):
    """The history of the alarms according to one side: the alerts topic, or the ledger.

    `before` has the backup's notifications, its corrections and each alarm's latest alert. `since` has that
    side's alerts after the backup.
    """

    before: Sequence[Feature]
    since: Sequence[Feature]

    def latest(self) -> dict[str, Feature]:
        """The latest alert of each alarm."""
        return {said(one, "alarm_id"): one for one in (*self.before, *self.since)}

    def items(self) -> list[NewsItem]:
        """The items of all its notifications."""
        return news_items((*self.before, *self.since))


def _state(alert: Feature) -> str:
    return UPDATED if said(alert, "status") == OPENED else said(alert, "status")


def _time(alert: Feature, name: str = "time") -> int:
    return moment(said(alert, name))


def _says_the_same(one: Feature, other: Feature) -> bool:
    if _state(one) != _state(other):
        return False
    if _state(one) in (MERGED, RETRACTED):
        return said(one, "merged_into") == said(other, "merged_into")
    names = (one["properties"].keys() & other["properties"].keys()) - _OF_THE_ROUTE
    return one["geometry"] == other["geometry"] and all(
        said(one, name) == said(other, name) for name in names
    )


class Retelling:
    """Computes the alerts that bring the topic's alarms to the ledger's state, without notifying twice."""

    def __init__(
        self, model: Model, rules: Mapping[str, FixedRule], support: Support, topic: Account, ledger: Account
    ) -> None:
        self._model, self._rules, self._support, self._made = model, rules, support, ledger.since
        self._wording = Wording(model.settings.timezone, model.settings.plane)
        self._published, self._present = topic.latest(), ledger.latest()
        told, made = [one for one in topic.items() if one.stands], ledger.items()
        self._dismissals = {
            alarm_id: dismissal
            for alarm_id, last in self._published.items()
            if alarm_id not in self._present and (dismissal := self._dismissal(last, told))
        }
        self._final = self._published | self._present | self._dismissals
        self._heard_of = {one.alarm_id for one in told}
        # A retraction takes back all notifications of its alarm.
        self._told = [one for one in told if _state(self._final[one.alarm_id]) != RETRACTED]
        self._repeats = pair(model, rules, made, self._told)
        repeating = set(self._repeats.values())
        self._untold: dict[str, list[NewsItem]] = defaultdict(list)  # items never published, by alert id
        for item in made:
            if item.stands and item not in repeating:
                self._untold[item.alert["id"]].append(item)

    def alerts(self) -> list[Feature]:
        """The alerts to publish, in order, for `add_alerts` to number.

        1. The ledger's alerts since the backup that report something new, or are later than the topic's.
        2. Notifications from before the backup that the topic has taken back, and the ledger has not.
        3. The ledger's latest state of each alarm, if the topic would otherwise end on a different one.
        4. The end of each alarm that the ledger does not have.
        5. A correction of each notification that the events no longer support.
        """
        alerts = list(filter(None, map(self._retold, self._made)))
        made = {one["id"] for one in self._made}
        alerts += filter(
            None, (self._told_again(some) for at, some in self._untold.items() if at not in made)
        )
        latest = self._published | {said(one, "alarm_id"): one for one in alerts}
        for alarm_id, present in self._present.items():
            if alarm_id not in latest or not _says_the_same(latest[alarm_id], present):
                alerts.append(self._quiet(present))
        for alarm_id, dismissal in self._dismissals.items():
            # Place the merge early, so that an open alarm's recipients get the later alerts of the alarm that
            # absorbs it.
            heir = said(dismissal, "merged_into") if _state(self._published[alarm_id]) == UPDATED else None
            after_heir = (at for at, one in enumerate(alerts, 1) if said(one, "alarm_id") == heir)
            alerts.insert(next(after_heir, len(alerts)), dismissal)
        return [*alerts, *self._corrections()]

    def _changed(self, alert: Feature, about: Sequence[NewsItem] = (), **changes: Any) -> Feature:
        """The alert with these changes, and a summary of the items `about`. By default it does not notify."""
        properties = alert["properties"] | _SILENT | changes
        if properties["status"] not in OPEN:
            properties |= Present()._asdict()
        if properties.get("longitude") is not None:  # the first release's alerts have no summary
            shock = next(((one.time, one.shock) for one in about if one.shock is not None), None)
            trips = list(map(self._trip, about)) if all(one.rule for one in about) else []
            properties["summary"] = self._wording.summary(properties, shock, None, trips)
        return alert | {"properties": properties}

    def _trip(self, item: NewsItem) -> Trip:
        """Reconstruct a rule's trip, as far as the alert and the rule allow."""
        name, place = str(item.rule), (said(item.alert, "longitude"), said(item.alert, "latitude"))
        if rule := self._rules.get(name):
            return Trip(item.time, name, rule.severity, place, None, None, rule.count, rule.within)
        return Trip(item.time, name, said(item.alert, "severity"), place, None, None)

    def _telling(self, alert: Feature, items: Sequence[NewsItem]) -> Feature:
        """The alert, turned into a notification of these items. They must come from one notification."""
        first, rules = items[0], [one.rule for one in items if one.rule]
        reason = RULE if first.rule else said(first.alert, "reason") or NEW
        severities = (self._trip(one).severity for one in items)
        severity = gravest(severities) if first.rule else said(first.alert, "severity")
        told = {"notify": True, "reason": reason, "rules": rules, "notified_at": format_time(first.time)}
        return self._changed(alert, items, severity=severity, **told)

    def _retold(self, alert: Feature) -> Feature | None:
        """A ledger's alert in the form to publish. None if it adds nothing and the topic has a later one."""
        if items := self._untold.get(alert["id"]):
            return alert if len(items) == len(news_items([alert])) else self._telling(alert, items)
        last = self._published.get(said(alert, "alarm_id"))
        if last and (_state(last) == RETRACTED or _time(alert) <= _time(last)):
            return None
        return self._quiet(alert)

    def _told_again(self, items: Sequence[NewsItem]) -> Feature | None:
        """Notify again of items that the topic took back, if their alarm is still open.

        None if events from that time may be missing, since those may be why the items were taken back.
        """
        present, time = self._present[items[0].alarm_id], items[0].time
        is_due = _state(present) == UPDATED and self._support.has_all(time - SAME_SHOCK, time + SAME_SHOCK)
        return self._telling(present, items) if is_due else None

    def _quiet(self, alert: Feature) -> Feature:
        """The alert without its notification or correction. An end or a retraction that is new is kept."""
        alarm_id, state = said(alert, "alarm_id"), _state(alert)
        if state == RETRACTED:
            return self._changed(alert, reason=RETRACTED if alarm_id in self._heard_of else REVISED)
        last = self._published.get(alarm_id)
        is_old = last and (_time(alert) <= _time(last) if state == UPDATED else _state(last) == state)
        return self._changed(alert) if is_old or said(alert, "notify") or said(alert, "takes_back") else alert

    def _is_gone(self, told: NewsItem) -> bool:
        """Whether a published item no longer holds.

        The ledger decides if it has the item, or else the events.
        """
        return not self._repeats[told].stands if told in self._repeats else self._lacks_events(told)

    def _lacks_events(self, told: NewsItem) -> bool:
        """Whether the events contradict an item that the ledger did not repeat.

        This is never so for a rise, which another notification may have replaced.
        """
        if told.shock is not None:
            return self._support.has_lost_shock(told.alert, told.time, told.shock)
        rule = self._rules.get(told.rule or "")
        return bool(rule and self._support.has_all(told.time - rule.within, told.time))

    def _corrections(self) -> Iterator[Feature]:
        notifications = defaultdict(list)
        for item in self._told:
            notifications[item.alarm_id, item.time].append(item)
        for (alarm_id, time), items in notifications.items():
            if gone := list(filter(self._is_gone, items)):
                yield self._changed(
                    self._final[alarm_id],
                    gone,
                    reason=CORRECTED,
                    takes_back=format_time(time),
                    rules_taken_back=list(dict.fromkeys(one.rule for one in gone if one.rule)),
                    takes_back_partly=len(gone) < len(items),
                )

    def _until(self, alert: Feature) -> int:
        return max(_time(alert), self._support.clock) if _state(alert) == UPDATED else _time(alert)

    def _heir(self, lost: Feature) -> str | None:
        """The id of the ledger's alarm that overlaps `lost` in time and place, and was detected nearest to
        it.
        """
        heirs = (
            (abs(_time(one, "detected_at") - _time(lost, "detected_at")), alarm_id)
            for alarm_id, one in self._present.items()
            if _state(one) in (UPDATED, CLOSED)
            if _time(one, "change_time") <= self._until(lost)
            and _time(lost, "change_time") <= self._until(one)
            if meet(self._model, one, lost)
        )
        return min(heirs, default=(0, None))[1]

    def _dismissal(self, last: Feature, told: Sequence[NewsItem]) -> Feature | None:
        """The final alert for an alarm that the ledger does not have, or None if none is needed.

        The alarm is merged if another alarm overlaps it, retracted if it has lost events, and otherwise
        closed.
        """
        if _state(last) in (MERGED, RETRACTED):
            return None
        ended: dict[str, Any] = {"time": format_time(self._until(last)), "priority": 0.0}
        if heir := self._heir(last):
            return self._changed(last, status=MERGED, reason=MERGED, merged_into=heir, **ended)
        own = [one for one in told if one.alarm_id == said(last, "alarm_id")]
        is_void = bool(own) and all(map(self._lacks_events, own))
        if is_void or any(map(self._support.has_lost_events, (*(one.alert for one in own), last))):
            return self._changed(last, status=RETRACTED, reason=RETRACTED, **ended)
        return self._changed(last, status=CLOSED, **ended) if _state(last) == UPDATED else None
