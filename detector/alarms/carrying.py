"""Carries open alarms over to a new model, or from the state of an earlier release."""

from collections.abc import Iterator, Sequence
from typing import Any

from detector import archive, stored
from detector.alarms import describing, drawing, following
from detector.alarms.alarm import Alarm, Lease, Origin, View
from detector.alarms.alert import CLOSED, MERGED, UPDATED
from detector.alarms.fold import Fold
from detector.alarms.log import EventLog
from detector.alarms.published import Published
from detector.alarms.reports import Report
from detector.geometry.bounds import Bounds
from detector.model import Model
from detector.rules.trips import RuleHistory, Tallies, tallies_from_plain


def spoken_until(snapshot: bytes) -> int:
    """The time up to which a ledger of any format has processed events. Its clock can be a little earlier."""
    state, _ = stored.unpack("ledger", snapshot)
    return max([state["clock"], *(view.time for _, view, _ in _alarms(state))])


def rules_of(snapshot: bytes) -> RuleHistory:
    """The fixed rules of a ledger of any format."""
    return RuleHistory.from_plain(stored.unpack("ledger", snapshot)[0].get("rules"))


def split(reports: Sequence[Report], time: int) -> tuple[list[Report], list[Report]]:
    """Split reports into the events up to this time and those after it."""
    earlier, later = [], []
    for tile, since, events in reports:
        count = events["time"].searchsorted(time, "right")
        if count:
            earlier.append(Report(tile, since, events[:count]))
        if count < len(events):
            later.append(Report(tile, time + 1, events[count:]))
    return earlier, later


def carry_on(fold: Fold, state: dict[str, Any], reports: Sequence[Report], floor: int) -> Fold:
    """Fold the reports, and return a fold whose alarms are those of a saved ledger `state`."""
    model = fold.model
    if reports:
        fold.take(reports, floor)
    fold.forget(floor)
    last = max(fold.head.time, state["clock"])  # the old model has handled all events up to here
    alarms = (_carried(model, fold.log, *one, fold.base.time, last) for one in _alarms(state))
    episodes = {
        tuple(one["origin"]): one.get("episodes", ()) for one in state["open"] if isinstance(one, dict)
    }
    held = (one._replace(episodes=tuple(map(tuple, episodes.get(one.origin, ())))) for one in alarms)
    base = fold.base._replace(alarms={alarm.origin: alarm for alarm in held})
    carried = Fold(model, fold.log, base, fold.rules, fold.floor)
    carried.trim()
    return carried


def tallies_at_start(model: Model, state: dict[str, Any], arrays: archive.Arrays) -> Tallies:
    """The counts of a saved ledger's rules at the end of this model's reference, where its scan starts."""
    if "rules" not in state:
        return {}
    tallies = tallies_from_plain(state["tallies"])
    log, rules = (
        EventLog.restore(model.day, archive.section("log", arrays)),
        RuleHistory.from_plain(state["rules"]),
    )
    return rules.trips(model, log.between(state["base"][0], model.reference_end), tallies, log.memory).tallies


def _alarms(state: dict[str, Any]) -> Iterator[tuple[Origin, View, int]]:
    """The origin, latest view and end time of each alarm that is open or has recently closed.

    Closed ones are included because their events would otherwise open a new alarm, and notify again.
    """
    for plain in state["open"]:
        if isinstance(plain, dict):
            origin, latest, until = plain["origin"], plain["latest"], plain["until"]
        else:  # formats 1 and 2
            origin, _, _, latest, _, until, _ = plain
        yield tuple(origin), View.from_plain(latest), until
    for origin, *plain in state["published"]:
        if (view := Published.from_plain(plain).view).status == CLOSED:
            yield tuple(origin), view._replace(status=UPDATED), view.time


def from_view(model: Model, origin: Origin, view: View, until: int) -> Alarm:
    """Rebuild an alarm from one view. It lasts to `until`, unless the view says that it has ended."""
    until = view.time if view.status in (CLOSED, MERGED) else until
    return Alarm(
        origin,
        view.place or Bounds.around(view.region, model.grid.is_flat).centre(model.grid.is_flat),
        view,
        view,
        until,
        seen=view.time,
        first_kind=view.kind,
        news_since=view.recent_since or view.change_time,
        urgency=(view.time, view.priority),
        marks=((0.0, 0.0, 0.0),),
        leases=(Lease(until, 0), Lease(until, 0)),
    )


def _carried(
    model: Model, log: EventLog, origin: Origin, view: View, until: int, base: int, last: int
) -> Alarm:
    """The alarm with its counts reset to the time `base`. The fold will count later events again."""
    own = following.own_events(log.between(view.change_time - 1, min(last, until)), view)
    earlier = own[: own["time"].searchsorted(base, "right")]
    unknown = max(view.observed - len(own), 0)  # events that this model never received
    view = view._replace(time=int(own["time"].max(initial=view.time)))
    alarm = drawing.recount(model, log, from_view(model, origin, view, until)._replace(carried_until=last))
    mag = describing.largest(earlier, view.max_mag if unknown else None)
    view = alarm.latest._replace(observed=unknown + len(earlier), max_mag=mag, kind=view.kind)
    return alarm._replace(latest=view, shown=view, seen=base, until=until)
