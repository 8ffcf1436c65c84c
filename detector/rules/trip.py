"""What an alert needs to know of a rule that has tripped."""

from typing import NamedTuple


class Trip(NamedTuple):
    """One rule, tripped by one event. For a rule with a count, that is the event that filled the count."""

    time: int
    rule: str
    severity: str
    place: tuple[float, float]
    mag: float | None
    depth: float | None
    events: int | None = None  # how many a rule with a count then had
    within: int = 0

    @classmethod
    def from_plain(cls, plain: list) -> "Trip":
        """From JSON's lists."""
        return cls(*plain)._replace(place=tuple(plain[3]))
