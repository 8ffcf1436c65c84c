"""Twins: one earthquake as two agencies report it, under ids that do not refer to each other.

The twin from the preferred source is kept, since two agencies locate earthquakes differently, and a mixture
would look like a change. Nothing depends on the order of arrival.
"""

import math
import re
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from detector.events import Event
from detector.units import SECOND


class _Reach(NamedTuple):
    ms: int
    km: float
    mag: float


_TWO_SOURCES = _Reach(10 * SECOND, 60.0, 1.0)  # how far two networks' solutions commonly differ
_UNKNOWN_SOURCES = _Reach(2 * SECOND, 15.0, 0.5)  # tighter, since both may be one network's aftershocks
_LOOK_BACK = 20  # events: bounds the work where hundreds share a time
_RANKED_SOURCES = 20  # the USGS merges about as many networks
_KM_PER_DEGREE = 111.2
_JUDGED_EVENTS = 2000  # sampled from a catalog, to detect twins
_CONTROL_MS = 30 * SECOND  # events this far apart cannot be twins, so they measure the rate of chance pairs
_LEAST_SHARE = 0.005  # of events with a twin, below which they cause no alarms

_time = attrgetter("time")


def _order(event: Event) -> tuple:
    return event.time, event.id or "", event.latitude, event.longitude, event.mag or 0, event.depth or 0


@lru_cache(maxsize=4096)
def _source(name: str | None) -> str:
    """The source that an id suggests. Only an id that starts with a letter identifies an agency.

    >>> _source("ci37509232"), _source("smi:ch.ethz.sed/sc3a/2014qybzvf"), _source("20240101_0000123")
    ('ci', 'smi:ch.ethz.sed', '_')
    """
    if name is None or name.startswith("~"):
        return "~"
    if re.match(r"\w+:[\w.-]+/", name):
        return name.partition("/")[0]
    letters = re.split(r"[^a-zA-Z]", name, maxsplit=1)[0]
    return letters + re.sub(r"[^\W_]", "", name) + ("" if letters or not re.search("[a-z]", name) else "+")


def _mismatch(earlier: Event, event: Event, lag: int = 0) -> float:
    """How much two reports differ, relative to the tolerances. At most 1 means that they may be twins."""
    source = _source(event.id)
    if source != _source(earlier.id):
        reach = _TWO_SOURCES
    elif source[:1].isalpha():
        return math.inf
    else:
        reach = _UNKNOWN_SOURCES
    east = ((event.longitude - earlier.longitude + 180) % 360 - 180) * math.cos(math.radians(event.latitude))
    km = _KM_PER_DEGREE * math.hypot(east, event.latitude - earlier.latitude)
    mag = 0 if event.mag is None or earlier.mag is None else abs(event.mag - earlier.mag)
    return max((event.time - lag - earlier.time) / reach.ms, km / reach.km, mag / reach.mag)


def rank_sources(events: Sequence[Event]) -> tuple[str, ...]:
    """The sources that ids show, the one with most events first."""
    counts = Counter(_source(event.id) for event in events)
    return tuple(sorted(counts, key=lambda source: (-counts[source], source))[:_RANKED_SOURCES])


def _standing(events: Sequence[Event], sources: Sequence[str]) -> list[bool]:
    """For events in order, whether each is the one kept of its earthquake. Ties go to the earliest."""

    def rank(at: int) -> int:
        source = _source(events[at].id)
        return sources.index(source) if source in sources else len(sources)

    best: dict[int, int] = {}  # by the first of its twins
    for at, first in enumerate(_first_reports(events)):
        best[first] = min(best[first], at, key=rank) if first in best else at
    chosen = set(best.values())
    return [at in chosen for at in range(len(events))]


def _first_reports(events: Sequence[Event]) -> list[int]:
    """For each event, the index of its earthquake's first report, which gets at most one twin per source."""
    firsts: list[int] = []
    paired: set[tuple[int, str]] = set()
    for at, event in enumerate(events):
        fits = []
        for before in range(at - 1, max(at - _LOOK_BACK, 0) - 1, -1):
            if event.time - events[before].time > _TWO_SOURCES.ms:
                break
            if firsts[before] == before and (before, _source(event.id)) not in paired:
                fits.append((_mismatch(events[before], event), before))
        mismatch, nearest = min(fits, default=(math.inf, 0))
        firsts.append(at if mismatch > 1 else nearest)
        if mismatch <= 1:
            paired.add((nearest, _source(event.id)))
    return firsts


def without_twins(events: Sequence[Event], sources: Sequence[str]) -> list[Event]:
    """One event for each earthquake, in time order. `sources` are in order of preference."""
    ordered = sorted(events, key=_order)
    return [event for event, stands in zip(ordered, _standing(ordered, sources), strict=True) if stands]


def describe_twins(events: Sequence[Event]) -> str | None:
    """A warning if these earthquakes, in time order, have more near copies than chance would give."""

    def partner(at: int, lag: int) -> Event | None:
        event = events[at]
        end = bisect_left(events, event.time - lag + 1, hi=at, key=_time) if lag else at
        for earlier in reversed(events[max(end - _LOOK_BACK, 0) : end]):
            if event.time - lag - earlier.time > _TWO_SOURCES.ms:
                break
            if _mismatch(earlier, event, lag) <= 1:
                return earlier
        return None

    # The step is odd, or it could always hit the same member of each pair. Times rounded to the minute are
    # skipped unless the event has an id, since they coincide anyway.
    step = len(events) // _JUDGED_EVENTS | 1
    judged = [at for at in range(0, len(events), step) if events[at].id or events[at].time % (60 * SECOND)]
    pairs = [(earlier, events[at]) for at in judged if (earlier := partner(at, 0))]
    if len(pairs) < max(_LEAST_SHARE * len(judged), min(3, len(judged) / 5), 1):
        return None
    if len(pairs) <= 3 * sum(partner(at, _CONTROL_MS) is not None for at in judged):
        return None
    first, second = pairs[0]
    example = f", such as {first.id!r:.60} and {second.id!r:.60}" if first.id and second.id else ""
    count = f"about {len(pairs) * step:,}" if step > 1 else f"{len(pairs):,}"
    return (
        f"{count} of {len(events):,} events look like a second report of the same earthquake{example}. "
        "Counted twice, they raise false alarms: --merge-twins takes them for one"
    )


class TwinIndex:
    """Merges twins in a stream, with the same result as `without_twins`. Holds the events that can change."""

    def __init__(self, watched: Mapping[str, Event], sources: Sequence[str]) -> None:
        self._sources = sources
        self._events = dict(watched)
        self._ordered = sorted((_order(event), key) for key, event in watched.items())

    def change(self, events: Mapping[str, Event | None], floor: int) -> tuple[dict[str, Event | None], ...]:
        """Apply new versions by key, with None for an event that is no longer watched.

        Returns the kept events before and after, under these keys and those of the twins that they affect. A
        twin before `floor` is left as it was, since the tiles cannot change there.
        """
        touched = {one.time for key, new in events.items() for one in (new, self._events.get(key)) if one}
        before = self._standing_near(touched)
        for key, event in events.items():
            if old := self._events.pop(key, None):
                del self._ordered[bisect_left(self._ordered, (_order(old), key))]
            if event:
                self._events[key] = event
                insort(self._ordered, (_order(event), key))
        after = self._standing_near(touched)
        others = (before.keys() ^ after.keys()) - events.keys()
        keys = [*events, *sorted(key for key in others if self._events[key].time >= floor)]
        return {key: before.get(key) for key in keys}, {key: after.get(key) for key in keys}

    def forget(self, before: int) -> None:
        """Drops the events that are earlier than this time."""
        end = bisect_left(self._ordered, ((before,),))
        for _, key in self._ordered[:end]:
            del self._events[key]
        del self._ordered[:end]

    def _standing_near(self, times: set[int]) -> dict[str, Event]:
        """The kept events in each chain of closely spaced events that comes near one of these times."""
        ordered, reach = self._ordered, _TWO_SOURCES.ms
        chosen: list[str] = []
        end = 0
        for time in sorted(times):
            done, start = end, max(end, bisect_left(ordered, ((time - reach,),)))
            end = bisect_left(ordered, ((time + reach + 1,),))
            if end <= start:
                end = done
                continue
            while start > done and ordered[start][0][0] - ordered[start - 1][0][0] <= reach:
                start -= 1
            while end < len(ordered) and ordered[end][0][0] - ordered[end - 1][0][0] <= reach:
                end += 1
            chosen += [key for _, key in ordered[start:end]]
        stands = _standing([self._events[key] for key in chosen], self._sources)
        return {key: self._events[key] for key, standing in zip(chosen, stands, strict=True) if standing}
