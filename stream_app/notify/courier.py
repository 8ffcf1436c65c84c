"""Delivers notifications, changes in the monitor's state and the daily digest to one recipient."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message
from sqlalchemy import Engine

from detector.alarms import wording
from detector.errors import StscoreError
from stream_app.kafka import BrokerUnavailable
from stream_app.notify.alerts_topic import AlertsTopic, read_alert
from stream_app.notify.attachments import Attachments
from stream_app.notify.board import Board, DeliveryTally
from stream_app.notify.choosing import Chooser
from stream_app.notify.copies import Copies
from stream_app.notify.destination import DeliveryFailed, DeliveryRefused
from stream_app.notify.digest import MOST_CHARACTERS, Digest, write_digest
from stream_app.notify.digest_round import DigestRound
from stream_app.notify.digest_times import DigestPeriod
from stream_app.notify.letters import Letter, Letters, noting_refused, resolving
from stream_app.notify.lookout import Lookout
from stream_app.notify.pictures import Picture
from stream_app.notify.progress import Progress
from stream_app.settings import Settings
from stream_app.store.writes import now

POLL_SECONDS = 0.5
FIRST_RETRY_SECONDS, SLOWEST_RETRY_SECONDS = 1, 60
# A longer outage is reported to the other destinations, since it may be permanent, like a bad certificate.
LONG_OUTAGE_SECONDS = 300
SHORTEST_DIGEST = 500  # characters. A service with a lower limit gets only the title, or cuts the body

_REFUSALS = (KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError.TOPIC_AUTHORIZATION_FAILED)

log = logging.getLogger("stscore.notify")


@dataclass(frozen=True)
class Depot:
    """What the couriers of one process share. Without a database, the last three are None."""

    settings: Settings
    letters: Letters
    max_age: int | None
    board: Board
    copies: Copies
    engine: Engine | None = None
    lookout: Lookout | None = None
    attachments: Attachments | None = None


class Courier:
    """Sends, then stores its progress, and sends no further alert until that is stored.

    So a restart loses nothing, and repeats at most the message that was in flight.
    """

    def __init__(self, depot: Depot, tally: DeliveryTally) -> None:
        self._depot, self._tally, self._recipient = depot, tally, tally.recipient
        self._chooser = Chooser(tally.subscription, depot.letters)
        self._topic = AlertsTopic(depot.settings, tally.recipient, depot.copies, depot.board.topics)
        hour = tally.subscription.digest
        self._digests = DigestRound(hour, self._write_digest) if hour else None
        self._unstored = Progress()  # used while partition 0 is not assigned to this process
        self._told_early: str | None = None  # the condition that was sent before Kafka first answered
        self._outage_since: float | None = None
        self._has_put_back = False

    def run(self, stopping: threading.Event) -> None:
        """Deliver until `stopping` is set. An outage is retried forever, with waits of up to a minute."""
        pause = FIRST_RETRY_SECONDS
        try:
            while not stopping.is_set():
                try:
                    self._step()
                except DeliveryFailed as failure:
                    log.warning("%s; trying again in %d s", failure, pause)
                    stopping.wait(pause)
                    pause = min(2 * pause, SLOWEST_RETRY_SECONDS)
                except KafkaException as failure:
                    self._bear(failure.args[0])
                    stopping.wait(FIRST_RETRY_SECONDS)
                except BrokerUnavailable as failure:
                    log.warning("%s waits: %s", self._recipient.name, failure)
                    stopping.wait(FIRST_RETRY_SECONDS)
                if self._outage_since is None:
                    pause = FIRST_RETRY_SECONDS
        finally:
            self._topic.close()

    def _bear(self, error: KafkaError) -> None:
        settings = self._depot.settings
        if error.fatal() or error.code() in _REFUSALS:
            text = (
                f"Kafka refuses {self._topic.name} or the groups {settings.monitor}.notify.*: {error.str()}"
            )
            raise StscoreError(settings.redact(text))
        log.warning("%s waits for Kafka: %s", self._recipient.name, error.str())

    def _step(self) -> None:
        message = self._topic.poll(POLL_SECONDS)
        error = message.error() if message is not None else None
        try:
            self._tell_condition()
            self._topic.save()
            if error:
                raise KafkaException(error)
            if self._topic.start_anew_if_recreated(has_message=message is not None):
                return
            if self._topic.partitions is not None:
                self._tally.last_step = time.monotonic()
            if message is not None:
                self._take(message)
                self._has_put_back = False
            elif not (self._has_put_back and self._topic.partitions):
                self._use_the_calm()
        except (DeliveryFailed, KafkaException, BrokerUnavailable):
            if message is not None and not error:
                self._topic.put_back(message)
                self._has_put_back = True
            raise
        self._topic.save()

    @property
    def _is_on_duty(self) -> bool:
        """Whether this process has partition 0, and so sends the digest and the monitor's state."""
        return 0 in (self._topic.partitions or ())

    def _own(self) -> Progress:
        return self._topic.progress_of(0) if self._is_on_duty else self._unstored

    def _note_own(self, **fields: Any) -> None:
        own = self._own()
        if any(getattr(own, name) != value for name, value in fields.items()):
            vars(own).update(fields)
            if self._is_on_duty:
                self._topic.changed(0)

    def _send(self, letter: Letter, what: str, pictures: Sequence[Picture] = ()) -> None:
        """Send a letter. Raises `DeliveryFailed` in an outage. A letter that is refused is dropped."""
        tally, own = self._tally, self._own()
        try:
            is_sent = self._recipient.send(noting_refused(letter, own.refused), pictures)
        except DeliveryRefused as refusal:
            log.error("%s; gave up on %s", refusal, what)
            tally.refused, tally.failure, self._outage_since = tally.refused + 1, str(refusal), None
            self._note_own(refused=own.refused + 1)
            self._report(refusal)
        except DeliveryFailed as failure:
            tally.retried, tally.failure = tally.retried + 1, str(failure)
            self._outage_since = self._outage_since or time.monotonic()
            if time.monotonic() - self._outage_since >= LONG_OUTAGE_SECONDS:
                self._report(failure)
            raise
        else:
            if is_sent:
                log.info("sent %s to %s", what, self._recipient.name)
                tally.sent, tally.last_sent = tally.sent + 1, time.time()
                if own.is_reported:
                    self._depot.board.report(tally, resolving([self._incident]))
                tally.failure, tally.is_reported, self._outage_since = None, False, None
                self._note_own(refused=0, is_reported=False)

    @property
    def _incident(self) -> str:
        return self._depot.letters.incident("delivery", self._recipient.key)

    def _report(self, failure: DeliveryFailed) -> None:
        """Report the failure to the other destinations, only once until the recipient works again."""
        self._tally.is_reported = True
        if not self._own().is_reported:
            is_retried = not isinstance(failure, DeliveryRefused)
            letter = self._depot.letters.of_failure(
                self._recipient.name, failure.cause, is_retried=is_retried
            )
            self._depot.board.report(self._tally, letter._replace(triggers=self._incident))
            self._note_own(is_reported=True)

    def _tell_condition(self) -> None:
        """Send any change in the monitor's state. This also runs while Kafka is down, to report that."""
        has_joined = self._topic.partitions is not None
        if has_joined and not self._is_on_duty:
            return
        own = self._own()
        if has_joined and self._told_early:
            self._note_own(condition=self._told_early)
            self._told_early = None
        condition = self._depot.board.condition(
            self._depot.lookout.condition if self._depot.lookout else None
        )
        if condition and (letter := self._chooser.condition(own.condition, *condition)):
            self._send(letter, f"word that the monitor is {condition[0]}")
            self._note_own(condition=condition[0])
            self._told_early = None if has_joined else condition[0]

    def _use_the_calm(self) -> None:
        """Send the failure reports and the digest. Call it only when no alert is waiting."""
        while self._tally.reports:
            self._send(self._tally.reports[0], "word of another destination")
            self._tally.reports.popleft()
        if self._is_on_duty:
            self._send_digest()
        if self._outage_since is not None:  # the failed letter is no longer due
            self._tally.failure, self._outage_since = None, None

    def _send_digest(self) -> None:
        own, lookout = self._own(), self._depot.lookout
        if self._digests is None:
            self._note_own(digest_end=None, digest_start=None)
            return
        if lookout and lookout.timezone:
            self._note_own(timezone=lookout.timezone)
        elif lookout and not lookout.condition and self._digests.needs_the_models_zone:
            return  # the first worker may be about to start
        last_end = own.digest_end
        if digest := self._digests.ready(own, now()):
            self._send(self._depot.letters.of_digest(digest.title, digest.body), "the digest")
            self._digests.note_sent(own)
        if own.digest_end != last_end:
            self._topic.changed(0)

    def _write_digest(self, period: DigestPeriod, timezone: str) -> Digest:
        depot = self._depot
        room = self._recipient.most_characters - len(depot.letters.page_url) - 1
        return write_digest(
            depot.engine,
            depot.settings.monitor,
            period,
            timezone=timezone,
            zones=self._tally.subscription.zones,
            most_characters=max(SHORTEST_DIGEST, min(MOST_CHARACTERS, room)),
        )

    def _take(self, message: Message) -> None:
        if self._topic.is_behind(message):
            return
        offset, progress = message.offset() or 0, self._topic.progress_of(message.partition() or 0)
        if 0 < progress.offset < offset:
            log.error(
                "Kafka deleted %d alerts before %s got them", offset - progress.offset, self._recipient.name
            )
            progress.offset = offset
        if alert := read_alert(message.value()):
            self._gather(alert["alarm_id"], progress)
            self._deliver(message, alert, progress)
        else:
            log.warning("skipped offset %d of %s, which is no alert", offset, self._topic.name)
        self._topic.note_done(message)

    def _gather(self, alarm_id: str, progress: Progress) -> None:
        for partition in self._topic.partitions or ():
            other = self._topic.progress_of(partition)
            if other is not progress and other.sent.get(alarm_id) == 0:
                progress.take_over(alarm_id, other)
                self._topic.changed(partition)

    def _deliver(self, message: Message, alert: wording.Properties, progress: Progress) -> None:
        name, max_age = f"{alert['alarm_id']}:{alert['revision']}", self._depot.max_age
        letter = self._chooser.news(alert, progress)
        if letter and max_age and now() - wording.moment(alert["time"]) > max_age:
            log.info("skipped %s, older than --max-age", name)
            letter = None
        if (letter := letter or self._chooser.sequel(alert, progress)) is None:
            progress.note_passed(alert)
            return
        if progress.may_repeat(alert):
            if self._topic.is_repeat(message, alert):
                log.info("skipped %s for %s: it is a repeat", name, self._recipient.name)
                return
            log.warning("%s is no later than an alert that was sent, and yet is no repeat", name)
        self._send(letter, name, self._pictures(alert))
        if letter.body:
            progress.note_sent(alert)
        else:
            progress.note_passed(alert)

    def _pictures(self, alert: wording.Properties) -> list[Picture]:
        """The pictures for a notification. A retry goes without, since they may have caused the failure."""
        attachments = self._depot.attachments
        is_wanted = self._tally.subscription.pictures and self._recipient.most_pictures
        if attachments and is_wanted and alert["notify"] and self._outage_since is None:
            return attachments.of(alert["alarm_id"], alert["revision"])
        return []
