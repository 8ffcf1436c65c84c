"""Finds the rules that events trip. The result depends only on the events and the rules."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from detector.model import Model
from detector.rules.counting import CountWindow, Tally
from detector.rules.rule import FixedRule, Rules
from detector.rules.trip import Trip
from detector.units import BEGINNING

Tallies = Mapping[str, Tally]  # by the `conditions` of each rule with a count
EpisodeKey = tuple[str, int]  # a rule's `conditions`, and when it tripped


def tallies_from_plain(plain: Mapping[str, list]) -> Tallies:
    """From JSON's lists."""
    return {key: Tally(seen, tuple(times), tripped_at) for key, (seen, times, tripped_at) in plain.items()}


class Tripped(NamedTuple):
    """The trips that a run of events caused, and the rules' counts after it."""

    trips: list[Trip]  # in time order
    ends: dict[EpisodeKey, int]  # the end of each affected episode, unless more events come
    tallies: Tallies


class RuleHistory(NamedTuple):
    """Every version of a monitor's rules, each with the time from which it applies.

    An event is judged by the rules in force at its own time. So a change of rules neither notifies past
    events nor takes back past trips.
    """

    editions: tuple[tuple[int, Rules], ...] = ((BEGINNING, Rules()),)

    @classmethod
    def of(cls, rules: Rules | None) -> "RuleHistory":
        """A history in which these rules have always applied."""
        return cls(((BEGINNING, rules or Rules()),))

    @property
    def present(self) -> Rules:
        """The current rules."""
        return self.editions[-1][1]

    def changed(self, since: int, rules: Rules) -> "RuleHistory":
        """A copy in which these rules apply from `since` on."""
        earlier = tuple(one for one in self.editions if one[0] < since)
        return RuleHistory(earlier if earlier and earlier[-1][1] == rules else (*earlier, (since, rules)))

    def rule(self, name: str, time: int) -> FixedRule | None:
        """The rule that had this name at this time."""
        rules = next(rules for since, rules in reversed(self.editions) if since <= time)
        return next((one for one in rules.rules if one.name == name), None)

    def trips(
        self, model: Model, events: np.ndarray, tallies: Tallies, past: Callable[[int], np.ndarray]
    ) -> Tripped:
        """The trips among `SCORED` events that come after the `tallies`.

        A new rule with a count starts from earlier events, which `past(time)` must return.
        """
        trips, ends = [], {}
        for rules, part in self._parts(events):
            before, tallies = tallies, {}
            for rule in rules.rules:
                meeting = rule.meeting(model, part)
                if not rule.count:
                    trips += [_trip(rule, event) for event in meeting]
                    continue
                window = CountWindow.of(model, rule)
                if (tally := before.get(rule.conditions)) is None:
                    earlier = rule.meeting(model, past(int(part["time"][0]) - 1))
                    tally, _ = Tally().through(window, earlier["time"])
                tallies[rule.conditions], episodes = tally.through(window, meeting["time"])
                for start, end, count in episodes:
                    ends[rule.conditions, start] = end
                    if count:
                        trips.append(_trip(rule, meeting[meeting["time"] == start][-1], count))
        return Tripped(sorted(trips, key=lambda trip: trip.time), ends, tallies)

    def _parts(self, events: np.ndarray) -> Iterator[tuple[Rules, np.ndarray]]:
        starts = events["time"].searchsorted([since for since, _ in self.editions[1:]])
        for (_, rules), part in zip(self.editions, np.split(events, starts), strict=True):
            if len(part):
                yield rules, part

    def to_plain(self) -> list[Any]:
        """As JSON values."""
        return [(since, rules.to_plain()) for since, rules in self.editions]

    @classmethod
    def from_plain(cls, plain: list[Any] | None) -> "RuleHistory":
        """Undoes `to_plain`. State of an earlier format has None."""
        return cls(tuple((since, Rules.from_plain(one)) for since, one in plain)) if plain else cls()


def _trip(rule: FixedRule, event: np.void, count: int | None = None) -> Trip:
    time, x, y, *sizes = event[["time", "x", "y", "mag", "depth"]].item()
    mag, depth = (None if math.isnan(one) else one for one in sizes)
    return Trip(time, rule.name, rule.severity, (x, y), mag, depth, count, rule.within)
