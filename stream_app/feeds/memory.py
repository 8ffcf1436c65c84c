"""A feeder's record of what it has sent, saved in a file. It detects new, revised and deleted events."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import orjson

from detector.catalogs.problems import Item
from detector.catalogs.updates import TOLERANCE
from detector.errors import InputError
from detector.events import Event, Withdrawal
from detector.identity import names
from detector.units import HOUR

FORMAT = 1
_MISSES = 2  # an event is withdrawn once this many listings in a row lack it
_MANY = 10


class Sent(NamedTuple):
    time: int | None  # None for a deletion
    content: str  # a digest; empty once the event has vanished
    updated: int | None  # as the source gave it
    stamp: int  # the `updated` that we sent
    aliases: tuple[str, ...] = ()
    misses: int = 0


class News(NamedTuple):
    items: list[Item]
    sent: dict[str, Sent]  # to remember once the items are delivered


def _digest(data: object) -> str:
    return hashlib.blake2b(orjson.dumps(data), digest_size=8).hexdigest()


def current(items: list[Item]) -> list[Item]:
    """One entry for each event of a listing: withdrawals, then events in time order.

    The USGS may list one network's deleted origin beside another's valid one, with the same ids. The valid
    one wins.
    """
    by_age = sorted(items, key=lambda item: item.updated or 0)
    events = {names(item)[0]: item for item in by_age if isinstance(item, Event)}.values()
    standing = {name for event in events for name in names(event)}
    withdrawals = {i.id: i for i in by_age if isinstance(i, Withdrawal) and standing.isdisjoint(names(i))}
    return [*withdrawals.values(), *sorted(events, key=lambda event: event.time)]


def default_path(source: str) -> Path:
    folder = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(folder) / "stscore" / f"feed-{_digest(source)}.json"


@dataclass
class Memory:
    path: Path
    source: str  # a digest of what is followed, and into which topic
    start: int | None = None  # of the period followed
    reached: int | None = None  # all events up to this time have been asked for
    polled: int | None = None  # when the last whole poll began
    sent: dict[str, Sent] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path, source: str) -> "Memory":
        memory = cls(path, _digest(source))
        if not path.exists():
            return memory
        try:
            saved = orjson.loads(path.read_bytes())
            if saved["format"] != FORMAT:
                raise InputError(f"{path} has format {saved['format']}, not {FORMAT}: upgrade stscore")
            if saved["source"] == memory.source:
                memory.start, memory.reached, memory.polled = (
                    saved["start"],
                    saved["reached"],
                    saved["polled"],
                )
                for name, fields in saved["sent"].items():
                    memory.sent[name] = (entry := Sent(*fields))._replace(aliases=tuple(entry.aliases))
        except (orjson.JSONDecodeError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{path} is no state file of `stscore produce`: remove it, or give --state"
            ) from None
        return memory

    def save(self) -> None:
        saved = vars(self) | {"format": FORMAT}
        del saved["path"]
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_name(self.path.name + ".new")
        with draft.open("wb") as file:
            file.write(orjson.dumps(saved, default=list))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)

    def drop_future_updates(self, now: int) -> None:
        """Reset stored `updated` times in the future, which would make every later version look stale."""
        for name, old in self.sent.items():
            if old.stamp > now + TOLERANCE:
                self.sent[name] = old._replace(updated=None, stamp=now)

    def news(self, items: list[Item], now: int) -> News:
        """The items that are new or changed, each with an `updated` later than that of its last version.

        Not every source guarantees that. In QuakeML it can even decrease, when an agency reverts to an
        earlier origin.
        """
        news = News([], {})
        for item in items:
            name, content = names(item)[0], _digest(tuple(item._replace(updated=None)))
            former = [old for n in names(item) if (old := news.sent.get(n) or self.sent.get(n))]
            last = max(former, key=lambda old: old.stamp, default=None)
            if last and (last.content, last.updated) == (content, item.updated):
                continue
            stamp = now if item.updated is None else item.updated
            stamp = max(stamp, last.stamp + 1) if last else stamp
            time = item.time if isinstance(item, Event) else None
            news.items.append(item._replace(updated=stamp) if item.id else item)
            # Store it under its id, and update any former ids so that they do not seem deleted.
            news.sent[name] = Sent(time, content, item.updated, stamp, item.aliases)
            for alias in item.aliases:
                if alias in self.sent or alias in news.sent:
                    news.sent[alias] = news.sent[name]._replace(time=None, aliases=())
        return news

    def is_stale(self, item: Item) -> bool:
        """Whether the source has already given a later version of this item."""
        former = (self.sent[name].updated for name in names(item) if name in self.sent)
        return item.updated is not None and any(then is not None and then > item.updated for then in former)

    def vanished(self, listed: set[str], start: int, end: int) -> News | None:
        """Withdraw the events that `listed`, the source's ids between these times, has lacked twice in a row.

        Returns None if so many are missing that the source is probably at fault.
        """
        expected = {
            name: old
            for name, old in self.sent.items()
            if old.time is not None and start < old.time < end and old.content and not name.startswith("~")
        }
        gone = {name for name, old in expected.items() if listed.isdisjoint((name, *old.aliases))}
        if len(gone) > max(_MANY, len(expected) / 2) or (len(gone) > 1 and not listed):
            return None
        news = News([], {name: old._replace(misses=0) for name, old in expected.items() if old.misses})
        for name in sorted(gone):
            old = news.sent[name] = expected[name]._replace(misses=expected[name].misses + 1)
            if old.misses >= _MISSES:
                news.items.append(Withdrawal(name, old.stamp + 1, old.aliases))
                news.sent[name] = old._replace(content="", stamp=old.stamp + 1, misses=0)
        return news

    @property
    def in_doubt(self) -> bool:
        return any(old.misses for old in self.sent.values())

    def newest(self, until: int) -> int | None:
        return max(
            (old.time for old in self.sent.values() if old.time is not None and old.time <= until),
            default=None,
        )

    def forget(self, before: int, now: int) -> None:
        """Forget what the source will not list again. Recent events and recently revised ones are kept."""
        self.sent = {
            name: old
            for name, old in self.sent.items()
            if (old.stamp if old.time is None else old.time) >= before or (old.updated or 0) > now - HOUR
        }
