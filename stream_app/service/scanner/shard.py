"""The tiles of one partition. Their stored state is a checkpoint and the batches since."""

import time
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Engine, Row, TextClause, select, text

from detector.alarms.reports import pack_reports
from detector.engine.scan_cache import ScanCache
from detector.engine.tile import Tile
from detector.model import Model
from stream_app.service.batch import Batch
from stream_app.service.stage import Superseded
from stream_app.store.tables import batches, tiles
from stream_app.store.writes import among, upsert

CACHED_TILES = 500  # with more tiles in memory, a checkpoint evicts those unchanged since the last one


class Shard:
    """The tiles of one partition, and how far they have come in memory and in the database."""

    def __init__(self, engine: Engine, model: Model, row: Row) -> None:
        self._engine, self._model = engine, model
        self.monitor, self.partition = row.monitor, row.partition
        self.next_batch: int = row.checkpoint  # the next one to apply; below `stored_batch` it is redone
        self.stored_batch: int = row.next_batch
        self.checkpoint: int = row.checkpoint
        self.next_offset: int = row.next_offset
        self.topic_id: str | None = row.topic_id
        self.redo_seconds = 0.0  # the work since the checkpoint
        self._tiles: dict[int, Tile] = {}
        self._changed: set[int] = set()

    def stored_payload(self) -> bytes:
        """This partition's share of the next batch, from the database."""
        query = select(batches.c.payload).where(*self._mine(batches), batches.c.number == self.next_batch)
        with self._engine.connect() as connection:
            payload = connection.scalar(query)
        if payload is None:
            raise Superseded  # another worker's checkpoint has taken it away
        return payload

    def apply(self, batch: Batch, output: list[dict[str, Any]], scan_cache: ScanCache) -> None:
        """Scan the next batch. Its row of `reports` goes to `output`, unless it is being redone."""
        began = time.thread_time()
        self._load(batch.changes.keys() - self._tiles.keys())
        fresh, reports = self.next_batch >= self.stored_batch, []
        for number, change in batch.changes.items():
            tile = self._tiles[number]
            reports.append(tile.apply(change, batch.floor))
            scan_cache.note(tile)
        if fresh and (reports or self.partition == 0):
            row = {"monitor": self.monitor, "number": self.next_batch, "partition": self.partition}
            payload = pack_reports(reports) if reports else None
            output.append(row | {"clock": batch.clock, "floor": batch.floor, "payload": payload})
        self._changed |= batch.changes.keys()
        self.next_batch += 1
        self.redo_seconds += time.thread_time() - began

    def _load(self, numbers: set[int]) -> None:
        if not numbers:
            return
        with self._engine.connect() as connection:
            for wanted in among(connection, tiles.c.tile, numbers):
                for row in connection.execute(select(tiles).where(tiles.c.monitor == self.monitor, wanted)):
                    self._tiles[row.tile] = Tile.restore(self._model, row.snapshot)
        for number in numbers - self._tiles.keys():
            self._tiles[number] = Tile(self._model, number)

    def write_checkpoint(self, connection: Connection) -> None:
        """Store the tiles that have changed, and delete the batches that they now cover."""
        rows = [
            {"monitor": self.monitor, "tile": n, "snapshot": self._tiles[n].snapshot()} for n in self._changed
        ]
        upsert(connection, tiles, rows)
        connection.execute(batches.delete().where(*self._mine(batches), batches.c.number < self.next_batch))
        if len(self._tiles) > CACHED_TILES:
            self._tiles = {number: self._tiles[number] for number in self._changed}
        self._changed, self.redo_seconds = set(), 0.0

    def _mine(self, table: Any) -> tuple:
        return table.c.monitor == self.monitor, table.c.partition == self.partition


def claim(connection: Connection, moved: Sequence[Shard], saving: Collection[Shard]) -> None:
    """Move each shard's row on, or raise `Superseded` if another worker has.

    The shards in memory are moved too, so they must be dropped if the transaction fails.
    """
    if not moved:
        return
    values: dict[str, object] = {"monitor": moved[0].monitor}
    for at, shard in enumerate(moved):
        old = shard.partition, shard.stored_batch, shard.checkpoint
        shard.stored_batch = shard.next_batch
        shard.checkpoint = shard.next_batch if shard in saving else shard.checkpoint
        row = (*old, shard.next_batch, shard.checkpoint, shard.next_offset)
        values |= {f"v{at}_{column}": value for column, value in enumerate(row)}
    if connection.execute(_claim(len(moved)), values).rowcount != len(moved):
        raise Superseded


@cache
def _claim(count: int) -> TextClause:
    """One UPDATE for `count` shards, since the driver would make a round trip for each row."""
    rows = (", ".join(f":v{at}_{column}" for column in range(6)) for at in range(count))
    return text(
        "UPDATE shards SET next_batch = column4, checkpoint = column5, next_offset = column6 "
        f"FROM (VALUES ({'), ('.join(rows)})) AS moved "
        "WHERE monitor = :monitor AND partition = column1 AND next_batch = column2 AND checkpoint = column3"
    )
