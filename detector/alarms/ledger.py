"""Publishes alerts, so that what consumers have received matches the alarms in the current fold."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

import numpy as np

from detector import archive, stored
from detector.alarms import carrying, following, sequencing, succession
from detector.alarms.alarm import Alarm, Origin, View
from detector.alarms.alert import (
    CLOSED,
    MAIN_SHOCK,
    MERGED,
    NEW,
    OPENED,
    PLAIN_REASONS,
    RETRACTED,
    REVISED,
    RULE,
    SETTLED,
    UPDATED,
    Alert,
    TakenBack,
)
from detector.alarms.fold import Fold, Standing
from detector.alarms.growth import Growth
from detector.alarms.log import EventLog
from detector.alarms.notices import FRESH
from detector.alarms.published import Published
from detector.alarms.reports import Report
from detector.alarms.step import Views
from detector.alarms.succession import Orphan
from detector.alarms.told import Review, Told
from detector.model import Model
from detector.rules.rule import Rules
from detector.rules.trips import RuleHistory, tallies_from_plain
from detector.scanning.sensitivity import Sensitivity, sensitivity
from detector.units import BEGINNING, DAY, to_datetime


class Ledger:
    """Gives alarms their ids, and turns each change in an alarm into alerts."""

    def __init__(
        self, model: Model, monitor: str = "stscore", warm: bool = True, rules: RuleHistory | None = None
    ) -> None:
        """A `warm` ledger starts with the crossings that were still active at the end of the reference."""
        self.model, self.monitor = model, monitor
        self._clock, self._day = BEGINNING, model.day * DAY
        base = Standing(BEGINNING, model.rule if warm else model.rule.cold(), {})
        self._fold = Fold(model, EventLog(model.day), base, rules or RuleHistory())
        self._published: dict[Origin, Published] = {}
        self._absorbed: list[Orphan] = []  # published as merged; a later rewind may bring them back
        self._told = Told(model)
        self._issued: dict[str, int] = {}  # ids that a rewind could generate again, with their times

    def fold(self, reports: Iterable[Report], clock: int | None, floor: int) -> list[Alert]:
        """Apply the reports of one whole batch, at most one per tile. Returns the alerts in time order.

        1. Rewind to the first event that has changed, and fold again from there.
        2. Find the notifications that have lost their evidence, and the notices and trips that are new.
        3. Pass the ids of undone or recently merged alarms to the matching alarms of the new fold.
        4. Publish each alarm's changes, and merge or retract the alarms that did not come back.
        """
        self._clock, reports = BEGINNING if clock is None else clock, list(reports)
        head, before = self._fold.head.time, self._fold.alarms | self._unmatched()
        views, orphans = self._refold(reports, before, min(floor, self._clock))
        review = Review({}, {}, {})
        if reports:
            review = self._told.review(self._fold, views, min(one.since for one in reports))
        orphans = self._adopt(orphans)
        absorbed = self._adopt(self._absorbed, within=FRESH * self._day)
        self._absorbed = [one for one in absorbed if one.published.alarm_id not in review.lost]
        alerts = []
        for alarm in sorted(self._fold.alarms.values(), key=sequencing.heirs_first):
            alerts += self._catch_up(
                alarm, views.get(alarm.origin, []), head, before.get(alarm.origin), review
            )
        for orphan in (*orphans, *(one for one in absorbed if one.published.alarm_id in review.lost)):
            alerts += self._dismiss(orphan, review.lost.get(orphan.published.alarm_id, []))
        self._forget(min(floor, self._clock))
        return sequencing.in_time_order(alerts)

    def alarms(self) -> list[Alert]:
        """The latest alert of each open alarm, oldest first."""
        published = (self._published[origin] for origin in sorted(self._published))
        return [self._alert(one) for one in published if one.view.status in (OPENED, UPDATED)]

    @property
    def rules(self) -> RuleHistory:
        """The current fixed rules, and the earlier ones."""
        return self._fold.rules

    def change_rules(self, rules: Rules, reach: int) -> None:
        """Apply these rules to all events after the latest one so far.

        An event more than `reach` ahead of the clock may have a wrong date, so it does not count as the
        latest.
        """
        fold = self._fold
        seen = self.events if self._clock == BEGINNING else fold.log.between(BEGINNING, self._clock + reach)
        since = int(seen["time"][-1]) + 1 if len(seen) else BEGINNING
        history = self.rules.changed(since, rules)
        self._fold = Fold(self.model, fold.log, fold.base, history, fold.floor)
        self._told.pass_over_trips(self._fold)

    @property
    def events(self) -> np.ndarray:
        """The `SCORED` events still in the log, with their thresholds and crossings filled in."""
        return self._fold.log.events

    @property
    def thresholds(self) -> dict[int, np.ndarray]:
        """Each channel's γ for the events last folded, keyed by the time from which it applied."""
        return self._fold.thresholds

    def views(self) -> dict[str, View]:
        """Each alarm's view at its last event, by id. That can be later than its last alert."""
        alarms = self._fold.alarms
        return {one.alarm_id: alarms[origin].latest for origin, one in self._published.items()}

    def levels(self, since: int) -> list[tuple[int, int, float]]:
        """(hour, tile, highest W/γ) from the hour of `since` on. Valid until the next `fold`."""
        return self._fold.log.hourly_peaks(since)

    @property
    def present_thresholds(self) -> np.ndarray:
        """Each channel's γ after the last event. `sensitivity` changes only with these."""
        return self._fold.head.rule.thresholds

    def sensitivity(self) -> Sensitivity:
        """The smallest shock and the smallest burst that would notify now."""
        return sensitivity(self.model.rule.watch, self.present_thresholds)

    def rename(self, names: Mapping[str, tuple[str, int]], taken: Mapping[str, int]) -> None:
        """Change the alarms' ids. `names` maps each current id to the new id and its latest revision.

        `taken` maps ids that must never be issued to their times of detection.
        """
        for origin, one in self._published.items():
            alarm_id, revision = names[one.alarm_id]
            heir = one.merged_into and names[one.merged_into][0]
            self._published[origin] = one._replace(alarm_id=alarm_id, revision=revision, merged_into=heir)
        self._told.rename({former: alarm_id for former, (alarm_id, _) in names.items()})
        self._issued |= taken

    def _unmatched(self) -> dict[Origin, Alarm]:
        """The published alarms that `restore` did not reproduce. They count as undone.

        `restore` folds the events above the floor again, and another release or version of GEOS may draw
        different regions.
        """
        return {
            origin: carrying.from_view(self.model, origin, one.view, self._clock)
            for origin, one in self._published.items()
            if origin not in self._fold.alarms
        }

    def _refold(
        self, reports: list[Report], before: dict[Origin, Alarm], floor: int
    ) -> tuple[Views, list[Orphan]]:
        """Fold again from the first change. Returns the views to publish, and the alarms that were undone."""
        self._fold.trim()
        views = self._fold.take(reports, floor) if reports else {}
        after = self._fold.alarms
        undone = (origin for origin in sorted(before) if origin not in after and origin in self._published)
        return views, [Orphan(self._published.pop(origin), before[origin]) for origin in undone]

    def _adopt(self, orphans: list[Orphan], within: float = math.inf) -> list[Orphan]:
        """Pass each orphan's id to the new alarm that is most like it. Returns those left over."""
        unnamed = [alarm for origin, alarm in self._fold.alarms.items() if origin not in self._published]
        adopted, left = succession.adopt(self._told, orphans, unnamed, within)
        self._published |= adopted
        return left

    def _catch_up(
        self, alarm: Alarm, views: list[View], head: int, before: Alarm | None, review: Review
    ) -> list[Alert]:
        """The alerts that bring one alarm's published state up to date.

        Before this batch the alarm was `before`, and the log ended at `head`.
        """
        standing, last = alarm.standing(self._clock), self._published.get(alarm.origin)
        news = {view.notice.time: view for view in review.news.get(alarm.origin, [])}
        lost = review.lost.get(last.alarm_id, []) if last else []
        trips = review.trips.get(alarm.origin, {})
        if last is None and alarm.merged and not (news or trips) and (alarm.origin[0] <= head or not views):
            return []  # it was merged before it was ever published, so its heir covers it
        due = [view for view in views if view is not standing and (not last or view.time > last.view.time)]
        if not last and not due and standing.status == CLOSED:
            due = [alarm.shown]
        if last and not (due or news or lost or trips) and self._says_the_same(last, standing):
            self._published[alarm.origin] = last._replace(view=standing)
            return []
        # A late notice is sent with the current figures, unless the alarm has had another since or has ended.
        notices = {view.notice.time for view in (*due, standing) if view.status in (OPENED, UPDATED)}
        due = [*(view for time, view in news.items() if time not in notices), *due, standing]
        telling = sequencing.with_trips(due, views, news, trips)
        alerts: list[Alert] = []
        if last and lost:
            view, tripped = telling[0]
            first = last._replace(view=view, merged_into=self._heir_id(view))
            last = self._published[alarm.origin] = (corrections := sequencing.corrections(first, lost))[-1]
            alerts += map(self._alert, corrections)
            if view.status in (OPENED, UPDATED) and view.notice.time not in news and not tripped:
                del telling[0]
        # Only the alarm's own past counts, since an event elsewhere may be dated years ahead.
        known = before.latest.time if before else head
        for view, tripped in telling:
            is_revised = view is standing and all(view is not one for one in views if known < one.time)
            told = news.pop(view.notice.time, None)
            last = self._next(last, alarm.origin, view, bool(told), is_revised)
            if last.notify:
                self._told.notices.note(last.alarm_id, alarm.origin, told or view, self.events)
            if tripped:
                last = last._replace(notify=True, trips=tripped, reason=last.reason if last.notify else RULE)
                self._told.trips.note(last.alarm_id, alarm.origin, tripped)
            self._published[alarm.origin] = last
            alerts.append(self._alert(last))
        return alerts

    def _next(
        self, last: Published | None, origin: Origin, view: View, is_news: bool, is_revised: bool
    ) -> Published:
        """The revision after `last`. It notifies if the detector opens the alarm or has a new notice."""
        notice, heir = view.notice, self._heir_id(view)
        if last is None and view.kind == RULE:
            return Published(self._issue(origin), 1, view, heir, REVISED)
        if last is None:
            reason = MAIN_SHOCK if notice.reason == MAIN_SHOCK and notice.time == view.time else NEW
            return Published(self._issue(origin), 1, view, heir, reason, notify=True)
        if view.status in (CLOSED, MERGED):
            reason = SETTLED if view.settled and view.status == CLOSED else PLAIN_REASONS[view.status]
        else:
            reason = notice.reason if is_news else REVISED if is_revised else PLAIN_REASONS[UPDATED]
        return last.followed_by(reason, view=view, merged_into=heir, notify=is_news)

    def _says_the_same(self, last: Published, view: View) -> bool:
        if view.status == MERGED:
            return last.merged_into == self._heir_id(view)
        if last.view.status == MERGED:
            return False
        if last.view is view:
            return True
        said = last.view
        if said.gravest is None:  # an older format; gaining a severity needs no revision
            said = said._replace(severity=view.severity, gravest=view.gravest)
        return said[1:] == view[1:] and (said.status == CLOSED) == (view.status == CLOSED)

    def _heir_id(self, view: View) -> str | None:
        origin = view.merged_into
        while origin and origin not in self._published:
            origin = self._fold.alarms[origin].latest.merged_into
        return self._published[origin].alarm_id if origin else None

    def _dismiss(self, orphan: Orphan, lost: list[TakenBack]) -> list[Alert]:
        """Publish an orphan as merged if another alarm now has its evidence, and otherwise as retracted."""
        last, origin = orphan.published, succession.heir(self._told, orphan, self._fold.alarms)
        heir = self._published[origin].alarm_id if origin else None
        view = last.view._replace(time=max(last.view.time, self._clock), priority=0.0)
        if orphan.alarm.carried_until is None:  # else the log may never have had its first events
            view = following.counted_anew(self.model, self._fold.log, view, orphan.alarm.usual)
        if not heir or self._told.is_void(last.alarm_id, orphan.alarm.is_rule):
            self._told.retract(last.alarm_id)
            named = max(lost, key=lambda one: one.magnitude, default=None)
            last = last.followed_by(RETRACTED, view=view._replace(status=RETRACTED), merged_into=None)
            return [self._alert(last._replace(taken_back=named and named._replace(is_partial=False)))]
        merged = last._replace(view=view._replace(status=MERGED), merged_into=heir)
        revisions = sequencing.corrections(merged, lost)
        if not lost and heir != last.merged_into:
            revisions = [merged.followed_by(MERGED)]
        self._absorbed.append(Orphan(revisions[-1], orphan.alarm) if revisions else orphan)
        return list(map(self._alert, revisions))

    def _issue(self, origin: Origin) -> str:
        """A new, unused id. An alarm that comes back after a retraction therefore gets a different one."""
        seeds = (f"{self.model.fingerprint} {origin} {attempt}".encode() for attempt in count())
        day = to_datetime(origin[0]).date().isoformat().replace("-", "")
        ids = (f"{day}-{hashlib.blake2b(seed, digest_size=5).hexdigest()}" for seed in seeds)
        alarm_id = next(one for one in ids if one not in self._issued)
        self._issued[alarm_id] = origin[0]
        return alarm_id

    def _alert(self, published: Published) -> Alert:
        return published.to_alert(self.model, self.monitor, self.rules.present.zones)

    def _forget(self, floor: int) -> None:
        self._fold.forget(floor)
        self._published = {
            origin: one for origin, one in self._published.items() if origin in self._fold.alarms
        }
        self._told.forget(floor)
        self._absorbed = [
            one
            for one in self._absorbed
            if one.alarm.origin[0] >= floor - FRESH * self._day or self._told.has_any(one.published.alarm_id)
        ]
        # An alarm that was merged before it was ever announced may need an id long after it opened.
        live = {origin[0] for origin in self._fold.alarms}
        self._issued = {name: time for name, time in self._issued.items() if time >= floor or time in live}

    def snapshot(self) -> bytes:
        """The whole state, for `restore` or `inherit`."""
        base = self._fold.base
        going_on = (one for one in self._fold.alarms.values() if one.is_open(self._clock))
        state = {
            "model": self.model.fingerprint,
            "monitor": self.monitor,
            "clock": self._clock,
            "floor": self._fold.floor,
            "base": [base.time, [alarm.to_plain() for alarm in base.alarms.values()]],
            "growth": tuple(base.growth),
            "open": [alarm.to_plain() for alarm in going_on],
            "published": [(origin, *one.to_plain()) for origin, one in sorted(self._published.items())],
            "absorbed": [(one.to_plain(), alarm.to_plain()) for one, alarm in self._absorbed],
            **self._told.to_plain(),
            "rules": self.rules.to_plain(),
            "tallies": {key: tuple(tally) for key, tally in base.tallies.items()},
            "issued": self._issued,
        }
        arrays = archive.prefixed("rule", base.rule.state()) | archive.prefixed(
            "log", self._fold.log.state(base.time)
        )
        return stored.pack("ledger", state, arrays)

    @classmethod
    def restore(cls, model: Model, data: bytes) -> "Ledger":
        """The ledger that wrote this `snapshot`. For a snapshot in an older format, use `inherit`."""
        state, arrays = stored.unpack("ledger", data, model.fingerprint)
        ledger, (time, alarms) = cls._resume(model, state), state["base"]
        rule = model.rule.restore(model.rule.watch, archive.section("rule", arrays))
        growth = Growth.from_plain(state.get("growth", []))
        tallies = tallies_from_plain(state.get("tallies", {}))
        base = Standing(
            time, rule, {one.origin: one for one in map(Alarm.from_plain, alarms)}, growth, tallies
        )
        log = EventLog.restore(model.day, archive.section("log", arrays))
        ledger._fold = Fold(model, log, base, ledger.rules, state["floor"])
        ledger._absorbed = list(map(Orphan.from_plain, state["absorbed"]))
        return ledger

    @classmethod
    def inherit(
        cls, model: Model, data: bytes, reports: Sequence[Report], floor: int, warm: bool = True
    ) -> "Ledger":
        """A ledger that continues the open alarms of a snapshot from another model, or in an older format.

        `reports` are this model's, for all events so far. They train its thresholds, but open no alarm before
        the floor. An alarm that they open after the floor is published by the next `fold`.
        """
        state, arrays = stored.unpack("ledger", data)
        ledger = cls._resume(model, state, warm)
        base = ledger._fold.base._replace(tallies=carrying.tallies_at_start(model, state, arrays))
        fold = Fold(model, ledger._fold.log, base, ledger.rules)
        ledger._fold = carrying.carry_on(fold, state, reports, floor)
        alarms = ledger._fold.alarms
        # Keep only those merged alarms whose trips may still have to be taken back.
        merged = list(map(Orphan.from_plain, state["absorbed"])) if "rules" in state else []
        merged += [
            Orphan(one, carrying.from_view(model, origin, one.view, ledger._clock))
            for origin, one in ledger._published.items()
            if origin not in alarms
        ]
        ledger._absorbed = [one for one in merged if ledger._told.trips.of(one.published.alarm_id)]
        ledger._published = {origin: one for origin, one in ledger._published.items() if origin in alarms}
        for origin, one in ledger._published.items():  # a recount alone needs no alert
            ledger._published[origin] = one._replace(view=alarms[origin].standing(ledger._clock))
        ledger._told.notices.keep_borne_out(ledger.events)
        ledger._told.pass_over_trips(ledger._fold)
        return ledger

    @classmethod
    def _resume(cls, model: Model, state: dict, warm: bool = True) -> "Ledger":
        ledger = cls(model, state["monitor"], warm, RuleHistory.from_plain(state.get("rules")))
        ledger._told = Told.restore(model, state)
        ledger._clock, ledger._issued = state["clock"], state["issued"]
        ledger._published = {tuple(origin): Published.from_plain(one) for origin, *one in state["published"]}
        return ledger
