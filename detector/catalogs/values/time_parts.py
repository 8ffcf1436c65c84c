"""A time that is spread over several columns, as one value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from detector.catalogs.problems import BadRow, shown
from detector.catalogs.values import scalars, times, weeks
from detector.units import DAY, HOUR, SECOND, format_time

Cells = Sequence[object]
Digits = Literal["hours", "hhmm", "hhmmss", "days"]
# How to read the columns of the day, where the values alone do not say. An order is for dates like 210304.
Form = Literal[
    "",
    "year",
    "yyyymm",
    "day of year",
    "ISO week",
    "MMWR week",
    "midnight",
    "local midnight",
    "ymd",
    "dmy",
    "mdy",
]

_HAS_DATE = re.compile(r"\d[-/.]\w+[-/.]\d+[T ,]+\d|^-?\d{9}")
SHORT_YEAR = re.compile(r"( ?\d\d?[-/. ]\w+[-/. ])(\d\d)(?![\d:])")
MARKED_DIGITS = re.compile(r"(\d\d?)(\d\d)(\d\d)? ?(Z|[AP]M|(?:[AP]M )?[A-Z]{2,3}[TCZ])")  # 1140 CST
_GROUPED = re.compile(r"(?:[12]|19\d|20\d|(?:19|20)[,. ]\d{3})[,. ]\d{3}")
_DAY_ZERO = re.compile(f"^{times.DAY_ZERO}")


@dataclass(frozen=True)
class When:
    """The columns of a time, counted from 0."""

    day: tuple[int, ...]  # one column, which may hold the whole time; or year, month and day
    clock: tuple[int, ...] = ()  # one column; or hour, minute and second
    form: Form = ""
    digits: Digits = "hhmm"  # what a time of day of up to four digits means
    interval_days: float = 0  # the observation interval: 1 for dates, 7 for weeks, 0 for instants
    full_year: int | None = None  # a column that has the century of a date that lacks it

    @property
    def columns(self) -> tuple[int, ...]:
        return self.day + self.clock

    def value(self, cells: Cells) -> object:
        """The row's date and time of day as one value, for a `TimeReader`."""
        if not self.clock:
            return self.date(cells)
        last = cells[self.clock[-1]]
        if isinstance(last, times.Millis) or _HAS_DATE.search(_DAY_ZERO.sub("", _text(last))):
            return last
        day = self.date(cells)
        if isinstance(day, times.Millis) or _HAS_DATE.search(day := times.MIDNIGHT.sub("", _text(day))):
            return day
        if not day:
            raise BadRow("no date")
        return f"{day} {self._time_of_day([_text(cells[i]) for i in self.clock])}"

    def date(self, cells: Cells) -> object:
        """The row's date, without the columns of the time of day."""
        if self.full_year is not None and (short := SHORT_YEAR.match(text := _text(cells[self.day[0]]))):
            year = _text(cells[self.full_year])
            return short[1] + year + text[short.end() :] if year[2:] == short[2] else text
        if len(self.day) == 1 and not self.form:
            return cells[self.day[0]]
        if self.form in ("midnight", "local midnight"):
            return _nearest_day(cells[self.day[0]], DAY if self.form == "midnight" else HOUR)
        first, *rest = parts = [day_text(cells[self.day[0]]), *(_text(cells[i]) for i in self.day[1:])]
        if not all(parts):
            raise BadRow("no time, or only part of one")
        if self.form in ("ISO week", "MMWR week"):
            return _week(parts, self.form == "MMWR week" or weeks.is_epidemiological(parts[-1]))
        if self.form in times.DATE_ORDERS:
            return times.from_digits(first, self.form)
        if self.form == "yyyymm":
            return f"{first[:4]}-{first[4:]}"
        if len(rest) == 2 and len(rest[1]) == 4:  # the year comes last
            return "/".join(parts)
        year = re.sub(r"[.,]\d+$", "", first)
        year = str(times.full_year(year.zfill(2))) if year.isdecimal() and len(year) <= 2 else year
        if self.form == "day of year":
            return f"{year}-{rest[0].zfill(3)}"
        return "-".join([year, *rest, "1", "1"][:3])

    def _time_of_day(self, parts: list[str]) -> str:
        if not parts[0]:
            raise BadRow("no time of day")
        if len(parts) > 1:
            # Historical catalogs write 99 for an unknown minute or second.
            return ":".join([parts[0], *("0" if part in ("", "99") else part for part in parts[1:])])
        clock = _DAY_ZERO.sub("", parts[0]).removeprefix("T")
        if hour := re.fullmatch(r"(\d\d?) ?([ap]m)", clock, re.IGNORECASE):
            return f"{hour[1]}:00 {hour[2]}"
        if marked := MARKED_DIGITS.fullmatch(clock):
            return f"{marked[1]}:{marked[2]}:{marked[3] or 0} {marked[4]}"
        if not (digits := re.fullmatch(r"(\d{1,6})([.,]\d+)?", clock)):
            return clock
        if self.digits in ("hours", "days"):
            ms = round(float(clock.replace(",", ".")) * HOUR * (24 if self.digits == "days" else 1))
            return f"{ms // HOUR}:{ms % HOUR // 60_000}:{ms % 60_000 / SECOND}"
        short = self.digits == "hhmm" and len(digits[1]) <= 4
        six = digits[1].zfill(4) + "00" if short else digits[1].zfill(6)
        if (short and digits[2]) or max(six[2:4], six[4:]) > "60":
            raise BadRow(f"the time of day {shown(clock)} is neither HHMM nor HHMMSS")
        return f"{six[:2]}:{six[2:4]}:{six[4:]}{digits[2] or ''}"


def _week(parts: list[str], from_sunday: bool) -> str:
    """The first day of the week in one cell, or in a year's cell and a week's."""
    if len(parts) == 1:
        found = weeks.year_and_week(parts[0], needs_mark=False)
    else:
        number = weeks.week_number(parts[1])
        is_valid = number is not None and re.fullmatch(r"\d\d|[12]\d{3}", parts[0].zfill(2))
        found = (times.full_year(parts[0].zfill(2)), number or 0) if is_valid else None
    if day := weeks.week_start(*found, from_sunday) if found else weeks.week_date(parts[0]):
        return day.isoformat()
    raise BadRow(f"time {shown(' '.join(parts))} is not a year and a week")


def day_text(cell: object) -> str:
    """A cell with a date or a year, without the separators of thousands in 2,021 or 20,210,304."""
    if isinstance(cell, str) and _GROUPED.fullmatch(cell):
        return re.sub(r"\D", "", cell)
    return _text(cell)


def _text(cell: object) -> str:
    """A cell as tidy text, which is empty if the value is missing. 2021.0 becomes 2021."""
    if isinstance(cell, list | dict):
        raise BadRow("the time's parts are neither text nor numbers")
    return "" if cell is None else _tidied(str(cell))


@lru_cache(maxsize=16384)
def _tidied(text: str) -> str:
    return "" if scalars.is_missing(text) else re.sub(r"^(-?\d+)[.,]0*$", r"\1", scalars.tidy(text))


def _nearest_day(cell: object, step: int) -> object:
    """The date that was stored as the moment of its midnight, in UTC or in local time.

    A moment that is no whole multiple of `step` is not a midnight, and is returned unchanged.
    """
    time = times.TimeReader().read(cell)
    return times.Millis(time) if time % step else format_time(time + 12 * HOUR - 1)[:10]
