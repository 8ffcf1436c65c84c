"""Writing many rows in one statement."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import orjson
from sqlalchemy import ARRAY, Column, ColumnElement, Connection, Table, any_, literal, text
from sqlalchemy.dialects import postgresql, sqlite

from stream_app.store.columns import Time

_SQLITE_VARIABLES = 10_000


def now() -> int:
    """The wall clock, in milliseconds since 1970."""
    return time.time_ns() // 1_000_000


def insert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that takes ON CONFLICT."""
    return (postgresql if connection.dialect.name == "postgresql" else sqlite).insert(table)


def upsert(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert the rows, replacing any with the same primary key. The keys in `rows` must be distinct."""
    if rows:
        statement = insert(connection, table)
        keys = [column.name for column in table.primary_key]
        fresh = {name: statement.excluded[name] for name in rows[0] if name not in keys}
        connection.execute(statement.on_conflict_do_update(index_elements=keys, set_=fresh), rows)


def upsert_plain(connection: Connection, table: Table, monitor: str, rows: Sequence[tuple]) -> None:
    """`upsert` for rows of text and numbers, which hold the table's columns after `monitor`.

    PostgreSQL gets them as one JSON text, which is several times quicker than binding each value.
    """
    if not rows:
        return
    if connection.dialect.name != "postgresql":
        names = table.columns.keys()
        upsert(connection, table, [dict(zip(names, (monitor, *row), strict=True)) for row in rows])
        return
    columns = list(table.columns)[1:]
    values = (
        f"timestamptz 'epoch' + (item->>{at})::bigint * interval '1 ms'"
        if isinstance(column.type, Time)
        else f"(item->>{at})::{column.type.compile(connection.dialect)}"
        for at, column in enumerate(columns)
    )
    fresh = (f"{column.name} = excluded.{column.name}" for column in columns if not column.primary_key)
    statement = (
        f"INSERT INTO {table.name} (monitor, {', '.join(column.name for column in columns)}) "
        f"SELECT :monitor, {', '.join(values)} FROM jsonb_array_elements(CAST(:rows AS jsonb)) AS item "
        f"ON CONFLICT ON CONSTRAINT {table.name}_pkey DO UPDATE SET {', '.join(fresh)}"
    )
    connection.execute(text(statement), {"monitor": monitor, "rows": orjson.dumps(rows).decode()})


def among(connection: Connection, column: Column, values: Collection[Any]) -> Iterator[ColumnElement[bool]]:
    """Conditions that together match any of `values`, however many there are."""
    listed = list(values)
    if connection.dialect.name != "postgresql":
        for start in range(0, len(listed), _SQLITE_VARIABLES):
            yield column.in_(listed[start : start + _SQLITE_VARIABLES])
    elif listed:
        yield column == any_(literal(listed, ARRAY(column.type)))
