"""Checks a whole file for signs that its magnitudes or counts were missed or misread."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from detector.catalogs.columns.contents import columns_option
from detector.catalogs.problems import Rows, shown
from detector.errors import InputError
from detector.events import Event

# A count that rises so many times and hardly ever falls may be a running total, and surely is one.
_RISES_TO_WARN, _RISES_TO_STOP = 4, 12
_CORRECTIONS = 0.05  # falls for each rise, since totals are sometimes corrected downwards
_FULL_GRID = 0.9  # the share of all pairs of a place and a time that a table of counts has a row for


def describe_doubts(parts: Sequence[Rows]) -> list[str]:
    """Warnings, each once for all the files that give cause for it."""
    files: dict[str, list[str]] = {}
    for rows in parts:
        doubts = (*rows.doubts.inferred, *_no_magnitudes(rows), *_unused_count(rows), *_running_total(rows))
        for doubt in doubts:
            files.setdefault(doubt, []).append(rows.name)
    if len(parts) == 1:
        return list(files)
    return [
        f"in {names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}, {doubt}"
        for doubt, names in files.items()
    ]


def _events(rows: Rows) -> Iterator[Event]:
    return (item for item in rows.items if isinstance(item, Event))


def _option(field: str, column: str) -> str:
    return columns_option(f"{field}={shown(column.strip())[1:-1]}")


def _no_magnitudes(rows: Rows) -> Iterator[str]:
    names = None if "count" in rows.columns else rows.doubts.magnitudes
    if names is not None and any(_events(rows)) and all(event.mag is None for event in _events(rows)):
        yield (
            "these look like earthquakes, but none has a magnitude. "
            f"If it is in {' or '.join(map(shown, names[:5])) or 'one of the columns'}, "
            f"name that, like {_option('mag', names[0] if names else 'NAME')}; "
            "--columns mag= says that there is none"
        )


def _unused_count(rows: Rows) -> Iterator[str]:
    taken = rows.columns.get("count", "")
    names = [name for name in rows.doubts.counts if name not in taken.split(" or ")]
    if not names and not taken and rows.doubts.whole_numbers and _is_grid(rows):
        names = rows.doubts.whole_numbers
    if names:
        result = (
            f"the counts are those in {shown(taken)}" if taken else "each row is one event, even if it says 0"
        )
        yield (
            f"{' or '.join(map(shown, names[:5]))} may be a count of cases, but was not used: {result}. "
            f"If it holds each row's own cases, and no running total, give {_option('count', names[0])}; "
            f"{_option('count', taken)} keeps this reading"
        )


def _is_grid(rows: Rows) -> bool:
    """Whether there is one row for each place at each time, as in a table of counts by district and week."""
    if not rows.interval_days:
        return False
    cells = {event[:3] for event in _events(rows)}
    times, places = len({cell[0] for cell in cells}), len({cell[1:] for cell in cells})
    return min(times, places) > 1 and len(cells) >= _FULL_GRID * max(times * places, len(rows.items))


def _running_total(rows: Rows) -> Iterator[str]:
    """Some departments call their running total just `cases`. It shows in never falling at any place."""
    if not rows.doubts.may_be_running_total:
        return
    totals: Counter[tuple[float, float, int]] = Counter()
    for at, item in enumerate(rows.items):
        if isinstance(item, Event):
            totals[item.latitude, item.longitude, item.time] += rows.cases.get(at, 1)
    steps = [totals[b] - totals[a] for a, b in pairwise(sorted(totals)) if a[:2] == b[:2]]
    rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    if rises >= _RISES_TO_WARN and falls <= _CORRECTIONS * rises:
        name = rows.columns["count"]
        doubt = (
            f"{shown(name)} keeps rising at each place, as a running total does. If it is one, replace it by "
            f"its differences. If it holds each row's own cases, give {_option('count', name)}"
        )
        if rises >= _RISES_TO_STOP:
            raise InputError(f"{rows.name}: {doubt}")
        yield doubt
