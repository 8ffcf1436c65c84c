"""Turns messages, in whatever order they come, into changes to tiles."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

from detector import stored
from detector.engine.changes import TileChange, changes_by_tile
from detector.engine.clock import Clock, witness_reach
from detector.engine.coverage import Coverage
from detector.event_types import type_key
from detector.events import Event, Withdrawal
from detector.identity import EventRecord, Item, join, names
from detector.model import Model
from detector.twins import TwinIndex
from detector.units import BEGINNING, DAY, format_time

DEFAULT_HORIZON = 7 * DAY


@dataclass
class Routed:
    """The result of routing one batch of messages.

    Each message has one of the outcomes `new`, `revised`, `withdrawn`, `repeated` (which includes an outdated
    version), `filtered`, `before_reference` or `refused`.
    """

    changes: dict[int, TileChange] = field(default_factory=dict)
    clock: int | None = None
    floor: int = BEGINNING  # no later batch changes anything before this time
    refused: list[tuple[int, str]] = field(default_factory=list)  # the message's index, and why
    outcomes: list[str] = field(default_factory=list)  # one for each message
    late: int = 0  # new events that came behind the clock
    events: dict[str, Event | None] = field(default_factory=dict)  # by key; None if no longer watched
    records: dict[str, EventRecord] = field(default_factory=dict)  # the changed records, by name

    @property
    def counts(self) -> Counter[str]:
        """How often each outcome occurred, and `late`."""
        return Counter(self.outcomes) + Counter(late=self.late)


class Router:
    """Decides which events the tiles hold, and keeps the clock and the floor.

    The *floor* is the time before which nothing can change any more. It trails the clock by the horizon, or
    by more across a gap in the stream (see `Coverage`), and never goes back. The registry of events is the
    caller's, so that it can live in a database.
    """

    def __init__(self, model: Model, horizon: int = DEFAULT_HORIZON, warm: bool = True) -> None:
        self.model, self.horizon, self.warm = model, horizon, warm
        self.clock: int | None = None
        self.floor = BEGINNING  # a caller may hold it back after a batch, but not below where it was before
        self._told = BEGINNING
        self._stream = Clock(witness_reach(model, horizon))
        self._coverage = Coverage(horizon)
        self._sources: dict[int, Clock] = {}
        self._first = model.reference_end + 1 if warm else BEGINNING
        self._selection, self._timekeepers = model.settings.selection, model.settings.selection.timekeepers
        self._twins = TwinIndex({}, self._selection.sources) if self._selection.merge_twins else None

    @property
    def forget_before(self) -> int:
        """The time before which records may leave the registry.

        They outlast the floor, or a revision that moves an event over it would count as a new event.
        """
        return self.floor - self.horizon

    def source_clock(self, source: int) -> int | None:
        """The clock of one source, from its own new events."""
        return self._sources[source].time if source in self._sources else None

    def advance(self, time: int) -> None:
        """Move the clock to at least `time`, from the next batch on."""
        self._told = max(self._told, time)

    def recall(self, records: Iterable[EventRecord]) -> None:
        """Rebuild the index of twins after `restore`. `records` is read only if the model merges twins."""
        if self._twins is not None:
            self._twins = TwinIndex(
                {one.key: one.version for one in records if one.watched and isinstance(one.version, Event)},
                self._selection.sources,
            )

    def route(
        self,
        items: Sequence[Item],
        registry: dict[str, EventRecord],
        *,
        sources: Sequence[int] | None = None,
        behind: Collection[int] = (),
    ) -> Routed:
        """Work out what one batch of messages changes, and move the clock and the floor.

        `registry` must hold every stored record that the items name, and is brought up to date. With
        `sources`, one for each item, an item is also refused if it is beyond the horizon of its own source.
        The clock and the floor wait for the sources that are `behind`.
        """
        routed = Routed()
        held: dict[str, Event | None] = {}  # what the tiles held under each key before this batch
        clocks = {source: self._source(source) for source in set(sources or ())}
        for item, source in zip(items, map(clocks.get, sources) if sources else repeat(None), strict=False):
            outcome = self._take_first(item, source, registry, held, routed)
            routed.outcomes.append(outcome or self._take(item, source, registry, held, routed))
        if self._twins is not None:
            # A revision below the floor is accepted only if it changes nothing in the tiles, so skip it.
            current = {key: one for key, one in routed.events.items() if not one or one.time >= self.floor}
            held, routed.events = self._twins.change(current, self.floor)
            self._twins.forget(self.forget_before)
        routed.changes = self._changes(held, routed.events)
        self._settle(behind)
        routed.clock, routed.floor = self.clock, self.floor
        return routed

    def _take_first(
        self,
        item: Item,
        source: Clock | None,
        registry: dict[str, EventRecord],
        held: dict[str, Event | None],
        routed: Routed,
    ) -> str | None:
        """The fast path for a new event that is not late. Returns None if `_take` must handle the message."""
        if item.aliases or not isinstance(item, Event) or (time := item.time) < self.floor:
            return None
        name, clock = item.id or names(item)[0], (source or self._stream).time
        if name in registry or time < self._first or (clock is not None and time < clock):
            return None
        watched = self._selection.accepts(item)
        if item.type is None or self._timekeepers.accepts(item):
            self._coverage.add(time, self._stream.time)
            self._stream.add(time)
            if source:
                source.add(time)
        if watched:
            held.setdefault(name, None)
            routed.events[name] = item
        registry[name] = routed.records[name] = EventRecord(name, (name,), item, watched, time)
        return "new" if watched else "filtered"

    def _take(
        self,
        item: Item,
        source: Clock | None,
        registry: dict[str, EventRecord],
        held: dict[str, Event | None],
        routed: Routed,
    ) -> str:
        """Apply one message, and return its outcome."""
        record, former = join(item, registry)
        if len(former) == 1 and record.version is former[0].version:
            if len(set(record.names)) > len(set(former[0].names)):
                self._remember(former[0]._replace(names=record.names), registry, routed)
            return "repeated"
        new = self.watched(record.version)
        old = {one.key: one.version for one in former if one.watched and isinstance(one.version, Event)}
        if reason := self._refusal(new, list(old.values()), source):
            routed.refused.append((len(routed.outcomes), reason))
            return "refused"
        clock = (source or self._stream).time
        if new and not old and clock is not None and new.time < clock:
            routed.late += 1
        self._keep_time(record.version, former, source)
        for key, event in old.items():
            held.setdefault(key, event)
            routed.events[key] = None
        if new:
            held.setdefault(record.key, None)
            routed.events[record.key] = new
        self._remember(
            EventRecord(*record[:3], new is not None, self._lasts(record, former)), registry, routed
        )
        return self._outcome(item, new, old)

    def _source(self, source: int) -> Clock:
        if source not in self._sources:
            self._sources[source] = Clock(self._stream.reach)
        return self._sources[source]

    def _refusal(self, new: Event | None, old: list[Event], source: Clock | None) -> str | None:
        """The reason why it is too late to replace `old` with `new` in the tiles, or None if it is not."""
        if not old:
            if not new:
                return None
            oldest = new.time
        elif new and len(old) == 1 and _alike(new, old[0]):
            return None
        else:
            oldest = min(event.time for event in (new, *old) if event)
        limit = self.floor
        if source and source.time is not None and self._stream.time is not None:
            limit = max(limit, min(source.time, self._stream.time) - self.horizon)
            if oldest < limit:
                limit = max(self.floor, min(limit, self._coverage.open_from()))
        if oldest >= limit:
            return None
        return (
            f"older than the revision horizon of {self.horizon / DAY:g}d: the event is dated "
            f"{format_time(oldest)}, and nothing before {format_time(limit)} can change any more"
        )

    def watched(self, version: Item) -> Event | None:
        """The version if it is an event that the model watches, and otherwise None."""
        if isinstance(version, Event) and version.time >= self._first and self._selection.accepts(version):
            return version
        return None

    def _outcome(self, item: Item, new: Event | None, old: dict[str, Event]) -> str:
        if isinstance(item, Withdrawal):
            return "withdrawn"
        if old or new:
            return "revised" if old else "new"
        return "before_reference" if item.time < self._first else "filtered"

    def _keep_time(self, version: Item, former: list[EventRecord], source: Clock | None) -> None:
        """Update the clocks and the coverage. An event counts once, however often it is revised."""
        time = self.time_kept(version)
        gone = [kept for one in former if (kept := self.time_kept(one.version)) is not None]
        if time in gone:
            gone.remove(time)
        elif time is not None:
            self._witness(time)
            if source and not former:
                source.add(time)
        for time in gone:
            self._stream.remove(time)
            self._coverage.remove(time)

    def time_kept(self, version: Item) -> int | None:
        """The version's time, if it is an event that moves the clock."""
        return version.time if isinstance(version, Event) and self._timekeepers.accepts(version) else None

    def _witness(self, time: int) -> None:
        if time >= self.floor:
            self._coverage.add(time, self._stream.time)
        self._stream.add(time)

    def _lasts(self, record: EventRecord, former: list[EventRecord]) -> int | None:
        """The time that decides when a record is forgotten: the latest of all its versions' times.

        A withdrawal has no event time and may arrive before its event, so it uses its update time or the
        clock.
        """
        version = record.version
        if not former and isinstance(version, Event):
            return version.time
        own = [version.time] if isinstance(version, Event) else [version.updated, self._stream.time]
        return max((time for time in (*own, *(one.time for one in former)) if time is not None), default=None)

    @staticmethod
    def _remember(record: EventRecord, registry: dict[str, EventRecord], routed: Routed) -> None:
        for name in record.names:
            registry[name] = routed.records[name] = record

    def _changes(
        self, before: dict[str, Event | None], after: dict[str, Event | None]
    ) -> dict[int, TileChange]:
        added, removed = [], []
        for key, old in before.items():
            new = after[key]
            if old and new and self._is_same_to_tiles(old, new):
                continue
            if old:
                removed.append(old)
            if new:
                added.append(new)
        return changes_by_tile(self.model, added, removed)

    def _is_same_to_tiles(self, old: Event, new: Event) -> bool:
        """Whether a revision leaves the tiles unchanged. Below the floor, they ignore a new depth or type."""
        before, after = ((one.depth, type_key(one.type, self._selection.seismic)) for one in (old, new))
        return _alike(old, new) and (before == after or old.time < self.floor)

    def _settle(self, behind: Collection[int]) -> None:
        """Move the clock and the floor at the end of a batch."""
        clock = max(or_beginning(self._stream.time), self._told)
        for source in behind:
            clock = min(clock, max(or_beginning(self.source_clock(source)), or_beginning(self.clock)))
        clock = max(clock, self.floor)
        self.clock = None if clock == BEGINNING else clock
        self._coverage.forget(self.floor)  # not the new floor, which the caller may yet hold back
        for one in (self._stream, *self._sources.values()):
            one.forget(self.floor)
        self.floor = max(self.floor, min(clock - self.horizon, self._coverage.open_from()))

    def snapshot(self) -> bytes:
        """The state, for `restore`. The registry is not part of it."""
        state = {
            "model": self.model.fingerprint,
            "horizon": self.horizon,
            "warm": self.warm,
            "times": [self.clock, self.floor, self._told],
            "stream": self._stream.times,
            "coverage": self._coverage.to_plain(),
            "sources": [(source, clock.times) for source, clock in sorted(self._sources.items())],
        }
        return stored.pack("router", state)

    @classmethod
    def restore(cls, model: Model, data: bytes, horizon: int | None = None) -> "Router":
        """The router of a snapshot. A longer `horizon` than its own takes effect as the stream moves on."""
        return cls._resume(model, stored.unpack("router", data, model.fingerprint)[0], horizon)

    @classmethod
    def inherit(cls, model: Model, data: bytes) -> "Router":
        """A router for a new model, with the clock and the floor of a snapshot that another model wrote."""
        return cls._resume(model, stored.unpack("router", data)[0], None)

    @classmethod
    def _resume(cls, model: Model, state: dict[str, Any], horizon: int | None) -> "Router":
        router = cls(model, horizon or state["horizon"], state["warm"])
        router.clock, router.floor, router._told = state["times"]
        reach = router._stream.reach
        router._stream = Clock(reach, state["stream"])
        router._sources = {source: Clock(reach, times) for source, times in state["sources"]}
        # Format 1 has no coverage. Its latest events show where the stream ends.
        slots = state.get("coverage", [(time, 1, 0) for time in state["stream"]])
        router._coverage = Coverage.from_plain(router.horizon, slots)
        return router

    def catch_up(self, times: Iterable[int]) -> None:
        """Set the clock and the floor as if events at these times had come, in this order."""
        for time in times:
            self._witness(time)
        self._settle(())


def or_beginning(clock: int | None) -> int:
    """The clock's time, or `BEGINNING` if it has none yet."""
    return BEGINNING if clock is None else clock


def _alike(one: Event, other: Event) -> bool:
    """Whether two events have the same time, position and magnitude, which are all that affect scores."""
    return one[:4] == other[:4]
