"""Checks whether the stored events still support an alert that a restored database had lost."""

import shapely.geometry
from sqlalchemy import Connection, Row, func, select

from detector.alarms.notices import SAME_SHOCK
from detector.alarms.notification import FAR
from detector.alarms.wording import moment
from stream_app.exports import queries
from stream_app.exports.features import Feature
from stream_app.store.tables import events, monitors, overdue


class Support:
    """Compares alerts with the stored events. An event counts as gone only if its period is complete."""

    def __init__(self, connection: Connection, monitor: str) -> None:
        self._connection, self._monitor = connection, monitor
        row = connection.execute(select(monitors).filter_by(monitor=monitor)).one()
        first = connection.scalar(select(func.min(events.c.time)).filter_by(monitor=monitor))
        self.clock: int = row.clock or 0
        self._seen_from = None if row.lost or first is None else max(first, row.pruned_before or first)

    def has_all(self, start: int, end: int) -> bool:
        """Whether the period is complete: no events were lost by Kafka, pruned, or left for a rebuild."""
        if self._seen_from is None or start < self._seen_from:
            return False
        waiting = select(overdue.c.name).filter_by(monitor=self._monitor)
        return not self._connection.scalar(waiting.where(overdue.c.time.between(start, end)).limit(1))

    def _events(self, alert: Feature, start: int, end: int) -> list[Row] | None:
        if not self.has_all(start, end):
            return None
        region = shapely.geometry.shape(alert["geometry"])
        return queries.find_within(self._connection, self._monitor, region, start, end)

    def has_lost_events(self, alert: Feature) -> bool:
        """Whether events that the alert counted were withdrawn or moved, or its largest was downgraded."""
        said = alert["properties"]
        found = self._events(alert, moment(said["change_time"]), moment(said["time"]))
        if found is None:
            return False
        top = said.get("max_mag")
        is_downgraded = top is not None and not any(one.mag is not None and one.mag >= top for one in found)
        return len(found) < (said.get("observed") or 0) or is_downgraded

    def has_lost_shock(self, alert: Feature, time: int, magnitude: float) -> bool:
        """Whether no stored event could be the shock that the alert reported."""
        found = self._events(alert, time - SAME_SHOCK, time + SAME_SHOCK)
        return found is not None and not any(
            one.mag is not None and one.mag > magnitude - FAR for one in found
        )
