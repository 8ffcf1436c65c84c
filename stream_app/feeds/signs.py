"""Sends a feeder's signs of life."""

import math
import time

from yarl import URL

from detector.units import SECOND
from stream_app.feeds import web
from stream_app.feeds.topic import EventsTopic
from stream_app.sign_of_life import LONGEST_NAME, LONGEST_WAIT, SignOfLife

PAUSE_SECONDS = 30  # the least time between two signs, since the worker stores each one
_POLLS = 3  # the next sign is overdue after this many poll intervals, plus `_SPARE`
_SPARE = 120 * SECOND  # for the time that those polls take, and for a restart
_LAST_SECONDS = 2  # how long the exit waits for Kafka to take the last sign


def sign_for(url: URL, interval: int, name: str | None) -> SignOfLife:
    """The feeder's sign. Its default name is the host, since the rest of a URL may change or hold a key."""
    host = f"{url.host}" if url.is_default_port() else f"{url.host}:{url.port}"
    within = _POLLS * max(interval, PAUSE_SECONDS * SECOND) + _SPARE
    return SignOfLife(name or host[:LONGEST_NAME], min(within, LONGEST_WAIT))


class SignSender:
    """Sends a sign at most every `PAUSE_SECONDS`. With None as the sign, it sends nothing."""

    def __init__(self, sign: SignOfLife | None):
        self._sign = sign
        self._topic: EventsTopic | None = None  # set once a sign has been sent
        self._sent_at = -math.inf

    def send(self, topic: EventsTopic) -> None:
        """Call it whenever the source has answered and Kafka has taken what was new."""
        if self._sign and time.monotonic() - self._sent_at >= PAUSE_SECONDS:
            self._topic = topic
            topic.send_sign(self._sign)
            self._sent_at = time.monotonic()

    def send_last(self) -> None:
        """Announce a clean stop, unless no sign was ever sent. A feeder that never worked leaves no trace."""
        topic, sign = self._topic, self._sign
        if topic and sign and not topic.offer_sign(sign._replace(is_last=True), _LAST_SECONDS):
            web.say("Kafka did not take the last sign of life, so the monitor will miss this feeder")
