"""Finds placeholder positions (*stand-ins*) that mean "not located". They lie far from all real points."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from statistics import median

from detector.events import Event

Point = tuple[float, float]

NO_POSITION = "0,0 is no position"

# How far from all other points a stand-in lies, in diagonals of the box around them.
_MARK_DIAGONALS = 3.0  # for a typical placeholder (a *mark*), such as 0,0 or -9999,-9999
_MARK_DIAGONALS_AMONG_FEW = 10.0  # with under `_FEW` points, which say little about the area's size
_ANY_DIAGONALS = 20.0
_FEW = 20  # distinct points
_MOST_STAND_INS = 5  # outliers that are tested, besides the marks


def is_mark(value: float) -> bool:
    """Whether a coordinate is one that people write for "unknown": 0, -1, 999 and the like."""
    return abs(value) in (0, 1) or (abs(value) >= 99 and bool(re.fullmatch(r"-?9+\.(9+|0)", repr(value))))


def _diagonals_away(points: Iterable[Point], others: Collection[Point]) -> list[float]:
    west, east = min(x for x, _ in others), max(x for x, _ in others)
    south, north = min(y for _, y in others), max(y for _, y in others)
    diagonal = math.hypot(east - west, north - south)
    return [
        math.hypot(max(west - x, x - east, 0), max(south - y, y - north, 0)) / diagonal for x, y in points
    ]


def find_stand_ins(points: Iterable[Point]) -> set[Point]:
    """The placeholders among these points: those that lie far from all the others.

    >>> find_stand_ins([(350850.0, 557590.0), (337320.0, 569500.0), (0.0, 0.0)])
    {(0.0, 0.0)}
    """
    distinct = set(points)
    marks = [point for point in distinct if is_mark(point[0]) or is_mark(point[1])]
    others = distinct.difference(marks)
    if len(others) < 2:
        return set()
    found: set[Point] = set()
    if len(others) >= _FEW:
        middle = median(x for x, _ in others), median(y for _, y in others)
        ranked = sorted(others, key=lambda point: math.dist(point, middle))
        near, far = ranked[:-_MOST_STAND_INS], ranked[-_MOST_STAND_INS:]
        for point in far:
            # A few distant points that lie together are a place.
            together = sum(math.dist(other, point) < math.dist(other, middle) / 10 for other in far)
            if together == 1 and _diagonals_away([point], near)[0] > _ANY_DIAGONALS:
                found.add(point)
    least = _MARK_DIAGONALS if len(others) >= _FEW else _MARK_DIAGONALS_AMONG_FEW
    away = _diagonals_away(marks, others - found)
    return found | {point for point, diagonals in zip(marks, away, strict=True) if diagonals > least}


def find_stand_ins_on_globe(events: Sequence[Event]) -> set[Point]:
    """Placeholders such as -1,-1, or a longitude of 0, in a catalog that lies far from there."""
    marks = {
        (event.longitude, event.latitude)
        for event in events
        if not event.latitude or not event.longitude or abs(event.latitude) == 1 == abs(event.longitude)
    }
    others = {(event.longitude, event.latitude) for event in events} - marks if marks else set()
    if len(others) < _FEW:
        return set()
    away = _diagonals_away(marks, others)
    return {point for point, far in zip(marks, away, strict=True) if far > _MARK_DIAGONALS_AMONG_FEW}
