"""Replays a finished catalog. No event can be late or revised, so the events go straight to the scans."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter
from typing import Any, NamedTuple, Unpack

import numpy as np

from detector.alarms.alarm import View
from detector.alarms.alert import Alert
from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report
from detector.catalogs.sources import ReadingOptions
from detector.engine.changes import rows_by_tile
from detector.engine.clock import Clock, witness_reach
from detector.engine.inputs import Input, admit_for
from detector.engine.router import BEGINNING, DEFAULT_HORIZON
from detector.errors import warn_caller
from detector.events import Event
from detector.model import Model
from detector.rules.file import RulesSource, rules_for
from detector.rules.rule import Rules
from detector.rules.trips import RuleHistory
from detector.scanning.sensitivity import Sensitivity
from detector.twins import without_twins
from detector.units import Time

_time = attrgetter("time")
_THREADS = 2  # a scan is mostly compiled code, which releases the GIL


class Replayed(NamedTuple):
    """The alerts of a replay, and the evidence behind them."""

    alerts: list[Alert]
    events: np.ndarray  # `SCORED`, in time order
    thresholds: dict[int, np.ndarray]  # see `Ledger.thresholds`
    views: dict[str, View]  # see `Ledger.views`
    sensitivity: Callable[[], Sensitivity]  # computes the smallest change that would notify at the end


def watched(model: Model, events: Sequence[Event], warm: bool) -> list[Event]:
    """The events that pass the model's filters and, if `warm`, follow its reference. All in time order."""
    first = bisect_right(events, model.reference_end, key=_time) if warm else 0
    selection = model.settings.selection
    kept = selection.filter(events[first:])
    return without_twins(kept, selection.sources) if selection.merge_twins else kept


def final_clock(model: Model, events: Sequence[Event]) -> int:
    """A monitor's clock after it has been fed these events, which are in time order."""
    clock, keeps_time = (
        Clock(witness_reach(model, DEFAULT_HORIZON)),
        model.settings.selection.timekeepers.accepts,
    )
    for event in filter(keeps_time, reversed(events)):
        clock.add(event.time)
        if clock.time is not None:
            return clock.time
    return BEGINNING


def run(
    model: Model, events: Sequence[Event], clock: int, monitor: str, warm: bool, rules: Rules | None = None
) -> Replayed:
    """Scan the `watched` events, and fold them into alarms. No alarm closes at `clock` or later."""
    tiles = rows_by_tile(model, events)
    busiest_first = sorted(tiles, key=lambda tile: -len(tiles[tile]))
    # Each tile is scanned to its end in one go, so a thread has only one scan in memory at a time.
    with ThreadPoolExecutor(_THREADS) as threads:
        scanned = threads.map(lambda tile: model.scan(tile, warm).advance(tiles[tile]), busiest_first)
        reports = [Report(tile, BEGINNING + 1, one) for tile, one in zip(busiest_first, scanned, strict=True)]
    ledger = Ledger(model, monitor, warm, RuleHistory.of(rules))
    alerts = ledger.fold(reports, clock, BEGINNING)
    return Replayed(alerts, ledger.events, ledger.thresholds, ledger.views(), ledger.sensitivity)


def run_on(
    model: Model,
    items: Input,
    monitor: str,
    warm: bool | None,
    rules: RulesSource | None,
    keywords: Mapping[str, Any],
) -> tuple[list[Event], Replayed]:
    """The watched events and the outcome, for the arguments of `replay` and `trace`."""
    fixed = rules_for(model, rules)
    admitted = admit_for(model.settings, items, keywords)
    events = admitted.events()
    if warm is None:
        warm = admitted.start is None or not events or events[0].time > model.reference_end
        if warm and events and events[-1].time <= model.reference_end:
            warn_caller("no event is later than the model's reference, so none was watched: give warm=False")
    kept = watched(model, events, warm)
    return kept, run(model, kept, final_clock(model, events), monitor, warm, fixed)


def replay(
    model: Model,
    items: Input,
    monitor: str = "stscore",
    warm: bool | None = None,
    rules: RulesSource | None = None,
    *,
    start: "Time | None" = None,
    end: "Time | None" = None,
    **reading: Unpack[ReadingOptions],
) -> list[Alert]:
    """The alerts that the service would publish for a finished catalog.

    A `Monitor` gives the same alerts, more slowly, if it is fed each event's final version in time order.

    Args:
        model: What `fit` or `Model.load` returned.
        items: The path of a catalog file, a list of paths, a DataFrame, or a list of events.
        monitor: The monitor's name, which each alert carries.
        warm: True continues from the end of the model's reference, and skips earlier events. False starts
            with no history. The default is True, unless `start` includes events of the reference.
        rules: The path of a TOML file of zones and fixed rules.
        start: Leave out earlier events. It is a datetime, a Timestamp, or text like "2016" or "2016-07-04",
            and is in UTC unless it names a zone. On a plane it is a number in the data's unit of time.
        end: Leave out events at or after this time.
        reading: How to read a file or a DataFrame, where that is not evident: `columns`, `timezone`,
            `date_order`, `encoding`, `swap_coordinates`, `time_unit`, `time_origin`, `xy_unit`, `crs`,
            `sheet`, `coordinates` and `identical_rows`. `stream_app.catalogs.read` describes each.
    """
    return run_on(model, items, monitor, warm, rules, {"start": start, "end": end, **reading})[1].alerts
