"""Carries open alarms on under a new model, or from the state of an earlier release."""

from collections.abc import Sequence
from typing import Any

from detector.alarms import describing, drawing, following
from detector.alarms.alarm import Alarm, Lease, View
from detector.alarms.fold import Fold, Standing
from detector.alarms.log import EventLog
from detector.alarms.reports import Report
from detector.geometry.bounds import Bounds
from detector.model import Model


def carry_on(fold: Fold, state: dict[str, Any], reports: Sequence[Report], floor: int) -> Fold:
    """A fold that has taken the reports, and holds the open alarms of a ledger's `state` from the floor on."""
    model = fold.model
    if reports:
        fold.take(reports, floor)
    fold.forget(floor)
    last = max(fold.head.time, state["clock"])  # up to here the other model has spoken
    alarms = (_carried(model, fold.log, one, fold.base.time, last) for one in state["open"])
    base = Standing(fold.base.time, fold.base.rule, {alarm.origin: alarm for alarm in alarms})
    carried = Fold(model, fold.log, base, fold.floor)
    carried.trim()
    return carried


def _carried(model: Model, log: EventLog, plain: dict | list, base: int, last: int) -> Alarm:
    """The alarm as if at the time `base`: without the events since then, which the fold will count again."""
    if isinstance(plain, dict):
        origin, latest, until = plain["origin"], plain["latest"], plain["until"]
    else:  # formats 1 and 2
        origin, _, _, latest, _, until, _ = plain
    view = View.from_plain(latest)
    anchor = view.place or Bounds.around(view.region, model.grid.is_flat).centre(model.grid.is_flat)
    own = following.own_events(log.between(view.change_time - 1, last), view)
    earlier = own[: own["time"].searchsorted(base, "right")]
    unknown = max(view.observed - len(own), 0)  # this model was not given them
    view = view._replace(time=int(own["time"].max(initial=view.time)))
    alarm = Alarm(
        tuple(origin),
        anchor,
        view,
        view,
        until,
        seen=view.time,
        first_kind=view.kind,
        news_since=view.recent_since or view.change_time,
        urgency=(view.time, view.priority),
        marks=((0.0, 0.0, 0.0),),
        leases=(Lease(until, 0), Lease(until, 0)),
        carried_until=last,
    )
    alarm = drawing.draw(model, log, alarm, keep_region=True)
    mag = describing.largest(earlier, view.max_mag if unknown else None)
    view = alarm.latest._replace(observed=unknown + len(earlier), max_mag=mag, kind=view.kind)
    return alarm._replace(latest=view, shown=view, seen=base, until=until)
