"""What an alert needs to know of a rule that has tripped."""

from typing import NamedTuple


class Trip(NamedTuple):
    """One trip of a rule, with the event that caused it. For a count, that is the event that reached it."""

    time: int
    rule: str
    severity: str
    place: tuple[float, float]
    mag: float | None
    depth: float | None
    events: int | None = None  # the count at the trip; None for a rule without one
    within: int = 0

    @classmethod
    def from_plain(cls, plain: list) -> "Trip":
        """From JSON's lists."""
        return cls(*plain)._replace(place=tuple(plain[3]))
