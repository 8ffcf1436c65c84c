"""What the router sends to a tile: rows to add and rows to take away."""

from collections.abc import Sequence
from itertools import repeat
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from detector import stored
from detector.baseline.reference import Columns, route
from detector.event_types import type_code
from detector.events import Event
from detector.geometry.rows import ROW, read_rows
from detector.model import Model

NO_ROWS = np.zeros(0, ROW)


class TileChange(NamedTuple):
    """The rows to add to a tile and to remove from it. Both are in `scan_order`, and not both are empty."""

    added: np.ndarray
    removed: np.ndarray = NO_ROWS

    @property
    def since(self) -> int:
        """The time of its earliest row."""
        return min(int(rows["time"][0]) for rows in self if len(rows))


def rows_by_tile(model: Model, events: Sequence[Event]) -> dict[int, np.ndarray]:
    """The events as sorted `ROW` arrays, by tile. An event in a halo appears in several tiles."""
    if not events:
        return {}
    time, latitude, longitude, mag, depth = (list(map(itemgetter(field), events)) for field in range(5))
    columns = Columns(np.array(time, np.int64), *np.array([longitude, latitude, mag], float))
    types = map(type_code, map(attrgetter("type"), events), repeat(model.settings.selection.seismic))
    return route(model.grid, columns, np.array(depth, float), np.fromiter(types, np.int64, len(events)))


def changes_by_tile(model: Model, added: Sequence[Event], removed: Sequence[Event]) -> dict[int, TileChange]:
    """Group added and removed events into one change per tile."""
    come, gone = rows_by_tile(model, added), rows_by_tile(model, removed)
    return {
        tile: TileChange(come.get(tile, NO_ROWS), gone.get(tile, NO_ROWS)) for tile in sorted(come | gone)
    }


def pack_changes(changes: dict[int, TileChange]) -> bytes:
    """The changes of one batch, as bytes."""
    sizes = [(tile, len(change.added), len(change.removed)) for tile, change in changes.items()]
    rows = b"".join(part.tobytes() for change in changes.values() for part in change)
    return stored.pack("batch", {"sizes": sizes}, {"rows": stored.as_array(rows)})


def unpack_changes(data: bytes) -> dict[int, TileChange]:
    """Undoes `pack_changes`."""
    header, arrays = stored.unpack("batch", data)
    rows, changes = read_rows(arrays["rows"], header["format"]), {}
    for tile, added, removed in header["sizes"]:
        changes[tile], rows = TileChange(rows[:added], rows[added : added + removed]), rows[added + removed :]
    return changes
