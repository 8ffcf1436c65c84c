"""Computes the alarms from all tiles' events. The result depends only on the events, and can be rewound."""

from collections import defaultdict
from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from detector.alarms import news
from detector.alarms.alarm import Alarm, Origin
from detector.alarms.growth import Growth
from detector.alarms.log import EventLog
from detector.alarms.reports import Report
from detector.alarms.step import Step, Views
from detector.alarms.tripping import RuleStep, Trips
from detector.checkpoints import thinned
from detector.model import Model
from detector.rules.counting import Tally
from detector.rules.rule import FixedRule
from detector.rules.trips import RuleHistory, Tallies
from detector.scanning.priming import Rule
from detector.units import BEGINNING


class Standing(NamedTuple):
    """A checkpoint of the fold: the thresholds, alarms and rule counts after all events up to `time`."""

    time: int
    rule: Rule
    alarms: dict[Origin, Alarm]
    growth: Growth = Growth()
    tallies: Tallies = MappingProxyType({})


class Fold:
    """Runs the alarms through the event log, and rewinds to a checkpoint (`Standing`) when the past changes.

    Older checkpoints are sparser.
    """

    def __init__(
        self, model: Model, log: EventLog, base: Standing, rules: RuleHistory, floor: int = BEGINNING
    ) -> None:
        self.model, self.log, self.rules, self.floor = model, log, rules, floor
        self.alarms: dict[Origin, Alarm] = {}  # those that had not ended by the floor
        self.thresholds: dict[int, np.ndarray] = {}  # of the latest `take`, by the time they applied from
        self.trips: Trips = {}  # of the fixed rules, among the events that were last folded
        self._standings = [base]
        self._advance(BEGINNING, floor)

    @property
    def base(self) -> Standing:
        """The earliest checkpoint. All others can be recomputed from it and the log."""
        return self._standings[0]

    @property
    def head(self) -> Standing:
        """The latest checkpoint."""
        return self._standings[-1]

    def _list_alarms(self) -> None:
        self.alarms = {
            origin: alarm for origin, alarm in self.head.alarms.items() if alarm.until >= self.floor
        }

    def take(self, reports: Sequence[Report], floor: int) -> Views:
        """Apply the reports, and return the views to publish from the first changed time on.

        `floor` is the floor after this batch.
        """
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
        """Drop the events that no checkpoint needs any more."""
        self.log.forget(self.base.time)

    def times_of(self, rule: FixedRule) -> np.ndarray:
        """The times of the events that meet a rule with a count, as far back as a rewind can need them."""
        tally = self.base.tallies.get(rule.conditions, Tally())
        later = self.log.events[self.log.index(tally.seen) :]
        return np.append(np.array(tally.times, np.int64), rule.meeting(self.model, later)["time"])

    def _advance(self, *cuts: int) -> Views:
        """Fold to the end of the log, keeping a checkpoint just before each of these times."""
        views: Views = defaultdict(list)
        self.thresholds, self.trips = {}, {}
        for stop in sorted({*(self.log.index(cut - 1) for cut in cuts), len(self.log.events)}):
            if stop > self.log.index(self.head.time):
                self._standings.append(self._pass(int(self.log.events["time"][stop - 1]), views))
        self._list_alarms()
        return views

    def _pass(self, until: int, views: Views) -> Standing:
        time, rule, alarms, growth, tallies = self.head
        tripped = self.rules.trips(self.model, self.log.between(time, until), tallies, self.log.memory)
        found, fixed = self._still_needed(alarms, min(self.floor, time))
        step = Step(self.model, self.log, found, views)
        rule_step = RuleStep(step, self.rules, fixed, tripped, self.trips)
        while len(
            events := self.log.between(time, until if rule_step.next_time is None else rule_step.next_time)
        ):
            rule = rule.at(int(events["time"][0]))
            self.thresholds[int(events["time"][0])] = rule.thresholds
            if rule.review_at is not None:
                events = events[: events["time"].searchsorted(rule.review_at)]
            growth, count, tripling = growth.through(self.model, events)
            rule, time = rule.judge(events := events[:count]), int(events["time"][-1])
            rule = rule.having_notified(step.run(events))
            if tripling and (is_told := step.tell_of(tripling)) is not None:
                growth, rule = growth.having_told(), rule.having_notified(is_told)
            rule_step.run(time)
        return Standing(until, rule, step.alarms | rule_step.alarms, growth, tripped.tallies)

    def _still_needed(self, alarms: dict[Origin, Alarm], time: int) -> tuple[dict[Origin, Alarm], ...]:
        """The detector's alarms that can matter from this time on, and those of the fixed rules."""
        found = {
            origin: one
            for origin, one in alarms.items()
            if not one.is_rule and news.remembered_until(self.model, one) >= time
        }
        return found, {origin: one for origin, one in alarms.items() if one.is_rule and one.until >= time}
