"""Each measure gets a way to set up a new monitor, its model, and the events after the model's reference."""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing

import numpy as np
import orjson
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.service import empty_agent
from detector.engine.replay import replay
from detector.events import Event
from detector.model import Model
from detector.units import format_time
from stream_app import messages
from tests.service.rig import Rig, WorkerProcess, shared_out, wait_for
from tests.service.scene import Feeder

NewMonitor = Callable[[], AbstractContextManager[Rig]]
FOLDED = "SELECT accepted FROM monitors JOIN ledgers USING (monitor, next_batch)"

# WAL bytes of commits and of this database's pages. A new server's autovacuum writes far more for others.
_WRITTEN_SINCE = """
    SELECT sum(record_length)
    FROM pg_get_wal_records_info(%s, pg_current_wal_flush_lsn()), pg_database
    WHERE datname = current_database() AND (coalesce(block_ref, '') = '' OR block_ref ~ ('/' || oid || '/'))
"""


def _timed(rig: Rig, events: list[Event], size: int) -> float:
    """Events a second, from the first message produced until the last alert is stored and published."""
    encoded = [messages.encode(event) for event in events]
    groups = encoded if size == 1 else [encoded[at : at + size] for at in range(0, len(encoded), size)]
    values = [orjson.dumps(group) for group in groups]
    began = time.perf_counter()
    for value in values:
        rig.send_raw(value)
    rig.producer.flush(60)
    # Poll cheaply first: `drain` queries so much that it would take a tenth of a processor from the worker.
    with rig.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        wait_for(lambda: connection.exec_driver_sql(FOLDED).scalar() == len(events), "the alarms", 300)
    rig.drain(300)
    seconds = time.perf_counter() - began
    assert rig.reading().monitor.accepted == len(events)
    return len(events) / seconds


def _empty_agent_rate(rig: Rig, count: int) -> float:
    arguments = [rig.settings.broker, rig.settings.topic("events"), str(count)]
    with tempfile.TemporaryDirectory() as folder:  # Faust makes folders where it runs
        command = [sys.executable, empty_agent.__file__, *arguments]
        return count / float(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)


def _describe(name: str, worker: WorkerProcess) -> None:
    families = {family.name: family for family in text_string_to_metric_families(worker.get("/metrics")[1])}
    busy = {sample.labels["stage"]: sample.value for sample in families["stscore_busy_seconds"].samples}
    totals = worker.metrics()
    print(
        f"  {name}: {totals['rows_scanned_total']:,.0f} rows scanned; processor seconds: "
        + ", ".join(f"{stage} {busy[stage]:.1f}" for stage in ("router", "detector", "relay"))
        + f"; {totals['process_resident_memory_bytes'] / 1e6:,.0f} MB"
    )


def single(new_monitor: NewMonitor, model: Model, events: list[Event]) -> None:
    """one event a message, beside an empty Faust agent on the same topic"""
    events = events[:60_000]
    with new_monitor() as rig:
        worker = rig.worker().ready()
        rate = _timed(rig, events, 1)
        print(f"worker, {len(events):,} messages of one event: {rate:,.0f} events/s")
        _describe("worker", worker)
        worker.end()
        baseline = _empty_agent_rate(rig, len(events))
    print(f"empty Faust agent: {baseline:,.0f} messages/s; the worker has {rate / baseline:.0%} of that")


def arrays(new_monitor: NewMonitor, model: Model, events: list[Event]) -> None:
    """arrays of 500 events, beside a replay of the same events in memory"""
    events = events[:150_000]
    with new_monitor() as rig:
        worker = rig.worker().ready()
        idle = worker.metrics()["process_cpu_seconds_total"]
        rate = _timed(rig, events, 500)
        busy = worker.metrics()["process_cpu_seconds_total"] - idle
        print(
            f"worker, {len(events):,} events in arrays of 500: {rate:,.0f} events/s, {busy:.1f} processor s"
        )
        _describe("worker", worker)
    replay(model, events[:100])
    began, used = time.perf_counter(), time.process_time()
    replay(model, events)
    in_memory, used = len(events) / (time.perf_counter() - began), time.process_time() - used
    print(f"replay in memory: {in_memory:,.0f} events/s, {used:.1f} processor s")
    print(
        f"the worker has {rate / in_memory:.0%} of that by the clock, and {used / busy:.0%} by processor time"
    )


def idle(new_monitor: NewMonitor, model: Model, events: list[Event]) -> None:
    """the write-ahead log of a worker that gets no events while its largest alarm is open"""
    going_on = [alert for alert in replay(model, events) if alert.status == "updated"]
    largest, seconds = max(going_on, key=lambda alert: alert.observed), 120
    with new_monitor() as rig:
        rig.worker().ready()
        rig.send([event for event in events if event.time <= largest.time], size=500)
        rig.drain(300)
        time.sleep(15)
        with rig.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("CREATE EXTENSION pg_walinspect")
            # Vacuum now, or autovacuum's work on the backfill would be counted.
            connection.exec_driver_sql("VACUUM ANALYZE")
            start = connection.exec_driver_sql("SELECT pg_current_wal_flush_lsn()").scalar_one()
            time.sleep(seconds)
            written = connection.exec_driver_sql(_WRITTEN_SINCE, (start,)).scalar_one()
    print(f"with an alarm of {largest.observed:,} events, the monitor wrote {written:,} bytes in {seconds} s")


def division(new_monitor: NewMonitor, model: Model, events: list[Event]) -> None:
    """how the work divides between two workers, beside one"""
    events = events[:80_000]
    for count in (1, 2):
        with new_monitor() as rig:
            workers = [rig.worker() for _ in range(count)]
            wait_for(lambda workers=workers: shared_out(*workers), "the workers")
            print(
                f"{count} of them, {len(events):,} events in arrays: {_timed(rig, events, 500):,.0f} events/s"
            )
            for worker in workers:
                _describe("the router" if worker.health()["routing"] else "the other", worker)


def _listen(rig: Rig, topic: str, seconds: float) -> list[tuple[float, bytes]]:
    heard, deadline = [], time.perf_counter() + seconds
    with closing(rig.consumer(topic)) as consumer:
        while time.perf_counter() < deadline:
            if (message := consumer.poll(0.1)) and not message.error():
                heard.append((time.perf_counter(), message.value()))
    return heard


def _percentiles(name: str, seconds: list[float]) -> None:
    median, p99, most = np.percentile(seconds, [50, 99, 100]) * 1000
    print(f"{name}: n = {len(seconds):,}, median {median:.0f} ms, p99 {p99:.0f} ms, most {most:.0f} ms")


def latency(new_monitor: NewMonitor, model: Model, events: list[Event]) -> None:
    """from the deciding event to its alert at 100 events/s, beside one trip through Kafka"""
    count, events = 3500, events[:150_000]
    deciding = [alert.time for alert in replay(model, events) if alert.status in ("opened", "updated")]
    places = np.searchsorted([event.time for event in events], sorted(deciding))
    # The stretch with the most alerts gives the most samples, and is the hardest.
    start = int(places[np.argmax(np.searchsorted(places, places + count) - np.arange(len(places)))])
    sent = {}
    with new_monitor() as rig, ThreadPoolExecutor() as pool:
        rig.worker().ready()
        rig.send(events[max(0, start - 10_000) : start], size=500)
        rig.drain()
        alerts, echoes = (pool.submit(_listen, rig, topic, count / 100 + 4) for topic in ("alerts", "events"))
        began = time.perf_counter() + 1
        for number, event in enumerate(events[start : start + count]):
            time.sleep(max(0, began + number / 100 - time.perf_counter()))
            sent.setdefault(format_time(event.time), time.perf_counter())
            rig.send_raw(orjson.dumps(messages.encode(event)))
        heard = [(at, orjson.loads(value)["properties"]) for at, value in alerts.result()]
        trips = [(at, orjson.loads(value)) for at, value in echoes.result() if value.startswith(b"{")]
        assert rig.drained(), "the worker did not keep up"
    decided = [(at, one["time"]) for at, one in heard if one["status"] in ("opened", "updated")]
    print(f"{count:,} events from {format_time(events[start].time)}, at 100 a second")
    _percentiles("event to alert", [at - sent[when] for at, when in decided if when in sent])
    _percentiles("one trip through Kafka", [at - sent[event["time"]] for at, event in trips])


def failover(new_monitor: NewMonitor, model: Model, events: list[Event]) -> None:
    """from losing the routing worker until another has turned a new batch into alarms"""
    with new_monitor() as rig:
        workers = [rig.worker().ready()]
        with Feeder(rig, events[:12_000], per_second=100):
            for how in (signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP):
                workers.append(rig.worker())
                wait_for(lambda: shared_out(*workers), "a second worker")
                rig.wait_for_progress()
                (router,) = (worker for worker in workers if worker.health()["routing"])
                workers.remove(router)
                began = time.perf_counter()
                router.process.send_signal(how)
                wait_for(lambda: shared_out(*workers), "the other to take over")
                rig.wait_for_progress()
                print(f"{how.name}: {time.perf_counter() - began:.1f} s")


ALL = {measure.__name__: measure for measure in (single, arrays, idle, division, latency, failover)}
