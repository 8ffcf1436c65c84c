"""A batch: the changes from one step of the router. Every tiles partition gets a share, even if empty."""

import struct
import zlib
from typing import NamedTuple

from sqlalchemy import Connection

from detector.engine.changes import TileChange, pack_changes, unpack_changes
from detector.engine.router import BEGINNING
from stream_app.store.tables import batches

FORMAT = 2  # of a record of the tiles topic
LARGEST_PAYLOAD = 500_000  # bytes; a larger share is left out of its Kafka record, and read from the database

_SHARE = struct.Struct("<qq")
_RECORD = struct.Struct("<BQI")


class Batch(NamedTuple):
    """Changes to tiles, with the stream's clock and floor after them.

    The floor is the time before which events can no longer be added or revised.
    """

    changes: dict[int, TileChange]
    clock: int | None
    floor: int

    def pack(self) -> bytes:
        """As bytes, for `unpack`."""
        header = _SHARE.pack(BEGINNING if self.clock is None else self.clock, self.floor)
        return header + pack_changes(self.changes) if self.changes else header

    @classmethod
    def unpack(cls, payload: bytes) -> "Batch":
        """The batch that `pack` wrote."""
        clock, floor = _SHARE.unpack_from(payload)
        changes = unpack_changes(payload[_SHARE.size :]) if len(payload) > _SHARE.size else {}
        return cls(changes, None if clock == BEGINNING else clock, floor)


def partition_of(tile: int, partitions: int) -> int:
    """The partition that scans a tile. Neighbours are scattered, to share out a large sequence."""
    return ((tile * 0x9E3779B97F4A7C15) >> 32 & 0xFFFFFFFF) * partitions >> 32


def store_batch(connection: Connection, monitor: str, number: int, batch: Batch, partitions: int) -> None:
    """Store each partition's share of a batch."""
    shares: list[dict[int, TileChange]] = [{} for _ in range(partitions)]
    for tile, change in batch.changes.items():
        shares[partition_of(tile, partitions)][tile] = change
    payloads = (batch._replace(changes=share).pack() for share in shares)
    rows = [
        {"monitor": monitor, "partition": at, "number": number, "checksum": zlib.crc32(data), "payload": data}
        for at, data in enumerate(payloads)
    ]
    connection.execute(batches.insert(), rows)


class Announcement(NamedTuple):
    """A record of the tiles topic."""

    number: int
    checksum: int
    payload: bytes  # empty if it was too large


def as_record(number: int, checksum: int, payload: bytes) -> bytes:
    """A share as a record of the tiles topic."""
    return _RECORD.pack(FORMAT, number, checksum) + (payload if len(payload) <= LARGEST_PAYLOAD else b"")


def from_record(value: bytes) -> Announcement | None:
    """Read a record of the tiles topic. None if it is damaged, foreign or of another format."""
    if len(value) < _RECORD.size:
        return None
    version, number, checksum = _RECORD.unpack_from(value)
    payload = value[_RECORD.size :]
    if version != FORMAT or number >= 2**63 or (payload and zlib.crc32(payload) != checksum):
        return None
    return Announcement(number, checksum, payload)
