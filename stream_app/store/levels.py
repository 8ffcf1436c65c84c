"""The `levels` table. A level is a tile's highest ratio of statistic to threshold, W/γ, in one hour."""

from collections.abc import Iterable

from sqlalchemy import Connection, bindparam, select

from detector.units import HOUR
from stream_app.store.tables import levels
from stream_app.store.writes import upsert_plain

Peak = tuple[int, int, float]  # an hour, a tile and its level


class LevelChanges:
    """Collects the changes to `levels` from several batches, to write them together."""

    def __init__(self) -> None:
        self._start: int | None = None
        self._peaks: list[Peak] = []

    def replace(self, since: int, peaks: Iterable[Peak]) -> None:
        """Replace the peaks of all tiles from the hour of `since` on. `peaks` must be in time order."""
        hour = since // HOUR * HOUR
        while self._peaks and self._peaks[-1][0] >= hour:
            self._peaks.pop()
        self._peaks += peaks
        self._start = hour if self._start is None else min(self._start, hour)

    def store(self, connection: Connection, monitor: str) -> None:
        """Write only the rows that differ, since a rewind leaves most of them as they were."""
        if self._start is None:
            return
        query = select(levels.c.time, levels.c.tile, levels.c.level).filter_by(monitor=monitor)
        stored = set(map(tuple, connection.execute(query.where(levels.c.time >= self._start))))
        if gone := {row[:2] for row in stored} - {peak[:2] for peak in self._peaks}:
            row = levels.delete().filter_by(monitor=monitor, time=bindparam("hour"), tile=bindparam("number"))
            connection.execute(row, [{"hour": hour, "number": tile} for hour, tile in gone])
        upsert_plain(connection, levels, monitor, [peak for peak in self._peaks if peak not in stored])


def replace_levels(connection: Connection, monitor: str, since: int, peaks: Iterable[Peak]) -> None:
    """Delete all levels from the hour of `since` on, and store these peaks instead."""
    connection.execute(levels.delete().filter_by(monitor=monitor).where(levels.c.time > since - HOUR))
    upsert_plain(connection, levels, monitor, list(peaks))
