"""What can be wrong with a row, and what is counted while files are read."""

from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from detector.catalogs import limits
from detector.errors import InputError
from detector.events import Event, Withdrawal

Item = Event | Withdrawal


class BadRow(InputError):
    """This row cannot be used. The others may be fine."""


class MaybeSwapped(BadRow):
    """The position is impossible, but would do with latitude and longitude exchanged."""


class Unlocated(BadRow):
    """The row is well formed, but nobody found where it happened."""


class Unusable(NamedTuple):
    where: str  # "quakes.csv, line 12"
    reason: str


class ParsedRow(NamedTuple):
    """What one row says."""

    item: Item
    cases: int = 1
    lost: tuple[tuple[str, str], ...] = ()  # optional values that could not be read: the field, and why


@dataclass
class Doubts:
    """What the choice of columns left open. `doubts.py` makes warnings of it once the file is read."""

    inferred: list[str] = field(default_factory=list)  # sentences that say what was guessed
    magnitudes: list[str] | None = None  # if earthquakes seem to lack them, the columns that might hold them
    counts: list[str] = field(default_factory=list)  # unused columns that are named like a count
    whole_numbers: list[str] = field(default_factory=list)  # unused columns whose values might be counts
    may_be_running_total: bool = False  # whether the count's heading leaves that open

    def add(self, other: "Doubts") -> None:
        """Joins the doubts about records with other keys, from the same file."""
        if self.magnitudes is None:
            self.magnitudes = other.magnitudes
        self.inferred = list(dict.fromkeys(self.inferred + other.inferred))
        self.counts = list(dict.fromkeys(self.counts + other.counts))
        self.whole_numbers = self.whole_numbers or other.whole_numbers
        self.may_be_running_total |= other.may_be_running_total


@dataclass
class Rows:
    """All that one file says, in the file's order."""

    name: str
    items: list[Item] = field(default_factory=list)
    marks: array = field(default_factory=lambda: array("q"))  # for each item, a hash of its whole row
    cases: dict[int, int] = field(default_factory=dict)  # by the item's index, where it is not 1
    expanded: dict[int, Sequence[Item]] = field(default_factory=dict)  # by the item's index
    unusable: list[Unusable] = field(default_factory=list)
    outside: int = 0  # passed over early for their time
    maybe_swapped: int = 0
    unlocated: int = 0
    skipped: int = 0  # comments and the like
    lost: Counter[str] = field(default_factory=Counter)  # optional values, by field
    first_lost: dict[str, str] = field(default_factory=dict)
    undated: list[int] = field(default_factory=list)  # the indices of items whose `updated` was lost
    columns: dict[str, str] = field(default_factory=dict)  # that were taken for each field
    format: str = ""  # the name of one that has no columns to choose
    interval_days: float = 0
    zones_used: set[str] = field(default_factory=set)  # see `TimeReader.zones_used`
    passed_over: list[str] = field(default_factory=list)  # the documents beside the table in a zip
    is_list_of_cases: bool = False  # a table that dates no versions, so rows may share an id
    warnings: list[str] = field(default_factory=list)
    doubts: Doubts = field(default_factory=Doubts)

    def add(self, place: str, reading: ParsedRow, mark: int) -> None:
        if reading.cases != 1:
            self.cases[len(self.items)] = reading.cases
        self.items.append(reading.item)
        self.marks.append(mark)
        for name, reason in reading.lost:
            self.lost[name] += 1
            if name == "updated":
                self.undated.append(len(self.items) - 1)
            self.first_lost.setdefault(name, f"{place}: {reason}")

    def put(self, at: int, events: Sequence[Item]) -> None:
        """Says which events an item stands for."""
        if len(events) == 1:
            self.items[at] = events[0]
        else:
            self.expanded[at] = events

    def take_items(self) -> list[Item]:
        """Leaves none here, since a second list of a million takes memory."""
        items, self.items, self.marks = self.items, [], array("q")
        if not self.expanded:
            return items
        return [event for at, item in enumerate(items) for event in self.expanded.get(at, (item,))]

    def refuse(self, place: str, error: BadRow) -> None:
        self.unusable.append(Unusable(f"{self.name}, {place}", str(error)))
        self.maybe_swapped += isinstance(error, MaybeSwapped)
        self.unlocated += isinstance(error, Unlocated)
        self.check_progress()

    def check_progress(self) -> None:
        """Ends the reading of a huge file that holds next to no events."""
        wasted = len(self.unusable) - self.unlocated + self.skipped
        if wasted > limits.WASTED_ROWS + 10 * (len(self.items) + self.outside):
            first = f". The first is {': '.join(self.unusable[0])}" if self.unusable else ""
            raise InputError(f"more than {limits.WASTED_ROWS:,} rows hold no event{first}")


def shown(value: object, width: int = 60) -> str:
    """A user's value for a message: short, and with nothing in it that a terminal would obey."""
    if isinstance(value, list | dict):
        return "[…]" if isinstance(value, list) else "{…}"
    return repr(value[:width] + "…" if isinstance(value, str) and len(value) > width else value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def missing_extra(what: str, extra: str) -> InputError:
    return InputError(f"this is {what}, which needs an extra: pip install 'stscore[{extra}]'")
