"""What a catalog or a stream says: events, and withdrawals of events."""

from typing import NamedTuple

# What catalogs write for a magnitude or a depth that they do not have.
NO_MAGNITUDE = frozenset({-9, -9.9, -9.99, -99, -99.9, -99.99, -999, -9999, 99, 99.9, 99.99, 999, 9999})
NO_DEPTH = frozenset({-99, -99.9, -999, -999.9, -9999, 9999})
LARGEST_MAGNITUDE = 12


class Event(NamedTuple):
    """One earthquake or incident. Times are milliseconds since 1970, UTC.

    `fit`, `replay`, `trace` and `feed` also take a datetime or a Timestamp as `time` or `updated`.
    On a `Plane`, `longitude` is x and `latitude` is y, in the plane's own unit.
    """

    time: int
    latitude: float
    longitude: float
    mag: float | None = None
    depth: float | None = None
    id: str | None = None
    type: str | None = None
    updated: int | None = None
    aliases: tuple[str, ...] = ()  # other ids of the same event


class Withdrawal(NamedTuple):
    """Says that the event with this id did not happen."""

    id: str
    updated: int | None = None
    aliases: tuple[str, ...] = ()


class Plane(NamedTuple):
    """The units of data that has x, y and a numeric time instead of a place on Earth and a date."""

    km_per_unit: float
    ms_per_unit: int


def is_impossible_magnitude(value: float) -> bool:
    """Whether it is neither a magnitude nor a stand-in for a missing one."""
    return abs(value) > LARGEST_MAGNITUDE and value not in NO_MAGNITUDE
