"""Keeps what has been published in step with the fold of the tiles' events."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from detector import archive, stored
from detector.alarms import carrying, following
from detector.alarms.alarm import Alarm, Origin, View
from detector.alarms.alert import (
    CLOSED,
    CORRECTED,
    MAIN_SHOCK,
    MERGED,
    NEW,
    OPENED,
    PLAIN_REASONS,
    RETRACTED,
    REVISED,
    SETTLED,
    UPDATED,
    Alert,
    TakenBack,
)
from detector.alarms.fold import Fold, Standing, Views
from detector.alarms.growth import Growth
from detector.alarms.log import EventLog
from detector.alarms.notices import FRESH
from detector.alarms.published import Published
from detector.alarms.reports import Report
from detector.alarms.taking_back import Notifications, Review
from detector.model import Model
from detector.scanning.channels import REGIONAL
from detector.scanning.sensitivity import Sensitivity, sensitivity
from detector.units import BEGINNING, DAY, to_datetime


class Orphan(NamedTuple):
    """A published alarm whose opening a rewind has undone, as it stood before."""

    published: Published
    alarm: Alarm


class Ledger:
    """Names the alarms, and turns each change of them into alerts."""

    def __init__(self, model: Model, monitor: str = "stscore", warm: bool = True) -> None:
        """A warm ledger knows what was still going on at the end of the reference."""
        self.model, self.monitor = model, monitor
        self._clock, self._day = BEGINNING, model.day * DAY
        self._fold = Fold(
            model, EventLog(model.day), Standing(BEGINNING, model.rule if warm else model.rule.cold(), {})
        )
        self._published: dict[Origin, Published] = {}
        self._absorbed: list[Orphan] = []  # announced as merged. A later rewind may bring them back
        self._notifications = Notifications(model)
        self._issued: dict[str, int] = {}  # ids that a rewind could arrive at again, and their times

    def fold(self, reports: Iterable[Report], clock: int | None, floor: int) -> list[Alert]:
        """Take the reports of one whole batch, at most one a tile. Returns the alerts in time order.

        1. Undo the fold back to the first event that has changed, and fold again from there.
        2. Find which notifications have lost their evidence, and which notices are news.
        3. Give the ids of alarms that were undone, or lately merged away, to their likes in the new fold.
        4. Publish what has changed of each alarm, and merge or retract those that did not come back.
        """
        self._clock, reports = BEGINNING if clock is None else clock, list(reports)
        head, before = self._fold.head.time, self._fold.alarms | self._unmatched()
        views, orphans = self._refold(reports, before, min(floor, self._clock))
        review = Review({}, {})
        if reports:
            review = self._notifications.review(views, self.events, min(one.since for one in reports))
        orphans = self._adopt(orphans)
        absorbed = self._adopt(self._absorbed, within=FRESH * self._day)
        self._absorbed = [one for one in absorbed if one.published.alarm_id not in review.lost]
        alerts = []
        for alarm in sorted(self._fold.alarms.values(), key=_heirs_first):
            alerts += self._catch_up(
                alarm, views.get(alarm.origin, []), head, before.get(alarm.origin), review
            )
        for orphan in (*orphans, *(one for one in absorbed if one.published.alarm_id in review.lost)):
            alerts += self._dismiss(orphan, review.lost.get(orphan.published.alarm_id, []))
        self._forget(min(floor, self._clock))
        return _in_time_order(alerts)

    def alarms(self) -> list[Alert]:
        """The latest alert of each open alarm, oldest first."""
        published = (self._published[origin] for origin in sorted(self._published))
        return [self._alert(one) for one in published if one.view.status in (OPENED, UPDATED)]

    @property
    def events(self) -> np.ndarray:
        """The `SCORED` events that it still has, as the bar has judged them."""
        return self._fold.log.events

    @property
    def thresholds(self) -> dict[int, np.ndarray]:
        """Each channel's γ, by the time from which it held, for the events that were last judged."""
        return self._fold.thresholds

    def views(self) -> dict[str, View]:
        """By id, each alarm that it still has, as of its last event, which may follow its last alert."""
        alarms = self._fold.alarms
        return {one.alarm_id: alarms[origin].latest for origin, one in self._published.items()}

    def levels(self, since: int) -> list[tuple[int, int, float]]:
        """Hours, tiles and their highest W/γ, from the hour of `since` on. It holds until the next `fold`."""
        return self._fold.log.hourly_peaks(since)

    @property
    def present_thresholds(self) -> np.ndarray:
        """Each channel's γ after the last event. `sensitivity` changes only with these."""
        return self._fold.head.rule.thresholds

    def sensitivity(self) -> Sensitivity:
        """What it takes to notify now."""
        return sensitivity(self.model.rule.watch, self.present_thresholds)

    def rename(self, names: Mapping[str, tuple[str, int]], taken: Mapping[str, int]) -> None:
        """Go on under other ids. `names` gives, by present id, the new id and its latest revision.

        `taken` are ids that must never be issued, with their times of detection.
        """
        for origin, one in self._published.items():
            alarm_id, revision = names[one.alarm_id]
            heir = one.merged_into and names[one.merged_into][0]
            self._published[origin] = one._replace(alarm_id=alarm_id, revision=revision, merged_into=heir)
        told = self._notifications.told
        told[:] = [one._replace(alarm_id=names[one.alarm_id][0]) for one in told]
        self._issued |= taken

    def _unmatched(self) -> dict[Origin, Alarm]:
        """The published alarms that `restore` did not arrive at again. They count as undone.

        It folds the events above the floor anew, and another release or another GEOS may draw them otherwise.
        """
        return {
            origin: carrying.from_view(self.model, origin, one.view, self._clock)
            for origin, one in self._published.items()
            if origin not in self._fold.alarms
        }

    def _refold(
        self, reports: list[Report], before: dict[Origin, Alarm], floor: int
    ) -> tuple[Views, list[Orphan]]:
        """Fold again from the first change. Returns the views worth an alert, and the alarms undone."""
        self._fold.trim()
        views = self._fold.take(reports, floor) if reports else {}
        after = self._fold.alarms
        undone = (origin for origin in sorted(before) if origin not in after and origin in self._published)
        return views, [Orphan(self._published.pop(origin), before[origin]) for origin in undone]

    def _overlap(self, one: Alarm, other: Alarm) -> bool:
        """Whether two alarms were going on within δ of each other. A regional one meets no local one."""
        first, second, grid = one.latest, other.latest, self.model.grid
        if first.change_time > other.until or second.change_time > one.until:
            return False
        if (first.kind == REGIONAL) != (second.kind == REGIONAL):
            return False
        return first.region.intersects(second.region) or grid.near(first.region, second.region, grid.delta_km)

    def _carries_on(self, orphan: Orphan, alarm: Alarm) -> bool:
        """Whether an alarm overlaps the orphan, or now has some of its news."""
        told = self._notifications.of(orphan.published.alarm_id)
        return any(one.holder == alarm.origin for one in told) or self._overlap(orphan.alarm, alarm)

    def _adopt(self, orphans: list[Orphan], within: float = math.inf) -> list[Orphan]:
        """Pass each orphan's id to the new alarm that is most like it. Returns those left over.

        The two must have opened `within` so many milliseconds of each other.
        """
        unnamed = [alarm for origin, alarm in self._fold.alarms.items() if origin not in self._published]
        pairs = sorted(
            (old.merged + new.merged, abs(old.origin[0] - new.origin[0]), -_shared(old, new), at, new.origin)
            for at, (_, old) in enumerate(orphans)
            for new in unnamed
            if abs(old.origin[0] - new.origin[0]) <= within and self._carries_on(orphans[at], new)
        )
        left = dict(enumerate(orphans))
        for *_, at, origin in pairs:
            if at in left and origin not in self._published:
                self._published[origin] = left.pop(at).published
        return list(left.values())

    def _catch_up(
        self, alarm: Alarm, views: list[View], head: int, before: Alarm | None, review: Review
    ) -> list[Alert]:
        """Publish what is new. Until this batch the alarm was `before`, and the log ended at `head`."""
        standing, last = alarm.standing(self._clock), self._published.get(alarm.origin)
        news = {view.notice.time: view for view in review.news.get(alarm.origin, [])}
        lost = review.lost.get(last.alarm_id, []) if last else []
        if last is None and alarm.merged and not news and (alarm.origin[0] <= head or not views):
            return []  # it exists only in a rewritten past, and its heir speaks for it
        due = [view for view in views if view is not standing and (not last or view.time > last.view.time)]
        if not last and not due and standing.status == CLOSED:
            due = [alarm.shown]
        if last and not (due or news or lost) and self._says_the_same(last, standing):
            self._published[alarm.origin] = last._replace(view=standing)
            return []
        # Late news is told with the present figures, unless the alarm has since had other news or has ended.
        notices = {view.notice.time for view in (*due, standing) if view.status in (OPENED, UPDATED)}
        due = [*(view for time, view in news.items() if time not in notices), *due, standing]
        alerts: list[Alert] = []
        if last and lost:
            first = last._replace(view=due[0], merged_into=self._heir_id(due[0]))
            last = self._published[alarm.origin] = (corrections := _corrections(first, lost))[-1]
            alerts += map(self._alert, corrections)
            if due[0].status in (OPENED, UPDATED) and due[0].notice.time not in news:
                del due[0]
        # Only the alarm's own past counts, since an event elsewhere may be dated years ahead.
        known = before.latest.time if before else head
        for view in due:
            is_revised = view is standing and all(view is not one for one in views if known < one.time)
            told = news.pop(view.notice.time, None)
            last = self._published[alarm.origin] = self._next(
                last, alarm.origin, view, bool(told), is_revised
            )
            if last.notify:
                self._notifications.note(last.alarm_id, alarm.origin, told or view, self.events)
            alerts.append(self._alert(last))
        return alerts

    def _next(
        self, last: Published | None, origin: Origin, view: View, is_news: bool, is_revised: bool
    ) -> Published:
        """The revision after `last`. It notifies if it is the first, or has news that nobody was told."""
        notice, heir = view.notice, self._heir_id(view)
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
        return last.view is view or (
            last.view[1:] == view[1:] and (last.view.status == CLOSED) == (view.status == CLOSED)
        )

    def _heir_id(self, view: View) -> str | None:
        origin = view.merged_into
        while origin and origin not in self._published:
            origin = self._fold.alarms[origin].latest.merged_into
        return self._published[origin].alarm_id if origin else None

    def _dismiss(self, orphan: Orphan, lost: list[TakenBack]) -> list[Alert]:
        """Announce an orphan as merged if another alarm now holds its evidence, and else as retracted."""
        last, alarms = orphan.published, self._fold.alarms
        heirs = (
            one for one in sorted(alarms) if not alarms[one].merged and self._carries_on(orphan, alarms[one])
        )
        heir = next((self._published[origin].alarm_id for origin in heirs), None)
        view = last.view._replace(time=max(last.view.time, self._clock), priority=0.0)
        if orphan.alarm.carried_until is None:  # else the log may never have had its first events
            view = following.counted_anew(self.model, self._fold.log, view, orphan.alarm.usual)
        if not heir or self._notifications.is_void(last.alarm_id):
            self._notifications.retract(last.alarm_id)
            named = max(lost, key=lambda one: one.magnitude, default=None)
            last = last.followed_by(RETRACTED, view=view._replace(status=RETRACTED), merged_into=None)
            return [self._alert(last._replace(taken_back=named))]
        merged = last._replace(view=view._replace(status=MERGED), merged_into=heir)
        revisions = _corrections(merged, lost)
        if not lost and heir != last.merged_into:
            revisions = [merged.followed_by(MERGED)]
        self._absorbed.append(Orphan(revisions[-1], orphan.alarm) if revisions else orphan)
        return list(map(self._alert, revisions))

    def _issue(self, origin: Origin) -> str:
        """An id that was never issued. So an alarm that comes back after a retraction gets a new one."""
        seeds = (f"{self.model.fingerprint} {origin} {attempt}".encode() for attempt in count())
        day = to_datetime(origin[0]).date().isoformat().replace("-", "")
        ids = (f"{day}-{hashlib.blake2b(seed, digest_size=5).hexdigest()}" for seed in seeds)
        alarm_id = next(one for one in ids if one not in self._issued)
        self._issued[alarm_id] = origin[0]
        return alarm_id

    def _alert(self, published: Published) -> Alert:
        view, model = published.view, self.model
        fields: dict[str, Any] = view._asdict() | {"merged_into": published.merged_into}
        del fields["notice"], fields["settled"], fields["present"]
        if view.status in (OPENED, UPDATED):
            fields |= view.present._asdict()
            fields["status"] = OPENED if published.revision == 1 else UPDATED
        if view.expected is None:
            days = (view.time - view.change_time) / DAY + model.interval_days
            fields["expected"] = float(model.usual_per_day(view.region)) * days
        return Alert(
            **fields,
            monitor=self.monitor,
            alarm_id=published.alarm_id,
            revision=published.revision,
            notify=published.notify,
            reason=published.reason,
            notified_at=view.notice.time,
            recurrence_is_bound=model.rule.watch.is_bound(view.recurrence_days),
            shock=view.notice.shock,
            taken_back=published.taken_back,
            area_km2=model.grid.area_km2(view.region),
            interval_days=model.interval_days,
            plane=model.settings.plane,
            timezone=model.settings.timezone,
        )

    def _forget(self, floor: int) -> None:
        self._fold.forget(floor)
        self._published = {
            origin: one for origin, one in self._published.items() if origin in self._fold.alarms
        }
        self._notifications.forget(floor)
        self._absorbed = [
            one
            for one in self._absorbed
            if one.alarm.origin[0] >= floor - FRESH * self._day
            or self._notifications.of(one.published.alarm_id)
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
            "notifications": [one.to_plain() for one in self._notifications.told],
            "issued": self._issued,
        }
        arrays = archive.prefixed("rule", base.rule.state()) | archive.prefixed(
            "log", self._fold.log.state(base.time)
        )
        return stored.pack("ledger", state, arrays)

    @classmethod
    def restore(cls, model: Model, data: bytes) -> "Ledger":
        """The ledger that wrote this `snapshot`. One of an earlier format is carried on with `inherit`."""
        state, arrays = stored.unpack("ledger", data, model.fingerprint)
        ledger, (time, alarms) = cls._resume(model, state), state["base"]
        rule = model.rule.restore(model.rule.watch, archive.section("rule", arrays))
        growth = Growth.from_plain(state.get("growth", []))
        base = Standing(time, rule, {one.origin: one for one in map(Alarm.from_plain, alarms)}, growth)
        ledger._fold = Fold(
            model, EventLog.restore(model.day, archive.section("log", arrays)), base, state["floor"]
        )
        ledger._absorbed = [
            Orphan(Published.from_plain(one), Alarm.from_plain(alarm)) for one, alarm in state["absorbed"]
        ]
        ledger._notifications = Notifications.restore(model, state)
        return ledger

    @classmethod
    def inherit(
        cls, model: Model, data: bytes, reports: Sequence[Report], floor: int, warm: bool = True
    ) -> "Ledger":
        """A ledger that carries on the open alarms of another model's snapshot, or of an earlier format's.

        `reports` are this model's, of all events so far. Its bar learns from them, but they open no alarm
        before the floor. One that they open after it is announced by the next `fold`.
        """
        state, _ = stored.unpack("ledger", data)
        ledger = cls._resume(model, state, warm)
        ledger._fold = carrying.carry_on(ledger._fold, state, reports, floor)
        alarms = ledger._fold.alarms
        ledger._published = {origin: one for origin, one in ledger._published.items() if origin in alarms}
        for origin, one in ledger._published.items():  # to have been counted anew is worth no alert
            ledger._published[origin] = one._replace(view=alarms[origin].standing(ledger._clock))
        ledger._notifications = Notifications.restore(model, state)
        ledger._notifications.keep_borne_out(ledger.events)
        return ledger

    @classmethod
    def _resume(cls, model: Model, state: dict, warm: bool = True) -> "Ledger":
        ledger = cls(model, state["monitor"], warm)
        ledger._clock, ledger._issued = state["clock"], state["issued"]
        ledger._published = {tuple(origin): Published.from_plain(one) for origin, *one in state["published"]}
        return ledger


def _corrections(last: Published, lost: list[TakenBack]) -> list[Published]:
    """One revision after `last` for each notification that is taken back."""
    return [
        last.followed_by(CORRECTED, revision=revision, taken_back=one)
        for revision, one in enumerate(lost, last.revision + 1)
    ]


def _heirs_first(alarm: Alarm) -> tuple[bool, int, Origin]:
    """An alarm needs its id before another can be said to have merged into it."""
    return alarm.merged, -alarm.until if alarm.merged else 0, alarm.origin


def _shared(one: Alarm, other: Alarm) -> float:
    first, second = one.latest.region, other.latest.region
    return (first & second).area / max(first.area, second.area)


def _in_time_order(alerts: list[Alert]) -> list[Alert]:
    """An alarm's own revisions keep their order, and a `merged` follows its heir's alert of that moment."""
    return sorted(alerts, key=lambda alert: (alert.time, alert.status in (MERGED, CLOSED, RETRACTED)))
