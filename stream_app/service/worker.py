"""A worker process: it waits for Kafka and the database, runs the stages, and drains them on shutdown."""

import asyncio
import contextlib
import gc
import os
import sys
import threading
import time
from concurrent.futures import wait
from dataclasses import dataclass

from detector.errors import StscoreError
from detector.model import Model
from detector.rules.rule import Rules
from stream_app import kafka, store
from stream_app.background import in_background
from stream_app.service.admin import registration
from stream_app.service.admin.pruning import Pruning
from stream_app.service.admin.replacement import upgrade_monitor
from stream_app.service.consumer.agents import Agents
from stream_app.service.health.probe import Probe
from stream_app.service.health.reading import read
from stream_app.service.publish.relay import AlertRelay, BatchRelay, OutboxRelay
from stream_app.service.router import reading
from stream_app.service.router.routing import Routing
from stream_app.service.scanner.bookkeeper import Bookkeeper
from stream_app.service.scanner.detection import Detection
from stream_app.service.stage import Stage, Superseded, log
from stream_app.service.warming import warm_up
from stream_app.settings import Settings
from stream_app.store import schema
from stream_app.store.database import DatabaseUnavailable
from stream_app.topics import Topics

DRAIN_SECONDS = 6  # time allowed after SIGTERM for routed events to become alerts
EXIT_SECONDS = 9  # Docker allows 10 after SIGTERM
COLLECT_AFTER = 10_000  # new objects between garbage collections. Rarer ones would pause alerts for longer
QUIET_GAPS = 20  # the default --quiet-after, as a multiple of the reference's mean time between events
QUIET_AT_LEAST = 15 * 60_000  # the least such default, in ms, since even a busy agency publishes in bursts


@dataclass(frozen=True)
class WorkerOptions:
    """The options of `stscore worker`. Durations are in milliseconds."""

    horizon: int
    quiet_after: int | None = None
    keep: int | None = None  # how long events and levels are kept; None keeps them forever
    partitions: int | None = None  # of the tiles topic, if it has to be created
    model_file: bytes | None = None  # is stored with the monitor, for `stscore rebuild`
    rules: Rules | None = None  # None leaves the monitor's rules as they are
    read_record: reading.RecordReader = reading.read_record


class Worker:
    """The stages of one process, and the consumer that feeds them."""

    def __init__(
        self, settings: Settings, model: Model, options: WorkerOptions, stopping: threading.Event
    ) -> None:
        self.settings, self._model, self._options, self._stopping = settings, model, options, stopping
        self.engine = store.connect(settings.database_url, create=True)
        tiles = BatchRelay(self.engine, settings)
        alerts = AlertRelay(self.engine, settings, model)
        rejected = OutboxRelay(self.engine, settings, "rejected")
        self.recovery, topics = alerts.recovery, Topics(settings)
        self.probe = Probe(self.engine, settings, topics, lambda: self.recovery.is_holding)

        def routed(any_rejected: bool) -> None:
            tiles.wake.set()
            if any_rejected:
                rejected.wake.set()

        self.routing = Routing(
            self.engine, settings.monitor, model, options.horizon, routed, options.read_record, topics
        )
        self.detection = Detection(
            self.engine, settings.monitor, model, alerts.wake.set, lambda: self.probe.tiles_topic_id
        )
        self.stages: list[Stage] = [self.routing, self.detection, tiles, alerts, rejected, self.probe]
        if options.keep:
            self.stages.append(Pruning(self.engine, settings.monitor, options.keep))
        self.waiting: str | None = "starting"

    def run(self) -> None:
        """Work until `stopping` is set, and return once the work in hand is committed."""
        self._set_up_unless_stopped()
        if not self._stopping.is_set():
            for stage in self.stages:
                stage.start()
            log.info(
                "started", extra={"model": self._model.fingerprint, "database": store.describe(self.engine)}
            )
            asyncio.run(self._consume())
        self.engine.dispose()
        log.info("stopped")

    def _register(self) -> None:
        options, name = self._options, self.settings.monitor
        schema.require_current(self.engine, set_up_empty=True)
        with self.engine.connect() as connection:
            tiles = registration.stored_partitions(connection, name) or options.partitions
        wanted = kafka.PARTITIONS | ({"tiles": tiles} if tiles else {})
        found = kafka.ensure_topics(self.settings, wanted, timeout=3)
        quiet_after = options.quiet_after or max(QUIET_AT_LEAST, round(QUIET_GAPS * self._model.mean_gap))
        registration.register(self.engine, name, self._model, found["tiles"], options.horizon, quiet_after)
        if upgraded := upgrade_monitor(self.engine, name, self._model):
            details = {"events": upgraded.events, "open_alarms": upgraded.open_alarms}
            log.info("upgraded the state of an earlier release", extra=details)
        rules = Bookkeeper(name, self._model).put_in_force(self.engine, options.rules, options.horizon)
        if rules.rules:
            log.info("fixed rules", extra={"rules": [rule.name for rule in rules.rules]})
        if options.model_file:
            with self.engine.begin() as connection:
                registration.keep_model(connection, name, self._model, options.model_file)

    def _set_up_unless_stopped(self) -> None:
        """Set up in a thread, since a signal cannot interrupt a compilation or a wait for a lock."""
        outcome = in_background(self._set_up)
        while not wait([outcome], 0.1).done:
            if self._stopping.is_set():  # no event has been taken yet, so nothing is left undone
                log.info("stopped")
                _exit(0)
        outcome.result()

    def _set_up(self) -> None:
        while not self._stopping.is_set():
            try:
                with store.explained(self.engine):
                    self._register()
            except (DatabaseUnavailable, kafka.BrokerUnavailable) as error:
                self.waiting = str(error)
                log.warning("waiting to start", extra={"cause": self.waiting})
                self._stopping.wait(1)
            else:
                self.waiting = "starting"
                self._warm_up()
                self.waiting = None
                return

    def _warm_up(self) -> None:
        warm_up(self._model)
        # Freeze the libraries' objects, or the garbage collector would scan them again for every batch.
        gc.collect()
        gc.freeze()
        gc.set_threshold(COLLECT_AFTER)

    async def _consume(self) -> None:
        agents = Agents(self.settings, self.routing.inbox, self.detection.inbox)
        starting = asyncio.create_task(agents.start())
        failure: BaseException | None = None
        while not (failure or self._stopping.is_set()):
            await asyncio.sleep(0.1)
            error = starting.done() and starting.exception()
            crash = repr(error) if error else agents.failure
            failure = next((stage.mismatch for stage in self.stages if stage.mismatch), None)
            failure = failure or (StscoreError(f"the Kafka consumer failed: {crash}") if crash else None)
        self.waiting = "stopping"
        # Faust's shutdown hangs if the broker is away, so a timer ends the process. That loses nothing.
        deadline = threading.Timer(EXIT_SECONDS, _abandon, [failure and self.settings.redact(str(failure))])
        deadline.daemon = True
        deadline.start()
        await asyncio.to_thread(self._drain, 0 if failure else DRAIN_SECONDS)
        await agents.stop()
        deadline.cancel()
        if failure:
            raise failure

    def _drain(self, seconds: float) -> None:
        """Stop reading events, and wait until the alerts for those already routed are published."""
        deadline = time.monotonic() + seconds
        self.probe.stop(0)
        self.routing.stop(seconds)
        with contextlib.suppress(StscoreError, Superseded), store.explained(self.engine):
            while time.monotonic() < deadline and not self._drained():
                time.sleep(0.05)
            if self.detection.stop(1):
                self.detection.save()
        for stage in self.stages:
            stage.stop(0.1)

    def _drained(self) -> bool:
        with self.engine.connect() as connection:
            return read(connection, self.settings.monitor).drained


def _abandon(failure: str | None) -> None:
    """End the process at once, with status 1 if there was a failure."""
    log.warning("stopped without leaving the consumer group")
    if failure:
        sys.stderr.write(f"stscore: {failure}\n")  # one write, since other threads may be logging
    _exit(1 if failure else 0)


def _exit(status: int) -> None:
    sys.stdout.flush()
    os._exit(status)
