"""One tile's part of the detector: Δ and W for each of its events."""

import numpy as np

from detector import archive
from detector.geometry.tiles import Grid
from detector.scanning import cusum
from detector.scanning.boxes import Boxes
from detector.scanning.parameters import Parameters
from detector.scanning.scored import SCORED, joined
from detector.scores import history, inference
from detector.scores.history import TILE_HISTORY, Arrivals, Visits

SCAN_FORMAT = 3
_CHUNK = 1024  # events scored at once, so that their visits stay in the processor's cache
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Scan:
    """Scores one tile's events in time order. The output does not depend on how they were batched."""

    def __init__(
        self, grid: Grid, tile: int, parameters: Parameters, saved: archive.Arrays | None = None
    ) -> None:
        self._grid, self._tile, self._parameters = grid, tile, parameters
        self._boxes = Boxes(grid.lattice(tile), saved and archive.section("boxes", saved))
        if saved:
            self._history = archive.to_records(archive.section("tile", saved), TILE_HISTORY)
        else:
            self._history = np.zeros(1, TILE_HISTORY)
            self._history["day"] = parameters.days(np.array([parameters.start]))
            self._history["clock"] = history.HEAD_START

    def make_cold(self) -> None:
        """Keep the rates and drop the evidence, so that the next row can be from any time."""
        if len(self._boxes.records):
            self._history["day"] = np.nan
        else:  # no reference events here, so assume a long time without any
            self._history["day"], self._history["clock"] = np.nan, history.MEMORY
        self.drop_evidence()

    def drop_evidence(self) -> None:
        """Set every W to zero."""
        for name in ("w", "sum_a", "sum_b"):
            self._boxes.records[name] = 0

    def advance(self, rows: np.ndarray) -> np.ndarray:
        """Score rows that are in `scan_order`, and strictly later than any row before.

        Rows that share a time are one observation and must come in one call.
        Returns the tile's own events, without those of its halo, as `SCORED`.
        """
        return joined([self._score(part) for part in chunks(rows)])

    def observe(self, rows: np.ndarray) -> tuple[np.ndarray, Arrivals, Visits]:
        """Add rows to the boxes' histories. Returns their order, their boxes, and their visits."""
        parameters, earliness, order = self._parameters, np.zeros(len(rows)), np.arange(len(rows))
        if parameters.timescales.interval:
            earliness = _spread(rows)
            order = np.lexsort((-earliness, rows["time"]))
            rows, earliness = rows.take(order), earliness[order]
        day = parameters.days_through(rows["time"])
        excess = rows["mag"] - (np.nan if parameters.median_mag is None else parameters.median_mag)
        arrivals = Arrivals(
            day,
            day - parameters.days(rows["time"]) if parameters.timescales.interval else earliness,
            earliness,
            np.where(np.isnan(excess), 0, excess),
            *self._boxes.around(rows["x"], rows["y"]),
        )
        return order, arrivals, history.observe(arrivals, self._history, self._boxes.records)

    def _score(self, rows: np.ndarray) -> np.ndarray:
        parameters, events = self._parameters, np.zeros(len(rows), SCORED)
        order, arrivals, visits = self.observe(rows)
        f0 = inference.evaluate(parameters.f0, visits)
        f1 = inference.evaluate(parameters.f1, visits) if parameters.f1 else f0[:0]
        scores = cusum.Scores(f0, f1, parameters.fine_tune)
        cusum.accumulate(arrivals.box, visits, scores, self._boxes.records, events)
        rows = rows.take(order)
        events["time"], events["mag"], events["tile"] = rows["time"], rows["mag"], self._tile
        events["depth"], events["type"] = rows["depth"], rows["type"]
        events["x"], events["y"] = x, y = self._grid.on_the_map(self._tile, rows["x"], rows["y"])
        events["weight"], events["wide_weight"] = visits.weights.T
        return events.compress(self._grid.home(x, y) == self._tile)

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return self._boxes.nbytes

    def snapshot(self) -> bytes:
        """The whole state, for `Model.resume`. Its size is bounded."""
        arrays = archive.prefixed("boxes", self._boxes.state())
        return archive.pack(
            {"format": SCAN_FORMAT}, arrays | archive.prefixed("tile", archive.from_records(self._history))
        )


def chunks(rows: np.ndarray) -> list[np.ndarray]:
    """Split rows into chunks of about `_CHUNK`. Rows that share a time stay together."""
    if len(rows) <= _CHUNK:
        return [rows] if len(rows) else []
    starts = np.unique(rows["time"].searchsorted(rows["time"][_CHUNK::_CHUNK]))
    return np.split(rows, starts[starts > 0])


def _spread(rows: np.ndarray) -> np.ndarray:
    """A pseudo-random number from 0 to 1 for each row. It is a hash, so every replay gets the same one."""
    rank = np.arange(len(rows)) - rows["time"].searchsorted(rows["time"])
    state = rows["time"].astype(np.uint64)
    for part in (rank, rows["x"] * 1e5, rows["y"] * 1e5):
        state = (state + part.astype(np.int64).astype(np.uint64)) * _GOLDEN
        state = (state ^ (state >> np.uint64(31))) * _GOLDEN
    return (state >> np.uint64(11)) / 2.0**53
