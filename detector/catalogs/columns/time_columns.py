"""Chooses the columns that say when an event happened."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from detector.catalogs.columns.contents import NUMBERS, Column, Kind, columns_option, kind_of, two_candidates
from detector.catalogs.columns.headings import Rank
from detector.catalogs.columns.week_columns import (
    WEEK_DAYS,
    holds_weeks,
    named_weeks,
    says_week,
    weekly,
    years_with_weeks,
)
from detector.catalogs.problems import shown
from detector.catalogs.values.time_parts import MARKED_DIGITS, SHORT_YEAR, Digits, Form, When
from detector.catalogs.values.times import TimeReader
from detector.errors import InputError
from detector.units import DAY, HOUR, SECOND

MONTH_DAYS, YEAR_DAYS = 30.44, 365.25

_CLOCK_PARTS = ("hour", "minute", "second")
_ORDERS: dict[str, Form] = {"ymd": "ymd", "dmy": "dmy", "mdy": "mdy"}
_ZONE_REACH = 14 * HOUR  # the most by which local time differs from UTC
_WEEK_REACH = 8 * DAY  # the most by which a week's start differs between ways of numbering weeks
_ZONE_STEP = HOUR // 4
_ROUNDING = 60 * SECOND
_AGREEING = 0.95  # the share of rows in which two columns must agree to be one time, spelled twice
_COMPARED_ROWS = 200
_ALMOST_EMPTY = 0.05  # a candidate with less than this share of the fullest one's values is dropped


class _TimeCandidate(NamedTuple):
    when: When
    rank: Rank
    fill: float
    zoned: int  # 1 in UTC, -1 in local time, 0 if it does not say


def choose_time(
    columns: Sequence[Column], free: Sequence[int], has_unit: bool
) -> tuple[When | None, set[int]]:
    """The time among the `free` columns, and the columns that it was preferred to."""
    if columns and columns[0].lone_kind and (when := _canonical(columns, free)):
        return when, set()
    if has_unit and (when := _counted(columns, free)):
        return when, set()
    dated = {i for i in free if _is_dated(columns[i])}
    spread = [*_from_parts(columns, free), *years_with_weeks(columns, free)]
    if not spread and all(columns[i].heading.rank is Rank.NEVER for i in dated):
        dated |= _dated_by_values(columns, free)
    days = [*(_single(columns, i) for i in sorted(dated)), *spread]
    every = [_candidate(_with_clock(day, columns, free, dated), columns) for day in days]
    candidates = [one for one in every if one.rank is not Rank.NEVER]
    candidates = candidates or [one for one in every if _is_end_of_week(columns[one.when.day[0]])]
    if not any(one.rank is Rank.OCCURRENCE for one in candidates):
        named = _by_name(columns, [i for i in free if i not in dated], last_resort=not candidates)
        if named is not None and not has_unit and _is_bare_clock(columns[named]):
            name = shown(columns[named].name)
            raise InputError(
                f"the column {name} seems to hold times of day, and no column of dates was found: "
                f"name both, like {columns_option('time=NAME+' + name[1:-1].strip())}"
            )
        if named is not None:
            return _with_clock(When((named,)), columns, free, dated, strict=True), set()
    if not candidates:
        return None, set()
    won = _best(_without_weeks_beside_dates(candidates, columns), columns).when.day
    best = _with_clock(next(day for day in days if day.day == won), columns, free, dated, strict=True)
    return _with_true_interval(best, columns), {i for one in candidates for i in one.when.day} - set(
        best.columns
    )


def named_time(columns: Sequence[Column], chosen: Sequence[int]) -> When:
    """How to read the columns that `--columns time=A+B` names."""
    if weeks := named_weeks(columns, chosen):
        return weeks
    first = columns[chosen[0]]
    by_part = {columns[i].heading.part: i for i in chosen[:3]}
    if by_part.keys() == {"year", "month", "day"}:
        chosen = [by_part["year"], by_part["month"], by_part["day"], *chosen[3:]]
    is_year = first.kind is Kind.NUMBER and all(1000 <= n < 2200 for n in first.numbers)
    second = columns[chosen[1]].heading.part if len(chosen) > 1 else None
    if second == "day of year":
        when = When(tuple(chosen[:2]), form="day of year", interval_days=1)
    elif len(chosen) > 2 and first.kind not in (Kind.DATE, Kind.MOMENT, Kind.COMPACT_DATE, Kind.LONG_NUMBER):
        when = When(tuple(chosen[:3]), interval_days=1)
    elif is_year and len(chosen) == 2:
        when = When(tuple(chosen), interval_days=MONTH_DAYS)
    elif is_year and first.heading.part == "year":
        when = When(tuple(chosen), form="year", interval_days=YEAR_DAYS)
    else:
        when = _single(columns, chosen[0])
    return _with_true_interval(_clocked(when, tuple(chosen[len(when.day) :]), columns, strict=True), columns)


def _with_true_interval(when: When, columns: Sequence[Column]) -> When:
    """The times are instants, and not dates, if even a few rows have a time of day."""
    column = columns[when.day[0]]
    has_moments = column.kind is Kind.DATE and Kind.MOMENT in map(kind_of, column.present)
    return replace(when, interval_days=0) if has_moments else when


def _canonical(columns: Sequence[Column], free: Sequence[int]) -> When | None:
    """In a message, `time` is the time, whatever else the message holds."""
    whole = (Kind.MOMENT, Kind.DATE, Kind.LONG_NUMBER)
    return next((When((i,)) for i in free if columns[i].name == "time" and columns[i].kind in whole), None)


def _counted(columns: Sequence[Column], free: Sequence[int]) -> When | None:
    """The column of numbers that `--time-unit` is for. Beside a date, `time` is the time of day instead."""
    has_date = any(columns[i].heading.says_date or columns[i].heading.part == "day" for i in free)
    named = (i for i in free if columns[i].heading.field == "time" and columns[i].kind in NUMBERS)
    return next((When((i,)) for i in named if columns[i].heading.words == ("t",) or not has_date), None)


def _is_yyyymm(column: Column) -> bool:
    says_month = "month" in "".join(column.heading.words) or column.heading.has("yyyymm")
    valid = [160000 < n < 220000 and 1 <= n % 100 <= 12 for n in column.numbers] if says_month else []
    return bool(valid) and all(valid)


def _is_dated(column: Column) -> bool:
    """Text that is a date counts under any heading. A number needs a heading that says so."""
    about = column.heading
    says_so = about.says_date or about.says_time
    if holds_weeks(column):
        return says_so or says_week(column) or about.has("period")
    if _digit_order(column):
        return True
    if column.kind in (Kind.LONG_NUMBER, Kind.COMPACT_DATE):
        happened = about.has("occurred", "when", "onset", "created", "reported") and len(about.words) < 3
        return says_so or (happened and not about.has("id", "by", "no", "number")) or about.part == "day"
    if column.kind is Kind.DECIMAL_YEAR:
        return about.field in ("time", "date") or about.part == "year"
    if column.kind is Kind.MONTH:
        return says_so or about.part == "month" or bool(re.search("month|period", "".join(about.words)))
    return column.kind in (Kind.DATE, Kind.MOMENT) or (column.kind is Kind.NUMBER and _is_yyyymm(column))


def _digit_order(column: Column) -> Form:
    """The order of day, month and year in a column of numbers with a heading like YYMMDD."""
    if column.kind not in (Kind.NUMBER, Kind.COMPACT_DATE, Kind.TEXT):
        return ""
    spelled = (word for word in column.heading.words if re.fullmatch(r"(?:yyyy|yy|mm|dd){3}", word))
    return _ORDERS.get("".join(dict.fromkeys(next(spelled, ""))), "")


def _dated_by_values(columns: Sequence[Column], free: Sequence[int]) -> set[int]:
    """Where no heading names a date: 2021-W09, and 20210304 beside a time of day or under `week`."""
    has_clock = any(_is_clock(columns[i]) for i in free)
    unknown = (i for i in free if not columns[i].heading.field and not columns[i].heading.has("id", "no"))
    return {
        i
        for i in unknown
        if columns[i].kind is Kind.WEEK
        or (columns[i].kind is Kind.COMPACT_DATE and (has_clock or says_week(columns[i])))
    }


def _without_weeks_beside_dates(
    candidates: list[_TimeCandidate], columns: Sequence[Column]
) -> list[_TimeCandidate]:
    """Weeks give way to dates. A date that varies less than they do may be that of the export, though."""

    def variety(one: _TimeCandidate) -> int:
        return len(set(zip(*(map(str, columns[i].sample) for i in one.when.day), strict=False)))

    dates = [one for one in candidates if one.when.interval_days <= 1]
    return [
        one
        for one in candidates
        if one.when.interval_days != WEEK_DAYS
        or not any(2 * date.fill > one.fill and variety(date) >= variety(one) for date in dates)
    ]


def _is_end_of_week(column: Column) -> bool:
    """An end is never an event's time, except in a weekly table that gives nothing else."""
    return says_week(column) and column.heading.has("end", "ended")


def _is_bare_clock(column: Column) -> bool:
    """Whether numbers are all HHMMSS or all HHMM, and too far apart to be a spreadsheet's dates."""
    if column.kind is not Kind.NUMBER or not _is_clock(column) or not column.numbers:
        return False
    whole = sorted(int(number) for number in column.numbers)
    if whole[0] < 0 or whole[-1] >= 240_000 or any(n % 100 > 60 or n // 100 % 100 > 60 for n in whole):
        return False
    is_padded = any(re.match(r" *0\d", str(value)) for value in column.present)
    return is_padded or whole[-1] - whole[0] > 50_000


def _single(columns: Sequence[Column], i: int) -> When:
    """How to read a column that holds a whole date, with or without a time of day."""
    column = columns[i]
    if holds_weeks(column):
        return weekly(columns, (i,))
    if order := _digit_order(column):
        return When((i,), form=order, interval_days=1)
    if column.kind is Kind.NUMBER and _is_yyyymm(column):
        return When((i,), form="yyyymm", interval_days=MONTH_DAYS)
    if column.kind in (Kind.MOMENT, Kind.LONG_NUMBER) and column.heading.says_date:
        moments = [time for time in column.parsed(TimeReader().read) if time is not None]
        clocks = {time % DAY for time in moments}
        # Dates that were stored as local midnight have two times of day in UTC, for summer and winter.
        are_alike = 0 < len(clocks) <= min(2, len(set(moments)) - 1) and not any(c % HOUR for c in clocks)
        if are_alike or clocks == {0} or (column.lone_kind and not column.heading.says_time):
            return When((i,), interval_days=1)
    days = {Kind.DATE: 1, Kind.COMPACT_DATE: 1, Kind.MONTH: MONTH_DAYS}
    is_short = any(SHORT_YEAR.match(str(value)) for value in column.present[:20])
    years = (at for at, other in enumerate(columns) if is_short and other.heading.part == "year")
    return When((i,), interval_days=days.get(column.kind, 0), full_year=next(years, None))


def _parts(columns: Sequence[Column], free: Sequence[int]) -> dict[str, dict[str, int]]:
    """The columns of years, months and so on, grouped to keep `report_year` apart from `onset_month`."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for i in free:
        part, kind = columns[i].heading.part, columns[i].kind
        if part and (kind in (*NUMBERS, Kind.MISSING) or (part == "month" and kind is Kind.TEXT)):
            groups[columns[i].heading.stem].setdefault(part, i)
    for i in free:
        if columns[i].heading.words == ("mm",):
            groups[""].setdefault("minute" if "month" in groups[""] else "month", i)
    return groups


def _from_parts(columns: Sequence[Column], free: Sequence[int]) -> Iterator[When]:
    for part in _parts(columns, free).values():
        if {"year", "month", "day"} <= part.keys():
            yield When((part["year"], part["month"], part["day"]), interval_days=1)
        elif {"year", "day of year"} <= part.keys():
            yield When((part["year"], part["day of year"]), form="day of year", interval_days=1)
        elif (
            {"year", "month"} <= part.keys()
            and not _is_dated(columns[part["month"]])
            and not unnamed_parts(columns, free)
        ):
            yield When((part["year"], part["month"]), interval_days=MONTH_DAYS)


def unnamed_parts(columns: Sequence[Column], free: Sequence[int]) -> tuple[int, ...]:
    """The columns of a year, a month, what may be the day under an unknown name, and any time of day."""
    for part in _parts(columns, free).values():
        if {"year", "month"} <= part.keys() and (after := part["month"] + 1) in free:
            about, numbers = columns[after].heading, columns[after].numbers
            is_day = numbers and all(0 <= number <= 31 and not number % 1 for number in numbers)
            if (
                is_day
                and len("".join(about.words)) <= 4
                and not about.field
                and not says_week(columns[after])
            ):
                when = When((part["year"], part["month"], after), interval_days=1)
                return _with_clock(when, columns, free, set()).columns
    return ()


def _by_name(columns: Sequence[Column], free: Sequence[int], last_resort: bool) -> int | None:
    """A column that is named as the date, though its values are no known dates. Reading it says why."""

    def is_likely(column: Column) -> bool:
        about = column.heading
        if last_resort:
            says_so = about.field in ("time", "date") or about.has("date", "time", "datetime", "timestamp")
            return says_so and about.rank is not Rank.NEVER
        if column.lone_kind is Kind.MISSING:
            return about.says_date and about.rank is Rank.OCCURRENCE and bool(about.stem)
        has_digits = any(re.search(r"\d", str(value)) for value in column.present[:20])
        return about.rank is Rank.OCCURRENCE and about.has("date") and column.fill > 0.5 and has_digits

    def order(i: int) -> tuple:
        about = columns[i].heading
        is_clock = columns[i].kind is Kind.CLOCK
        return (
            is_clock,
            not columns[i].fill,
            about.rank,
            not about.says_date,
            not about.field,
            about.preference,
        )

    return min((i for i in free if is_likely(columns[i])), key=order, default=None)


def _is_clock(column: Column) -> bool:
    about = column.heading
    if column.kind is Kind.CLOCK:
        is_duration = len(column.present) >= 10 and all(re.match(r"00?:", str(v)) for v in column.present)
        return about.says_time or not is_duration
    if column.kind is Kind.MISSING and not column.sample and not column.lone_kind:
        return about.field == "time"
    is_named = about.field == "time" or about.has("time", "tm", "hhmm", "hhmmss", "hora")
    if is_named and column.kind is Kind.TEXT and column.present:
        return all(MARKED_DIGITS.fullmatch(str(value).strip()) for value in column.present[:20])
    return is_named and column.kind is Kind.NUMBER and column.name != "t"


def _with_clock(
    when: When, columns: Sequence[Column], free: Sequence[int], dated: set[int], strict: bool = False
) -> When:
    """Adds the columns of this date's time of day. With `strict`, two equal candidates are an error."""
    date = columns[when.day[0]]
    if when.interval_days > 1 or (not when.interval_days and when.day[0] in dated):
        return when
    stem, others = date.heading.stem, {columns[i].heading.stem for i in dated}
    zones = {_zoned([columns[i]]) for i in dated if columns[i].kind is Kind.DATE}
    clocks: list[tuple[int, ...]] = [(i,) for i in free if i not in when.day and _is_clock(columns[i])]
    for part in _parts(columns, free).values():
        clock = tuple(part[name] for name in takewhile(part.__contains__, _CLOCK_PARTS))
        clocks += [clock] if clock and (clock[0],) not in clocks else []

    def distance(clock: tuple[int, ...]) -> int | None:
        column = columns[clock[0]]
        if _zoned([column]) != _zoned([date]) and _zoned([column]) in zones:
            return None  # as `UTC time` goes with `UTC date`
        if column.heading.stem == stem:
            return 0
        if column.heading.rank is Rank.NEVER or (column.heading.stem and column.heading.stem in others):
            return None
        if column.heading.rank is Rank.OCCURRENCE and (column.heading.says_time or column.heading.part):
            return 1
        # In a single message, a time at midnight may be the true time, so an unrelated clock is not added.
        return 2 if column.kind is Kind.CLOCK and not (date.lone_kind and date.heading.says_time) else None

    def order(clock: tuple[int, ...]) -> tuple:
        column = columns[clock[0]]
        is_hour = len(clock) == 1 and column.heading.part == "hour" and column.kind is not Kind.CLOCK
        same_zone = _zoned([date]) * _zoned([column])
        return not column.fill, distance(clock), -same_zone, -_zoned([column]), is_hour, -len(clock)

    clocks = sorted((clock for clock in clocks if distance(clock) is not None), key=order)
    if not clocks or (date.sample and not columns[clocks[0][0]].fill):
        return when
    best = _clocked(when, clocks[0], columns, strict)
    rivals = [
        _clocked(when, clock, columns, False) for clock in clocks[1:] if order(clock) == order(clocks[0])
    ]
    if strict and (rivals := [rival for rival in rivals if not _agree(best, rival, columns)]):
        raise two_candidates("time", [c.name for c in columns], [one.columns for one in (best, *rivals)])
    return best


def _clocked(when: When, clock: tuple[int, ...], columns: Sequence[Column], strict: bool) -> When:
    if not clock:
        return when
    if when.interval_days and columns[when.day[0]].kind in (Kind.MOMENT, Kind.LONG_NUMBER):
        when = replace(when, form="midnight" if columns[when.day[0]].lone_kind else "local midnight")
    column = columns[clock[0]]
    digits = _digits(column) if len(clock) == 1 else "hours"
    if digits is None and strict:
        dates = "+".join(shown(columns[i].name.strip())[1:-1] for i in when.day)
        raise InputError(
            f"the column {shown(column.name)} holds a time of day that is neither HHMM, HHMMSS nor hours, "
            f"like {shown(column.present[0])}: write it as HH:MM, "
            f"or take the dates alone with {columns_option('time=' + dates)}"
        )
    return replace(when, clock=clock, digits=digits or "hhmm", interval_days=0)


def _digits(column: Column) -> Digits | None:
    """What a time of day means where it is a bare number."""
    numbers, about = column.numbers, column.heading
    spelled = "".join(about.words)
    if "ss" in spelled and "mm" in spelled:
        return "hhmmss"
    if about.part == "hour" and (not numbers or sorted(numbers)[len(numbers) // 2] <= 24):
        return "hours"
    if column.kind is not Kind.NUMBER or not numbers:
        return "hhmm"
    has_decimals = any(number % 1 for number in numbers)
    if max(numbers) <= 24 and has_decimals:
        return "days" if max(numbers) <= 1 else None
    if max(numbers) <= 24 and len(set(numbers)) > 2 and not re.search("hhmm|acq", spelled):
        return "hours"
    has_seconds = has_decimals or 2 * sum(number >= 10_000 for number in numbers) > len(numbers)
    minutes = [(number // 100 if has_seconds else number) % 100 for number in numbers]
    if sum(60 < minute < 99 for minute in minutes) > max(1, len(minutes) / 10):
        return None
    return "hhmmss" if has_seconds else "hhmm"


def _zoned(columns: Sequence[Column]) -> int:
    """1 if these columns are in UTC or carry an offset, -1 if in local time, and 0 if they do not say."""
    if any(column.heading.has("local") for column in columns):
        return -1
    marked = (
        column.heading.has("utc", "gmt")
        or column.kind is Kind.LONG_NUMBER
        or (column.kind is Kind.MOMENT and re.search(r"(Z|:\d\d[-+][\d:]+)$", str(column.present[:1])[:-2]))
        for column in columns
    )
    return int(any(marked))


def _candidate(when: When, columns: Sequence[Column]) -> _TimeCandidate:
    first = columns[when.day[0]]
    rank = first.heading.rank
    if when.interval_days == WEEK_DAYS:  # a week never outranks a date
        rank = max(Rank.OTHER, *(columns[i].heading.rank for i in when.day))
    return _TimeCandidate(when, rank, first.fill, _zoned([columns[i] for i in when.columns]))


def _best(candidates: list[_TimeCandidate], columns: Sequence[Column]) -> _TimeCandidate:
    """The best named, then the finest. Raises `InputError` if a rival disagrees with it."""
    fullest = max(one.fill for one in candidates)
    candidates = sorted(
        (one for one in candidates if one.fill >= _ALMOST_EMPTY * fullest),
        key=lambda one: (one.rank, one.when.interval_days, -one.zoned, len(one.when.columns), -one.fill),
    )
    first, *others = candidates
    best, rivals = first, []
    for other in others:
        is_coarse = first.when.interval_days > 1
        is_finer = other.when.interval_days < best.when.interval_days
        # A report's time may fall on the day of the event, and still be another.
        may_refine = is_finer and (is_coarse or not columns[other.when.day[0]].heading.stem)
        is_fuller = other.fill > 2 * best.fill
        if not (may_refine or is_fuller or other.rank == first.rank):
            continue
        if _agree(best.when, other.when, columns, best.zoned != other.zoned):
            best = other if is_fuller or (may_refine and 2 * other.fill > best.fill) else best
        elif is_fuller or other.rank == first.rank or is_coarse:
            rivals.append(other)
    if rivals:
        raise two_candidates("time", [c.name for c in columns], [one.when.columns for one in (best, *rivals)])
    return best


def _agree(one: When, other: When, columns: Sequence[Column], in_two_zones: bool = False) -> bool:
    """Whether two candidates give the same times, allowing for rounding and for their zones."""
    coarse, fine = sorted((one, other), key=lambda when: -when.interval_days)
    size = len(columns[one.day[0]].sample)
    has_weeks = WEEK_DAYS in (one.interval_days, other.interval_days)
    if not size:  # a single message has only its names to go by
        stems = {columns[when.day[0]].heading.stem for when in (one, other)}
        return len(stems) == 1 or has_weeks
    reach = _ZONE_REACH if in_two_zones or coarse.interval_days > fine.interval_days else _ROUNDING
    has_hours = any(len(when.clock) == 1 and when.digits == "hours" for when in (one, other))
    reach = max(reach, HOUR * has_hours, _WEEK_REACH * has_weeks)
    span = coarse.interval_days * DAY if coarse.interval_days > fine.interval_days else 0
    used = {*one.columns, *other.columns, one.full_year, other.full_year}
    rows = [
        [column.sample[at] if i in used else None for i, column in enumerate(columns)]
        for at in range(0, size, size // _COMPARED_ROWS + 1)
    ]
    for order in ("mdy", "dmy"):
        reader, fits = TimeReader(date_order=order), []
        for cells in rows:
            with suppress(InputError):
                gap = reader.read(fine.value(cells)) - reader.read(coarse.value(cells))
                is_zone = span or has_hours or (gap + _ROUNDING) % _ZONE_STEP <= 2 * _ROUNDING
                fits.append(bool(is_zone) and -reach <= gap <= span + reach)
        if fits and sum(fits) >= _AGREEING * len(fits):
            return True
    return False
