"""Converts a model of formats 1 to 3 for the current detector.

Such a model holds the positions of its reference's events, and in each tile's state the times and magnitudes
of the last few thousand. That is enough to scan the reference again, with a Poisson f₀.
"""

import logging
import zlib
from typing import Any

import numpy as np

from detector import archive
from detector.baseline.calendar import Calendar
from detector.baseline.reference import Columns
from detector.baseline.timescales import Timescales
from detector.geometry.rows import ROW
from detector.geometry.tiles import Grid
from detector.units import DAY

_X, _Y = 1, 2  # a scan kept its events as time, x, y, magnitude and more

log = logging.getLogger(__name__)


def advise_refit() -> None:
    """Say what a refit would add."""
    log.warning(
        "this model is from an earlier release. It works, but its score network cannot be used: a refit "
        "(stscore fit --like) would train one, and find slow changes among aftershocks sooner"
    )


def rhythm(header: dict[str, Any]) -> tuple[Calendar, Timescales]:
    """The calendar and time scales of an old model. Format 1 has no calendar."""
    if header["format"] == 1:
        return Calendar(), Timescales(header["bank"]["patience_days"] / 7, header["bank"]["interval_days"])
    return Calendar(**header["calendar"]), Timescales(*map(header["timescales"].get, ("day", "interval")))


def kept_rows(grid: Grid, tile: int, snapshot: bytes) -> np.ndarray:
    """The latest events that a tile's scan had kept, in time order."""
    _, saved = archive.unpack(snapshot)
    events = saved.get("recent", saved.get("events", np.zeros((0, 4))))
    rows = np.zeros(len(events), ROW)
    rows["time"], rows["x"], rows["y"], rows["mag"] = events[:, :4].T
    rows["depth"] = np.nan
    if "recent" in saved:  # they are in pitches of δ/2 from the tile's corner
        lattice = grid.lattice(tile)
        rows["x"] = (events[:, _X] - lattice.columns / 2) * grid.delta_km / 2
        rows["y"] = (events[:, _Y] - lattice.rows / 2) * grid.delta_km / 2
    return rows


def own_events(grid: Grid, tile: int, rows: np.ndarray) -> Columns:
    """A tile's rows on the map, without those of its halo."""
    x, y = grid.on_the_map(tile, rows["x"], rows["y"])
    return Columns(rows["time"], x, y, rows["mag"]).take(grid.home(x, y) == tile)


def reference(grid: Grid, header: dict[str, Any], arrays: archive.Arrays) -> Columns:
    """Rebuild the reference. Events that a tile had not kept are sampled by weight, at random times."""
    (start, end), rng = header["reference"], np.random.default_rng(0)
    x, y, weight = arrays["usual.longitude"], arrays["usual.latitude"], arrays["usual.weights"][:, -1]
    home, tick = grid.home(x, y), max(round(rhythm(header)[1].interval * DAY), 1)
    warm, parts = archive.section("warm", arrays), []
    for tile in np.unique(home).tolist():
        state = warm.get(str(tile))
        rows = np.zeros(0, ROW) if state is None else kept_rows(grid, tile, zlib.decompress(state.tobytes()))
        kept = own_events(grid, tile, rows)
        earlier = np.flatnonzero(home == tile)[: -len(kept.time) or None]
        earlier = earlier[rng.random(len(earlier)) < weight[earlier]]
        until = kept.time[0] if len(kept.time) else end
        time = start + rng.integers((until - start) // tick + 1, size=len(earlier)) * tick
        mag = rng.choice(kept.mag, len(earlier)) if len(kept.time) else np.full(len(earlier), np.nan)
        parts += [Columns(time, x[earlier], y[earlier], mag), kept]
    events = Columns(*map(np.concatenate, zip(*parts, strict=True)))
    return events.take(np.lexsort(events[::-1]))
