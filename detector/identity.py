"""Decides which messages are about the same event, and which version of it is current."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, count, islice
from operator import attrgetter, eq
from typing import NamedTuple, TypeVar

import orjson

from detector.events import Event, Withdrawal

Item = Event | Withdrawal
T = TypeVar("T", str, int)

MOST_ALIASES = 100  # of one event, over all its versions; the USGS's largest have about ten
# Two events that share an alias, which is the id of neither, are the same event only if they are this close.
# Networks differ by seconds and tens of kilometres, and a producer may put a batch's name among the aliases.
_SHARED_ALIAS_MS, _SHARED_ALIAS_DEGREES = 60_000, 1.0


class EventRecord(NamedTuple):
    """All that is known of one event. A registry holds it under each of its names."""

    key: str  # the first name that it was seen under
    names: tuple[str, ...]
    version: Item
    watched: bool = False  # whether the tiles hold it
    time: int | None = None  # it may be forgotten once the stream is well past this

    def to_bytes(self) -> bytes:
        """As JSON, for `from_bytes`."""
        withdrawn = isinstance(self.version, Withdrawal)
        return orjson.dumps([self.key, self.names, withdrawn, tuple(self.version), self.watched, self.time])

    @classmethod
    def from_bytes(cls, data: bytes | str) -> "EventRecord":
        """The record that `to_bytes` wrote."""
        key, known_as, withdrawn, fields, watched, time = orjson.loads(data)
        fields[-1] = tuple(fields[-1])
        return cls(key, tuple(known_as), Withdrawal(*fields) if withdrawn else Event(*fields), watched, time)


def _content(event: Event) -> tuple:
    return event.time, event.latitude, event.longitude, event.mag, event.depth, event.type


def _spelling(event: Event) -> bytes:
    """The same for 1 and 1.0, and for 0.0 and -0.0."""
    numbers = [None if number is None else float(number) + 0.0 for number in event[1:5]]
    return orjson.dumps([int(event.time), *numbers, event.type])


def names(item: Item) -> tuple[str, ...]:
    """Its id and aliases. An event with neither is named by a hash of its content, so that repeats match."""
    if item.id is not None:
        return (item.id, *item.aliases)
    assert isinstance(item, Event)
    return item.aliases or ("~" + hashlib.blake2b(_spelling(item), digest_size=12).hexdigest(),)


def _rank(item: Item) -> tuple:
    if isinstance(item, Withdrawal):
        return (2,) if item.updated is None else (1, item.updated, 1)
    return (0,) if item.updated is None else (1, item.updated, 0, _spelling(item), item.id or "")


def supersedes(new: Item, old: Item) -> bool:
    """Whether `new` replaces `old`. The later `updated` wins, then a withdrawal, then a fixed content order.

    A withdrawal without `updated` is final. The order of arrival counts only between two events that both
    lack `updated`.
    """
    if isinstance(new, Event) and isinstance(old, Event) and new.updated is None and old.updated is None:
        return _content(new) != _content(old)
    return _rank(new) > _rank(old)


def _is_apart(item: Item, record: EventRecord) -> bool:
    """Whether two that share an alias are plainly different events."""
    other = record.version
    if not (isinstance(item, Event) and isinstance(other, Event)):
        return False
    if record.key in item.aliases or other.id in item.aliases:
        return False
    return (
        abs(item.time - other.time) > _SHARED_ALIAS_MS
        or abs(item.latitude - other.latitude) > _SHARED_ALIAS_DEGREES
        or abs((item.longitude - other.longitude + 180) % 360 - 180) > _SHARED_ALIAS_DEGREES
    )


def _linked(item: Item, registry: Mapping[str, EventRecord]) -> tuple[tuple[str, ...], list[EventRecord]]:
    """The item's accepted names, and the records that they refer to. Its own id is always accepted."""
    own, *aliases = names(item)
    first = registry.get(own)
    known_as, former = [own], {first.key: first} if first else {}
    every_name = set(first.names) if first else {own}
    for alias in aliases:
        record = registry.get(alias)
        if alias not in every_name:
            joined = every_name.union(record.names if record else [alias])
            if len(joined) > MOST_ALIASES + 1 or (record and _is_apart(item, record)):
                continue
            every_name = joined
        known_as.append(alias)
        if record:
            former[record.key] = record
    return tuple(known_as), list(former.values())


def join(item: Item, registry: Mapping[str, EventRecord]) -> tuple[EventRecord, list[EventRecord]]:
    """The event's record after `item` arrives, and the records that it replaces."""
    if item.aliases:
        known_as, former = _linked(item, registry)
    else:
        known_as = names(item)
        former = [record] if (record := registry.get(known_as[0])) else []
    if not former:
        return EventRecord(known_as[0], known_as, item), former
    standing = former[0].version
    for version in (*(record.version for record in former[1:]), item):
        if supersedes(version, standing):
            standing = version
    every_name = sorted({*known_as, *(name for record in former for name in record.names)})
    return EventRecord(former[0].key, tuple(every_name), standing), former


def resolve(items: Iterable[Item]) -> list[Event]:
    """The final catalog in time order: each event's current version, without those withdrawn.

    >>> first = Event(5, 34.0, -117.0, mag=2.0, id="ci1", updated=10)
    >>> second = Event(5, 34.0, -117.0, mag=2.4, id="us7", updated=20, aliases=("ci1",))
    >>> [event.mag for event in resolve([second, first, second])]
    [2.4]
    """
    items = items if isinstance(items, list) else list(items)
    events, contested = part_contested(items)
    registry: dict[str, EventRecord] = {}
    for item in contested:
        record, _ = join(item, registry)
        registry.update(dict.fromkeys(record.names, record))
    standing = {record.key: record.version for record in registry.values()}
    events += (version for version in standing.values() if isinstance(version, Event))
    events.sort(key=attrgetter("time"))
    # Only repeats of events without an id are left to drop.
    repeats: set[int] = set()
    for run in ties([event.time for event in events]) if not all(map(attrgetter("id"), events)) else ():
        first: dict[tuple, int] = {}
        unnamed = (at for at in run if _is_named_by_content(events[at]))
        repeats.update(at for at in unnamed if first.setdefault(_content(events[at]), at) != at)
    return [event for at, event in enumerate(events) if at not in repeats] if repeats else events


def _is_named_by_content(event: Event) -> bool:
    if event.id is None:
        return not event.aliases
    return (
        event.id[:1] == "~"
        and "#" not in event.id
        and event.id == names(Event(*event[:5], type=event.type))[0]
    )


def repeated(values: Iterable[T]) -> set[T]:
    """Those that occur more than once. Sorting takes a fraction of the memory that counting would."""
    ordered = sorted(values)
    return set(compress(ordered, map(eq, ordered, islice(ordered, 1, None))))


def part_contested(items: Sequence[Item]) -> tuple[list[Event], list[Item]]:
    """Split items into events whose names no other item shares, and the rest, which need a registry."""
    linked = [item for item in items if item.aliases or isinstance(item, Withdrawal)]
    shared: set[str | None] = {name for item in linked for name in names(item)}
    shared.update(repeated(item.id for item in items if item.id is not None))
    if any(name and name.startswith("~") for name in shared) or any(item.id is None for item in linked):
        shared.add(None)
    alone = [item for item in items if item.id not in shared and isinstance(item, Event)]
    return alone, [item for item in items if item.id in shared] if shared else []


def ties(times: Sequence[int]) -> Iterator[range]:
    """The runs of two or more equal values in a sorted list.

    >>> list(ties([1, 2, 2, 2, 3, 4, 4]))
    [range(1, 4), range(5, 7)]
    """
    start = end = 0
    for at in compress(count(1), map(eq, times, islice(times, 1, None))):
        if at != end:
            if end:
                yield range(start, end)
            start = at - 1
        end = at + 1
    if end:
        yield range(start, end)
