"""The state of delivery to all recipients, for /health, the metrics and the dead man's switch.

It also passes reports of one destination's failures to the other destinations.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from prometheus_client.core import Metric

from stream_app import kafka, monitoring
from stream_app.notify.destination import Recipient
from stream_app.notify.letters import Letter
from stream_app.notify.subscriptions import Subscription
from stream_app.settings import Settings
from stream_app.store.condition import BLIND, STOPPED, WATCHING
from stream_app.topics import Topics

PROBE_SECONDS = 5
CUT_OFF_SECONDS = 90  # recipients are warned once Kafka has not answered for this long
STUCK_SECONDS = 300  # longer than the slowest retry, with a request that times out
MOST_REPORTED = 3  # failing recipients reported per destination, since a wrong password fails them all


@dataclass
class DeliveryTally:
    """One recipient's delivery counts, written by its courier. Other couriers queue letters in `reports`."""

    subscription: Subscription
    recipient: Recipient
    sent: int = 0
    refused: int = 0
    retried: int = 0
    failure: str | None = None  # of the latest try
    is_reported: bool = False
    last_sent: float = 0.0  # seconds since 1970
    last_step: float | None = None  # by the monotonic clock. None until it reads the topic
    reports: deque[Letter] = field(default_factory=lambda: deque(maxlen=100))


class Board:
    """The tallies of all recipients. Any thread may read it."""

    def __init__(self, settings: Settings, subscriptions: Sequence[Subscription]) -> None:
        self._settings, self.topics = settings, Topics(settings)
        self._destinations = [one.destination for one in subscriptions]
        self.tallies = [
            DeliveryTally(one, each) for one in subscriptions for each in one.destination.recipients
        ]
        self._kafka_trouble: str | None = None
        self._answered_at = time.monotonic()
        self._was_cut_off = False

    def report(self, about: DeliveryTally, letter: Letter) -> None:
        """Queue a letter about one recipient for the recipients of the other destinations."""
        destination = about.recipient.destination
        reported = sum(one.is_reported for one in self.tallies if one.recipient.destination is destination)
        if letter.body and reported > MOST_REPORTED:
            return
        for one in self.tallies:
            if one.recipient.destination is not destination and one.subscription.hears_of_failures:
                one.reports.append(letter)

    def watch_kafka(self, stopping: threading.Event) -> None:
        """Probe Kafka until `stopping` is set, since a consumer cannot tell an outage from an idle topic."""
        while not stopping.is_set():
            try:
                self.topics.ends("alerts", self.topics.describe("alerts"))
            except kafka.BrokerUnavailable as error:
                self._kafka_trouble = f"{self._settings.topic('alerts')} cannot be read: {error}"
            else:
                self._kafka_trouble, self._answered_at = None, time.monotonic()
            stopping.wait(PROBE_SECONDS)

    def condition(self, of_monitor: tuple[str, str] | None) -> tuple[str, str] | None:
        """The state to report, and its description. It is `blind` if the alerts topic cannot be read."""
        trouble = self._kafka_trouble
        is_cut_off = trouble and time.monotonic() - self._answered_at > CUT_OFF_SECONDS
        if is_cut_off and not (of_monitor and of_monitor[0] in (BLIND, STOPPED)):
            self._was_cut_off = True
            return BLIND, f"No alert can be passed on, since {trouble}."
        return of_monitor or ((WATCHING, "Its alerts can be read again.") if self._was_cut_off else None)

    def _reading_problems(self) -> Iterator[str]:
        if self._kafka_trouble:
            yield self._kafka_trouble
        for one in self.tallies:
            if one.last_step is None:
                yield f"{one.recipient.name} has yet to join its consumer group"
            elif time.monotonic() - one.last_step > STUCK_SECONDS:
                yield f"{one.recipient.name} has read nothing from Kafka for over {STUCK_SECONDS} s"

    def can_deliver(self) -> bool:
        """Whether an alert would now reach somebody at each destination, as far as is known."""
        reached = {one.recipient.destination for one in self.tallies if one.failure is None}
        return len(reached) == len(self._destinations) and not any(self._reading_problems())

    def health(self) -> dict[str, Any]:
        """The body of /health."""
        problems = [
            *self._reading_problems(),
            *(flaw for one in self._destinations for flaw in one.flaws),
            *filter(None, (one.failure for one in self.tallies)),
        ]
        recipients = [
            {
                "name": one.recipient.name,
                "sent": one.sent,
                "refused": one.refused,
                "failing": bool(one.failure),
            }
            for one in self.tallies
        ]
        return monitoring.health_report(problems, can_deliver=self.can_deliver(), recipients=recipients)

    def metrics(self) -> Iterator[Metric]:
        monitor = self._settings.monitor
        words = "1 while an alert would reach somebody at each destination."
        yield monitoring.metric(monitor, "notify_can_deliver", words, self.can_deliver())
        for name, words, value in (
            ("sent_total", "Messages that the recipient took.", lambda one: one.sent),
            ("refused_total", "Messages that it refused for good.", lambda one: one.refused),
            ("retries_total", "Tries that failed, and were made again.", lambda one: one.retried),
            ("failing", "1 if the latest try failed.", lambda one: bool(one.failure)),
            ("last_sent_timestamp_seconds", "When it last took a message.", lambda one: one.last_sent),
        ):
            values = {one.recipient.name: value(one) for one in self.tallies}
            yield monitoring.metric(monitor, f"notify_{name}", words, values, "recipient")
