"""Folds the events of all tiles into alarms. The result depends on the events alone, and can be rewound."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detector.alarms import following, general_rise, merging, news, opening
from detector.alarms.alarm import Alarm, Origin, View
from detector.alarms.alert import MERGED, UPDATED
from detector.alarms.drawing import draw, is_whole, joined, with_present
from detector.alarms.growth import Growth, Tripling
from detector.alarms.log import EventLog
from detector.alarms.reports import Report
from detector.checkpoints import thinned
from detector.model import Model
from detector.scanning.channels import MAGNITUDE, WHOLE_AREA
from detector.scanning.priming import Rule
from detector.scanning.scored import OUTGROWN
from detector.units import BEGINNING

Views = dict[Origin, list[View]]


class Standing(NamedTuple):
    """The bar and the alarms after all events up to `time`."""

    time: int
    rule: Rule
    alarms: dict[Origin, Alarm]
    growth: Growth = Growth()


class Fold:
    """It keeps earlier standings, fewer with age, and goes on from the last one before any change."""

    def __init__(self, model: Model, log: EventLog, base: Standing, floor: int = BEGINNING) -> None:
        self.model, self.log, self.floor = model, log, floor
        self.alarms: dict[Origin, Alarm] = {}  # those that had not ended by the floor
        self.thresholds: dict[int, np.ndarray] = {}  # by the time from which the latest change used them
        self._standings = [base]
        self._advance(BEGINNING, floor)

    @property
    def base(self) -> Standing:
        """The earliest standing. With the log, it gives all the others."""
        return self._standings[0]

    @property
    def head(self) -> Standing:
        """The latest standing."""
        return self._standings[-1]

    def _list_alarms(self) -> None:
        self.alarms = {
            origin: alarm for origin, alarm in self.head.alarms.items() if alarm.until >= self.floor
        }

    def take(self, reports: Sequence[Report], floor: int) -> Views:
        """Returns the views that are worth an alert, from the first change on. `floor` is the next one."""
        since = min(report.since for report in reports)
        if since <= self.base.time:
            raise ValueError(f"the ledger was asked to change at {since}, which is below its floor")
        self.log.take(reports)
        self._standings = [one for one in self._standings if one.time < since]
        views = self._advance(since, floor)
        return {origin: [view for view in some if view.time >= since] for origin, some in views.items()}

    def forget(self, floor: int) -> None:
        """Drop what no rewind to `floor` can need."""
        self.floor = max(self.floor, floor)
        kept = self._standings[max(sum(one.time < self.floor for one in self._standings) - 1, 0) :]
        positions = [self.log.index(one.time) for one in kept]
        self._standings = [kept[at] for at in thinned(positions, positions[-1])]
        self._list_alarms()

    def trim(self) -> None:
        """Drop the events that the standings no longer need."""
        self.log.forget(self.base.time)

    def _advance(self, *cuts: int) -> Views:
        """Go on to the end of the log, and keep a standing just before each of these times."""
        views: Views = defaultdict(list)
        self.thresholds = {}
        for stop in sorted({*(self.log.index(cut - 1) for cut in cuts), len(self.log.events)}):
            if stop > self.log.index(self.head.time):
                self._standings.append(self._pass(int(self.log.events["time"][stop - 1]), views))
        self._list_alarms()
        return views

    def _pass(self, until: int, views: Views) -> Standing:
        time, rule, alarms, growth = self.head
        needed = (
            one for one in alarms.values() if news.remembered_until(self.model, one) >= min(self.floor, time)
        )
        step = Step(self.model, self.log, {alarm.origin: alarm for alarm in needed}, views)
        while len(events := self.log.between(time, until)):
            rule = rule.at(int(events["time"][0]))
            self.thresholds[int(events["time"][0])] = rule.thresholds
            if rule.review_at is not None:
                events = events[: events["time"].searchsorted(rule.review_at)]
            growth, count, tripling = growth.through(self.model, events)
            rule, time = rule.judge(events := events[:count]), int(events["time"][-1])
            rule = rule.having_notified(step.run(events))
            if tripling and (is_told := step.tell_of(tripling)) is not None:
                growth, rule = growth.having_told(), rule.having_notified(is_told)
        return Standing(until, rule, step.alarms, growth)


class Step:
    """Takes the alarms through events that the bar has judged."""

    def __init__(self, model: Model, log: EventLog, alarms: dict[Origin, Alarm], views: Views) -> None:
        self.model, self.log, self.alarms, self._views = model, log, alarms, views

    def run(self, events: np.ndarray) -> int:
        """Returns the number of notifications."""
        count, crossings = 0, events.compress(events["news"] > 0)
        for now in np.unique(crossings["time"]).tolist():
            self._follow(now)
            together = crossings[crossings["time"] == now]
            told = set()
            # Of one observation's news the largest shock comes first, and the whole area last.
            rank = 1 * (together["channel"] == WHOLE_AREA) - (together["channel"] == MAGNITUDE)
            for event in together[np.lexsort((-together["statistic"], rank))]:
                found, has_outgrown = opening.opened(self.model, self.log, event), event["news"] == OUTGROWN
                if alarm := news.told(self.model, self.log, self.alarms.values(), found, has_outgrown):
                    self._update(alarm)
                    told.add(alarm.origin)
            count += len(told)
        self._follow(int(events["time"][-1]))
        return count

    def tell_of(self, tripling: Tripling) -> bool | None:
        """Whether it notifies; None if it is no general rise, and False if people have just been told."""
        found = opening.tripled(self.model, self.log, tripling)
        if not general_rise.is_general(self.model, self.log, self.alarms.values(), found):
            return None
        if alarm := general_rise.told_of_tripling(self.model, self.log, self.alarms.values(), found):
            self._update(alarm)
        return alarm is not None

    def _follow(self, until: int) -> None:
        """Take every open alarm to this time. Those that fall due on the way are drawn, earliest first."""
        ahead = {
            origin: following.follow(self.model, self.log, alarm, until)
            for origin, alarm in self.alarms.items()
            if alarm.is_open(alarm.seen + 1)
        }
        while due := [(alarm.seen, origin) for origin, (alarm, is_due) in ahead.items() if is_due]:
            for origin in self._redraw(ahead[min(due)[1]][0]):
                ahead[origin] = following.follow(self.model, self.log, self.alarms[origin], until)
        self.alarms |= {origin: alarm for origin, (alarm, _) in ahead.items()}

    def _redraw(self, alarm: Alarm) -> list[Origin]:
        """Returns the alarms that it has changed: this one, and any that it has met."""
        is_grown = min(alarm.due) <= 0 or alarm.latest.max_mag != alarm.shown.max_mag
        alarm = alarm._replace(latest=alarm.latest._replace(status=UPDATED))
        alarm = draw(self.model, self.log, alarm) if is_grown else alarm
        changed = [alarm.origin]
        for origin in sorted(self.alarms.keys() - {alarm.origin}):
            if merged := self._merged(alarm, self.alarms[origin]):
                alarm = merged
                changed.append(origin)
        is_news = len(changed) > 1 or not is_grown or alarm.latest.is_news_after(alarm.shown)
        if is_news:
            self._update(alarm)
        else:
            self.alarms[alarm.origin] = alarm
        return changed

    def _merged(self, one: Alarm, other: Alarm) -> Alarm | None:
        """The alarm that goes on for both, if they merge at the time that the first has `seen`."""
        now, model, log = one.seen, self.model, self.log
        if not (one.is_local and other.is_local and other.is_open(other.seen)) or other.is_spoken_for(now):
            return None
        is_one = merging.are_one(model, one, other)
        is_one = is_one and all(is_whole(model, log, alarm, now) for alarm in (one, other))
        if not (is_one or merging.has_taken_over(model, log, one, other)):
            return None
        other = following.follow(model, log, other, now)[0]
        if not other.is_open(now):
            return None
        other = other._replace(seen=now)
        heir, gone = merging.heir_first(one, other) if is_one else (one, other)
        last = gone.latest._replace(status=MERGED, time=now, merged_into=heir.origin, priority=0.0)
        self._show(gone._replace(latest=last, shown=last, until=now))
        heir = heir._replace(latest=heir.latest._replace(status=UPDATED))
        return joined(model, log, heir, gone) if is_one else heir

    def _update(self, alarm: Alarm) -> None:
        """Make its latest view worth an alert."""
        alarm = with_present(self.model, self.log, alarm)
        self._show(alarm._replace(shown=alarm.latest))

    def _show(self, alarm: Alarm) -> None:
        """Only an alarm's last view of a moment is worth an alert."""
        self.alarms[alarm.origin], views = alarm, self._views[alarm.origin]
        views[:] = [*views[:-1], *(view for view in views[-1:] if view.time < alarm.shown.time), alarm.shown]
