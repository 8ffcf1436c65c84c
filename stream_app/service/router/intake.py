"""Records which events of each batch were watched or left out, for `store.condition` to judge."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from sqlalchemy import Connection, func, select

from detector.engine.router import Routed, or_beginning
from detector.events import Event
from detector.identity import Item
from detector.model import Model
from detector.twins import describe_twins
from detector.units import DAY
from stream_app.service.router.ordering import Message
from stream_app.service.router.reading import count_refused
from stream_app.store import condition
from stream_app.store.condition import FeederSign, Intake, Stretch
from stream_app.store.events import as_event
from stream_app.store.tables import events, overdue

TWINS_AMONG = 500  # how many recent events are searched for duplicate reports of one earthquake
MOST_FEEDERS = 20  # only this many feeders are remembered: those seen most recently
# While other input arrives, an overdue feeder is reported for this long and then forgotten.
FEEDER_MISSED = DAY

# Maps the router's outcomes to causes. For `astray`, see `_mark_astray`.
_CAUSES = {"refused": condition.REFUSED, "before_reference": condition.OLD, "astray": condition.OUTSIDE}


def note_batch(
    intake: Intake,
    model: Model,
    messages: Sequence[Message],
    routed: Routed,
    clock: int | None,
    wall_time: int,
) -> None:
    """Update `intake` with a batch. `clock` is the stream's clock before the batch."""
    items = [item for message in messages for item in message.items]
    totals = Counter(intake.totals)
    totals.update(
        condition.WATCHED if outcome == "new" else _cause(model, item, outcome)
        for item, outcome in zip(items, routed.outcomes, strict=True)
    )
    unusable: Counter[int] = Counter()  # counts of refused entries, by their position among the items
    position = 0
    for message in messages:
        position += len(message.items)
        unusable[position] += count_refused(message)
    totals[condition.REFUSED] += unusable.total()
    intake.totals = dict(+totals)

    # Only the last few stretches are kept, so the batch is read backwards, and seldom to its beginning.
    outcomes = _mark_astray(model, items, routed.outcomes)
    _note_filtered(intake, items, outcomes)
    fresh: list[Stretch] = []
    left_out: Counter[str] = Counter()
    for at in reversed(range(len(items))):
        left_out[condition.REFUSED] += unusable[at + 1]
        if outcomes[at] != "new":
            left_out[_cause(model, items[at], outcomes[at])] += 1
            continue
        # A stretch starts at the stream's clock on the event's arrival, which is after a late event's own
        # time.
        reached = min(max(_times(items[: at + 1])), or_beginning(routed.clock))
        stream_time = max(or_beginning(clock), reached, *_times([items[at]]))
        fresh.insert(0, Stretch(wall_time, stream_time, dict(+left_out)))
        left_out = Counter()
        if len(fresh) == condition.WITNESSES:
            intake.stretches = fresh
            return
    left_out[condition.REFUSED] += unusable[0]
    if (items or left_out.total()) and not intake.stretches:
        first = min(_times(items), default=wall_time)
        intake.stretches = [Stretch(wall_time, max(first, model.reference_end, or_beginning(clock)))]
    if intake.stretches:
        intake.stretches[-1].left_out = dict(left_out + Counter(intake.stretches[-1].left_out))
    intake.stretches = (intake.stretches + fresh)[-condition.WITNESSES :]


def _note_filtered(intake: Intake, items: Sequence[Item], outcomes: Sequence[str]) -> None:
    """Keep the times of the last few filtered events that came after the last watched one."""
    times: list[int] = []
    for item, outcome in zip(reversed(items), reversed(outcomes), strict=True):
        if outcome == "new":
            intake.filtered = []
        if outcome == "new" or len(times) == condition.WITNESSES:
            break
        if outcome == "filtered":
            times = _times([item]) + times
    intake.filtered = (intake.filtered + times)[-condition.WITNESSES :]


def note_signs(intake: Intake, messages: Sequence[Message], wall_time: int) -> None:
    """Record the feeders' signs of life. New input drops the feeders that stopped or are a day overdue."""
    feeders = intake.feeders
    for message in messages:
        sign = message.sign
        if feeders and (message.items or (sign and not sign.is_last)):
            feeders = {
                source: one
                for source, one in feeders.items()
                if not one.is_last and one.overdue_by(wall_time) < FEEDER_MISSED
            }
        if sign:
            feeders.pop(sign.source, None)
            feeders[sign.source] = FeederSign(wall_time, sign.within, sign.is_last)
    intake.feeders = dict(list(feeders.items())[-MOST_FEEDERS:])


def review_stored(intake: Intake, connection: Connection, monitor: str, model: Model) -> None:
    """Note how many messages wait for a rebuild, and whether the latest events have twins."""
    waiting = select(func.count(overdue.c.record.distinct()), func.min(overdue.c.time))
    intake.overdue, intake.overdue_from = connection.execute(
        waiting.where(overdue.c.monitor == monitor)
    ).one()
    selection, intake.twins = model.settings.selection, None
    if selection.seismic and not selection.merge_twins and not model.settings.plane:
        latest = select(events).where(events.c.monitor == monitor).order_by(events.c.time.desc())
        rows = connection.execute(latest.limit(TWINS_AMONG)).all()
        intake.twins = describe_twins([as_event(row) for row in reversed(rows)])


def _mark_astray(model: Model, items: Sequence[Item], outcomes: Sequence[str]) -> list[str]:
    """The outcomes, with `astray` for each new event in a tile that had no events in the reference.

    A model without --bbox scans such events too, but they do not prove that its own area is being fed.
    """
    marked = list(outcomes)
    new = {at: item for at, item in enumerate(items) if outcomes[at] == "new" and isinstance(item, Event)}
    if new:
        longitude, latitude = np.array([(event.longitude, event.latitude) for event in new.values()]).T
        known = np.isin(model.grid.home(longitude, latitude), _reference_tiles(model))
        for at in np.array(list(new))[~known].tolist():
            marked[at] = "astray"
    return marked


@lru_cache(maxsize=1)
def _reference_tiles(model: Model) -> np.ndarray:
    return np.unique(model.grid.route(*model.usual_map()[:2])[1])


def _times(items: Sequence[Item]) -> list[int]:
    return [item.time for item in items if isinstance(item, Event)]


def _cause(model: Model, item: Item, outcome: str) -> str:
    if outcome == "filtered" and isinstance(item, Event):
        inside = model.settings.selection.covers(item.longitude, item.latitude)
        return condition.FILTERED if inside else condition.OUTSIDE
    return _CAUSES.get(outcome, condition.REPEATED)
