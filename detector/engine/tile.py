"""One tile's scan, with the log and the checkpoints that let it go back in time."""

from typing import NamedTuple

import cramjam
import numpy as np

from detector import earlier_models, stored
from detector.alarms.reports import Report
from detector.checkpoints import thinned
from detector.engine.changes import NO_ROWS, TileChange
from detector.geometry.rows import in_scan_order, read_rows
from detector.model import Model
from detector.scanning.scan import Scan
from detector.scanning.scored import joined

SPACING = 256  # minimum rows between checkpoints; rescoring that many costs about as much as a few snapshots
LEAD = 16  # rows by which the newest checkpoint trails the log, since most late events are only a little late
_SAME_ROW = 1e-4  # position tolerance in km, since another processor may round a projection differently


class Checkpoint(NamedTuple):
    """A scan's saved state, from which the log can be scored again."""

    position: int  # the number of log rows that it includes
    time: int | None  # of the last row that it includes
    state: bytes  # compressed; empty for the state that the model starts with


class Tile:
    """The scan of one tile, with support for late, revised and withdrawn events.

    It keeps a log of its rows since the floor, and checkpoints of the scan. To change the past it resumes
    from a checkpoint and scores the log again. Older checkpoints are sparser, so a rewind scores only a small
    multiple of the rows that changed or came later.
    """

    def __init__(self, model: Model, number: int, warm: bool = True) -> None:
        self.model, self.number, self.warm = model, number, warm
        self._rows = NO_ROWS
        self._checkpoints = [Checkpoint(0, None, b"")]
        self._scan: Scan | None = None  # up to date with the whole log; rebuilt from a checkpoint if None

    def apply(self, change: TileChange, floor: int) -> Report:
        """Apply a change, and report the tile's own events from the change's earliest time on.

        Later changes must not reach back before `floor`.
        """
        since, known = change.since, len(self._rows)
        first = int(self._rows["time"].searchsorted(since))
        tail = change.added
        if first < known:
            self._scan = None
            tail = in_scan_order(np.concatenate([_without(self._rows[first:], change.removed), tail]))
        self._rows = np.concatenate([self._rows[:first], tail])
        start = self._rewind(since) if self._scan is None else known
        events = self._score(start, first, floor)
        self.forget(min(floor, since))
        return Report(self.number, since, events)

    @property
    def scan_bytes(self) -> int:
        """The memory that `rest` would free."""
        return self._scan.nbytes if self._scan else 0

    def rest(self) -> None:
        """Free the scan's memory. The next change rebuilds it."""
        self._scan = None

    def _rewind(self, since: int) -> int:
        """Resume from the last checkpoint before `since`, and return its position."""
        usable = [one for one in self._checkpoints if one.time is None or one.time < since]
        if not usable:
            raise ValueError(f"tile {self.number} was asked to change at {since}, which is below its floor")
        self._checkpoints = usable
        position, _, state = usable[-1]
        if state:
            self._scan = self.model.resume(self.number, bytes(cramjam.zstd.decompress(state)))
        else:
            self._scan = self.model.scan(self.number, self.warm)
        return position

    def _score(self, start: int, changed: int, floor: int) -> np.ndarray:
        """Score the log from `start` on, and return the events from the row `changed` on."""
        assert self._scan is not None
        parts, due = [], self._checkpoint_positions(start, floor)
        for stop in sorted({*due, changed, len(self._rows)}):
            events = self._scan.advance(self._rows[start:stop])
            if start >= changed:
                parts.append(events)
            if stop in due:
                time = int(self._rows["time"][stop - 1])
                state = bytes(cramjam.zstd.compress(self._scan.snapshot(), level=1))
                self._checkpoints.append(Checkpoint(stop, time, state))
            start = stop
        return joined(parts)

    def _checkpoint_positions(self, start: int, floor: int) -> list[int]:
        """Where to take checkpoints from `start` on: `LEAD` rows before the end, 4 times that, and so on."""
        times, end, last = self._rows["time"], len(self._rows), self._checkpoints[-1].position
        if end - last <= SPACING or start == end:
            return []
        lowest = max(start, int(times.searchsorted(floor)))
        wanted = sorted({min(max(end - LEAD * 4**power, lowest), end - 1) for power in range(12)})
        positions = []
        for position in times.searchsorted(times[wanted]).tolist():  # tied rows stay together
            if position - last >= max(SPACING, (end - position) // 2):
                positions.append(last := position)
        return positions

    def forget(self, floor: int) -> None:
        """Drop the checkpoints and the rows that no rewind to `floor` can need."""
        if len(self._checkpoints) == 1:
            return
        settled = sum(one.time is None or one.time < floor for one in self._checkpoints)
        kept = self._checkpoints[max(settled - 1, 0) :]
        kept = [kept[at] for at in thinned([one.position for one in kept], len(self._rows))]
        cut = kept[0].position
        self._checkpoints = [one._replace(position=one.position - cut) for one in kept]
        if cut:
            self._rows = self._rows[cut:].copy()

    def snapshot(self) -> bytes:
        """The state, for `restore`. The scan is left out: it follows from the last checkpoint and the log."""
        header = {
            "model": self.model.fingerprint,
            "number": self.number,
            "warm": self.warm,
            "checkpoints": [(one.position, one.time) for one in self._checkpoints],
        }
        states = {f"state{at}": stored.as_array(one.state) for at, one in enumerate(self._checkpoints)}
        return stored.pack("tile", header, {"rows": stored.as_array(self._rows)} | states)

    @classmethod
    def restore(cls, model: Model, data: bytes) -> "Tile":
        """The tile that wrote this `snapshot`."""
        header, arrays = stored.unpack("tile", data, model.fingerprint)
        tile = cls(model, header["number"], header["warm"])
        tile._rows = read_rows(arrays["rows"], header["format"])
        tile._checkpoints = [
            Checkpoint(position, time, arrays[f"state{at}"].tobytes())
            for at, (position, time) in enumerate(header["checkpoints"])
        ]
        return tile

    def known_rows(self) -> np.ndarray:
        """All rows that a tile in an older format still has: those kept in its scan's state, and its log."""
        state = self._checkpoints[0].state
        if not state:
            return self._rows
        kept = earlier_models.kept_rows(self.model.grid, self.number, bytes(cramjam.zstd.decompress(state)))
        kept = kept[kept["time"] > self.model.reference_end] if self.warm else kept
        return in_scan_order(np.concatenate([kept, self._rows]))


def _without(rows: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """`rows` without the closest match of each `removed` row.

    A match has the same time, position and magnitude. Ties go to the same depth and type, and then to a row
    that was stored without them.
    """
    kept, times = np.ones(len(rows), bool), rows["time"]
    for time, x, y, mag, depth, kind in removed.tolist():
        tied = slice(times.searchsorted(time), times.searchsorted(time, "right"))
        apart = np.hypot(rows["x"][tied] - x, rows["y"][tied] - y)
        same = kept[tied] & (apart < _SAME_ROW)
        same &= np.isnan(rows["mag"][tied]) if np.isnan(mag) else rows["mag"][tied] == mag
        if same.any():
            depths, kinds = rows["depth"][tied], rows["type"][tied]
            is_deep = (depths == depth) | (np.isnan(depths) & np.isnan(depth))
            unlike = kinds != 0, kinds != kind, ~np.isnan(depths), ~is_deep, apart, ~same
            kept[tied.start + np.lexsort(unlike)[0]] = False
    return rows[kept]
