"""Folds findings into alarms. The result depends on the findings alone, and any step can be undone."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from math import dist
from typing import NamedTuple

import numpy as np
import shapely

from detector.alarms.alarm import Alarm, Origin, View
from detector.alarms.drafts import Draft, Key
from detector.alarms.notices import Notice, escalation, is_news, is_surging
from detector.geometry.shapes import identical
from detector.geometry.tiles import Grid
from detector.scanning.findings import NEW, REGIONAL, Finding, is_substantial
from detector.units import BEGINNING, DAY

# In δ. A surge reaches further than other changes do, since aftershocks run ahead of an outline.
_REACH, _SURGE_REACH = 1.0, 2.0
# In detector days. Alarms that opened further apart never merge, and an old one takes no new episodes.
_CONTEMPORARY, _OLD = 7.0, 450.0
_SAME_PLACE = 0.25  # of the smaller region; two tiles that share so much have found the same change


class Step(NamedTuple):
    """The findings of one moment, and the alarms that they changed as those were before."""

    time: int
    findings: list[Finding]
    before: dict[Origin, Alarm | None]


class Merger:
    """Decides which alarm each episode belongs to, and what is news."""

    def __init__(self, grid: Grid, start: int, alarms: Iterable[Alarm] = (), day: float = 1.0) -> None:
        """What was found before `start` counts as found then, if it is still going on."""
        self.grid, self.start, self.day = grid, start, day * DAY
        self.alarms = {alarm.origin: alarm for alarm in alarms}
        self.steps: list[Step] = []
        self._ball = lru_cache(maxsize=1024)(self._enclose)

    def moment(self, time: int) -> int:
        """When a finding of this time is folded."""
        return max(time, self.start)

    def extend(self, findings: Iterable[Finding]) -> dict[Origin, list[View]]:
        """Take findings that are later than every step. Returns the views that are worth an alert."""
        current = (finding for finding in findings if finding.until >= self.start)
        ordered = sorted(current, key=lambda finding: (finding.time, finding.tile, finding.episode))
        views: dict[Origin, list[View]] = defaultdict(list)
        active = set(self.alarms)
        for time, group in groupby(ordered, lambda finding: self.moment(finding.time)):
            active = {origin for origin in active if self._is_open(self.alarms[origin], time)}
            step = Step(time, list(group), {})
            for alarm in self._step(step, sorted(active)):
                step.before[alarm.origin] = self.alarms.get(alarm.origin)
                self.alarms[alarm.origin] = alarm
                active.add(alarm.origin)
                if alarm.shown is alarm.latest:
                    views[alarm.origin].append(alarm.shown)
            self.steps.append(step)
        return views

    def undo(self, since: int) -> list[Step]:
        """Take back the steps from `since` on, and return them."""
        undone = []
        while self.steps and self.steps[-1].time >= since:
            undone.append(self.steps.pop())
            _put_back(self.alarms, undone[-1])
        return undone

    def forget(self, floor: int) -> None:
        """Drop what no rewind to `floor` can need."""
        if self.steps and self.steps[0].time < floor:
            self.steps = [step for step in self.steps if step.time >= floor]
        self.alarms = {origin: alarm for origin, alarm in self.alarms.items() if alarm.until >= floor}

    def base(self) -> list[Alarm]:
        """The alarms as they were before the steps that are still kept."""
        alarms = dict(self.alarms)
        for step in reversed(self.steps):
            _put_back(alarms, step)
        return [alarms[origin] for origin in sorted(alarms)]

    def meet(self, one: Finding | View, other: Finding | View, deltas: float = _REACH) -> bool:
        """Whether two regions come within so many δ. A change of the whole area meets no local one."""
        if (one.kind == REGIONAL) != (other.kind == REGIONAL):
            return False
        (centre, radius), (other_centre, other_radius) = self._ball(one.region), self._ball(other.region)
        km = deltas * self.grid.delta_km
        if dist(centre, other_centre) > radius + other_radius + km + self.grid.delta_km:
            return False
        return one.region.intersects(other.region) or self.grid.near(one.region, other.region, km)

    def _enclose(self, region: shapely.Geometry) -> tuple[list[float], float]:
        points = self.grid.cartesian(*shapely.get_coordinates(region).T)
        centre = points.mean(0)
        return centre.tolist(), float(np.linalg.norm(points - centre, axis=1).max())

    @staticmethod
    def _is_open(alarm: Alarm, time: int) -> bool:
        return time <= alarm.until and not alarm.merged

    def _step(self, step: Step, active: list[Origin]) -> list[Alarm]:
        drafts = {origin: Draft.of(self.alarms[origin]) for origin in active}
        touched = set()
        # News comes first, so that the same news from another tile finds it told.
        for finding in sorted(step.findings, key=lambda one: (one.time, one.noticed != one.time)):
            keys = [(finding.tile, episode) for episode in (finding.episode, *finding.absorbed)]
            notifies = finding.noticed == step.time and self._is_news(finding, list(drafts.values()))
            met = sorted(
                self._concerned(finding, keys, step.time, drafts.values()), key=lambda one: one.precedence
            )
            if met:
                heir = met[0]
            else:
                heir = Draft((step.time, *keys[0]), Notice.of(finding, step.time, self.day), news=finding)
                drafts[heir.origin] = heir
            for other in met[1:]:
                heir.swallow(drafts.pop(other.origin))
            if notifies:
                heir.notice, heir.news = Notice.of(finding, step.time, self.day), finding
            elif finding.time == step.time and (notice := self._escalation(finding, heir, drafts.values())):
                heir.notice, heir.news = notice, finding
            heir.take(finding, keys)
            touched.add(heir.origin)
        changed = sorted(touched & drafts.keys())
        return [alarm for origin in changed for alarm in drafts[origin].finish(step.time, self.day)]

    def _near(self, finding: Finding, drafts: Iterable[Draft], deltas: float) -> list[Draft]:
        return [
            one for one in drafts if any(self.meet(finding, other, deltas) for other in one.episodes.values())
        ]

    def _is_news(self, finding: Finding, drafts: list[Draft]) -> bool:
        if finding.reason == NEW:
            return False
        near, key = self._near(finding, drafts, _SURGE_REACH), (finding.tile, finding.episode)
        others = [other for draft in near for known, other in draft.episodes.items() if known != key]
        return is_news(finding, [draft.notice for draft in near], others, self.day)

    def _escalation(self, finding: Finding, own: Draft, drafts: Iterable[Draft]) -> Notice | None:
        nearby = (one.notice for one in drafts if self._near(finding, [one], _SURGE_REACH))
        return escalation(finding, own.notice, nearby, self.day)

    def _concerned(
        self, finding: Finding, keys: list[Key], time: int, drafts: Iterable[Draft]
    ) -> list[Draft]:
        """The alarm that holds the finding's episode or takes it in, and those that now merge with it."""
        owners = [draft for draft in drafts if any(key in draft.episodes for key in keys)]
        previous = owners[0].episodes.get(keys[0]) if len(owners) == 1 else None
        if previous and identical(previous.region, finding.region):
            return owners
        others = [draft for draft in drafts if all(draft is not owner for owner in owners)]
        if finding.opened is None:
            return owners + self._near(finding, others, _REACH)
        hosts = owners or self._found_again(finding, others)
        hosts = hosts or sorted(self._hosts(finding, time, others), key=lambda one: one.precedence)[:1]
        if not hosts:
            return []
        opened = hosts[0].origin[0]
        peers = (
            one
            for one in others
            if one is not hosts[0] and abs(one.origin[0] - opened) <= _CONTEMPORARY * self.day
        )
        return hosts + self._near(finding, peers, _REACH)

    def _found_again(self, finding: Finding, drafts: list[Draft]) -> list[Draft]:
        """The inherited alarm that covers most of an episode from before `start`, if any covers some.

        Such an episode is folded as if it were new, and would else join any surge nearby.
        """
        if finding.opened is None or finding.opened > self.start:
            return []
        shared = [
            ((one.region & finding.region).area, draft)
            for draft in drafts
            for one in draft.episodes.values()
            if one.opened is None and (one.kind == REGIONAL) == (finding.kind == REGIONAL)
        ]
        area, best = max(shared, key=lambda pair: pair[0], default=(0, None))
        return [best] if best and area else []

    def _hosts(self, finding: Finding, time: int, drafts: list[Draft]) -> list[Draft]:
        """The alarms that a new episode can join. A surge joins only one that has itself just been news."""

        def is_lively(draft: Draft) -> bool:
            episodes = draft.episodes.values()
            return draft.notice.is_fresh(time, self.day) or any(
                is_surging(one, time, self.day) for one in episodes
            )

        def has_room(draft: Draft) -> bool:
            is_inherited = any(one.opened is None and one.until >= time for one in draft.episodes.values())
            return is_inherited or time - draft.origin[0] <= _OLD * self.day

        drafts = list(filter(has_room, drafts)) if finding.kind != REGIONAL else []
        lively = self._near(finding, filter(is_lively, drafts), _SURGE_REACH)
        is_surge = finding.noticed == time and finding.reason != NEW
        if lively or is_surge:
            return lively
        return [
            draft
            for draft in self._near(finding, drafts, _REACH)
            if time - draft.origin[0] <= _CONTEMPORARY * self.day
            or any(_spreads_to(one, finding, time) for one in draft.episodes.values())
        ]


def _spreads_to(episode: Finding, finding: Finding, time: int) -> bool:
    """Whether a new episode nearby is more of this one. A slight change must not silence its surroundings."""
    if is_substantial(episode.observed, episode.expected or 0):
        return True
    shared = (episode.region & finding.region).area if episode.until >= time else 0
    return shared > _SAME_PLACE * min(episode.region.area, finding.region.area)


def count_notifications(grid: Grid, findings: Iterable[Finding], since: int, day: float) -> int:
    """How many notifications these findings come to, from `since` on."""
    views = Merger(grid, BEGINNING, day=day).extend(findings)
    return sum(since <= view.notice.time == view.time for history in views.values() for view in history)


def _put_back(alarms: dict[Origin, Alarm], step: Step) -> None:
    for origin, alarm in step.before.items():
        if alarm:
            alarms[origin] = alarm
        else:
            del alarms[origin]
