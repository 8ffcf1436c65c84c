"""Checks the whole path, from the events topic to the alerts topic, and stores when it last worked.

It asks the database and the brokers, because Faust can stall without an error.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from sqlalchemy import Engine
from typing_extensions import override

from detector.units import SECOND
from stream_app import kafka
from stream_app.service.health import faults
from stream_app.service.health.flow import Ends, Flow, Share, waiting_work
from stream_app.service.health.reading import Reading, read
from stream_app.service.health.replicas import ReplicaWatch
from stream_app.service.stage import Stage, log
from stream_app.settings import Settings
from stream_app.store.condition import BLIND, Condition, Fault, judge
from stream_app.store.tables import monitors
from stream_app.store.writes import now
from stream_app.topics import Topics

STALL_SECONDS = 60  # long enough for a failover
REPORT_SECONDS = 10  # between writes to the monitor's row, unless the cause changes
# A longer gap between steps means that the stages were blocked too, so the stall timers restart.
HELD_UP_SECONDS = 20


class Probe(Stage):
    """The stage that takes readings for /health and /metrics, and stores its findings in `monitors`."""

    name = "probe"
    idle_seconds = 2

    def __init__(
        self, engine: Engine, settings: Settings, topics: Topics, is_recovering: Callable[[], bool]
    ) -> None:
        super().__init__(engine, threading.Event())
        self._settings, self._topics, self._is_recovering = settings, topics, is_recovering
        self.replicas = ReplicaWatch(settings, topics)
        self._started = now()
        self._reported_at, self._confirmed = -math.inf, -math.inf
        self._reported: tuple[str, str] | None = None
        self._blind_for: str | None = None  # the cause of blindness that was last logged
        self.reading: Reading | None = None
        self.read_at = time.monotonic()
        self.lag: dict[int, int] = {}
        self.tiles_topic_id: str | None = None
        self.quiet = False
        self.forget()

    @property
    def condition(self) -> Condition | None:
        """The monitor's condition, judged at the current time, so that an old reading turns `stopped`."""
        return judge(self.reading.monitor, now()) if self.reading else None

    @override
    def forget(self) -> None:
        """Restart the stall timers, so that a server's downtime does not count as a stall."""
        self._flow, self.stalled = Flow(), set[Share]()
        self.sound_since: float | None = None  # both servers have answered every step since then

    @override
    def step(self) -> bool:
        """Read the database and the topics, and store what they show."""
        with self.engine.connect() as connection:
            self.reading = reading = read(connection, self._settings.monitor)
        if time.monotonic() - self.read_at > HELD_UP_SECONDS:
            self.forget()
        self.read_at = time.monotonic()
        self._log_blindness()
        try:
            ends = self._check_topics(reading)
        except kafka.BrokerUnavailable as error:
            self._store_findings(reading, faults.of_kafka(error), None)
            raise
        self.sound_since = self.sound_since or self.read_at
        self._find_stalls(reading, ends)
        self._find_silence(reading)
        fault = faults.of_stall(self._settings, self.stalled, self._is_recovering())
        self._store_findings(reading, fault, self._flow.worked_until())
        self.committed()
        return False

    def _check_topics(self, reading: Reading) -> Ends:
        """Raise `BrokerUnavailable` unless the leader of every partition on the path answers."""
        states = {stream: self._topics.describe(stream) for stream in faults.RIGHTS}
        self.tiles_topic_id = states["tiles"].id
        # Read the written ends first. Otherwise an event between the two requests would look like an open
        # transaction.
        written = self._topics.ends("events", states["events"], committed=False)
        self.lag = {at: max(0, end - reading.routed.get(at, 0)) for at, end in written.items()}
        for stream, state in states.items():
            faults.require_usable(self._settings, stream, state, len(reading.scanned))
            self.replicas.require_writable(stream, state)
        ends = {stream: self._topics.ends(stream, state) for stream, state in states.items()}
        return Ends(ends["events"], written)

    def _find_stalls(self, reading: Reading, ends: Ends) -> None:
        self._flow.note(waiting_work(reading, ends), self.read_at)
        stalled = self._flow.stalled(STALL_SECONDS)
        for stage, partition in sorted(stalled - self.stalled):
            log.error("work is waiting and nothing moves", extra={"stage": stage, "partition": partition})
        self.stalled = stalled

    def _find_silence(self, reading: Reading) -> None:
        silence = now() - (reading.monitor.last_arrival or self._started)
        quiet = silence > reading.monitor.quiet_after_ms and not any(self.lag.values())
        if quiet and not self.quiet:
            log.warning("the feed has gone quiet", extra={"silent_seconds": silence // 1000})
        elif self.quiet and not quiet:
            log.info("the feed is back")
        self.quiet = quiet

    def _store_findings(
        self, reading: Reading, fault: tuple[str, str] | None, worked_until: float | None
    ) -> None:
        """Store any fault, and when the path last worked, if a write is due. A rebuild blocks this."""
        moment, stored = time.monotonic(), reading.monitor.confirmed_at or 0
        values: dict[str, Any] = {}
        if worked_until is not None and worked_until > self._confirmed:
            confirmed = now() - round((moment - worked_until) * SECOND)
            if confirmed - stored > REPORT_SECONDS * SECOND or stored > now() + REPORT_SECONDS * SECOND:
                values = {"confirmed_at": confirmed, "fault": None}
                self._confirmed = worked_until
        if fault and (values or fault != self._reported or moment - self._reported_at > REPORT_SECONDS):
            values["fault"] = Fault(*fault, seen_at=now())._asdict()
            self._reported_at = moment
        self._reported = fault
        if values:
            with self.engine.begin() as connection:
                connection.execute(monitors.update().filter_by(monitor=self._settings.monitor).values(values))

    def _log_blindness(self) -> None:
        condition = self.condition
        cause = condition.cause if condition and condition.state == BLIND else None
        if condition and cause and cause != self._blind_for:
            log.error("the monitor is blind", extra={"cause": cause, "details": condition.words})
        elif self._blind_for and not cause:
            log.info("the monitor is blind no more")
        self._blind_for = cause
