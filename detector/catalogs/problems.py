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
    """One row's event or withdrawal, and the number of cases that it stands for."""

    item: Item
    cases: int = 1
    lost: tuple[tuple[str, str], ...] = ()  # optional values that could not be read: the field, and why


@dataclass
class Doubts:
    """What the choice of columns left open. `doubts.py` makes warnings of it once the file is read."""

    looks_seismic: bool = False  # whether anything but a magnitude suggests earthquakes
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
    """The events and withdrawals of one file, in its order, with an account of what was not used."""

    name: str
    items: list[Item] = field(default_factory=list)
    marks: array = field(default_factory=lambda: array("q"))  # for each item, a hash of its whole row
    cases: dict[int, int] = field(default_factory=dict)  # an item's index -> its count, unless that is 1
    expanded: dict[int, Sequence[Item]] = field(default_factory=dict)  # an index -> that item's cases
    unusable: list[Unusable] = field(default_factory=list)
    outside: int = 0  # rows that were left out while reading, for being outside --start and --end
    maybe_swapped: int = 0
    unlocated: int = 0
    skipped: int = 0  # comments and the like
    lost: Counter[str] = field(default_factory=Counter)  # how many optional values of each field were bad
    first_lost: dict[str, str] = field(default_factory=dict)
    undated: list[int] = field(default_factory=list)  # the indices of items whose `updated` was lost
    columns: dict[str, str] = field(default_factory=dict)  # the column that was taken for each field
    format: str = ""  # the format's name, if it has fixed fields, as QuakeML does
    interval_days: float = 0
    zones_used: set[str] = field(default_factory=set)  # see `TimeReader.zones_used`
    passed_over: list[str] = field(default_factory=list)  # the documents beside the table in a zip
    is_list_of_cases: bool = False  # a table without `updated`, where distinct cases may share an id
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
        """Replaces the item at this index by the cases that it stands for."""
        if len(events) == 1:
            self.items[at] = events[0]
        else:
            self.expanded[at] = events

    def take_items(self) -> list[Item]:
        """Hands over the items and keeps no copy, to save memory."""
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
