"""Finds times that are numbered weeks: in one column, or as a year beside a week's number."""

import re
from collections.abc import Iterator, Sequence

from detector.catalogs.columns.contents import NUMBERS, Column, Kind, columns_option
from detector.catalogs.columns.headings import Rank
from detector.catalogs.problems import shown
from detector.catalogs.values import weeks
from detector.catalogs.values.time_parts import When, day_text
from detector.errors import InputError

WEEK_DAYS = 7

_WEEK = re.compile(
    r"week(?!s|ly|day|end\b)|(?:\b|(?<=epi)|(?<=yr))wk\b|semanas?|semaine|settimana|woche|vecka|yyyyww"
    r"|\b(?:ww|yw|[cek]w|sem|sepi|semepi|woy)\b"
)
_NOT_A_WEEK = re.compile(r"\b(?:day|dow|dia|día|jour|month|per|age)\b|dayof|gesta|pregnan|wochentag")
_YEAR = re.compile(r"year|\byr\b|yyyy|jahr|\b(?:año|ano|anio|anno|année|annee)\b")
_NOT_A_YEAR = re.compile(r"\b(?:years|age|fiscal|financial|school|season)\b")
_FILLERS = re.compile(r"\b(?:number|num|no|nr|of|the|de|del|calendar)\b|kalender| ")
_ISO_WEEK = re.compile(r"\d{4}-?W\d\d")
_SAMPLED = 200  # values of a column


def _name(column: Column) -> str:
    return " ".join(column.heading.words)


def says_week(column: Column) -> bool:
    """Whether the heading names a week. In Latin America, SE is the semana epidemiológica."""
    name = _name(column)
    return bool(_WEEK.search(name) and not _NOT_A_WEEK.search(name)) or column.name.strip() == "SE"


def _texts(column: Column) -> list[str]:
    some = column.present[:: len(column.present) // _SAMPLED + 1]
    return [day_text(str(value)[:80]) for value in some]


def _holds_week_numbers(column: Column) -> bool:
    if column.lone_kind:
        return column.lone_kind in (Kind.NUMBER, Kind.TEXT)
    numbers = [weeks.week_number(text) for text in _texts(column)]
    valid = [number for number in numbers if number and number <= weeks.MOST_WEEKS]
    is_semester = column.heading.has("sem") and max(valid, default=0) <= 2
    return len(valid) > 0.6 * len(numbers) and not is_semester


def _are_beyond_months(numbers: set[int | None]) -> bool:
    """Whether several numbers are too large for months. A single one may be a typing error."""
    return len(numbers.intersection(range(13, weeks.MOST_WEEKS + 1))) > 1


def holds_weeks(column: Column, is_chosen: bool = False) -> bool:
    """Whether each value is a week with its year. 2021-09 is one under `week`, or beside 2021-37."""
    if column.kind is Kind.WEEK:
        return True
    about, is_named = column.heading, says_week(column)
    if column.lone_kind:
        return is_named and column.lone_kind is Kind.MONTH
    may_be_weeks = is_named or is_chosen or about.says_date or about.says_time or about.has("period")
    if not may_be_weeks or column.kind not in (Kind.MONTH, Kind.TEXT, Kind.NUMBER, Kind.DECIMAL_YEAR):
        return False
    texts = _texts(column)
    found = [pair for text in texts if (pair := weeks.year_and_week(text, needs_mark=False))]
    if not is_named:  # 2020-21 may be a season, 201213 a date, and 2021.37 a decimal year
        found = [(year, week) for year, week in found if week != (year + 1) % 100]
        if column.kind in NUMBERS:
            found = [pair for pair in found if column.kind is Kind.NUMBER and pair[0] % 100 > 12]
    numbers: set[int | None] = {week for _, week in found}
    return 2 * len(found) > len(texts) and (is_named or _are_beyond_months(numbers))


def weekly(columns: Sequence[Column], day: tuple[int, ...]) -> When:
    """The weeks in these columns. They are ISO weeks unless a heading or a value says otherwise."""
    names = " ".join(_name(columns[i]) for i in day)
    texts = _texts(columns[day[-1]])
    is_iso_spelling = columns[day[-1]].lone_kind is Kind.WEEK or any(map(_ISO_WEEK.fullmatch, texts))
    from_sunday = "iso" not in names and (
        bool(re.search("mmwr|cdc", names))
        or (bool(re.search(r"\b(?:(?:s|sem)?epi|ew\b|se\b)|semanaepi", names)) and not is_iso_spelling)
        or any(map(weeks.is_epidemiological, texts))
    )
    return When(day, form="MMWR week" if from_sunday else "ISO week", interval_days=WEEK_DAYS)


def _qualifier(column: Column) -> str:
    """What a heading says besides year and week: `mmwr` in `MMWR Year` and in `MMWR week number`."""
    return _FILLERS.sub("", _YEAR.sub("", _WEEK.sub("", _name(column))))


def _year_of(columns: Sequence[Column], free: Sequence[int], week: int) -> int | None:
    """`epi_week` goes with `epi_year` before `year`, and `onset_week` never goes with `report_year`."""
    own = _qualifier(columns[week])
    years = {
        i: _qualifier(columns[i])
        for i in free
        if i != week
        and (_YEAR.search(_name(columns[i])) or columns[i].heading.part == "year")
        and columns[i].kind is Kind.NUMBER
        and columns[i].heading.rank is not Rank.NEVER
        and not _NOT_A_YEAR.search(_name(columns[i]))
        and all(number < 2200 for number in columns[i].numbers)
    }
    fitting = [i for i, other in years.items() if own in other or other in own or own[:3] == other[:3]]
    return min(fitting, key=lambda i: (years[i] != own, not (own and years[i])), default=None)


def years_with_weeks(columns: Sequence[Column], free: Sequence[int]) -> Iterator[When]:
    """Each column of week numbers that has a column of years."""
    months = [n for i in free if columns[i].heading.part == "month" for n in columns[i].numbers]
    for i in free:
        if says_week(columns[i]) and _holds_week_numbers(columns[i]):
            is_within_month = max(months, default=0) > 2 and max(columns[i].numbers, default=7) <= 6
            if not is_within_month and (year := _year_of(columns, free, i)) is not None:
                yield weekly(columns, (year, i))


def named_weeks(columns: Sequence[Column], chosen: Sequence[int]) -> When | None:
    """The weeks in the columns of `--columns time=A` or `time=A+B`, if that is what they hold."""
    if len(chosen) == 1 and holds_weeks(columns[chosen[0]], is_chosen=True):
        return weekly(columns, (chosen[0],))
    for year, week in (chosen, chosen[::-1]) if len(chosen) == 2 else ():
        is_week = says_week(columns[week])
        is_year = columns[year].kind is Kind.NUMBER and (is_week or not columns[week].heading.part)
        if is_year and _holds_week_numbers(columns[week]):
            numbers = {weeks.week_number(text) for text in _texts(columns[week])}
            has_whole_years = all(1000 <= number < 2200 for number in columns[year].numbers)
            if is_week or (has_whole_years and _are_beyond_months(numbers)):
                return weekly(columns, (year, week))
    for week in chosen[:3]:  # later, SE is the second
        if says_week(columns[week]) and _holds_week_numbers(columns[week]) and columns[week].sample:
            if len(chosen) == 1 and (own := _year_of(columns, range(len(columns)), week)) is not None:
                return weekly(columns, (own, week))
            name = shown(columns[week].name)
            option = columns_option(f"time=NAME+{name[1:-1].strip()}")
            raise InputError(
                f"the column {name} numbers the weeks: name it with its year alone, like {option}"
            )
    return None
