"""A buffer for a topic's records, between Faust and the stage that commits them.

The stage sets each partition's starting offset, and the inbox accepts only contiguous offsets from there. So
records that Faust drops or repeats in a rebalance are neither lost nor counted twice.
"""

import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

MAX_BYTES = 1 << 20  # fetching of a partition pauses while this much of it is buffered
RECORD_OVERHEAD = 200  # bytes that Python spends on a record beside its value


class Record(NamedTuple):
    """One message of a partition."""

    offset: int
    value: bytes
    headers: Sequence[tuple[str, bytes | None]] = ()


@dataclass(frozen=True)
class Fetched:
    """A partition's records with offsets in [start, end). Transactions and compaction leave gaps."""

    partition: int
    start: int
    end: int
    records: list[Record]
    highwater: int | None  # the partition's end offset, or None until the broker reports it
    at: float  # time.monotonic()
    lost: bool = False  # the broker no longer has `start`, and reading goes on at `end`


@dataclass
class _Cursor:
    """Where one partition's accepted records end, and those of them that the stage has not taken."""

    position: int | None  # None: wherever the partition begins
    waiting: list[Fetched] = field(default_factory=list)
    size: int = 0
    must_seek: bool = True


class Inbox:
    """The fetched records of one topic. The consumer's thread fills it, and a stage's thread empties it."""

    def __init__(self) -> None:
        self.assigned: frozenset[int] = frozenset()
        self.changed = threading.Event()
        self.polled_at: float | None = None  # time.monotonic() of the consumer's last poll
        self.refusal: str | None = None  # why Kafka will not let the consumer read, while that lasts
        self.note = ""  # metadata that is committed with the offsets
        self._cursors: dict[int, _Cursor] = {}
        self._committed: dict[int, int] = {}
        self._lock = threading.Lock()

    # The consumer's side

    def assign(self, partitions: Iterable[int]) -> None:
        """Note which partitions the group has given to this worker."""
        self.assigned = frozenset(partitions)
        self.seek_again()
        self.changed.set()

    def seek_again(self) -> None:
        """Have the consumer go back to where each partition's accepted records end."""
        with self._lock:
            for cursor in self._cursors.values():
                cursor.must_seek = True

    def wanted(self) -> tuple[list[int], dict[int, int]]:
        """The partitions to fetch from, and the seeks to make first."""
        self.polled_at = time.monotonic()
        with self._lock:
            cursors = {
                p: cursor
                for p, cursor in self._cursors.items()
                if p in self.assigned and cursor.size < MAX_BYTES
            }
            seeks = {
                partition: cursor.position or 0 for partition, cursor in cursors.items() if cursor.must_seek
            }
            for cursor in cursors.values():
                cursor.must_seek = False
            return list(cursors), seeks

    def put(self, fetches: Iterable[Fetched]) -> None:
        """Buffer the fetches that continue from the accepted offsets, and wake the stage."""
        with self._lock:
            for fetched in fetches:
                if cursor := self._cursors.get(fetched.partition):
                    self._append(cursor, fetched)
        self.changed.set()

    @staticmethod
    def _append(cursor: _Cursor, fetched: Fetched) -> None:
        position = cursor.position or 0
        if cursor.position is None and fetched.lost and fetched.start == 0:
            fetched = replace(fetched, lost=False)  # deleted before the monitor began, so no loss
        elif cursor.position is None and fetched.end == 0 and fetched.highwater:
            # The highwater mark dates from before the seek, so the first offset is still unknown.
            fetched = replace(fetched, highwater=None)
        if fetched.start != position:
            if fetched.lost or not fetched.start < position <= fetched.end:
                cursor.must_seek = True
                return
            fetched = replace(
                fetched, start=position, records=[r for r in fetched.records if r.offset >= position]
            )
        if cursor.waiting and cursor.waiting[-1].start == cursor.waiting[-1].end:
            cursor.waiting.pop()  # an empty fetch, which this one makes out of date
        if fetched.highwater is not None or fetched.end != position:
            cursor.position = fetched.end
        cursor.waiting.append(fetched)
        cursor.size += sum(len(record.value) + RECORD_OVERHEAD for record in fetched.records)

    def committed(self) -> dict[int, int]:
        """The offsets that the stage has stored, for this worker's partitions."""
        with self._lock:
            return {p: offset for p, offset in self._committed.items() if p in self.assigned}

    # The stage's side

    def open(self, offsets: dict[int, int | None]) -> None:
        """Drop what is waiting, and start these partitions at these offsets."""
        with self._lock:
            self._cursors = {partition: _Cursor(offset) for partition, offset in offsets.items()}
            self._committed = {p: offset for p, offset in offsets.items() if offset is not None}

    def take(self, partition: int) -> list[Fetched]:
        """Remove and return what is waiting of one partition."""
        with self._lock:
            cursor = self._cursors[partition]
            taken, cursor.waiting, cursor.size = cursor.waiting, [], 0
            return taken

    def commit(self, offsets: dict[int, int]) -> None:
        """Note offsets that the stage has stored. They are copied to the group for Kafka's own tools."""
        with self._lock:
            self._committed |= offsets
