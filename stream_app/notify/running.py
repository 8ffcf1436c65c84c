"""The process of `stscore notify`: a thread for each recipient, and a few that serve them all."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from functools import partial

from prometheus_client.core import Metric
from sqlalchemy import Engine

from detector.errors import StscoreError, UsageError
from stream_app import kafka, monitoring, store
from stream_app.background import in_background
from stream_app.notify import pictures
from stream_app.notify.attachments import Attachments, warm_up
from stream_app.notify.board import Board
from stream_app.notify.copies import Copies
from stream_app.notify.courier import Courier, Depot, log
from stream_app.notify.letters import Letters
from stream_app.notify.lookout import Lookout
from stream_app.notify.subscriptions import Subscription
from stream_app.service.health import logs
from stream_app.settings import Settings

STOP_SECONDS, LAST_COPY_SECONDS = 7, 2  # for messages in flight, and then progress; Docker kills after 10


def _connect(settings: Settings) -> Engine | None:
    try:
        return store.connect(settings.database_url)
    except UsageError:
        raise
    except StscoreError as error:
        log.warning("alerts will be sent, but no pictures, nor that the monitor has gone blind: %s", error)
        return None


def _run_threads(jobs: Sequence[Callable[[threading.Event], None]]) -> None:
    """Run each job in a thread, until SIGINT or SIGTERM, or until one of them fails."""
    stopping, failures = threading.Event(), []

    def guarded(job: Callable[[threading.Event], None]) -> None:
        try:
            job(stopping)
        except Exception as error:
            failures.append(error)
            stopping.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    threads = [threading.Thread(target=guarded, args=[job], daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    while not stopping.is_set():
        time.sleep(0.2)
    deadline = time.monotonic() + STOP_SECONDS
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
    if failures:
        raise failures[0]


def _set_up_logs(settings: Settings) -> None:
    logs.configure(settings, "info")
    for handler in logging.getLogger().handlers:  # log every delivery, without the throttle
        own = logging.StreamHandler()
        own.setFormatter(handler.formatter)
        log.handlers, log.propagate = [own], False
    log.setLevel(logging.INFO)


def _metrics(monitor: str, board: Board, switch: monitoring.DeadMansSwitch | None) -> Iterator[Metric]:
    yield from board.metrics()
    if switch:
        words = "When the dead man's switch was last pinged."
        yield monitoring.metric(monitor, "notify_last_ping_timestamp_seconds", words, switch.last_ping or 0)
        yield monitoring.metric(monitor, "notify_ping_failures_total", "Pings that failed.", switch.failures)


def run(
    settings: Settings,
    subscriptions: Sequence[Subscription],
    letters: Letters,
    max_age: int | None,
    http: tuple[str, int] | None = None,
    ping: str | None = None,
) -> None:
    """Sends until it is told to stop."""
    board = Board(settings, subscriptions)
    switch = monitoring.DeadMansSwitch(ping, board.can_deliver) if ping else None
    _set_up_logs(settings)
    engine = _connect(settings)
    if http:
        monitoring.serve(http, board.health, partial(_metrics, settings.monitor, board, switch))
    try:
        kafka.ensure_topics(settings, {"alerts": kafka.PARTITIONS["alerts"]})
    except kafka.BrokerUnavailable as error:
        log.warning("%s; waiting for it", error)
    copies, lookout, attachments = Copies(engine, settings.monitor), None, None
    if engine:
        lookout = Lookout(engine, settings.monitor)
        attachments = Attachments(partial(pictures.pictures_of, engine, settings.monitor))
        if any(one.subscription.pictures and one.recipient.most_pictures for one in board.tallies):
            warm_up()
    depot = Depot(settings, letters, max_age, board, copies, engine, lookout, attachments)
    jobs = [Courier(depot, tally).run for tally in board.tallies]
    jobs += [one.run for one in (copies, lookout, switch) if one]
    jobs.append(board.watch_kafka)
    destinations = [one.destination for one in subscriptions]
    log.info("sending %s to %s", settings.topic("alerts"), ", ".join(one.name for one in destinations))
    for flaw in (flaw for one in destinations for flaw in one.flaws):
        log.error("%s", flaw)
    try:
        _run_threads(jobs)
    finally:
        wait([in_background(copies.write)], LAST_COPY_SECONDS)
