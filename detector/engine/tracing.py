"""The paper's Δ, W and γ at each event of a replay, and the alarm that holds it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np

from detector import frames
from detector.alarms.alarm import View
from detector.alarms.alert import MERGED, RULE
from detector.baseline.rates import inside
from detector.catalogs.sources import ReadingOptions
from detector.engine import replay
from detector.engine.inputs import Input
from detector.events import Event
from detector.geometry.tiles import Grid
from detector.model import Model
from detector.rules.file import RulesSource
from detector.scanning.channels import IN_BOXES, NAMES, REGIONAL
from detector.units import Time

if TYPE_CHECKING:
    from pandas import DataFrame

Table = dict[str, np.ndarray]


def trace(
    model: Model,
    items: Input,
    warm: bool | None = None,
    rules: RulesSource | None = None,
    *,
    start: "Time | None" = None,
    end: "Time | None" = None,
    **reading: Unpack[ReadingOptions],
) -> "DataFrame":
    """One row for each event that `replay` watches, in time order.

    `channel` names the statistic with the highest W / γ. `delta`, `statistic` and `threshold` are its Δ, W
    and γ, in the box around the event where that W is highest. `alarm_id` is the alarm that holds the event.

    Args:
        model: What `fit` or `Model.load` returned.
        items: The path of a catalog file, a list of paths, a DataFrame, or a list of events.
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
    pandas, keywords = frames.import_pandas(), {"start": start, "end": end, **reading}
    frame = pandas.DataFrame(columns(model, *replay.run_on(model, items, "stscore", warm, rules, keywords)))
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
    """Each event's row in `scored`. The rows have no ids, so they are matched by time and position."""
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
    """The channel, Δ, W and γ of each scored event. They are missing if no ST-Score channel is watched."""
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
    """The alarm that holds each event.

    Where several do, local beats regional, the detector's beats a rule's, unmerged beats merged, and later
    beats earlier, in that order.
    """

    def claim(alarm_id: str) -> tuple[bool, bool, bool, int]:
        view = views[alarm_id]
        return view.kind != REGIONAL, view.kind != RULE, view.status != MERGED, view.detected_at

    ids, time = np.full(len(scored), None, object), scored["time"].copy()
    for alarm_id in sorted(views, key=claim):
        view = views[alarm_id]
        span = slice(time.searchsorted(view.change_time), time.searchsorted(view.time, "right"))
        ids[span][inside(view.region, scored["x"][span], scored["y"][span])] = alarm_id
    return ids
