"""Reads times in every spelling. Where one value is ambiguous, the rest of its column may settle it."""

import calendar
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache

from detector.catalogs.problems import BadRow, shown
from detector.catalogs.values import weeks
from detector.catalogs.values.scalars import is_missing, number, tidy
from detector.catalogs.values.zones import find_zone, stated_zone
from detector.errors import InputError
from detector.units import DAY, from_datetime, to_datetime

DATE_ORDERS = ("dmy", "mdy", "ymd")
EARLIEST = from_datetime(datetime(1, 1, 2))
LATEST = from_datetime(datetime(9999, 12, 30))

_MONTHS = "january february march april may june july august september october november december"
_NUMERIC = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:,\d{3})+(?:\.\d+)?")
_COMPACT = re.compile(r"(1[6-9]\d\d|2[01]\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d(?:[.,]\d+)?)?)? ?(Z?)")
_CLOCK = re.compile(
    r"(?<![\d:+])(\d\d?)[:h時] ?(-?\d\d?)(?:[:m分] ?(-?(?:\d{1,3}(?:[.,]\d*)?|\.\d+))[s秒]?|分|:(?:--)?)?"
    r" ?(?:([ap])\.?m\b\.?)?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T])(\d\d?)[.-](\d\d)[.-](\d\d(?:[.,]\d+)?)()")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-/.: 年]) ?(\d\d?) ?[-/.: 月] ?(\d{1,4})[日.]?")
_DAY_OF_YEAR = re.compile(r"(\d{4})[-/.,: ](\d{3})")
_MONTH_ALONE = re.compile(
    r"(?P<y>\d{4})(?:[-/M]|年 ?)(?P<m>\d\d?)月?|(?P<n>\d\d?)[-/](?P<z>\d{4})"
    r"|(?P<name>[A-Za-z]{3,9})[-/., ]+(?P<year>\d{4}|\d\d)|(?P<first>\d{4})[-/ ](?P<word>[A-Za-z]{3,9})"
)
# Minutes and seconds must be below this. Relocation programs shift times without carrying, as in 05:06:61.5.
MOST_OVERFLOW = 120
_SPREADSHEET_ORIGINS = (from_datetime(datetime(1899, 12, 30)), from_datetime(datetime(1904, 1, 1)))

# The dates that databases and spreadsheets put before a time of day that has no date.
DAY_ZERO = r"(?:1899[-/]12[-/]3[01]|1900[-/]01[-/]01|12/3[01]/1899|30/12/1899)[T ]"
MIDNIGHT = re.compile(r"[T ](?:00?:00(?::00(?:[.,]0+)?)? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)?|12:00(?::00)? AM)$")


class Millis(int):
    """A time that its format defines as milliseconds since 1970."""


def full_year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) if len(digits) == 4 else int(digits) + (2000 if int(digits) < 69 else 1900)


def _split(text: str) -> tuple[str, re.Match[str] | None, str]:
    """The date, the time of day and the zone."""
    text = _WEEKDAY.sub("", text)
    clock = _CLOCK.search(text) or _DOTTED_CLOCK.search(text)
    if not clock:
        return text.removesuffix("Z"), None, ""
    day = re.sub(r"(?:(?<=\d)[Tt]| at)$", "", text[: clock.start()].rstrip(" ,_-:"))
    zone = text[clock.end() :].strip()
    if year_last := re.fullmatch(r"(?:(\S+) )?(\d{4})", zone):  # as `date` prints it
        day, zone = f"{day} {year_last[2]}", year_last[1] or ""
    return day, clock, re.sub(r"(?<=\d) ?(\(.*\)|\[.*\]|[A-Z]{3,4})$", "", zone).strip("()")


@lru_cache(maxsize=1024)
def _readings(day: str) -> dict[str, date]:
    """Each order of day, month and year in which three numbers are a date."""
    readings = {}
    if match := _THREE_NUMBERS.fullmatch(day):
        for order in DATE_ORDERS:
            part = dict(zip(order, (match[1], match[3], match[4]), strict=True))
            with suppress(ValueError):
                readings[order] = date(full_year(part["y"]), int(part["m"]), int(part["d"]))
    return readings


def _named_month(day: str) -> date:
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", day.lower()))
    [name] = (word for word in words if word.isalpha())
    [month] = (n for n, full in enumerate(_MONTHS.split(), 1) if len(name) > 2 and full.startswith(name))
    first, second = (word for word in words if word.isdigit())
    year, day_number = (first, second) if len(first) == 4 else (second, first)
    return date(full_year(year), month, int(day_number))


def is_date(text: str) -> bool:
    """Whether this is a day in some order of day, month and year."""
    if "W" in text and weeks.week_date(text):
        return True
    if _THREE_NUMBERS.fullmatch(text):
        return bool(_readings(text)) and ":" not in text[:3]
    with suppress(ValueError):
        return bool(text[-1:].isdigit() and _named_month(_WEEKDAY.sub("", text)))
    return False


def is_moment(text: str) -> bool:
    """Whether this is a day with a time of day."""
    if (is_iso(text) and len(text) > 10) or compact(text):
        return True
    day, clock, _ = _split(text)
    return bool(clock and (is_date(day) or _DAY_OF_YEAR.fullmatch(day) or compact(day)))


def month_start(text: str) -> date | None:
    """
    >>> {month_start(text) for text in ("2016-03", "03/2016", "March 2016", "Mar-16")}
    {datetime.date(2016, 3, 1)}
    """
    if match := _MONTH_ALONE.fullmatch(text):
        with suppress(ValueError):
            if name := match["name"] or match["word"]:
                return _named_month(f"1 {name} {match['year'] or match['first']}")
            return date(int(match["y"] or match["z"]), int(match["m"] or match["n"]), 1)
    return None


@lru_cache(maxsize=64)
def compact(text: str) -> str | None:
    """20160101001250.65 with its separators put in."""
    match = _COMPACT.fullmatch(text)
    if not match:
        return None
    year, month, day, hour, minute, second, zone = match.groups()
    possible = _readings(f"{year}-{month}-{day}") and int(hour or 0) < 24 and int(minute or 0) < 60
    return f"{year}-{month}-{day} {hour or 0}:{minute or 0}:{second or 0}{zone}" if possible else None


def _ungrouped(text: str) -> str:
    """A spreadsheet may write 20210304050607 as 20,210,304,050,607."""
    return text.replace(",", "") if text.count(",") > 1 and _GROUPED.fullmatch(text) else text


def from_digits(text: str, order: str) -> str:
    """A date of six or eight digits in this order, as an ISO date. Any other text is returned unchanged.

    >>> from_digits("50304", "ymd"), from_digits("04032021", "dmy")
    ('2005-03-04', '2021-03-04')
    """
    if not re.fullmatch(r"[0-9]{3,8}", text):
        return text
    digits = text.zfill(6 if len(text) <= 6 else 8)  # a spreadsheet drops leading zeros
    widths = {"d": 2, "m": 2, "y": len(digits) - 4}
    part = {}
    for letter in order:
        part[letter], digits = digits[: widths[letter]], digits[widths[letter] :]
    return f"{full_year(part['y'])}-{part['m']}-{part['d']}"


def decimal_year(value: float) -> int:
    year = int(value)
    return from_datetime(datetime(year, 1, 1)) + round((value - year) * (365 + calendar.isleap(year)) * DAY)


@dataclass
class TimeReader:
    """Reads the times of one column. Without `column`, each value must be unambiguous by itself.

    >>> TimeReader().read("1 Jan 1970 9:00:01.5 AM JST")
    1500
    """

    zone: tzinfo | None = None  # from `--timezone`
    date_order: str | None = None
    unit: int | None = None  # ms in one unit of a numeric time
    origin: int = 0
    column: Callable[[], Iterable[object]] | None = None
    stated: tzinfo | None = None  # the zone that the heading or the current row names
    # The names of the zones that were applied to times without an offset. "" means that the file named none.
    zones_used: set[str] = field(default_factory=set, init=False)
    _days: dict[str, datetime] = field(default_factory=dict, init=False, repr=False)  # read so far

    def read(self, value: object, what: str = "time") -> int:
        try:
            time = self._read(value, what)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise BadRow(f"{what} {shown(value)} is not a date and time") from None
        if not EARLIEST <= time <= LATEST:
            raise BadRow(f"{what} {shown(value)} is outside the years 1 to 9999")
        return time

    def _read(self, value: object, what: str) -> int:
        if isinstance(value, Millis):
            return int(value)
        if isinstance(value, str) and is_iso(value):
            with suppress(ValueError):
                return self._placed(datetime.fromisoformat(value))
        if is_missing(value):
            raise BadRow(f"no {what}")
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(value)
        text = tidy(str(value))
        if _NUMERIC.fullmatch(text) and not _THREE_NUMBERS.fullmatch(text):
            return self._numeric(_ungrouped(text), what)
        return self._written(compact(text) or text)

    def _placed(self, moment: datetime, zone: tzinfo | None = None) -> int:
        """Milliseconds since 1970. `zone` is one that the value itself names."""
        if moment.tzinfo:
            return from_datetime(moment)
        zone = zone or self.stated
        time = from_datetime(moment.replace(tzinfo=zone or self.zone or UTC))
        self.zones_used.add(str(zone or ""))
        return time

    def _written(self, text: str) -> int:
        day, clock, zone_name = _split(text)
        if clock and not day:
            raise BadRow(f"the time {shown(text)} has no date: name both, like --columns time=Day+Hour")
        if day not in self._days:
            self._days[day] = datetime.combine(self._date(day), datetime.min.time())
        moment = self._days[day]
        if clock:
            hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
            if hour > 24 or max(abs(minute), abs(second)) >= MOST_OVERFLOW:
                raise ValueError(text)
            if clock[4] and hour <= 12:
                hour = hour % 12 + 12 * (clock[4].lower() == "p")
            moment += timedelta(hours=hour, minutes=minute, seconds=second)
        if not zone_name:
            return self._placed(moment)
        if not zone_name.replace(".", "").isalpha() and not find_zone(zone_name):
            raise BadRow(f"the zone {shown(zone_name)} is unknown")
        return self._placed(moment, stated_zone(zone_name, self.zone or self.stated))

    def _date(self, day: str) -> date:
        if re.fullmatch(r"\d{1,8}", day):
            if self.unit and not compact(day):
                return to_datetime(self.origin + int(day) * self.unit).date()
            return date.fromisoformat(self._digits_as_date(day, "date"))
        if week := weeks.year_and_week(day):
            return weeks.week_start(*week, weeks.is_epidemiological(day))
        if found := weeks.week_date(day):
            return found
        if month := month_start(day):
            return month
        if match := _DAY_OF_YEAR.fullmatch(day):
            found = date(int(match[1]), 1, 1) + timedelta(days=int(match[2]) - 1)
            if found.year != int(match[1]):
                raise ValueError(day)
            return found
        if not _THREE_NUMBERS.fullmatch(day):
            return _named_month(day)
        readings = _readings(day)
        if not day[:4].isdigit():
            orders = {self.date_order} if self.date_order else self._possible_orders
            if readings and not self.date_order and orders.isdisjoint(readings):
                raise InputError(
                    f"dates like {shown(day)} come in several orders: give --date-order dmy, mdy or ymd to "
                    "read them all in one, and to leave out those that do not fit it"
                )
            if "." in day and "dmy" in orders:  # nobody puts the month first with dots
                orders = {"dmy"}
            readings = {order: found for order, found in readings.items() if order in orders}
        if not readings:
            raise ValueError(day)
        if len(set(readings.values())) > 1:
            choices = " or ".join(f"--date-order {order} ({found})" for order, found in readings.items())
            raise InputError(f"the order of day and month in {shown(day)} is ambiguous: give {choices}")
        return next(iter(readings.values()))

    def _texts(self) -> Iterator[str]:
        for value in self.column() if self.column else ():
            if isinstance(value, str | int | float):
                with suppress(BadRow):
                    yield tidy(str(value))

    @property
    def settled_order(self) -> str | None:
        """The order of day, month and year, if the column allows only one."""
        return next(iter(self._possible_orders)) if len(self._possible_orders) == 1 else None

    @cached_property
    def _possible_orders(self) -> set[str]:
        orders = set(DATE_ORDERS)
        for day in (_split(text)[0] for text in self._texts() if not is_iso(text)):
            if not day[:4].isdigit():
                orders &= set(_readings(day) or DATE_ORDERS)
            if len(orders) <= 1:
                break
        return orders

    @cached_property
    def _typical_number(self) -> str | None:
        """A number of the column's usual size, to tell the unit by: a time near 1970 is small in any."""
        every: list[str] = []
        step = 1
        firsts = (text.partition(" ")[0] for text in self._texts())  # a time of day may follow
        for at, text in enumerate(map(_ungrouped, filter(_NUMERIC.fullmatch, firsts))):
            if at % step == 0:
                every.append(text)
            if len(every) > 1000:
                every, step = every[::2], 2 * step
        numbers = sorted(
            every,
            key=lambda text: (len(re.split(r"[.,]", text.lstrip("+-"))[0]), len(text)),
        )
        if not numbers:
            return None
        dates = [text for text in numbers if compact(text)]
        others = [text for text in numbers if not compact(text)]
        return dates[0] if len(dates) >= len(others) else others[len(others) * 3 // 4]

    def _digits_as_date(self, text: str, what: str) -> str:
        """The ISO date for digits like 20210304, or like 040321 with `--date-order`."""
        typical = self._typical_number or text
        if compact(typical):
            return (compact(text) or "")[:10]
        if self.date_order and re.fullmatch(r"\d{6,8}", typical):
            return from_digits(text, self.date_order)
        raise _no_unit(text, typical, what)

    def _numeric(self, text: str, what: str) -> int:
        if re.fullmatch(r"[-+]?\d[.,]\d{1,5}E\+\d\d", text):
            raise BadRow(f"{what} {shown(text)} has lost its last digits, as happens in a spreadsheet")
        value = number(text, what, large=True) if self.unit or text.count(",") > 1 else number(text, what)
        if self.unit:
            time = self.origin + round(value * self.unit)
            # A spreadsheet's dates are clock times, and other counts are time that has passed.
            return self._by_clock(time) if self.origin in _SPREADSHEET_ORIGINS else time
        typical = self._typical_number or text
        if re.fullmatch(r"\d{6,8}", typical):
            return self._written(self._digits_as_date(text, what) if len(text) <= 8 else compact(text) or "")
        if compact(typical):
            return self._written(compact(text) or "")
        size = abs(number(typical, what, large=typical.count(",") > 1))
        if 1000 <= size < 2200 and not size.is_integer():
            return self._by_clock(decimal_year(value))
        if typical.startswith("-") and 1e10 <= size < 1e11:
            raise InputError(
                f"{what} {shown(text)} may count seconds or milliseconds: give --time-unit s or ms"
            )
        for least, ms_per_unit in ((1e17, 1e-6), (1e14, 1e-3), (1e10, 1), (1e8, 1000)):
            if size >= least:
                return round(value * ms_per_unit)
        raise _no_unit(text, typical, what)

    def _by_clock(self, time: int) -> int:
        """Moves a time that was counted as if in UTC to the zone that applies."""
        return self._placed(to_datetime(time).replace(tzinfo=None))


def _no_unit(text: str, typical: str, what: str) -> InputError:
    """The advice always asks for an origin, since a small number that counts from 1970 stays in 1970."""
    start = f"{what} {shown(text)} is a number with no unit: "
    counted = "give --time-unit, and with --time-origin the moment that it counts from"
    if re.fullmatch(r"\d{6,8}", typical):
        dates = {order: from_digits(text, order) for order in DATE_ORDERS}
        orders = [f"--date-order {order} ({day})" for order, day in dates.items() if _readings(day)]
        return InputError(
            start + f"if it is a date give {' or '.join(orders)}; if not, " * bool(orders) + counted
        )
    if re.fullmatch(r"[1-5]\d{4}(?:[.,]\d+)?", text):
        day = to_datetime(_SPREADSHEET_ORIGINS[0] + int(text[:5]) * DAY).date()
        counted += f". If it is a spreadsheet's date ({day}), give --time-unit d --time-origin 1899-12-30"
    return InputError(start + counted)


def is_iso(text: str) -> bool:
    """Whether `datetime.fromisoformat` is safe to try. It would take 2016-01-01T12.30 for 12:00:00.30."""
    return (text[4:17:3] in ("--T::", "-- ::") and len(text) < 40) or (text[4::3] == "--" and len(text) == 10)
