"""A finished catalog needs no registry and no checkpoints: its events go straight to the scans."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from detector.alarms.alarm import View
from detector.alarms.alert import Alert
from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report
from detector.engine.changes import rows_by_tile
from detector.engine.checks import admit
from detector.engine.clock import Clock, witness_reach
from detector.engine.router import BEGINNING, DEFAULT_HORIZON
from detector.events import Event
from detector.identity import Item, resolve
from detector.model import Model
from detector.rules.file import RulesSource, rules_for
from detector.rules.rule import Rules
from detector.rules.trips import RuleHistory
from detector.scanning.sensitivity import Sensitivity
from detector.twins import without_twins

if TYPE_CHECKING:
    from pandas import DataFrame

_time = attrgetter("time")
_THREADS = 2  # a scan is mostly compiled code, which runs beside another


class Replayed(NamedTuple):
    """The alerts of a replay, and the evidence behind them."""

    alerts: list[Alert]
    events: np.ndarray  # `SCORED`, in time order
    thresholds: dict[int, np.ndarray]  # see `Ledger.thresholds`
    views: dict[str, View]  # see `Ledger.views`
    sensitivity: Callable[[], Sensitivity]  # works out what it takes to notify at the end


def watched(model: Model, events: Sequence[Event], warm: bool) -> list[Event]:
    """Those of the events, which are in time order, that the tiles are to hold."""
    first = bisect_right(events, model.reference_end, key=_time) if warm else 0
    selection = model.settings.selection
    kept = selection.filter(events[first:])
    return without_twins(kept, selection.sources) if selection.merge_twins else kept


def final_clock(model: Model, events: Sequence[Event]) -> int:
    """Where a monitor's clock stands once it has been fed these events, which are in time order."""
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
    # Each tile is seen through to the end, so a thread has only one scan in memory at a time.
    with ThreadPoolExecutor(_THREADS) as threads:
        scanned = threads.map(lambda tile: model.scan(tile, warm).advance(tiles[tile]), busiest_first)
        reports = [Report(tile, BEGINNING + 1, one) for tile, one in zip(busiest_first, scanned, strict=True)]
    ledger = Ledger(model, monitor, warm, RuleHistory.of(rules))
    alerts = ledger.fold(reports, clock, BEGINNING)
    return Replayed(alerts, ledger.events, ledger.thresholds, ledger.views(), ledger.sensitivity)


def replay(
    model: Model,
    items: "Iterable[Item] | DataFrame",
    monitor: str = "stscore",
    warm: bool = True,
    rules: RulesSource | None = None,
) -> list[Alert]:
    """The alerts of a `Monitor` that is fed the final version of each event in time order, but sooner."""
    fixed = rules_for(model, rules)
    events = resolve(admit(items, model.settings.plane, model.settings.selection.seismic).items)
    return run(model, watched(model, events, warm), final_clock(model, events), monitor, warm, fixed).alerts
