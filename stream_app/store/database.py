"""Opens the database, and reports its errors without revealing the password."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from psycopg2 import errorcodes
from sqlalchemy import URL, Engine, ExceptionContext, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from detector.errors import StscoreError, UsageError
from stream_app.settings import redact

# A frozen worker must not keep its locks: the server ends its session after this long.
LOCK_HOLD_SECONDS = 15

_PERMANENT = ("authentication failed", "no password supplied", "does not exist", "pg_hba.conf")


class DatabaseUnavailable(StscoreError):
    """The database is not answering. A retry may succeed."""


def _parse(text: str) -> URL:
    expected = "--database-url must be postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE"
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise UsageError(expected) from None
    if url.get_backend_name() in ("postgresql", "postgres"):
        if "@" in f"{url.host}{url.database}":
            raise UsageError("--database-url has more than one @: write an @ in the password as %40")
        return url.set(drivername="postgresql+psycopg2")
    if url.drivername != "sqlite" or url.database in (None, "", ":memory:"):
        raise UsageError(expected)
    return url


def connect(url: str, *, create: bool = False) -> Engine:
    """Nothing is opened until it is used. A missing SQLite file is an error unless `create` is set."""
    parsed = _parse(url)
    if parsed.drivername == "sqlite":
        path = Path(str(parsed.database))
        if not path.parent.is_dir() or not (create or path.exists()):
            raise StscoreError(
                f"there is no database at {path}: check --database-url, or run `stscore migrate`"
            )
        engine = create_engine(parsed, hide_parameters=True, connect_args={"timeout": 60})
        event.listen(engine, "connect", _prepare_sqlite)
        return engine
    defaults = {"application_name": "stscore", "connect_timeout": "5", "tcp_user_timeout": "20000"}
    defaults |= {"keepalives_idle": "10", "keepalives_interval": "5", "client_encoding": "utf8"}
    engine = create_engine(parsed.set(query=defaults | dict(parsed.query)), hide_parameters=True)
    event.listen(engine, "connect", _prepare_postgresql)
    event.listen(engine, "handle_error", _drop_read_only_sessions)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")


def _prepare_postgresql(connection: Any, _: object) -> None:
    with connection, connection.cursor() as cursor:
        for limit in ("idle_in_transaction_session_timeout", "tcp_user_timeout"):
            cursor.execute(f"SET {limit} = '{LOCK_HOLD_SECONDS}s'")


def _drop_read_only_sessions(context: ExceptionContext) -> None:
    """Reconnect after a read-only error, since the session may be stuck on a former primary."""
    if getattr(context.original_exception, "pgcode", None) == errorcodes.READ_ONLY_SQL_TRANSACTION:
        context.is_disconnect = True  # which also renews the pool's other sessions


def describe(engine: Engine) -> str:
    """Which database this is, with no credentials."""
    url = engine.url
    if url.drivername == "sqlite":
        return str(url.database)
    return f"{url.host or 'localhost'}:{url.port or 5432}/{url.database or ''}"


def complaint(engine: Engine, error: DBAPIError) -> str:
    """The driver's error in one line, without the password."""
    cause = redact(str(error.orig).strip().split("\n")[0], engine.url.render_as_string(False))
    return f"cannot use the database {describe(engine)}: {cause}"


@contextmanager
def explained(engine: Engine) -> Iterator[None]:
    """Turns the driver's errors into one line for the user."""
    try:
        yield
    except DBAPIError as error:
        message, cause = complaint(engine, error), str(error.orig).strip().split("\n")[0]
        passing = error.connection_invalidated or isinstance(error, OperationalError)
        if engine.dialect.name == "sqlite":
            passing = "locked" in cause or "full" in cause
        if passing and not any(words in cause for words in _PERMANENT):
            raise DatabaseUnavailable(message) from None
        raise StscoreError(message) from None
