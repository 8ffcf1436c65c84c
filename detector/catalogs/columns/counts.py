"""Chooses the column that says how many cases a row stands for.

A heading is judged by its words. `new_cases` is a count, `total_cases` is a running total,
`cases_per_100k` is a rate, `Case Number` is an id, and `station_count` counts something else.
"""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

from detector.catalogs.columns.contents import Column, Kind
from detector.catalogs.columns.headings import Heading
from detector.catalogs.problems import Doubts, shown
from detector.catalogs.values.time_parts import When
from detector.catalogs.values.times import TimeReader
from detector.units import HOUR

_FEWEST_SERIALS = 10  # fewer counts may all differ by chance


def _any_of(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_CASES = _any_of("cases casos casi cas(?!ual) f(?:ä|ae|a)lle gevallen kasus przypadki случаи 病例")
_EVENTS = _any_of("events incidents crimes offen[cs]es accidents crashes fires infections")
_ONE = _any_of("case fall vaka event incident crime offen[cs]e accident crash fire")
_COUNT = _any_of(
    "counts? cnt anzahl zahl aantal antal cantidad conteo quantidade qtde? jumlah say[ıi]s[ıi] 件?[数數]"
)
_NUMBER = _any_of("n no nr nb num number n[uú]mero nombre")
_NEW = _any_of(
    "new daily weekly monthly today nuev[oa]s nov[oa]s nuovi nouveaux neue? nieuwe baru yeni 新規 新增"
)
_CONFIRMED = _any_of(
    "confirmed confirmados confermati confirm[eé]s positives? positiv(?:i|os) 陽性者 感染者 确诊 確診 確定"
)
_FILLER = _any_of("of de di reported notified observed (?:by|per)(?:day|week|month|\\w+date)")

# These two are matched against the words run together, so that `NEWCASES` is `new_cases`.
_SAYS_NEW = re.compile(_NEW)
_IS_COUNT = re.compile(
    rf"(?=.*(?:{_CASES}|{_EVENTS}|{_COUNT}|{_NEW}.*{_CONFIRMED}|{_CONFIRMED}{_NEW}))"
    rf"(?:{_CASES}|{_EVENTS}|{_COUNT}|{_ONE}{_COUNT}|{_COUNT}{_ONE}|{_NUMBER}|{_NEW}|{_CONFIRMED}|{_FILLER})"
    rf"{{1,6}}|{_NEW}case|neuinfektionen"
)
_FRENCH_ID = re.compile(r"(?:no|num|num[eé]ro)(?:de)?cas|cas(?:no|number)")  # `cas` is singular too
# These may also be a code, a flag or an id: `offenses`, `CAS`, `new_case`, `Incidents Number`.
_AMBIGUOUS = re.compile(rf"{_EVENTS}|cas|{_NEW}case|(?:{_CASES}|{_EVENTS}|{_COUNT}){_NUMBER}")
_CASE_ID = re.compile(rf"{_ONE}(?:id|{_NUMBER})")
_SAYS_CASES = re.compile(rf"\b{_CASES}\b|cases\b|\bcase counts?\b")
_SAYS_COUNT = re.compile(
    rf"\b(?:{_COUNT}|{_EVENTS}|{_CONFIRMED}|(?:number|no|num) of|total (?:reported|notified))\b|病例|者数"
)
_VAGUE = re.compile(rf"{_NEW}|{_NUMBER}|total|value|qty|quantity|observed|notifications|outbreaks|case total")
_RUNNING_TOTAL = re.compile(
    r"\b(?:tot|cum|kum|ac+um|ytd|sum|running|rolling|overall|gesamt|all\b)"
    r"|\bacc\b|to date|so far|since|累[計计積]"
)
_PART_OF_CASES = re.compile(
    r"\b(?:activ|attiv|current|open|closed|prev|prior|last|past|change|diff|recover|death|fatal|hosp|icu"
    r"|sever|(?:fe)?male|age|import|link|relat|second|contact|max|min|\d+ ?(?:d|days?|w|wks?|weeks?)\b)"
)
_NO_CASES = re.compile(
    r"\b(?:rate|per|pct|ratio|incidence|avg|average|mean|smoothed|expected|predicted|100 ?k|id|code|flag"
    r"|sta|station|phase|pick|arrival|mag|magnitude|vehicle|unit|lane|pop|population|test)s?\b"
    r"|\bsources?\b|percent|injur|kill"
)


class Match(IntEnum):
    """How surely a heading names the count of a row's cases."""

    NEW = 0  # `new_cases`, `daily_confirmed`
    PLAIN = 1  # `cases`, `count`, `number of incidents`
    QUALIFIED = 2  # `dengue_cases`
    LETTER = 3  # `n` and `Freq`, as R names a count
    DOUBTFUL = 4  # `total_cases`, `victim_count`: never taken, but the user is told
    VAGUE = 5  # `number`, `total`: the user is told if the values look like counts
    NONE = 6


@lru_cache(maxsize=4096)
def count_match(about: Heading, parent: str = "") -> Match:
    """`parent` is the object that holds the event's time, whose name is no part of the heading."""
    words = about.words
    if parent and about.parent == parent:
        words = words[len(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", parent))) :]
    text, joined = " ".join(words), "".join(words)
    if _FRENCH_ID.fullmatch(joined):
        return Match.NONE
    if _IS_COUNT.fullmatch(joined):
        return Match.NEW if _SAYS_NEW.search(joined) else Match.PLAIN
    if joined in ("n", "freq"):
        return Match.LETTER
    if _NO_CASES.search(text):
        return Match.NONE
    if _SAYS_CASES.search(text):
        is_total = _RUNNING_TOTAL.search(text) and not re.search(rf"\btotal {_NEW}\b", text)
        return Match.DOUBTFUL if is_total or _PART_OF_CASES.search(text) else Match.QUALIFIED
    if _SAYS_COUNT.search(text) and not about.says_date:
        return Match.DOUBTFUL
    return Match.VAGUE if _VAGUE.fullmatch(text) else Match.NONE


def _says_cases(about: Heading) -> bool:
    """Whether a heading says what is counted. A bare `count` or `n` may count an earthquake's stations."""
    return bool(re.search(f"{_CASES}|{_EVENTS}|{_ONE}|{_CONFIRMED}", "".join(about.words)))


def _is_guess(about: Heading, match: Match) -> bool:
    """Whether the heading may well name something other than a count."""
    is_ambiguous = not about.field and bool(_AMBIGUOUS.fullmatch("".join(about.words)))
    return is_ambiguous or match in (Match.QUALIFIED, Match.LETTER)


def _are_serials(numbers: list[float]) -> bool:
    """Whether these number the rows. A sample has gaps, and the table may be sorted by anything."""
    if len(numbers) < _FEWEST_SERIALS:
        return len(numbers) > 2 and numbers == [numbers[0] + at for at in range(len(numbers))]
    rising = sorted(set(numbers))
    is_dense = rising[-1] - rising[0] < 2 * len(numbers)
    return len(rising) == len(numbers) and (is_dense or numbers in (rising, rising[::-1]))


def _may_be_counts(column: Column) -> bool:
    """Whether the values are whole numbers that vary, and do not just number the rows."""
    numbers = column.numbers if column.kind is Kind.NUMBER else []
    return len(set(numbers)) > 1 and not _are_serials(numbers) and not any(number % 1 for number in numbers)


def _lists_single_cases(columns: Sequence[Column], when: When | None) -> bool:
    """Whether each row has a case's id or a time to the minute. A table of counts has neither."""
    if any(_CASE_ID.fullmatch("".join(column.heading.words)) for column in columns):
        return True
    if not when or when.interval_days:
        return False
    if when.clock:
        return len(when.clock) > 1 or when.digits != "hours"
    return any(time % (HOUR // 2) for time in columns[when.day[0]].parsed(TimeReader().read) if time)


def _count_column(
    columns: Sequence[Column], free: Sequence[int], when: When | None, parent: str
) -> tuple[int | None, list[int]]:
    """The count, and the other columns that the user might have meant."""

    def match(column: Column) -> Match:
        found = count_match(column.heading, parent)
        if found is Match.VAGUE:
            return Match.DOUBTFUL if _may_be_counts(column) and min(column.numbers) <= 1 else Match.NONE
        if found is Match.NONE or (found is Match.LETTER and not _may_be_counts(column)):
            return Match.NONE
        if found is Match.DOUBTFUL:  # beside one crash, `number_of_casualties` describes that crash
            is_detail = not _says_cases(column.heading) and _lists_single_cases(columns, when)
            if is_detail or set(column.numbers) == {1}:
                return Match.NONE
        elif _is_guess(column.heading, found):
            if found is Match.PLAIN and _are_serials(column.numbers):
                return Match.NONE
            if column.lone_kind or _lists_single_cases(columns, when):  # a message gets no warning of a guess
                found = Match.DOUBTFUL
        if column.name == "count" and column.lone_kind and column.fill:  # so that a bad value is reported
            return found
        whole = sum(not number % 1 for number in column.numbers)
        if column.kind is Kind.NUMBER and 2 * whole >= len(column.present):
            return found
        return Match.DOUBTFUL if whole and found < Match.LETTER else Match.NONE  # mostly "<5", say

    matches = {i: found for i in free if (found := match(columns[i])) is not Match.NONE}
    ranked = sorted(
        matches, key=lambda i: (matches[i], not columns[i].heading.field, columns[i].heading.preference)
    )
    if not ranked or matches[ranked[0]] is Match.DOUBTFUL:
        return None, ranked
    best, *others = ranked
    rivals = [i for i in others if matches[i] in (matches[best], Match.QUALIFIED)]
    return (None, ranked) if rivals and matches[best] is Match.QUALIFIED else (best, rivals)


def choose_count(
    columns: Sequence[Column],
    spare: list[int],
    when: When | None,
    has_magnitudes: bool,
    seismic: bool,
    doubts: Doubts,
) -> int | None:
    """Beside a magnitude no count is taken, and among earthquakes no bare `count`: it counts stations."""
    parent = columns[when.day[0]].heading.parent if when else ""
    count, others = _count_column(columns, spare, when, parent)
    seismic = seismic and not (when and when.interval_days)  # counts by day are not those of stations
    if has_magnitudes or (seismic and not (count is not None and _says_cases(columns[count].heading))):
        others = (
            [] if count is None or (has_magnitudes and not _says_cases(columns[count].heading)) else [count]
        )
        count = None
    elif count is None:
        doubts.whole_numbers = [columns[i].name for i in spare if _may_be_counts(columns[i])]
    doubts.counts = [columns[i].name for i in others]
    if count is not None:
        match = count_match(columns[count].heading, parent)
        doubts.may_be_running_total = match is not Match.NEW
        if _is_guess(columns[count].heading, match):
            doubts.inferred.append(
                f"{shown(columns[count].name)} was read as the number of cases in each row. "
                "--columns count= takes each row as one event"
            )
    return count
