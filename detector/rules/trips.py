"""Which rules the events trip. It follows from the events and the rules alone."""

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
    """What a run of events has done to the rules."""

    trips: list[Trip]  # in time order
    ends: dict[EpisodeKey, int]  # when each episode that the events have touched ends, unless more come
    tallies: Tallies


class RuleHistory(NamedTuple):
    """A monitor's rules, each set with the time from which it holds. An event is judged by those of its time.

    So a change tells no old news, and takes back nothing that was true.
    """

    editions: tuple[tuple[int, Rules], ...] = ((BEGINNING, Rules()),)

    @classmethod
    def of(cls, rules: Rules | None) -> "RuleHistory":
        """Rules that have always held."""
        return cls(((BEGINNING, rules or Rules()),))

    @property
    def present(self) -> Rules:
        """The latest."""
        return self.editions[-1][1]

    def changed(self, since: int, rules: Rules) -> "RuleHistory":
        """With these rules for all events from this time on."""
        earlier = tuple(one for one in self.editions if one[0] < since)
        return RuleHistory(earlier if earlier and earlier[-1][1] == rules else (*earlier, (since, rules)))

    def rule(self, name: str, time: int) -> FixedRule | None:
        """The rule that had this name at this time."""
        rules = next(rules for since, rules in reversed(self.editions) if since <= time)
        return next((one for one in rules.rules if one.name == name), None)

    def trips(
        self, model: Model, events: np.ndarray, tallies: Tallies, past: Callable[[int], np.ndarray]
    ) -> Tripped:
        """Of `SCORED` events that follow the `tallies`. A new rule first counts the `past` up to a time."""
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
