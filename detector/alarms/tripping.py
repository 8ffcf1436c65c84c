"""Assigns each rule trip to the alarm that reports it (its *host*): the detector's, or a new `rule` alarm.

The detector never sees trips or `rule` alarms, so its own alarms are the same with any rules.
"""

from collections import deque
from itertools import takewhile

import numpy as np
import shapely

from detector.alarms import describing, following
from detector.alarms.alarm import Alarm, Origin, View, origin_of
from detector.alarms.alert import MERGED, OPENED, RULE, UPDATED
from detector.alarms.drawing import with_present
from detector.alarms.notices import Notice
from detector.alarms.outlining import Background, Frame
from detector.alarms.step import Step
from detector.baseline.rates import inside
from detector.geometry.tiles import Point
from detector.rules.counting import CountWindow
from detector.rules.region import around
from detector.rules.rule import FixedRule
from detector.rules.trip import Trip
from detector.rules.trips import RuleHistory, Tripped
from detector.scanning.channels import REGIONAL
from detector.severities import gravest
from detector.units import DAY

HOLD = 1.0  # detector days for which a trip keeps an alarm of the kind `rule` open

Trips = dict[Origin, list[Trip]]


class RuleStep:
    """Advances the `rule` alarms through the same events as the detector's `Step`, just after it."""

    def __init__(
        self, step: Step, rules: RuleHistory, alarms: dict[Origin, Alarm], tripped: Tripped, hosted: Trips
    ) -> None:
        """Each trip is added to `hosted`, under the origin of its host."""
        self._step, self._model, self._log, self._rules = step, step.model, step.log, rules
        self._pending, self._ends, self._hosted = deque(tripped.trips), tripped.ends, hosted
        self._open = {origin: self._held(alarm) for origin, alarm in alarms.items()}
        self._ended: dict[Origin, Alarm] = {}

    @property
    def alarms(self) -> dict[Origin, Alarm]:
        """The alarms of the kind `rule`, open and ended."""
        return self._ended | self._open

    @property
    def next_time(self) -> int | None:
        """The time of the next trip. The detector must pause there, so that its alarms can host the trip."""
        return self._pending[0].time if self._pending else None

    def run(self, now: int) -> None:
        """Catch up with the detector, which has seen all events up to this time."""
        for origin, alarm in list(self._open.items()):
            self._open[origin] = self._followed(alarm, now)
            if not self._open[origin].is_open(now):
                self._ended[origin] = self._open.pop(origin)
        due = []
        while self.next_time == now:
            due.append(self._pending.popleft())
        by_host: Trips = {}
        # Rules with a count come first, because the alarm that one opens may host the other trips.
        for trip in sorted(due, key=lambda one: not one.events):
            rule = self._rules.rule(trip.rule, now)
            assert rule
            evidence = self._evidence(trip, rule)
            host = self._host(trip, rule, evidence) or self._opened(trip, rule, evidence)
            if host.is_rule:
                episodes = dict(host.episodes) | ({rule.conditions: now} if trip.events else {})
                self._open[host.origin] = self._held(host._replace(episodes=tuple(episodes.items())))
            by_host.setdefault(host.origin, []).append(trip)
        for origin, trips in by_host.items():
            self._hosted.setdefault(origin, []).extend(trips)
            self._show(origin, now, gravest(trip.severity for trip in trips))

    def _held(self, alarm: Alarm) -> Alarm:
        """The alarm, kept open until each count that tripped in it has fallen below half."""
        ends = (self._ends.get(episode, alarm.until) for episode in alarm.episodes if not alarm.merged)
        return alarm._replace(until=max([alarm.until, *ends]))

    def _followed(self, alarm: Alarm, now: int) -> Alarm:
        """Advance a `rule` alarm to this time. It merges into a detector's alarm that covers its anchor."""
        heirs = [
            (view.time, other.origin)
            for other in self._step.alarms.values()
            if other.shown.time > alarm.seen and other.latest.kind != REGIONAL
            for view in takewhile(lambda one: one.time > alarm.seen, self._step.views[other.origin][::-1])
            if alarm.is_open(view.time) and not alarm.is_spoken_for(view.time)
            if view.status != MERGED and shapely.intersects_xy(view.region, *alarm.anchor)
        ]
        now, heir = min(heirs, default=(now, None))
        alarm = following.follow(self._model, self._log, alarm, now)[0]
        if heir:
            last = alarm.latest._replace(status=MERGED, time=now, merged_into=heir, priority=0.0)
            alarm = alarm._replace(latest=last, shown=last, until=now)
            self._step.add_view(alarm.origin, last)
        return alarm

    def _evidence(self, trip: Trip, rule: FixedRule) -> np.ndarray:
        """The events that tripped the rule, as far as the log has them."""
        now, within = trip.time, CountWindow.of(self._model, rule).shortest if rule.count else 0
        first = min(max(now - within, self._log.forgotten(now)), now - 1)
        events = rule.meeting(self._model, self._log.between(first, now))
        return events if trip.events else events[_is_at(events, trip.place)]

    def _host(self, trip: Trip, rule: FixedRule, evidence: np.ndarray) -> Alarm | None:
        """The open alarm that should report a trip, if any.

        One that notifies on the same event is preferred, and then one that holds the event or most of the
        evidence.
        """
        now, model, zone = trip.time, self._model, rule.zone
        events = self._log.between(now - 1, now)
        has_crossed = len(events) == 1 or events["news"][_is_at(events, trip.place)].any()
        claims = []
        for alarm in (*self._step.alarms.values(), *self._open.values()):
            view = alarm.latest
            if not (alarm.is_open(now) and view.change_time <= now):
                continue
            share = float(inside(view.region, evidence["x"], evidence["y"]).mean())
            has_event = bool(shapely.intersects_xy(view.region, *trip.place))
            holds = view.kind != REGIONAL and (has_event or share >= 0.5)
            notifies = view.notice.time == now and not alarm.is_rule
            is_beside = notifies and has_crossed and (not zone or zone.meets(model.grid, view.region))
            if holds or is_beside:
                claims.append(((notifies, holds, not alarm.is_rule, share, alarm.origin), alarm))
        return max(claims, key=lambda claim: claim[0])[1] if claims else None

    def _opened(self, trip: Trip, rule: FixedRule, evidence: np.ndarray) -> Alarm:
        """A new `rule` alarm. Its region is the part of the rule's zone around the evidence."""
        model, now, memory = self._model, trip.time, self._log.memory(trip.time)
        since, region = int(evidence["time"][0]), around(model.grid, evidence["x"], evidence["y"], rule.zone)
        figures = (trip.events or 1, rule.count or 1, 0.0, 0, None)
        view = View(OPENED, now, now, since, RULE, *figures, region, Notice(now, RULE), place=trip.place)
        own = following.own_events(self._log.between(since - 1, now), view)
        view = view._replace(observed=len(own), max_mag=describing.largest(own), last_event_at=now)
        usual = Background(model, Frame(model.grid, trip.place), None, memory, since).in_region(region)
        origin = origin_of(model.grid, now, trip.place, RULE)
        alarm = Alarm(origin, trip.place, view, view, now, now, RULE, since, (now, 1.0), (), usual)
        return alarm._replace(latest=describing.described(model, alarm, view, own))

    def _show(self, origin: Origin, now: int, severity: str) -> None:
        """Queue a view of the host at this time, to carry the trip."""
        alarms = self._open if origin in self._open else self._step.alarms
        if (alarm := alarms[origin]).is_spoken_for(now):  # its figures are already from a later time
            return
        alarm = alarm._replace(latest=alarm.latest._replace(last_trip_at=now).having_told(severity))
        if alarm.is_rule:
            news = alarm.latest._replace(notice=Notice(now, RULE), priority=1.0)
            until = max(alarm.until, now + round(HOLD * self._model.day * DAY))
            alarm = alarm._replace(latest=news, until=until, urgency=(now, 1.0))
        if (view := alarm.latest).time < now:  # the event that tripped is not one of its own
            own = following.own_events(self._log.memory(now), view)
            view = describing.described(self._model, alarm, view._replace(time=now), own)
        view = with_present(self._model, self._log, alarm._replace(latest=view)).latest
        view = view._replace(status=view.status if view.detected_at == now else UPDATED)
        alarms[origin] = alarm._replace(shown=view) if alarm.is_rule else alarm._replace(at_trip=view)
        self._step.add_view(origin, view)


def _is_at(events: np.ndarray, place: Point) -> np.ndarray:
    return (events["x"] == place[0]) & (events["y"] == place[1])
