"""Deletes old events and levels in small steps. Alarms are kept, with the events of every revision."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import shapely.geometry
from sqlalchemy import Connection, Engine, Row, func, select
from typing_extensions import override

from detector.alarms.alert import OPENED, UPDATED
from detector.geometry.bounds import Bounds
from stream_app.exports.lead_in import view_start
from stream_app.service.admin import registration
from stream_app.service.stage import Stage, Superseded
from stream_app.store.events import store_events
from stream_app.store.tables import alarm_revisions, alarms, events, identities, levels, monitors, overdue

ROWS_AT_ONCE = 5000  # events per step; the router is blocked during a step


class Pruning(Stage):
    """The stage that runs with `--keep`. It advances the monitor's `pruned_before`."""

    name = "pruner"
    idle_seconds = 600

    def __init__(self, engine: Engine, monitor: str, keep: int) -> None:
        super().__init__(engine, threading.Event())
        self._monitor, self._keep = monitor, keep

    @override
    def forget(self) -> None:
        """Nothing to drop: each step reads all that it needs."""

    @override
    def step(self) -> bool:
        """Prune the next chunk of old rows. True if more are due."""
        with self.engine.begin() as connection:
            monitor = registration.load(connection, self._monitor)
            more = monitor.open_from is not None and self._prune(connection, monitor)
        self.committed()
        return more

    def _prune(self, connection: Connection, monitor: Row) -> bool:
        """Delete what is old enough, up to `ROWS_AT_ONCE` events' worth. True if more is left."""
        # Age counts from the floor and not from the clock, which a few events with the wrong year can move.
        end = monitor.open_from - max(0, self._keep - monitor.horizon_ms)
        query = select(events.c.key, events.c.time, events.c.longitude, events.c.latitude)
        query = query.filter_by(monitor=self._monitor).order_by(events.c.time)
        if monitor.pruned_before is not None:
            query = query.where(events.c.time >= monitor.pruned_before)
        rows = connection.execute(query.limit(ROWS_AT_ONCE)).all()
        if not rows or rows[0].time >= end:
            return False
        more = len(rows) == ROWS_AT_ONCE and rows[-1].time < end
        end = rows[-1].time + 1 if more else end

        # This also locks the row, so that a rebuild sees either all of this step or none of it.
        as_read = (monitors.c.pruned_before == monitor.pruned_before) & (monitors.c.open_from >= end)
        claim = monitors.update().filter_by(monitor=self._monitor).where(as_read).values(pruned_before=end)
        if connection.execute(claim).rowcount != 1:
            raise Superseded
        rows = connection.execute(query.where(events.c.time < end)).all()
        if rows:
            store_events(connection, self._monitor, dict.fromkeys(self._unneeded(connection, monitor, rows)))
        for table in (levels, overdue):
            connection.execute(table.delete().filter_by(monitor=self._monitor).where(table.c.time < end))
        # The router needs its registry back to one horizon before the floor, however short `keep` is.
        past = identities.c.time < min(end, monitor.open_from - monitor.horizon_ms)
        connection.execute(identities.delete().filter_by(monitor=self._monitor).where(past))
        return more

    def _unneeded(self, connection: Connection, monitor: Row, rows: Sequence[Row]) -> Iterator[str]:
        """The keys of the events that no alarm's page view counts. `rows` must be in time order."""
        planar = bool(monitor.settings["plane"])
        time, longitude, latitude = np.array([row[1:] for row in rows]).T
        needed = np.zeros(len(rows), bool)
        for history in self._histories(connection, rows[0].time, rows[-1].time):
            onset, end = min(one.change_time for one in history), max(one.time for one in history)
            box = Bounds.of_geojson([shapely.geometry.mapping(one.region) for one in history], planar=planar)
            during = time >= view_start(onset, end, history[-1].interval_days)
            if history[-1].status not in (OPENED, UPDATED):
                during &= time <= end
            needed |= during & box.holds(longitude, latitude, planar=planar)
        return (row.key for row, keep in zip(rows, needed, strict=True) if not keep)

    def _histories(self, connection: Connection, start: int, end: int) -> list[list[Row]]:
        """The revisions of each alarm whose view may reach into this span.

        Regional alarms are left out: their views count the whole area, so nothing could be pruned.
        """
        alerts, is_open = alarm_revisions.c, alarms.c.status.in_([OPENED, UPDATED])
        open_ids = select(alarms.c.alarm_id).filter_by(monitor=self._monitor).where(is_open)
        span = (func.min(alerts.change_time), func.max(alerts.time), func.max(alerts.interval_days))
        spans = (
            select(alerts.alarm_id, *span)
            .where(alerts.monitor == self._monitor, alerts.kind != "regional")
            .group_by(alerts.alarm_id)
            .having((func.max(alerts.time) >= start) | alerts.alarm_id.in_(open_ids))
        )
        ids = [name for name, *one in connection.execute(spans) if view_start(*one) <= end]
        query = select(alarm_revisions).filter_by(monitor=self._monitor).order_by(alarm_revisions.c.revision)
        histories = defaultdict(list)
        for row in connection.execute(query.where(alarm_revisions.c.alarm_id.in_(ids))):
            histories[row.alarm_id].append(row)
        return list(histories.values())
