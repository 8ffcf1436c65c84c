"""Numbered weeks. Those of ISO 8601 start on Monday, and the CDC's MMWR weeks start on Sunday."""

import re
from datetime import date, timedelta

from detector.catalogs.problems import BadRow

MOST_WEEKS = 53  # in a year

# What may stand before the number: "week" in several languages, or "epidemiological week".
_MARK = r"(?:(?:epi|mmwr|iso)[ _-]?)?(?:w|wk|week|[cek]w|se|semana|semaine|settimana|woche)\.? ?"
# Under a heading that says "week", the mark may be left out or be S, which elsewhere is a half-year.
_LOOSE_MARK = rf"(?:{_MARK}|s|sem\.? ?)?"
_EPIDEMIOLOGICAL = re.compile(r"epi|mmwr|ew|se(?![a-z])", re.IGNORECASE)
_YEAR, _WEEK = r"(?P<year>(?:1[89]|2[01])\d\d)", r"(?P<week>\d\d?)"
_MARKED, _LOOSE = (
    (
        re.compile(rf"{_YEAR}[-/_, ]*{mark}{_WEEK}", re.IGNORECASE),
        re.compile(rf"{mark}{_WEEK}(?:[-/_., ]+| of | de ){_YEAR}", re.IGNORECASE),
    )
    for mark in (_MARK, _LOOSE_MARK)
)
_DECIMAL = re.compile(rf"{_YEAR}\.(?P<week>\d\d)")  # not 2021.1, which may be week 1 or week 10
_NUMBER = re.compile(rf"{_LOOSE_MARK}{_WEEK}(?:\.0)?", re.IGNORECASE)
_WEEK_DATE = re.compile(r"\d{4}(-?)W\d\d\1[1-7]")
_RANGE = re.compile(r"(\d{4}-\d\d-\d\d) ?(?:/|-|to) ?(\d{4}-\d\d-\d\d)")


def year_and_week(text: str, needs_mark: bool = True) -> tuple[int, int] | None:
    """
    >>> year_and_week("2021-W09"), year_and_week("Week 9, 2021"), year_and_week("202109", needs_mark=False)
    ((2021, 9), (2021, 9), (2021, 9))
    """
    for pattern in _MARKED if needs_mark else (*_LOOSE, _DECIMAL):
        if match := pattern.fullmatch(text):
            return int(match["year"]), int(match["week"])
    return None


def week_number(text: str) -> int | None:
    """The number in 9, W09 or Week 9."""
    match = _NUMBER.fullmatch(text)
    return int(match["week"]) if match else None


def is_epidemiological(text: str) -> bool:
    """Whether a value says that it is an MMWR week, as 2021-EW09 and SE 9/2021 do."""
    return bool(_EPIDEMIOLOGICAL.search(re.sub(r"(?i)week", "", text)))


def week_start(year: int, week: int, from_sunday: bool) -> date:
    """The first day of a week. In both systems, week 1 is the week that holds 4 January.

    >>> str(week_start(2015, 1, from_sunday=False)), str(week_start(2015, 1, from_sunday=True))
    ('2014-12-29', '2015-01-04')
    """
    fourth = date(year, 1, 4)
    start = fourth + timedelta(weeks=week - 1, days=-((fourth.weekday() + from_sunday) % 7))
    if (start + timedelta(days=3)).year != year:
        other = "ISO" if from_sunday else "MMWR"
        advice = f": if these are {other} weeks, put {other} in the heading" * (week == MOST_WEEKS)
        raise BadRow(f"{year} has no {'MMWR' if from_sunday else 'ISO'} week {week}{advice}")
    return start


def week_date(text: str) -> date | None:
    """The day that ISO 8601 writes as 2021-W09-3, or the first day of the week 2021-03-01/2021-03-07."""
    try:
        if _WEEK_DATE.fullmatch(text):
            return date.fromisoformat(text)
        if match := _RANGE.fullmatch(text):
            first, last = map(date.fromisoformat, match.groups())
            return first if (last - first).days == 6 else None
    except ValueError:
        pass
    return None
