"""Keeps what has been published in step with the fold of the tiles' events."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from detector import archive, stored
from detector.alarms import carrying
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
)
from detector.alarms.fold import Fold, Standing, Views
from detector.alarms.log import EventLog
from detector.alarms.notices import FRESH, SAME_SHOCK, Notice, Shock
from detector.alarms.published import FAR_LARGER, Published
from detector.alarms.reports import Report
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
        self._issued: dict[str, int] = {}  # ids that a rewind could arrive at again, and their times

    def fold(self, reports: Iterable[Report], clock: int | None, floor: int) -> list[Alert]:
        """Take the reports of one whole batch, at most one a tile. Returns the alerts in time order.

        1. Undo the fold back to the first event that has changed, and fold again from there.
        2. Give the ids of alarms that were undone, or lately merged away, to their likes in the new fold.
        3. Mark what was told as told in whichever alarm may now hold its evidence.
        4. Publish what has changed of each alarm, and merge or retract those that did not come back.
        """
        self._clock = BEGINNING if clock is None else clock
        head, before = self._fold.head.time, self._fold.alarms | self._unmatched()
        views, orphans = self._refold(list(reports), before, min(floor, self._clock))
        orphans = self._adopt(orphans)
        self._absorbed = self._adopt(self._absorbed, within=FRESH * self._day)
        self._pass_on([*orphans, *self._lost_news(before)])
        alerts = []
        for alarm in sorted(self._fold.alarms.values(), key=_heirs_first):
            alerts += self._catch_up(alarm, views.get(alarm.origin, []), head, before.get(alarm.origin))
        for orphan in orphans:
            alerts += self._dismiss(orphan)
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

    def _adopt(self, orphans: list[Orphan], within: float = math.inf) -> list[Orphan]:
        """Pass each orphan's id to the new alarm that is most like it. Returns those left over.

        The two must have opened `within` so many milliseconds of each other.
        """
        unnamed = [alarm for origin, alarm in self._fold.alarms.items() if origin not in self._published]
        pairs = sorted(
            (old.merged + new.merged, abs(old.origin[0] - new.origin[0]), -_shared(old, new), at, new.origin)
            for at, (_, old) in enumerate(orphans)
            for new in unnamed
            if abs(old.origin[0] - new.origin[0]) <= within and self._overlap(old, new)
        )
        left = dict(enumerate(orphans))
        for *_, at, origin in pairs:
            if at in left and origin not in self._published:
                self._published[origin] = left.pop(at).published
        return list(left.values())

    def _lost_news(self, before: dict[Origin, Alarm]) -> list[tuple[Published, Alarm]]:
        """The alarms from which a rewind has just taken their latest news, as they stood `before`."""
        return [
            (one, before[origin])
            for origin, one in sorted(self._published.items())
            if origin in before
            and before[origin].latest.notice.time > self._fold.alarms[origin].latest.notice.time
        ]

    def _pass_on(self, tellers: list[tuple[Published, Alarm]]) -> None:
        """Mark what these alarms have told as told in each alarm that overlaps them."""
        for published, alarm in tellers:
            for origin, one in self._published.items():
                informed = one.having_told(published.told, published.told_mag)
                if informed != one and self._overlap(alarm, self._fold.alarms[origin]):
                    self._published[origin] = informed

    def _catch_up(self, alarm: Alarm, views: list[View], head: int, before: Alarm | None) -> list[Alert]:
        """Publish what is new. Until this batch the alarm was `before`, and the log ended at `head`."""
        standing, last = alarm.standing(self._clock), self._published.get(alarm.origin)
        if last is None and alarm.merged and (alarm.origin[0] <= head or not views):
            return []  # it exists only in a rewritten past, and its heir speaks for it
        news = [view for view in views if view is not standing and (not last or view.time > last.view.time)]
        if not last and not news and standing.status == CLOSED:
            news = [alarm.shown]
        if last and not news and self._says_the_same(last, standing):
            self._published[alarm.origin] = last._replace(view=standing)
            return []
        # Only the alarm's own past counts, since an event elsewhere may be dated years ahead.
        alerts, known = [], before.latest.time if before else head
        for view in (*news, standing):
            is_revised = view is standing and all(view is not one for one in views if known < one.time)
            last = self._published[alarm.origin] = self._next(last, alarm.origin, view, is_revised)
            alerts.append(self._alert(last))
        return alerts

    def _next(self, last: Published | None, origin: Origin, view: View, is_revised: bool) -> Published:
        """The revision after `last`. It notifies if it is the first, or has news that nobody was told."""
        notice, heir = view.notice, self._heir_id(view)
        if last is None:
            reason = MAIN_SHOCK if notice.reason == MAIN_SHOCK and notice.time == view.time else NEW
            first = Published(self._issue(origin), 1, view, heir, notice, reason, notify=True)
            return first.having_told(notice, view.max_mag)
        revision = last._replace(revision=last.revision + 1, view=view, merged_into=heir, notify=False)
        if view.status in (CLOSED, MERGED):
            is_settled = view.settled and view.status == CLOSED
            return revision._replace(reason=SETTLED if is_settled else PLAIN_REASONS[view.status])
        if notice.adds_to(last.told, self._day) or last.has_understated(notice):
            return revision._replace(reason=notice.reason, notify=True).having_told(notice, view.max_mag)
        if shock := self._lost_shock(last.view.notice, view):
            return revision._replace(reason=CORRECTED, taken_back=shock, told=notice, told_mag=view.max_mag)
        return revision._replace(reason=REVISED if is_revised else PLAIN_REASONS[UPDATED])

    def _lost_shock(self, former: Notice, view: View) -> Shock | None:
        """The shock of the `former` notice, if revisions have withdrawn it or made it far smaller."""
        if former.reason != MAIN_SHOCK or former.shock is None or view.notice == former:
            return None
        time, least = former.shock[0], former.shock[1] - FAR_LARGER
        is_recent = view.recent_since is not None and view.recent_since <= time
        mags = [view.recent_max_mag if is_recent else view.max_mag]
        # A rewind may have given the shock to another alarm.
        notices = (alarm.latest.notice for alarm in self._fold.alarms.values())
        mags += [one.shock[1] for one in notices if one.shock and abs(one.shock[0] - time) <= SAME_SHOCK]
        return None if any(mag is not None and mag > least for mag in mags) else former.shock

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

    def _dismiss(self, orphan: Orphan) -> list[Alert]:
        """Announce an orphan as merged if another alarm now holds its evidence, and else as retracted."""
        last, alarms = orphan.published, self._fold.alarms
        heirs = (
            one
            for one in sorted(alarms)
            if not alarms[one].merged and self._overlap(orphan.alarm, alarms[one])
        )
        heir = next((self._published[origin].alarm_id for origin in heirs), None)
        if heir and heir == last.merged_into:
            self._absorbed.append(orphan)
            return []
        status = MERGED if heir else RETRACTED
        view = last.view._replace(status=status, time=max(last.view.time, self._clock), priority=0.0)
        dismissed = last._replace(
            revision=last.revision + 1, view=view, merged_into=heir, reason=status, notify=False
        )
        if heir:
            self._absorbed.append(Orphan(dismissed, orphan.alarm))
        return [self._alert(dismissed)]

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
            shock=published.taken_back if published.reason == CORRECTED else view.notice.shock,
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
        oldest = floor - FRESH * self._day
        self._absorbed = [one for one in self._absorbed if one.alarm.origin[0] >= oldest]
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
            "open": [alarm.to_plain() for alarm in going_on],
            "published": [(origin, *one.to_plain()) for origin, one in sorted(self._published.items())],
            "absorbed": [(one.to_plain(), alarm.to_plain()) for one, alarm in self._absorbed],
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
        base = Standing(time, rule, {one.origin: one for one in map(Alarm.from_plain, alarms)})
        ledger._fold = Fold(
            model, EventLog.restore(model.day, archive.section("log", arrays)), base, state["floor"]
        )
        ledger._absorbed = [
            Orphan(Published.from_plain(one), Alarm.from_plain(alarm)) for one, alarm in state["absorbed"]
        ]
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
        return ledger

    @classmethod
    def _resume(cls, model: Model, state: dict, warm: bool = True) -> "Ledger":
        ledger = cls(model, state["monitor"], warm)
        ledger._clock, ledger._issued = state["clock"], state["issued"]
        ledger._published = {tuple(origin): Published.from_plain(one) for origin, *one in state["published"]}
        return ledger


def _heirs_first(alarm: Alarm) -> tuple[bool, int, Origin]:
    """An alarm needs its id before another can be said to have merged into it."""
    return alarm.merged, -alarm.until if alarm.merged else 0, alarm.origin


def _shared(one: Alarm, other: Alarm) -> float:
    first, second = one.latest.region, other.latest.region
    return (first & second).area / max(first.area, second.area)


def _in_time_order(alerts: list[Alert]) -> list[Alert]:
    """An alarm's own revisions keep their order, and a `merged` follows its heir's alert of that moment."""
    return sorted(alerts, key=lambda alert: (alert.time, alert.status in (MERGED, CLOSED, RETRACTED)))
