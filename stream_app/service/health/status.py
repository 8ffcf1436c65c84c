"""The worker's /health and /metrics. They run in a thread of their own, and so answer when Faust does not."""

import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any

from prometheus_client.core import Metric
from sqlalchemy import Row

from stream_app import monitoring
from stream_app.service.health.flow import DETECTOR, LEDGER, RELAY, ROUTER
from stream_app.service.health.probe import STALL_SECONDS
from stream_app.service.stage import Stage
from stream_app.service.worker import Worker
from stream_app.store.condition import (
    BLIND,
    BLIND_CAUSES,
    LEFT_OUT,
    QUIET,
    SILENT,
    STOPPED,
    WATCHED,
    WATCHING,
    Intake,
    judge,
)
from stream_app.store.writes import now

IDLE_SECONDS = 5  # an idle stage takes a step each second
FEEDS = {WATCHING: "alive", QUIET: "quiet", BLIND: BLIND, STOPPED: "unknown"}


def problems(worker: Worker) -> list[str]:
    """Describe what keeps this worker from doing its work. A quiet feed is not a problem of the worker."""
    if worker.waiting:
        return [worker.waiting]
    found = [f"{stage.name}: {stage.failure}" for stage in worker.stages if stage.failure]
    polled = worker.routing.inbox.polled_at
    if worker.routing.inbox.refusal:
        found.append(f"consumer: {worker.routing.inbox.refusal}")
    elif polled is None or worker.probe.reading is None:
        found.append("joining the consumer group")
    elif _is_long_ago(polled):
        found.append(f"the consumer has not read for over {STALL_SECONDS} s")
    if _is_long_ago(worker.probe.read_at):
        found.append(f"the database has not answered for over {STALL_SECONDS} s, or a rebuild has locked it")
    stalled = [stage.name for stage in _stalled_here(worker)]
    streams = sorted(str(stream) for stage, stream in worker.probe.stalled if stage == RELAY)
    if worker.recovery.is_holding:  # alerts are held on purpose after a restore
        streams = [stream for stream in streams if stream != "alerts"]
    stalled += [f"relay to {worker.settings.topic(stream)}" for stream in streams]
    return found + [f"{stage}: work has waited for over {STALL_SECONDS} s" for stage in stalled]


def _is_long_ago(moment: float | None) -> bool:
    return moment is not None and time.monotonic() - moment > STALL_SECONDS


def _stalled_here(worker: Worker) -> list[Stage]:
    """This worker's stages whose work waits, and is not held up by another stage."""
    stalled, found = worker.probe.stalled, list[Stage]()
    mine = {(DETECTOR, partition) for partition in worker.detection.inbox.assigned}
    if stalled & mine and (RELAY, "tiles") not in stalled:
        found.append(worker.detection)
    if worker.routing.inbox.assigned and (ROUTER, 0) in stalled and (LEDGER, 0) not in stalled:
        found.append(worker.routing)
    return found


def needs_restart(worker: Worker) -> bool:
    """Whether the fault is in this process. A restart would not fix a server, an ACL or a slow job."""
    if worker.waiting:
        return False
    if any(_is_long_ago(stage.broken_since) for stage in worker.stages):
        return True
    probe, inbox = worker.probe, worker.routing.inbox
    is_all_well_outside = _is_long_ago(probe.sound_since) and not _is_long_ago(probe.read_at)
    if not is_all_well_outside or inbox.refusal or any(stage.failure for stage in worker.stages):
        return False
    # A stalled stage that still takes steps is getting no records. One that takes none is busy or waits for a
    # lock.
    is_starved = any(time.monotonic() - stage.stepped_at < IDLE_SECONDS for stage in _stalled_here(worker))
    return is_starved or inbox.polled_at is None or _is_long_ago(inbox.polled_at)


def health(worker: Worker) -> dict[str, Any]:
    """The body of /health and /live."""
    found = [worker.settings.redact(problem) for problem in problems(worker)]
    condition = worker.probe.condition
    status = "failing" if found else "ok"
    feed = FEEDS[condition.state] if condition else "unknown"
    if condition and condition.state == BLIND:
        status = "failing" if found else BLIND
        found.append(f"blind ({condition.cause}): {condition.words}")
    elif worker.probe.quiet:
        feed = "quiet"
    elif condition and condition.cause == SILENT:  # a new monitor, or a backlog that is about to be read
        feed = "alive"
    return {
        "status": status,
        "problems": found,
        "live": not needs_restart(worker),
        "feed": feed,
        "condition": condition and condition._asdict(),
        "routing": bool(worker.routing.inbox.assigned),
        "partitions": sorted(worker.detection.inbox.assigned),
    }


def metrics(worker: Worker) -> Iterator[Metric]:
    """The metrics of one worker, and of its monitor as the probe last read it."""
    metric = partial(monitoring.metric, worker.settings.monitor)
    report = health(worker)
    yield metric("healthy", "1 while /health answers 200", report["status"] == "ok")
    yield metric("live", "1 while /live answers 200", report["live"])
    yield metric("rows_scanned_total", "Events scanned here, once a tile", worker.detection.rows_scanned)
    recovery = worker.recovery
    yield metric("recovering", "1 while alerts wait for a restored database to catch up", recovery.is_holding)
    yield metric(
        "alerts_read_denied", "1 if a restore would go unnoticed, for want of Read", recovery.is_denied
    )
    failures, busy = defaultdict[str, float](float), defaultdict[str, float](float)
    for stage in worker.stages:
        failures[stage.name] += stage.failures
        busy[stage.name] += stage.busy_seconds
    yield metric("failures_total", "Steps that failed here and were tried again", failures, "stage")
    yield metric("busy_seconds_total", "Processor time of each stage here", busy, "stage")
    if not (reading := worker.probe.reading):
        return
    monitor = reading.monitor
    risks = {topic: float(bool(one.risk)) for topic, one in worker.probe.replicas.by_topic.items()}
    yield metric("topic_at_risk", "1 if a topic is less safely replicated than it could be", risks, "topic")
    yield metric("events_total", "Events and withdrawals taken in", monitor.accepted)
    yield metric("events_rejected_total", "Messages written to the rejected topic", monitor.rejected)
    yield metric("events_late_total", "New events that came behind the clock", monitor.late)
    yield metric("messages_lost_total", "Offsets that Kafka deleted before they were read", monitor.lost)
    yield metric("lag_messages", "Offsets of the events topic not yet routed", sum(worker.probe.lag.values()))
    yield metric("lag_batches", "Batches routed and not yet folded into alarms", reading.unfolded)
    yield metric("outbox_depth", "Alerts and rejections not yet published", reading.outbox)
    yield metric("open_alarms", "Alarms that are open", reading.open_alarms)
    yield metric("statistic_over_threshold", "Highest W/γ in the stream's last two hours", reading.level)
    yield metric("feed_quiet", "1 if no event has come for longer than --quiet-after", worker.probe.quiet)
    yield from _intake_metrics(monitor)
    if reading.newest_event is not None:
        age = (now() - reading.newest_event) / 1000
        yield metric("newest_event_age_seconds", "Age of the newest watched event, by its own time", age)
    if monitor.confirmed_at is not None:
        age = (now() - monitor.confirmed_at) / 1000
        yield metric("confirmed_age_seconds", "Time since the whole path was last found working", age)
    if monitor.last_arrival is not None:
        silence = (now() - monitor.last_arrival) / 1000
        yield metric("feed_silence_seconds", "Time since a usable message last came", silence)


def _intake_metrics(monitor: Row) -> Iterator[Metric]:
    metric, condition = partial(monitoring.metric, monitor.monitor), judge(monitor, now())
    intake = Intake.of(monitor)
    states = {state: float(state == condition.state) for state in FEEDS}
    yield metric("state", "1 for the monitor's present state", states, "state")
    blind = {cause: float(condition[:2] == (BLIND, cause)) for cause in BLIND_CAUSES}
    yield metric("blind", "1 while events would not become alerts", blind, "cause")
    yield metric("events_watched_total", "New events that the model watches", intake.totals.get(WATCHED, 0))
    left_out = {cause: float(intake.totals.get(cause, 0)) for cause in LEFT_OUT}
    yield metric("events_left_out_total", "Messages that gave no new watched event", left_out, "cause")
    yield metric("events_overdue", "Events that came after the horizon, kept for a rebuild", intake.overdue)
    yield metric("twins", "1 if the latest earthquakes seem to be reported twice", bool(intake.twins))
    yield metric("events_expected_lately", "Expected since the third-latest watched one", condition.expected)
    if intake.feeders:
        silences = {source: (now() - one.heard_at) / 1000 for source, one in intake.feeders.items()}
        yield metric("feeder_silence_seconds", "Time since a feeder's last sign of life", silences, "source")
        overdue = {source: float(one.overdue_by(now()) > 0) for source, one in intake.feeders.items()}
        yield metric("feeder_overdue", "1 if a feeder's next sign of life is overdue", overdue, "source")
    if intake.mean_gap:
        yield metric("events_expected_per_second", "The reference's mean rate", 1000 / intake.mean_gap)


def serve(worker: Worker, host: str, port: int) -> None:
    """Answer /health, /live and /metrics at this address, from a thread that ends with the process."""
    monitoring.serve(
        (host, port), partial(health, worker), partial(metrics, worker), {"/live": itemgetter("live")}
    )
