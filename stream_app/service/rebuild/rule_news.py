"""Finds the rules' notifications that a rebuild must take back, and those that it has yet to send."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from sqlalchemy import Row

from detector.alarms.alert import REVISED, RULE, Alert
from detector.alarms.notices import SAME_SHOCK
from detector.alarms.notification import reach_km
from detector.alarms.told_trips import RuleEvidence
from detector.model import Model
from detector.rules.trip import Trip
from detector.rules.trips import RuleHistory


class RuleNews:
    """Checks notifications against the rules in force before the rebuild, so new rules change nothing."""

    def __init__(self, model: Model, rules: RuleHistory, events: np.ndarray, seen_from: int) -> None:
        """`events` are the scanned events, as `SCORED` records. They are complete from `seen_from` on."""
        self._model, self._rules, self._seen_from = model, rules, seen_from
        self._evidence = RuleEvidence(model, rules, lambda rule: rule.meeting(model, events)["time"])
        self._trips: dict[str, list[Trip]] = defaultdict(list)
        for trip in rules.trips(model, events, {}, lambda time: events[events["time"] <= time]).trips:
            self._trips[trip.rule].append(trip)

    def _standing_for(self, name: str, row: Row) -> list[Trip]:
        """The trips of this rule that could be the one which the stored alert reported."""
        trips, time, grid = self._trips[name], row.notified_at, self._model.grid
        first, stop = (bisect_left(trips, (time + shift,)) for shift in (-SAME_SHOCK, SAME_SHOCK + 1))
        return [
            trip
            for trip in trips[max(first - 1, 0) : stop + 1]
            if self._evidence.is_in_time(name, time, trip)
            if trip.events
            or grid.near(row.region, shapely.Point(trip.place), reach_km(self._model, trip.mag))
        ]

    def lost(self, told: Sequence[tuple[str, Row]]) -> dict[str, list[Trip]]:
        """The notified trips that no longer occur, by alarm. Only the rule and the time of each are known."""
        lost = defaultdict(list)
        for name, row in told:
            time, rule = row.notified_at, self._rules.rule(name, row.notified_at)
            if not rule or time - rule.within < self._seen_from:
                continue
            if not (self._standing_for(name, row) or self._evidence.is_still_full(name, time)):
                place = row.longitude, row.latitude
                lost[row.alarm_id].append(
                    Trip(time, name, rule.severity, place, None, None, rule.count, rule.within)
                )
        return lost

    def untold_only(
        self, replayed: Sequence[Alert], told: Sequence[tuple[str, Row]], since: int
    ) -> list[Alert]:
        """The alerts, keeping only the trips from `since` on that were never notified."""
        untold = {(trip.rule, trip.time, trip.place) for trips in self._trips.values() for trip in trips}
        untold -= {(trip.rule, trip.time, trip.place) for one in told for trip in self._standing_for(*one)}
        return [
            with_trips(
                alert,
                [
                    one
                    for one in alert.trips
                    if one.time >= since and (one.rule, one.time, one.place) in untold
                ],
            )
            for alert in replayed
        ]


def with_trips(alert: Alert, trips: Sequence[Trip]) -> Alert:
    """The alert with its trips replaced by these. It stops notifying if its trips were the only reason."""
    if not (alert.trips or trips):
        return alert
    alert = replace(alert, trips=tuple(trips), rules=tuple(dict.fromkeys(trip.rule for trip in trips)))
    if trips:
        return alert if alert.notify else replace(alert, notify=True, reason=RULE)
    return replace(alert, notify=False, reason=REVISED) if alert.reason == RULE else alert
