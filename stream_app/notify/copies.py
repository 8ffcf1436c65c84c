"""Backup copies of each recipient's progress, since Kafka expires a consumer group after some idle days.

One copy is a file, and the other is a row of `deliveries`. Either is enough, and sending needs neither.
"""

import contextlib
import logging
import os
import threading
from pathlib import Path

import orjson
from sqlalchemy import Engine, select

from detector.errors import StscoreError
from stream_app import store
from stream_app.background import in_background
from stream_app.exports import queries
from stream_app.notify.progress import Progress
from stream_app.store.tables import deliveries
from stream_app.store.writes import upsert

READ_SECONDS = 6  # longer than a connection may take
WRITE_SECONDS, RETRY_SECONDS = 0.5, 30

log = logging.getLogger("stscore.notify")


class Copies:
    """Any thread may `keep` and `read`. The table is written by `run`, so that no alert waits for it."""

    def __init__(self, engine: Engine | None, monitor: str) -> None:
        self._engine, self._monitor = engine, monitor
        self._lock = threading.Lock()
        self._unwritten: dict[tuple[str, int], tuple[int, str]] = {}
        self._failing: set[str] = set()

    def _path(self, key: str, partition: int) -> Path:
        folder = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
        return Path(folder) / "stscore" / f"notify-{self._monitor}-{key}-{partition}.json"

    def _note(self, place: str, error: Exception | None) -> None:
        if error is None:
            self._failing.discard(place)
        elif place not in self._failing:
            self._failing.add(place)
            log.warning("progress is not copied to %s: %s", place, error)

    def keep(self, key: str, partition: int, progress: Progress) -> None:
        """Copy the progress of the recipient with this key to its file, and queue it for the table."""
        copy, path = (progress.offset, progress.to_metadata()), self._path(key, partition)
        with self._lock:
            self._unwritten[key, partition] = copy
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(".new")
            draft.write_bytes(orjson.dumps(copy))
            draft.replace(path)
            self._note("a file", None)
        except OSError as error:
            self._note("a file", error)

    def read(self, key: str, partition: int) -> Progress | None:
        """The more recent of the two copies, or None if there is none."""
        found = []
        with contextlib.suppress(OSError, ValueError, TypeError):
            found.append(Progress.from_metadata(*orjson.loads(self._path(key, partition).read_bytes())))
        try:
            found += in_background(lambda: self._read_row(key, partition)).result(READ_SECONDS)
        except (StscoreError, TimeoutError) as error:
            log.warning("the table deliveries cannot be read: %s", str(error) or "it takes too long")
        return max(found, key=lambda one: (one.read_until, one.offset), default=None)

    def _read_row(self, key: str, partition: int) -> list[Progress]:
        if self._engine is None:
            return []
        table = deliveries.c
        query = select(table.next_offset, table.progress).where(
            table.monitor == self._monitor, table.destination == key, table.partition == partition
        )
        with queries.reading(self._engine) as connection:
            return [Progress.from_metadata(*row) for row in connection.execute(query)]

    def write(self) -> bool:
        """Write the queued copies to the table. False if that failed."""
        with self._lock:
            due, self._unwritten = self._unwritten, {}
        if not due or self._engine is None:
            return True
        names = ("monitor", "destination", "partition", "next_offset", "progress")
        rows = [dict(zip(names, (self._monitor, *at, *due[at]), strict=True)) for at in sorted(due)]
        try:
            with store.explained(self._engine), self._engine.begin() as connection:
                upsert(connection, deliveries, rows)
        except StscoreError as error:
            self._note("the table deliveries", error)
            with self._lock:
                self._unwritten = due | self._unwritten
            return False
        self._note("the table deliveries", None)
        return True

    def run(self, stopping: threading.Event) -> None:
        """Write the queued copies until `stopping` is set."""
        while not stopping.is_set():
            stopping.wait(WRITE_SECONDS if self.write() else RETRY_SECONDS)
