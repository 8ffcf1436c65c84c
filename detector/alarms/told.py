"""The record of sent notifications that a rewind can affect: the detector's notices, and rule trips."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any, NamedTuple

from detector.alarms.alarm import Origin
from detector.alarms.alert import TakenBack
from detector.alarms.fold import Fold
from detector.alarms.step import Views
from detector.alarms.taking_back import Notifications
from detector.alarms.told_trips import RuleEvidence, ToldTrips
from detector.model import Model
from detector.rules.trip import Trip
from detector.severities import SEVERITIES


class Review(NamedTuple):
    """The notifications that a batch takes back, and those that it adds."""

    lost: Mapping[str, list[TakenBack]]  # by the id of the alarm that sent them
    news: Views  # the first view of each notice not yet sent
    trips: Mapping[Origin, Mapping[int, tuple[Trip, ...]]]  # those not yet sent, by time


class Told:
    """The sent notices and trips. One notification can carry both, and each can be taken back separately."""

    def __init__(self, model: Model) -> None:
        self.model, self.notices, self.trips = model, Notifications(model), ToldTrips()

    def review(self, fold: Fold, views: Views, since: int) -> Review:
        """Compare what was sent with a fold that was redone from `since` on, and with its views."""
        lost, news = self.notices.review(views, fold.log.events, since)
        lost_trips, new_trips = self.trips.review(fold.trips, since, _evidence(fold))
        by_alarm = defaultdict(list)
        for one in lost_trips:
            by_alarm[one.alarm_id].append(one.trip)
        for alarm_id in {*lost, *by_alarm}:
            standing = {one.notice.time for one in self.notices.of(alarm_id)}
            standing |= {one.trip.time for one in self.trips.of(alarm_id)}
            lost[alarm_id] = [
                one._replace(is_partial=one.notified_at in standing)
                for one in with_lost_trips(lost.get(alarm_id, []), by_alarm[alarm_id])
            ]
        return Review(lost, news, {origin: _by_time(trips) for origin, trips in new_trips.items()})

    def pass_over_trips(self, fold: Fold) -> None:
        """Accept a fold made under another model or other rules, without notifying its past trips."""
        self.trips.pass_over(fold.trips, fold.base.time + 1, _evidence(fold))

    def has_any(self, alarm_id: str) -> bool:
        """Whether the alarm has a notification that is not taken back."""
        return bool(self.notices.of(alarm_id) or self.trips.of(alarm_id))

    def is_void(self, alarm_id: str, is_rule: bool) -> bool:
        """Whether all of an alarm's notifications are taken back, including its opening."""
        return not self.has_any(alarm_id) and (is_rule or self.notices.is_void(alarm_id))

    def retract(self, alarm_id: str) -> None:
        """Take back all of an alarm's notifications."""
        self.notices.retract(alarm_id)
        self.trips.retract(alarm_id)

    def rename(self, ids: Mapping[str, str]) -> None:
        """Change the alarm ids, by a mapping from old to new."""
        self.notices.told = [one._replace(alarm_id=ids[one.alarm_id]) for one in self.notices.told]
        self.trips.told = [one._replace(alarm_id=ids[one.alarm_id]) for one in self.trips.told]

    def forget(self, floor: int) -> None:
        """Drop what no rewind to the floor can need."""
        self.notices.forget(floor)
        self.trips.forget(floor)

    def to_plain(self) -> dict[str, Any]:
        """Its part of a ledger's state."""
        return {
            "notifications": [one.to_plain() for one in self.notices.told],
            "trips": self.trips.to_plain(),
        }

    @classmethod
    def restore(cls, model: Model, state: dict[str, Any]) -> "Told":
        """From a ledger's state."""
        told = cls(model)
        told.notices, told.trips = (
            Notifications.restore(model, state),
            ToldTrips.from_plain(state.get("trips", [])),
        )
        return told


def with_lost_trips(lost: Iterable[TakenBack], trips: Iterable[Trip]) -> list[TakenBack]:
    """What one alarm takes back. A notice and the trips that were sent with it are taken back together."""
    taken_back, by_time = [], _by_time(trips)
    for one in lost:
        taken_back.append(one._replace(rules=_names(by_time.pop(one.notified_at, ()))))
    for time, some in by_time.items():
        taken_back.append(TakenBack(time, None, some[0].place, _names(some), trip=some[0]))
    return taken_back


def _names(trips: Iterable[Trip]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(trip.rule for trip in trips))


def _by_time(trips: Iterable[Trip]) -> dict[int, tuple[Trip, ...]]:
    """Group trips by time. Each group is sorted by severity and then by magnitude, highest first."""
    ordered = sorted(trips, key=lambda one: (one.time, -SEVERITIES.index(one.severity), -(one.mag or 0)))
    return {time: tuple(some) for time, some in groupby(ordered, lambda one: one.time)}


def _evidence(fold: Fold) -> RuleEvidence:
    return RuleEvidence(fold.model, fold.rules, fold.times_of)
