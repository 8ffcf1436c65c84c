"""Detects that the database has lost recent commits under a running worker, as in a failover."""

from sqlalchemy import Engine, select

from stream_app.service.scanner.shard import Shard
from stream_app.service.stage import Superseded
from stream_app.store.tables import shards


def require_not_rolled_back(engine: Engine, shard: Shard) -> None:
    """Raise `Superseded` if the stored row is behind the shard, which would skip new batches as repeats."""
    query = select(shards.c.next_batch).filter_by(monitor=shard.monitor, partition=shard.partition)
    with engine.connect() as connection:
        if (connection.scalar(query) or 0) < shard.stored_batch:
            raise Superseded
