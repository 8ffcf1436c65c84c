"""Tracks the gaps in a stream, so that the backlog of an outage is accepted even beyond the horizon."""

from bisect import bisect_left, insort
from typing import Any

from detector.units import BEGINNING

SLOTS = 7  # slots per horizon, so a day each by default. A slot with no event is a gap
PATIENCE = 3  # a gap stays open for 3 times its length, since a long outage takes long to backfill
LONGEST_WAIT = 5 * SLOTS  # in slots; a month of events with the wrong year must not shut out the true stream
MOST_HELD = 250_000  # most events kept revisable because of gaps; about 150 MB in a `Monitor`


class Coverage:
    """Counts events in time slots, and gives the earliest time at which events must still be accepted.

    A slot is *unsettled* if it follows an empty slot, or if its first event arrived behind the clock. Either
    suggests an outage whose backlog may still come, in any order. While a slot is unsettled, the horizon is
    measured back from the events before it.

    A slot settles when enough later slots have begun since its last event arrived: three times the length of
    the gap, but at least one horizon and at most five. So a gap that is never filled is given up in the end.

    >>> coverage = Coverage(horizon=70)
    >>> for time in [*range(0, 200), 500, 501, 502]:
    ...     coverage.add(time, clock=None)
    >>> coverage.open_from()
    130
    """

    def __init__(self, horizon: int) -> None:
        self._horizon, self._width = horizon, max(1, horizon // SLOTS)
        self._slots: list[int] = []  # those with events, in order
        self._counts: dict[int, int] = {}
        self._unsettled: dict[int, int] = {}  # how many later slots each still waits for
        self._open_from: int | None = None  # cached

    def add(self, time: int, clock: int | None) -> None:
        """Count an event. `clock` is the stream's clock when it arrives."""
        slot = time // self._width
        if slot in self._counts:
            self._counts[slot] += 1
        else:
            self._begin(slot, behind=clock is not None and slot < clock // self._width)
        if slot in self._unsettled:
            at = bisect_left(self._slots, slot)
            gap = slot - self._slots[at - 1] - 1 if at else 0
            self._unsettled[slot] = min(max(PATIENCE * gap, SLOTS), LONGEST_WAIT) + 1

    def _begin(self, slot: int, behind: bool) -> None:
        for earlier in [one for one in self._unsettled if one < slot]:
            self._unsettled[earlier] -= 1
            if not self._unsettled[earlier]:
                del self._unsettled[earlier]
        if behind or slot - 1 not in self._counts:
            self._unsettled[slot] = SLOTS
        if slot + 1 in self._unsettled:  # it no longer follows a gap
            self._unsettled[slot + 1] = min(self._unsettled[slot + 1], SLOTS + 1)
        insort(self._slots, slot)
        self._counts[slot], self._open_from = 1, None

    def remove(self, time: int) -> None:
        """Remove an event that was withdrawn, or moved to another time."""
        slot = time // self._width
        if self._counts.get(slot, 0) > 1:
            self._counts[slot] -= 1
        elif slot in self._counts:
            self._drop(slot)

    def _drop(self, slot: int) -> None:
        del self._counts[slot], self._slots[bisect_left(self._slots, slot)]
        self._unsettled.pop(slot, None)
        self._open_from = None

    def open_from(self) -> int:
        """One horizon before the first gap that may yet be filled, or before the stream's end."""
        if self._open_from is None:
            at = bisect_left(self._slots, min(self._unsettled)) if self._unsettled else len(self._slots)
            edge = (self._slots[at - 1] + 1) * self._width if at else None
            self._open_from = max(BEGINNING if edge is None else edge - self._horizon, self._affordable())
        return self._open_from

    def _affordable(self) -> int:
        held = 0
        for slot in reversed(self._slots):
            if held > MOST_HELD:
                return (slot + 1) * self._width
            held += self._counts[slot]
        return BEGINNING

    def forget(self, floor: int) -> None:
        """Drop the slots before `floor` but the last, which marks where a gap after it begins."""
        past = self._slots[: bisect_left(self._slots, floor // self._width)]
        for slot in past[:-1]:
            self._drop(slot)
        if past:
            self._unsettled.pop(past[-1], None)
        self._open_from = None

    def to_plain(self) -> list[Any]:
        """As JSON values: each slot's start, count and wait."""
        return [
            (slot * self._width, self._counts[slot], self._unsettled.get(slot, 0)) for slot in self._slots
        ]

    @classmethod
    def from_plain(cls, horizon: int, plain: list[Any]) -> "Coverage":
        """The inverse of `to_plain`. The horizon need not be the one that it was saved under."""
        coverage = cls(horizon)
        for start, count, wait in plain:
            slot = start // coverage._width
            coverage._counts[slot] = coverage._counts.get(slot, 0) + count
            if wait:
                coverage._unsettled[slot] = wait
        coverage._slots = sorted(coverage._counts)
        return coverage
