"""Compares the rule trips already notified with those of a new fold."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from detector.alarms.alarm import Origin
from detector.alarms.notices import SAME_SHOCK
from detector.alarms.notification import reach_km
from detector.alarms.tripping import Trips
from detector.model import Model
from detector.rules.counting import CountWindow
from detector.rules.rule import FixedRule
from detector.rules.trip import Trip
from detector.rules.trips import RuleHistory


class ToldTrip(NamedTuple):
    """A trip as it was notified, and its match in the current fold."""

    trip: Trip
    alarm_id: str  # empty if it was recorded without notifying
    held: Trip  # the trip that last matched it in the fold
    holder: Origin | None  # the alarm that has that one, unless a rewind has undone it


class RuleEvidence:
    """Checks notified trips against the current events. `times_of` gives the times of a rule's events."""

    def __init__(self, model: Model, rules: RuleHistory, times_of: Callable[[FixedRule], np.ndarray]) -> None:
        self._model, self._rules, self._times_of = model, rules, times_of
        self._times: dict[str, np.ndarray] = {}

    def _counted(self, name: str, time: int) -> tuple[CountWindow, np.ndarray] | None:
        if not (rule := self._rules.rule(name, time)) or not rule.count:
            return None
        if rule.conditions not in self._times:
            self._times[rule.conditions] = self._times_of(rule)
        return CountWindow.of(self._model, rule), self._times[rule.conditions]

    def is_in_time(self, name: str, time: int, new: Trip) -> bool:
        """Whether `new` can be the trip of the rule `name` at `time`, shifted by revisions."""
        if name != new.rule:
            return False
        if abs(new.time - time) <= SAME_SHOCK:
            return True
        if not (counted := self._counted(name, time)):
            return False
        window, times = counted
        return window.is_one_episode(times, time, new.time)

    def mismatch(self, old: Trip, new: Trip) -> float:
        """How far a trip is from a notified one, as a sum of tolerances.

        Infinite if it is a different trip.
        """
        if not self.is_in_time(old.rule, old.time, new):
            return math.inf
        x, y = np.array(new.place)
        km = np.hypot(*self._model.grid.to_km(x, y, *old.place))
        apart = 0.0 if old.events else float(km) / reach_km(self._model, old.mag)
        return math.inf if apart > 1 else apart + abs(new.time - old.time) / SAME_SHOCK

    def is_still_full(self, name: str, time: int) -> bool:
        """Whether the rule's count is still reached at this time.

        It can be without a trip, if late events have joined this episode to the one before.
        """
        if not (counted := self._counted(name, time)):
            return False
        window, times = counted
        return bool(window.is_full(times, np.array(time)))


class ToldTrips:
    """The notified trips that a rewind can still affect, even if their alarms have ended."""

    def __init__(self, told: Iterable[ToldTrip] = ()) -> None:
        self.told = list(told)

    def review(self, hosted: Trips, since: int, evidence: RuleEvidence) -> tuple[list[ToldTrip], Trips]:
        """Compare with a fold's trips from `since` on. Returns the trips to take back, and the new ones."""
        doubted = [one for one in self.told if one.holder is None or one.held.time >= since]
        self.told = [one for one in self.told if one.holder is not None and one.held.time < since]
        found = [(origin, trip) for origin in sorted(hosted) for trip in hosted[origin] if trip.time >= since]
        pairs = _pair([one.held for one in doubted], [trip for _, trip in found], evidence)
        lost, news = [], defaultdict(list)
        for at, one in enumerate(doubted):
            if at in pairs:
                self.told.append(one._replace(holder=found[pairs[at]][0], held=found[pairs[at]][1]))
            elif evidence.is_still_full(one.held.rule, one.held.time):
                self.told.append(one._replace(holder=None))
            else:
                lost.append(one)
        for at in sorted(set(range(len(found))) - set(pairs.values())):
            news[found[at][0]].append(found[at][1])
        return lost, news

    def note(self, alarm_id: str, origin: Origin, trips: Iterable[Trip]) -> None:
        """Record that these trips are notified."""
        self.told += [ToldTrip(trip, alarm_id, trip, origin) for trip in trips]

    def pass_over(self, hosted: Trips, since: int, evidence: RuleEvidence) -> None:
        """Like `review`, for a fold under another model or other rules. No difference is notified."""
        for origin, trips in self.review(hosted, since, evidence)[1].items():
            self.note("", origin, trips)

    def of(self, alarm_id: str) -> list[ToldTrip]:
        """An alarm's trips that have not been taken back."""
        return [one for one in self.told if one.alarm_id == alarm_id]

    def retract(self, alarm_id: str) -> None:
        """Drop all of an alarm's trips."""
        self.told = [one for one in self.told if one.alarm_id != alarm_id]

    def forget(self, floor: int) -> None:
        """Drop those that no rewind can reach."""
        self.told = [one for one in self.told if one.held.time >= floor]

    def to_plain(self) -> list[Any]:
        """As JSON values."""
        return [(tuple(trip), alarm_id, tuple(held), holder) for trip, alarm_id, held, holder in self.told]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "ToldTrips":
        """Undoes `to_plain`."""
        return cls(
            ToldTrip(Trip.from_plain(trip), alarm_id, Trip.from_plain(held), holder and tuple(holder))
            for trip, alarm_id, held, holder in plain
        )


def _pair(old: list[Trip], new: list[Trip], evidence: RuleEvidence) -> dict[int, int]:
    """Match old trips to new ones, by index: an identical trip first, or else the closest."""
    unpaired: dict[Trip, list[int]] = defaultdict(list)
    for at, trip in enumerate(new):
        unpaired[trip].append(at)
    pairs = {at: unpaired[trip].pop() for at, trip in enumerate(old) if unpaired.get(trip)}
    left = {at for indices in unpaired.values() for at in indices}
    closest = sorted(
        (mismatch, old_at, new_at)
        for old_at in set(range(len(old))) - pairs.keys()
        for new_at in left
        if (mismatch := evidence.mismatch(old[old_at], new[new_at])) < math.inf
    )
    for _, old_at, new_at in closest:
        if old_at not in pairs and new_at in left:
            pairs[old_at] = new_at
            left.remove(new_at)
    return pairs
