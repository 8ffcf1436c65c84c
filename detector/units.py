"""Distances, durations and times. Inside stscore they are kilometres and integer milliseconds."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

from detector.errors import InputError, UsageError

if TYPE_CHECKING:
    import numpy as np

# A pandas Timestamp is a datetime, and a datetime is a date.
Dated: TypeAlias = "date | np.datetime64"
Time: TypeAlias = "int | float | str | Dated"

SECOND = 1000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
BEGINNING = -(2**62)  # earlier than any event
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

KILOMETRES = {"m": 0.001, "km": 1.0, "ft": 0.0003048, "mi": 1.609344}
MILLISECONDS = {
    "ms": 1,
    "s": SECOND,
    "min": 60 * SECOND,
    "h": HOUR,
    "d": DAY,
    "w": 7 * DAY,
    "y": 365.25 * DAY,
}

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]+)\s*", re.IGNORECASE)
_YEAR_1, _YEAR_9000 = -62_135_596_800_000, 221_845_392_000_000
_MILLISECOND, _HALF_MILLISECOND = timedelta(milliseconds=1), timedelta(microseconds=500)


def _quantity(text: str, units: dict[str, float], what: str, example: str) -> float:
    match = _QUANTITY.fullmatch(str(text))
    if not match or match[2].lower() not in units:
        raise UsageError(
            f"{text!r} is not a {what}: give a number and a unit ({', '.join(units)}), like {example}"
        )
    value = float(match[1]) * units[match[2].lower()]
    if not 0 < value < math.inf:
        raise UsageError(f"{text!r} is not a usable {what}: it must be finite and above zero")
    return value


def parse_distance(text: str) -> float:
    """Kilometres.

    >>> parse_distance("800m")
    0.8
    """
    return _quantity(text, KILOMETRES, "distance", "5km")


def parse_duration(text: str | timedelta) -> int:
    """Milliseconds.

    >>> parse_duration("12h")
    43200000
    """
    if isinstance(text, timedelta):
        text = f"{text / _MILLISECOND!r}ms"
    return max(1, round(_quantity(text, MILLISECONDS, "duration", "60d")))


def to_datetime(time: int) -> datetime:
    """Milliseconds since 1970 as a moment in UTC."""
    return EPOCH + timedelta(milliseconds=time)


def is_dated(value: object) -> bool:
    """Whether this is a date, a datetime, a pandas Timestamp or a NumPy datetime64."""
    return isinstance(value, date) or type(value).__name__ == "datetime64"


def from_datetime(moment: Dated) -> int:
    """Milliseconds since 1970. A moment without a zone is taken as UTC, and a date as its midnight."""
    plain: Any = moment if isinstance(moment, date) else moment.astype("datetime64[us]").item()
    if not isinstance(plain, date) or plain != plain:  # NaT, or beyond the year 9999
        raise InputError(f"{moment!r} is not a time")
    if not isinstance(plain, datetime):
        plain = datetime(plain.year, plain.month, plain.day)
    aware = plain if plain.tzinfo else plain.replace(tzinfo=UTC)
    return (aware - EPOCH + _HALF_MILLISECOND) // _MILLISECOND


def whole_milliseconds(time: Any) -> int:
    """A `Time` as milliseconds since 1970. Raises `InputError` for anything else.

    >>> whole_milliseconds(1500.4), whole_milliseconds(date(1970, 1, 2)), whole_milliseconds("1970-01-02")
    (1500, 86400000, 86400000)
    """
    number = time
    if not isinstance(time, Real):
        # The dash is required because `fromisoformat` takes some plain numbers for dates.
        if isinstance(time, str) and time[4:5] == "-":
            with suppress(ValueError):
                number = from_datetime(datetime.fromisoformat(time))
        elif is_dated(time):
            number = from_datetime(time)
    if not isinstance(number, Real) or not _YEAR_1 <= float(number) <= _YEAR_9000:
        raise InputError(
            f"{time!r} is not a time: give a datetime, text like 2016-07-04T12:00Z, "
            "or milliseconds since 1970"
        )
    return round(float(number))


def format_time(time: int) -> str:
    """
    >>> format_time(1451607170650)
    '2016-01-01T00:12:50.650Z'
    """
    return to_datetime(time).isoformat(timespec="milliseconds").replace("+00:00", "Z")
