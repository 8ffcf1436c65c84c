"""What can be wrong with a row, and what is counted while files are read."""

from dataclasses import dataclass, field
from typing import NamedTuple

from detector.errors import InputError
from detector.events import Event, Withdrawal

Item = Event | Withdrawal


class BadRow(InputError):
    """This row cannot be used. The others may be fine."""


class MaybeSwapped(BadRow):
    """The position is impossible, but would do with latitude and longitude exchanged."""


class Unusable(NamedTuple):
    where: str  # "quakes.csv, line 12"
    reason: str


@dataclass
class Rows:
    """All that one file says, in the file's order."""

    name: str
    items: list[Item] = field(default_factory=list)
    unusable: list[Unusable] = field(default_factory=list)
    outside: int = 0  # passed over early for their time
    maybe_swapped: int = 0
    notes: list[str] = field(default_factory=list)

    def refuse(self, place: str, error: BadRow) -> None:
        self.unusable.append(Unusable(f"{self.name}, {place}", str(error)))
        self.maybe_swapped += isinstance(error, MaybeSwapped)


def shown(value: object, width: int = 60) -> str:
    """A user's value for a message: short, and with nothing in it that a terminal would obey."""
    if isinstance(value, list | dict):
        return "[…]" if isinstance(value, list) else "{…}"
    return repr(value[:width] + "…" if isinstance(value, str) and len(value) > width else value)
