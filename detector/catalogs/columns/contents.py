"""Tells from a column's values what it holds: numbers, dates, points and so on."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from detector.catalogs.columns.headings import Heading, heading
from detector.catalogs.problems import BadRow, shown
from detector.catalogs.values import points, scalars, times, weeks
from detector.errors import InputError

SAMPLE_ROWS = 1000  # columns are judged by this many rows, taken from all over the file

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_WORD = re.compile(r",?[a-z][a-z\d,]{0,79}")  # a short cut: most ids and types look like this
# A time of day. Databases and spreadsheets may put a dummy date before it, such as 1899-12-30.
_CLOCK = re.compile(
    rf"(?:{times.DAY_ZERO})?T?\d\d?(?:[:h時] ?-?\d\d?(?:[:m分] ?-?[\d.,]+|:)?"
    r"|\.\d\d\.\d\d[\d.,]*| ?(?=[ap]m))"
    r"[s秒分]? ?(?:[ap]\.?m\.?)? ?(?:Z|[A-Z]{3,4}|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_ZONE = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w+/-]+"
    r"|(?:UTC|GMT|[A-Z]{1,2}[SD]T) ?[-+]\d\d?(?::\d\d)?"
)


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DECIMAL_YEAR = auto()
    COMPACT_DATE = auto()  # 20160314
    LONG_NUMBER = auto()  # may be seconds or milliseconds since 1970
    MONTH = auto()
    WEEK = auto()  # 2021-W09
    DATE = auto()  # a date alone, or with the time 00:00
    MOMENT = auto()
    CLOCK = auto()
    ZONE = auto()
    POINT = auto()
    PAIR = auto()  # a list of two numbers, either of which may be the latitude
    TEXT = auto()


NUMBERS = (Kind.NUMBER, Kind.DECIMAL_YEAR, Kind.COMPACT_DATE, Kind.LONG_NUMBER)


def _number_kind(number: float) -> Kind:
    if abs(number) >= 1e8:
        return Kind.LONG_NUMBER
    if 1000 <= number < 2200 and number % 1:
        return Kind.DECIMAL_YEAR
    is_date = number > 16e6 and not number % 1 and times.compact(str(int(number)))
    return Kind.COMPACT_DATE if is_date else Kind.NUMBER


def kind_of(value: object) -> Kind:
    """
    >>> [kind_of(text).name for text in ("3/14/2016 12:00:00 AM", "3:09 PM", "(41.8, -87.6)", "CST-6")]
    ['DATE', 'CLOCK', 'POINT', 'ZONE']
    """
    if value is None or value != value:
        return Kind.MISSING
    if isinstance(value, times.Millis):
        return Kind.MOMENT
    if isinstance(value, int | float):
        return Kind.TEXT if isinstance(value, bool) else _number_kind(value)
    if isinstance(value, list):
        return Kind.PAIR if points.is_pair(value) else Kind.TEXT
    if isinstance(value, str) and times.is_iso(value) and "1901" <= value[:4] <= "2200":
        return Kind.DATE if len(value) == 10 or times.MIDNIGHT.search(value) else Kind.MOMENT
    if isinstance(value, str) and _WORD.fullmatch(value):
        return Kind.MISSING if scalars.is_missing(value) else Kind.TEXT
    if points.is_point(value):
        return Kind.POINT
    if not isinstance(value, str) or len(value) > 80:
        return Kind.TEXT
    text = scalars.tidy(value)
    if scalars.is_missing(text):
        return Kind.MISSING
    if _NUMBER.fullmatch(text):
        return _number_kind(float(text.replace(",", ".")))
    if _CLOCK.fullmatch(text) and not times.is_date(text) and not times.MIDNIGHT.search(text):
        return Kind.CLOCK
    if times.is_date(times.MIDNIGHT.sub("", text)):
        return Kind.DATE
    if weeks.year_and_week(text) or weeks.week_date(text):
        return Kind.WEEK
    if times.is_moment(text):
        return Kind.MOMENT
    return Kind.MONTH if times.month_start(text) else Kind.ZONE if _ZONE.fullmatch(text) else Kind.TEXT


@dataclass(eq=False)
class Column:
    """A column with a sample of its values. For a single message, `lone_kind` replaces the sample."""

    name: str
    sample: Sequence[object] = ()
    label: str = ""  # a fuller name, made from a row of units or of HXL tags
    lone_kind: Kind | None = None

    @cached_property
    def heading(self) -> Heading:
        return heading(self.label or self.name)

    @cached_property
    def present(self) -> list[object]:
        return [value for value in self.sample if not scalars.is_blank(value)]

    @cached_property
    def fill(self) -> float:
        """The share of rows that have a value."""
        if self.lone_kind:
            return float(self.lone_kind is not Kind.MISSING)
        return len(self.present) / max(len(self.sample), 1)

    @cached_property
    def kind(self) -> Kind:
        """The kind that most of the values have."""
        if self.lone_kind or not self.present:
            return self.lone_kind or Kind.MISSING
        kinds = Counter(map(kind_of, self.present[:: len(self.present) // 100 + 1]))
        lesser, greater = sorted((Kind.DATE, Kind.MOMENT), key=kinds.__getitem__)
        kinds[greater] += kinds.pop(lesser, 0)
        return max(kinds, key=lambda kind: (kinds[kind], kind is not Kind.TEXT))

    def parsed(self, parse: Callable[[object], float | None]) -> list[float | None]:
        """The sample, with None for what is missing or cannot be read."""

        def attempt(value: object) -> float | None:
            try:
                return parse(value)
            except InputError:
                return None

        return list(map(attempt, self.sample))

    @cached_property
    def numbers(self) -> list[float]:
        every = self.parsed(lambda value: scalars.number(value, "value"))
        return [number for number in every if number is not None]


class MissingColumns(BadRow):
    """`found` counts the fields that were there, to tell which line is most like a header."""

    def __init__(self, message: str, found: int):
        super().__init__(message)
        self.found = found


def columns_option(value: str) -> str:
    """`--columns` with this value, quoted so that it can be pasted into a shell."""
    return f"--columns {shlex.quote(value)}"


def two_candidates(field: str, names: Sequence[str], choices: Sequence[Sequence[int]]) -> InputError:
    """Each choice is the columns, from 0, that would make up the field."""
    spelled = [
        "+".join(names[i].strip() if names.count(names[i]) == 1 else str(i + 1) for i in choice)
        for choice in choices[:5]
    ]
    listed = " and ".join(text if text.isdecimal() else shown(text) for text in spelled)
    option = columns_option(f"{field}={shown(spelled[0])[1:-1]}")
    every = "both" if len(spelled) == 2 else "all"
    return InputError(f"columns {listed} {every} look like the {field}: choose one, like {option}")
