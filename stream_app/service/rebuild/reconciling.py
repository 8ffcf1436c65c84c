"""Works out the alerts that turn the published alarms into those of a new scan."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

from sqlalchemy import Row

from detector.alarms.alert import (
    CLOSED,
    CORRECTED,
    MERGED,
    OPENED,
    PLAIN_REASONS,
    RETRACTED,
    REVISED,
    RULE,
    UPDATED,
    Alert,
)
from detector.alarms.present import Present
from detector.model import Model
from stream_app.service.rebuild.evidence import Losses
from stream_app.service.rebuild.rule_news import with_trips

# These properties depend on the order in which events arrived. The others follow from the events alone.
ORDER_DEPENDENT = {"alarm_id", "revision", "status", "notify", "reason", "summary"}
ORDER_DEPENDENT |= {"takes_back", "takes_back_partly", "rules", "rules_taken_back"}


class Scope(NamedTuple):
    """The times that decide which published alarms a new scan may change."""

    since: int  # alarms that had ended by then stay as they are
    seen_from: int  # alarms detected before this lie outside the scan
    pruned_before: int  # alarms that began before this have lost events
    clock: int
    news_from: int  # a notification from before this time is too old to send


class Outcome(NamedTuple):
    """The alerts to publish, the ids and revisions for `Ledger.rename`, and the alarms counted by outcome."""

    alerts: list[Alert]
    names: dict[str, tuple[str, int]]
    fates: Counter[str]  # unchanged, revised, new, merged or retracted


class Reconciler:
    """Pairs each alarm of the new scan with the most similar published alarm, and gives it that id."""

    def __init__(
        self,
        model: Model,
        scope: Scope,
        published: Sequence[Row],
        replayed: Sequence[Alert],
        losses: Losses,
        events_of: Callable[[Alert], list[Row]],
    ) -> None:
        """`published` are rows of `alarms`. The ids in `replayed` must differ from all of theirs.

        `replayed` must hold only those trips of rules that are still to be notified. `events_of` gives the
        stored events of an alert, in time order.
        """
        self._model, self._scope, self._losses, self._events_of = model, scope, losses, events_of
        self._old = {row.alarm_id: self._as_alert(row) for row in published if row.status != RETRACTED}
        self._histories: dict[str, list[Alert]] = defaultdict(list)
        for alert in replayed:
            self._histories[alert.alarm_id].append(alert)
        self._new = {alarm_id: history[-1] for alarm_id, history in self._histories.items()}
        self._ids = self._pair()  # maps the new scan's ids to published ids

    def reconcile(self) -> Outcome:
        """Revise the alarms that survive, announce the new ones, and dismiss the rest."""
        outcome = Outcome([], {}, Counter())
        for alarm_id, new in self._new.items():
            old = self._old[self._ids[alarm_id]] if alarm_id in self._ids else None
            alerts = []
            if old and self._may_change(old, new):
                alerts = self._revise(old, new)
                outcome.fates["revised" if alerts else "unchanged"] += 1
            elif not old and self._in_scope(new):
                alerts = self._announce(new)
                outcome.fates["new"] += 1
            last = alerts[-1] if alerts else old or new
            outcome.names[alarm_id] = last.alarm_id, last.revision
            outcome.alerts.extend(alerts)
        for alarm_id in sorted(self._old.keys() - self._ids.values()):
            if self._may_change(old := self._old[alarm_id]) and (alerts := self._dismiss(old)):
                outcome.alerts.extend(alerts)
                outcome.fates["revised" if alerts[-1].status == CLOSED else alerts[-1].status] += 1
        outcome.alerts.sort(key=lambda alert: alert.status == MERGED)  # a merge follows the alarm it names
        return outcome

    def _as_alert(self, row: Row) -> Alert:
        values, settings = row._asdict(), self._model.settings
        shared = {field.name: values[field.name] for field in fields(Alert) if field.name in values}
        shared |= {"rules": (), "zones": tuple(row.zones or ())}
        return Alert(
            **shared, place=(row.longitude, row.latitude), plane=settings.plane, timezone=settings.timezone
        )

    def _in_scope(self, alarm: Alert) -> bool:
        return _is_open(alarm) or alarm.time >= self._scope.since

    def _end(self, alarm: Alert) -> int:
        return max(alarm.time, self._scope.clock) if _is_open(alarm) else alarm.time

    def _fully_seen(self, alarm: Alert) -> bool:
        return alarm.detected_at >= self._scope.seen_from and alarm.change_time >= self._scope.pruned_before

    def _may_change(self, old: Alert, new: Alert | None = None) -> bool:
        """Whether a published alarm may be corrected: an ended one only if all its events were scanned."""
        if _is_open(old) or (new and _is_open(new)):
            return True
        return self._fully_seen(old) and any(self._in_scope(one) for one in (old, new) if one)

    def _overlap(self, one: Alert, other: Alert) -> bool:
        if one.change_time > self._end(other) or other.change_time > self._end(one):
            return False
        if (one.kind == "regional") != (other.kind == "regional"):
            return False
        grid = self._model.grid
        return one.region.intersects(other.region) or grid.near(one.region, other.region, grid.delta_km)

    def _pair(self) -> dict[str, str]:
        """The published id for each new alarm that overlaps a published one. The closest pairs come first.

        The same moment of detection counts most, then that neither has merged, then nearness in time.
        """

        def distance(old: Alert, new: Alert) -> tuple:
            apart, merged = abs(old.detected_at - new.detected_at), [old.status, new.status].count(MERGED)
            return apart > 0, merged, apart, old.region.hausdorff_distance(new.region)

        pairs = sorted(
            (distance(old, new), old.alarm_id, new.alarm_id)
            for old in self._old.values()
            for new in self._new.values()
            if (old.kind == RULE) == (new.kind == RULE) and self._overlap(old, new)
        )
        ids: dict[str, str] = {}
        taken = set()
        for _, old_id, new_id in pairs:
            if new_id not in ids and old_id not in taken:
                ids[new_id] = old_id
                taken.add(old_id)
        return ids

    def _silenced(self, alert: Alert) -> Alert:
        """The alert without the detector's notification, and with `merged_into` as a published id."""
        heir = alert.merged_into and self._ids.get(alert.merged_into, alert.merged_into)
        reason = REVISED if alert.notify else alert.reason
        return with_trips(replace(alert, merged_into=heir, notify=False, reason=reason), alert.trips)

    def _news(self, new: Alert, after: float = -math.inf) -> Alert | None:
        """The detector's latest notification for an open alarm, if it is recent and later than `after`."""
        told = [
            alert
            for alert in self._histories[new.alarm_id]
            if alert.notify and alert.reason != RULE and alert.time > after
        ]
        return told[-1] if told and _is_open(new) and told[-1].time >= self._scope.news_from else None

    def _announce(self, new: Alert) -> list[Alert]:
        """The whole history of an alarm that was never published. The detector notifies once at most."""
        news = self._news(new)
        return [alert if alert is news else self._silenced(alert) for alert in self._histories[new.alarm_id]]

    def _revise(self, old: Alert, new: Alert) -> list[Alert]:
        """The alerts that turn `old` into `new`: corrections, unsent rule trips, then the new state."""
        news = self._news(new, after=old.time)
        tripped = [
            one if one is news else self._silenced(one) for one in self._histories[new.alarm_id] if one.trips
        ]
        alert = with_trips(self._silenced(new), ())
        if _is_open(alert):
            alert = replace(alert, status=UPDATED, reason=REVISED)
            if news and not news.trips:
                alert = replace(alert, notify=True, reason=news.reason, severity=news.severity)
        corrections = self._corrections(old, alert)
        if tripped:  # the last of these may be the present state
            is_said = bool(new.trips) and not alert.notify
        elif corrections:
            is_said = _is_open(alert) and not alert.notify
        else:
            is_said = _says_the_same(old, alert)
        alerts = [*corrections, *(replace(one, status=UPDATED) for one in tripped), *[alert] * (not is_said)]
        return [
            replace(one, alarm_id=old.alarm_id, revision=at)
            for at, one in enumerate(alerts, old.revision + 1)
        ]

    def _corrections(self, old: Alert, new: Alert) -> list[Alert]:
        """One revision after `old` for each of its notifications that is taken back."""
        return [
            replace(
                new,
                revision=revision,
                notify=False,
                reason=REVISED if self._is_over(old) and not (lost.shock or lost.rules) else CORRECTED,
                taken_back=lost,
            )
            for revision, lost in enumerate(self._losses.taken_back.get(old.alarm_id, []), old.revision + 1)
        ]

    def _is_over(self, old: Alert) -> bool:
        """Whether the alarm ended so long ago that only a false shock or rule trip deserves a correction."""
        return not _is_open(old) and old.time < self._scope.news_from

    def _dismiss(self, old: Alert) -> list[Alert]:
        """The final alerts for an alarm that the new scan lacks. It gets only corrections if already merged.

        The alarm is merged if another alarm holds its evidence, closed if its events were not all scanned,
        and otherwise retracted.
        """
        heirs = (
            self._ids.get(one.alarm_id, one.alarm_id)
            for one in self._new.values()
            if one.status != MERGED
            and (one.alarm_id in self._ids or self._in_scope(one))
            and (one.kind != RULE or old.kind == RULE or old.alarm_id in self._losses.tripped)
            and self._overlap(old, one)
        )
        heir = None if old.alarm_id in self._losses.void else next(heirs, None)
        lost = self._losses.taken_back.get(old.alarm_id, [])
        if heir and (old.merged_into == heir or old.merged_into in self._ids.values()):
            return self._corrections(old, self._recounted(old))
        status = MERGED if heir else RETRACTED if self._fully_seen(old) else CLOSED
        time = old.time if self._is_over(old) else max(old.time, self._scope.clock)
        last = replace(old, status=status, reason=PLAIN_REASONS[status], merged_into=heir, priority=0.0)
        last = replace(last, revision=old.revision + 1, time=time, notify=False, **Present()._asdict())
        last = self._recounted(last)
        if status != RETRACTED:
            return self._corrections(old, last) or [last]
        named = max(lost, key=lambda one: one.magnitude, default=None)
        # If a `rule` alarm has lost no notification, it is gone only because the rules were changed.
        is_old_news = (
            not named
            if old.kind == RULE
            else self._is_over(old) and not (named and (named.shock or named.rules))
        )
        return [replace(last, taken_back=named, reason=REVISED if is_old_news else RETRACTED)]

    def _recounted(self, alert: Alert) -> Alert:
        """The alert with its counts taken from the current events. Unchanged if some may have been pruned."""
        if alert.change_time < self._scope.pruned_before:
            return alert
        own = self._events_of(alert)
        recent = [event for event in own if event.time >= (alert.recent_since or alert.change_time)]
        return replace(
            alert,
            observed=len(own),
            max_mag=_largest(own),
            recent_observed=len(recent),
            recent_max_mag=_largest(recent),
            last_event_at=own[-1].time if own else None,
        )


def _largest(events: Sequence[Row]) -> float | None:
    return max((event.mag for event in events if event.mag is not None), default=None)


def _is_open(alarm: Alert) -> bool:
    return alarm.status in (OPENED, UPDATED)


def _says_the_same(old: Alert, new: Alert) -> bool:
    if old.status != new.status and not (_is_open(old) and _is_open(new)):
        return False
    if new.status == MERGED:
        return old.merged_into == new.merged_into
    before, after = (one.to_feature()["properties"] for one in (old, new))  # rounded as they are stored
    compared = after.keys() - ORDER_DEPENDENT
    if old.recurrence_is_bound is None:  # stored before schema 0004: new properties are no change
        compared -= {"last_event_at", "recurrence_is_bound", *Present._fields}
    if old.severity is None:  # likewise before 0005
        compared -= {"severity"}
    return all(before[name] == after[name] for name in compared) and old.region.equals(new.region)
