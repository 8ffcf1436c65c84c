"""How a feeder is doing, for its /health and /metrics. The server's threads only read it."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from prometheus_client.core import Metric

from detector.catalogs.problems import Item
from detector.events import Withdrawal
from stream_app import monitoring
from stream_app.feeds.web import Backoff

# A source or Kafka counts as failing after this many failures in a row, or this long after the first one.
FAILURES_IN_A_ROW = 3
FAILING_SECONDS = 60


class FeederVitals:
    """A feeder's counters and health.

    It learns of failures from its `Backoff`s. A quiet source is healthy.
    """

    def __init__(self) -> None:
        self._backoffs: list[Backoff] = []
        self._polls = self._events = self._withdrawals = 0
        self._polled_at: float | None = None  # seconds since 1970
        self._sent_at: float | None = None
        self.is_listening: bool | None = None  # whether the websocket is open. None until it first connects

    def backoff(self, first: float) -> Backoff:
        """A new `Backoff`, whose failures are included in the health and the metrics."""
        self._backoffs.append(Backoff(first))
        return self._backoffs[-1]

    def note_poll(self) -> None:
        """The source has answered, and Kafka has taken whatever was new."""
        self._polls, self._polled_at = self._polls + 1, time.time()

    def note_sent(self, items: list[Item]) -> None:
        withdrawals = sum(isinstance(item, Withdrawal) for item in items)
        self._events += len(items) - withdrawals
        self._withdrawals += withdrawals
        self._sent_at = time.time()

    def health(self) -> dict[str, Any]:
        has_begun = self._polled_at or self._sent_at or self.is_listening is not None
        problems = [] if has_begun else ["starting"]
        for trouble in filter(None, [backoff.trouble for backoff in self._backoffs]):
            is_lasting = time.monotonic() - trouble.since > FAILING_SECONDS
            if trouble.failures >= FAILURES_IN_A_ROW or is_lasting or not has_begun:
                problems.append(trouble.cause)
        return monitoring.health_report(problems, events_sent=self._events)

    def metrics(self, monitor: str) -> Iterator[Metric]:
        metric = partial(monitoring.metric, monitor)
        failures = {side: sum(one.totals[side] for one in self._backoffs) for side in ("source", "kafka")}
        yield metric("produce_healthy", "1 while /health answers 200", not self.health()["problems"])
        yield metric("produce_polls_total", "Polls that succeeded", self._polls)
        yield metric("produce_failures_total", "Attempts that failed and were made again", failures, "side")
        yield metric("produce_events_sent_total", "Events and revisions that Kafka has taken", self._events)
        yield metric("produce_withdrawals_sent_total", "Withdrawals that Kafka has taken", self._withdrawals)
        for name, text, value in (
            ("last_poll_timestamp_seconds", "When a poll last succeeded", self._polled_at),
            ("last_sent_timestamp_seconds", "When Kafka last took something", self._sent_at),
            ("listening", "1 while the websocket is open", self.is_listening),
        ):
            if value is not None:
                yield metric(f"produce_{name}", text, value)
