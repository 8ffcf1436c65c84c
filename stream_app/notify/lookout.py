"""Polls the monitor's condition, so that recipients learn when it could be missing alarms."""

import threading
import time

from sqlalchemy import Engine, select

from detector.errors import StscoreError
from detector.units import DAY, SECOND
from stream_app.exports import queries
from stream_app.store import schema
from stream_app.store.condition import SILENT, WATCHING, judge
from stream_app.store.tables import monitors
from stream_app.store.writes import now as wall_time

LOOK_SECONDS = 2
STEADY_SECONDS = 10  # a state is reported only after lasting this long, so that a flicker pages nobody
UNKNOWN_SECONDS = 120  # the same for an unreadable state, as the database or a worker may be starting


class Lookout:
    """`condition` is the monitor's steady state and a sentence on it, or None until there is one.

    `timezone` is the model's, or None until it has been read.
    """

    def __init__(self, engine: Engine, monitor: str) -> None:
        self._engine, self._monitor = engine, monitor
        self._state, self._since = "", 0.0
        self._unfed_since: float | None = None
        self.condition: tuple[str, str] | None = None
        self.timezone: str | None = None

    def run(self, stopping: threading.Event) -> None:
        """Until `stopping` is set."""
        while not stopping.is_set():
            self.look(time.monotonic())
            stopping.wait(LOOK_SECONDS)

    def look(self, now: float) -> None:
        """Read the state once. `now` is monotonic time in seconds."""
        state, words = self._read(now)
        if state != self._state:
            self._state, self._since = state, now
        if now - self._since >= (UNKNOWN_SECONDS if state == "unknown" else STEADY_SECONDS):
            self.condition = "blind" if state == "unknown" else state, words

    def _read(self, now: float) -> tuple[str, str]:
        try:
            schema.require_current(self._engine)
            with queries.reading(self._engine) as connection:
                row = connection.execute(select(monitors).where(monitors.c.monitor == self._monitor)).first()
                if row is None:
                    return "unknown", queries.absent_monitor_note(connection, self._monitor) or ""
                self.timezone = queries.display_zone(connection, self._monitor)
        except StscoreError as error:
            return "unknown", f"Its state cannot be read: {error}."
        found = judge(row, wall_time())
        if row.heartbeat is None:  # the first worker is starting
            return "unknown", found.words
        if found.cause == SILENT and row.last_arrival is None:
            # A new monitor is not reported as quiet until --quiet-after has passed.
            self._unfed_since = now if self._unfed_since is None else self._unfed_since
            if now - self._unfed_since < max(UNKNOWN_SECONDS, (row.quiet_after_ms or DAY) / SECOND):
                return WATCHING, found.words
        return found.state, found.words
