"""A feeder's sign of life, or heartbeat: a message on the events topic with a header that names the source.

Its value is an empty array, so every reader of the topic sees a valid message with no events.
"""

from collections.abc import Iterable
from typing import NamedTuple

import orjson

from detector.units import DAY, SECOND

HEADER, VALUE = "stscore-alive", b"[]"
LONGEST_NAME = 200
LONGEST_WAIT = 30 * DAY


class SignOfLife(NamedTuple):
    """Says that the source has answered, and that all its new events have reached Kafka."""

    source: str  # a name that people see, so it holds no secret
    within: int  # milliseconds after which the next sign is overdue
    is_last: bool = False  # the feeder was told to stop

    def header(self) -> tuple[str, bytes]:
        fields = {"source": self.source, "within_seconds": self.within / SECOND, "last": self.is_last}
        return HEADER, orjson.dumps(fields)


def read_sign(headers: Iterable[tuple[str, bytes | None]]) -> SignOfLife | None:
    """The sign among a message's headers, if there is one. Raises `ValueError` if it is unusable."""
    for name, value in headers:
        if name == HEADER:
            return _parse(value or b"")
    return None


def _parse(value: bytes) -> SignOfLife:
    try:
        fields = orjson.loads(value)
        source, seconds, is_last = fields["source"], fields["within_seconds"], fields.get("last", False)
        is_named = isinstance(source, str) and 0 < len(source) <= LONGEST_NAME and source.isprintable()
        if is_named and type(seconds) in (int, float) and 1 <= seconds <= LONGEST_WAIT / SECOND:
            return SignOfLife(source, round(seconds * SECOND), is_last is True)
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(
        f"the header {HEADER} must be a JSON object with a `source` of up to {LONGEST_NAME} characters "
        f"and `within_seconds` from 1 to {LONGEST_WAIT // SECOND:,}"
    )
