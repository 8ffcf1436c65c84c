"""The real worker on a simulated stream, with librdkafka's built-in broker and SQLite."""

import contextlib
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np
import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from detector import simulate
from detector.engine.router import DEFAULT_HORIZON
from detector.errors import StscoreError
from detector.events import Event
from detector.fitting.pipeline import fit
from detector.units import DAY, from_datetime
from stream_app import kafka, messages
from stream_app.page import report
from stream_app.service.health import logs
from stream_app.service.health.reading import read
from stream_app.service.worker import Worker, WorkerOptions
from stream_app.settings import Settings

REGION = (12.8, 42.0, 14.0, 42.9)
START = from_datetime(datetime(2022, 7, 2))
REFERENCE_DAYS, STREAM_DAYS = 730, 90
FIRST_SHOCK, SECOND_SHOCK = (from_datetime(datetime(2024, 9, *at)) for at in ((19, 3, 32), (27, 17, 10)))
OMORI_DAYS, AFTERSHOCK_DAYS = 0.02, 40  # Omori's c, and how long aftershocks go on
STREAM_SECONDS = 8
PATIENCE_SECONDS = 120


def _sequence(time: int, longitude: float, latitude: float, mag: float, count: int) -> list[Event]:
    """A shock and its aftershocks, which thin out by Omori's law along a fault that runs to the southeast."""
    rng = np.random.default_rng(count)
    days = OMORI_DAYS * ((AFTERSHOCK_DAYS / OMORI_DAYS + 1) ** rng.random(count) - 1)
    along, across = rng.normal(0, 0.03, count), rng.normal(0, 0.012, count)
    mags = np.minimum(1 + rng.exponential(1 / np.log(10), count), mag - 1)
    columns = (
        time + (days * DAY).astype(np.int64),
        (latitude - along + across).round(4),
        (longitude + 1.35 * (along + across)).round(4),
        mags.round(1),
    )
    aftershocks = (Event(*row) for row in zip(*(column.tolist() for column in columns), strict=True))
    return [Event(time, latitude, longitude, mag), *aftershocks]


def simulated() -> tuple[list[Event], list[Event]]:
    """A reference, and a stream with a slow swarm, an M4.9, and an M5.8 among the M4.9's aftershocks."""
    begins = START + REFERENCE_DAYS * DAY
    usual = simulate.hawkes(5, REFERENCE_DAYS + STREAM_DAYS, bbox=REGION, branching=0.35, start=START, seed=1)
    swarm = simulate.hawkes(2.5, 25, bbox=(13.05, 42.58, 13.17, 42.64), start=begins + 14 * DAY, seed=2)
    shocks = _sequence(FIRST_SHOCK, 13.6, 42.27, 4.9, 220) + _sequence(SECOND_SHOCK, 13.66, 42.23, 5.8, 600)
    ends = begins + STREAM_DAYS * DAY
    events = sorted((one for one in (*usual, *swarm, *shocks) if one.time < ends), key=attrgetter("time"))
    return [one for one in events if one.time < begins], [one for one in events if one.time >= begins]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _print_news(value: bytes) -> None:
    alert = orjson.loads(value)["properties"]
    if alert["notify"]:
        when = alert["time"][:16].replace("T", " ")
        print(f"{when}  {alert['reason']:<10}  {alert['summary']}", flush=True)


@contextlib.contextmanager
def _built_in_broker(folder: str) -> Iterator[Settings]:
    host = Producer({"test.mock.num.brokers": 1, "log_level": 3})  # the broker lives as long as this client
    (broker,) = host.list_topics(timeout=30).brokers.values()
    settings = Settings(f"{broker.host}:{broker.port}", f"sqlite:///{folder}/demo.db", "demo")
    for name in kafka.PARTITIONS:
        host.list_topics(settings.topic(name), timeout=30)  # the mock broker creates a topic on request
    yield settings


def _play(worker: Worker, stream: list[Event], stopping: threading.Event) -> None:
    """Send the stream one day at a time, and print the notifications from the alerts topic."""
    settings, deadline = worker.settings, time.monotonic() + PATIENCE_SECONDS
    producer = kafka.producer(settings, **{"enable.idempotence": False})
    consumer = Consumer(kafka.client_config(settings) | {"group.id": "reader", "fetch.wait.max.ms": 50})
    partitions = range(kafka.ensure_topics(settings)["alerts"])
    consumer.assign([TopicPartition(settings.topic("alerts"), at, OFFSET_BEGINNING) for at in partitions])
    heard = 0

    def listen(seconds: float) -> None:
        nonlocal heard
        if stopping.is_set():
            raise KeyboardInterrupt
        if time.monotonic() > deadline:
            raise StscoreError(f"the demo's worker did not finish within {PATIENCE_SECONDS} s")
        for message in consumer.consume(100, seconds):
            if value := None if message.error() else message.value():
                _print_news(value)
                heard += 1

    def finished() -> bool:
        with worker.engine.connect() as connection:
            reading = read(connection, settings.monitor)
            revisions = connection.exec_driver_sql("SELECT count(*) FROM alarm_revisions").scalar()
        return reading.monitor.accepted == len(stream) and reading.drained and heard >= (revisions or 0)

    try:
        while not worker.routing.inbox.assigned:
            listen(0.1)
        for _, events in groupby(stream, lambda event: event.time // DAY):
            for event in events:
                producer.produce(settings.topic("events"), orjson.dumps(messages.encode(event)), partition=0)
            listen(STREAM_SECONDS / STREAM_DAYS)
        while not finished():
            listen(0.1)
    finally:
        consumer.close()
        stopping.set()


def run(path: Path) -> None:
    reference, stream = simulated()
    _say(f"Learning what is normal from {len(reference):,} simulated earthquakes in {REFERENCE_DAYS} days.")
    model = fit(reference, delta="10km", arl="120d")
    stopping = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stopping.set())
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    with tempfile.TemporaryDirectory(prefix="stscore-demo-") as folder, _built_in_broker(folder) as settings:
        logs.configure(settings, "error")
        worker = Worker(settings, model, WorkerOptions(DEFAULT_HORIZON), stopping)
        _say(
            f"Streaming the next {STREAM_DAYS} days through the worker: {len(stream):,} events. "
            "A slow swarm begins on 15 July. An M4.9 strikes on 19 September, and an M5.8 among its "
            "aftershocks on the 27th. Any other notification is chance, which is allowed one in 120 days."
        )
        with ThreadPoolExecutor(1) as pool:
            playing = pool.submit(_play, worker, stream, stopping)
            try:
                worker.run()
            finally:
                stopping.set()
            playing.result()
        report.write_stored(
            path, worker.engine, settings.monitor, title="stscore demo: simulated earthquakes"
        )
        worker.engine.dispose()
    _say(f"Open the report: {path.resolve()}")
