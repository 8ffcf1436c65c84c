"""The paper's Δ, W and γ at each event of a replay, and the alarm that holds it."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from detector import frames
from detector.alarms.alarm import View
from detector.alarms.alert import MERGED, RULE
from detector.baseline.rates import inside
from detector.engine import replay
from detector.engine.checks import admit
from detector.events import Event
from detector.geometry.tiles import Grid
from detector.identity import Item, resolve
from detector.model import Model
from detector.rules.file import RulesSource, rules_for
from detector.scanning.channels import IN_BOXES, NAMES, REGIONAL

if TYPE_CHECKING:
    from pandas import DataFrame

Table = dict[str, np.ndarray]


def trace(
    model: Model, items: "Iterable[Item] | DataFrame", warm: bool = True, rules: RulesSource | None = None
) -> "DataFrame":
    """One row for each event that `replay` watches, in time order.

    `delta`, `statistic` and `threshold` are Δ, W and γ of the `channel` whose W is highest against its γ, in
    the box around the event where that W is highest. `alarm_id` is the alarm whose events it is among.
    """
    pandas, fixed = frames.import_pandas(), rules_for(model, rules)
    events = resolve(admit(items, model.settings.plane, model.settings.selection.seismic).items)
    watched = replay.watched(model, events, warm)
    replayed = replay.run(model, watched, replay.final_clock(model, events), "stscore", warm, fixed)
    frame = pandas.DataFrame(columns(model, watched, replayed))
    if not model.settings.plane:
        frame["time"] = frame["time"].dt.tz_localize("UTC")
    return frame


def columns(model: Model, events: Sequence[Event], replayed: replay.Replayed) -> Table:
    """The trace of a replay of these watched events. On a plane, times and places are in the data's units."""
    time = np.array([event.time for event in events], np.int64)
    x, y, mag = np.array([(one.longitude, one.latitude, one.mag) for one in events], float).reshape(-1, 3).T
    if plane := model.settings.plane:
        where = {"time": time / plane.ms_per_unit, "x": x, "y": y}
    else:
        where = {"time": time.astype("datetime64[ms]"), "latitude": y, "longitude": x}
    rows = _rows(model.grid, time, x, y, mag, replayed.events)
    found = _evidence(model, replayed) | {"alarm_id": _alarm_ids(replayed.events, replayed.views)}
    ids = np.array([event.id for event in events], object)
    return {"id": ids, **where, "mag": mag} | {name: column[rows] for name, column in found.items()}


def _rows(
    grid: Grid, time: np.ndarray, x: np.ndarray, y: np.ndarray, mag: np.ndarray, scored: np.ndarray
) -> np.ndarray:
    """Where each event is among the `SCORED`. Those have no ids, and positions as their tiles round them."""
    rows = np.zeros(len(time), np.int64)
    if len(time):
        index, tile, east, north = grid.route(x, y)
        for number in np.unique(tile).tolist():
            seen = tile == number
            east[seen], north[seen] = grid.on_the_map(number, east[seen], north[seen])
        own = np.flatnonzero(grid.home(east, north) == tile)
        order = np.lexsort((mag[index[own]], north[own], east[own], time[index[own]]))
        rows[index[own][order]] = np.lexsort([scored[name] for name in ("mag", "y", "x", "time")])
    return rows


def _evidence(model: Model, replayed: replay.Replayed) -> Table:
    """Missing where no channel of ST-Score is watched."""
    scored, each = replayed.events, np.arange(len(replayed.events))
    thresholds = np.array(list(replayed.thresholds.values()), np.float32).reshape(-1, len(NAMES))
    thresholds = thresholds[
        np.searchsorted(list(replayed.thresholds), scored["time"], "right") - 1, :IN_BOXES
    ]
    is_watched = np.isfinite(thresholds)
    channel = np.where(is_watched, scored["w"] / thresholds, -1).argmax(1)
    figures = {
        "delta": scored["delta"][each, channel],
        # The literal statistic is a sum over the whole area, which no box holds.
        "statistic": scored["statistic"] if model.settings.method == "paper" else scored["w"][each, channel],
        "threshold": thresholds[each, channel],
    }
    known = is_watched.any(1)
    names = np.array([*NAMES, None], object)[np.where(known, channel, -1)]
    return {"channel": names} | {name: np.where(known, one, np.nan) for name, one in figures.items()}


def _alarm_ids(scored: np.ndarray, views: dict[str, View]) -> np.ndarray:
    """Of the alarms that hold an event, a local one comes first: the detector's, not merged, the latest."""

    def claim(alarm_id: str) -> tuple[bool, bool, bool, int]:
        view = views[alarm_id]
        return view.kind != REGIONAL, view.kind != RULE, view.status != MERGED, view.detected_at

    ids, time = np.full(len(scored), None, object), scored["time"].copy()
    for alarm_id in sorted(views, key=claim):
        view = views[alarm_id]
        span = slice(time.searchsorted(view.change_time), time.searchsorted(view.time, "right"))
        ids[span][inside(view.region, scored["x"][span], scored["y"][span])] = alarm_id
    return ids
