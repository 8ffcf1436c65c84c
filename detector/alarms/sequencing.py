"""The order in which the ledger publishes what a batch has changed."""

from collections.abc import Container, Mapping

from detector.alarms.alarm import Alarm, Origin, View
from detector.alarms.alert import CLOSED, CORRECTED, MERGED, OPENED, RETRACTED, UPDATED, Alert, TakenBack
from detector.alarms.published import Published
from detector.rules.trip import Trip


def corrections(last: Published, lost: list[TakenBack]) -> list[Published]:
    """One revision after `last` for each notification that is taken back."""
    return [
        last.followed_by(CORRECTED, revision=revision, taken_back=one)
        for revision, one in enumerate(lost, last.revision + 1)
    ]


def with_trips(
    due: list[View], views: list[View], news: Container[int], trips: Mapping[int, tuple[Trip, ...]]
) -> list[tuple[View, tuple[Trip, ...]]]:
    """The views to publish, each with the trips that its alert reports.

    A trip goes with the detector's notice at the same time, or else with the view at that time, even if later
    views have been published. An alarm that was carried over may have no such view, and then uses its last.
    """
    if not trips:
        return [(view, ()) for view in due]
    going_on = [view for view in due if view.status in (OPENED, UPDATED)]
    carriers = {view.time: view for view in (*views, *going_on) if view.status in (OPENED, UPDATED)}
    carriers |= {view.notice.time: view for view in going_on[::-1] if view.notice.time in news}
    untold = {id(view): view for view in due}
    last = going_on[-1] if going_on else due[-1]._replace(status=UPDATED, merged_into=None)
    telling = [(carriers.get(time, last), some) for time, some in sorted(trips.items())]
    for view, _ in telling:
        untold.pop(id(view), None)
    telling += [(view, ()) for view in untold.values()]
    return sorted(telling, key=lambda one: (one[0].time, one[0] is due[-1]))


def heirs_first(alarm: Alarm) -> tuple[bool, int, Origin]:
    """A sort key that puts heirs first, since a `merged` alert needs its heir's id."""
    return alarm.merged, -alarm.until if alarm.merged else 0, alarm.origin


def in_time_order(alerts: list[Alert]) -> list[Alert]:
    """Sort by time. An alarm's revisions keep their order, and `merged` follows the heir's alert."""
    return sorted(alerts, key=lambda alert: (alert.time, alert.status in (MERGED, CLOSED, RETRACTED)))
