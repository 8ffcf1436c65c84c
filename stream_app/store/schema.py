"""Checking and upgrading the schema. Alembic is imported only to upgrade, since it is slow to load."""

from importlib.util import find_spec
from pathlib import Path

from psycopg2 import errorcodes
from sqlalchemy import Connection, Engine, inspect, text
from sqlalchemy.exc import DBAPIError

from detector.errors import StscoreError
from stream_app.store.database import complaint, describe, explained

HEAD = "0007"
VERSION_TABLE = "stscore_version"
_UPGRADE_LOCK = 0x5753_C0DE


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    revision = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if revision and revision > HEAD:
        raise StscoreError(
            f"the database {describe(connection.engine)} has schema {revision} and this stscore knows "
            f"only {HEAD}: upgrade stscore"
        )
    return revision


def _require_postgis_in_path(connection: Connection) -> None:
    if connection.dialect.name != "postgresql":
        return
    hidden = connection.execute(
        text(
            "SELECT extnamespace::regnamespace::text, quote_ident(current_user), "
            "quote_ident(current_database()), "
            "coalesce(nullif(current_setting('search_path'), '\"\"'), 'public') "
            "FROM pg_extension WHERE extname = 'postgis' AND to_regtype('geometry') IS NULL"
        )
    ).first()
    if hidden:
        home, role, database, path = hidden
        raise StscoreError(
            f"PostGIS is installed in the schema {home}, which is not on the search path of the role {role} "
            f"or not open to it. Have an administrator run: GRANT USAGE ON SCHEMA {home} TO {role}; "
            f"ALTER ROLE {role} IN DATABASE {database} SET search_path = {path}, {home};"
        )


def _remedy(error: DBAPIError, role: str, schema: str) -> str | None:
    """What to do about the ways in which a shared database commonly refuses a migration."""
    cause, code = str(error.orig), getattr(error.orig, "pgcode", None)
    if "CREATE EXTENSION" in (error.statement or "") and code:
        return "Install PostGIS if the server lacks it, and have a superuser run: CREATE EXTENSION postgis;"
    if code == errorcodes.DUPLICATE_TABLE:
        return (
            "That is not stscore's, and was left alone. Give stscore a schema of its own: run "
            f"CREATE SCHEMA stscore AUTHORIZATION {role}; "
            "and add ?options=-csearch_path=stscore,public to --database-url"
        )
    if code in (errorcodes.INSUFFICIENT_PRIVILEGE, errorcodes.INVALID_SCHEMA_NAME):
        if "must be owner" in cause:
            return "Run `stscore migrate` as the role that owns the tables"
        grant = f"GRANT USAGE, CREATE ON SCHEMA {schema} TO {role};"
        return f"The role may not create tables. Have an administrator run: {grant}"
    if code is None and "already exists" in cause:
        return "That is not stscore's, and was left alone. Give stscore a file of its own with --database-url"
    return None


def require_current(engine: Engine, *, set_up_empty: bool = False) -> None:
    """Raise `StscoreError` unless the schema is this release's. An empty database can be set up instead."""
    with explained(engine), engine.connect() as connection:
        revision = _revision(connection)
        _require_postgis_in_path(connection)
    if revision is None and set_up_empty:
        upgrade(engine)
    elif revision != HEAD:
        state = f"has schema {revision}, not {HEAD}" if revision else "has no stscore tables"
        raise StscoreError(f"the database {describe(engine)} {state}: run `stscore migrate`")


def migrations_folder() -> Path:
    """Where Alembic's revisions are, in a checkout or installed."""
    packaged = find_spec("stscore_migrations")
    if packaged and packaged.origin:
        return Path(packaged.origin).parent
    return Path(__file__).parents[2] / "migrations"


def upgrade(engine: Engine, to: str = HEAD) -> str | None:
    """Upgrade in one transaction, locking out other upgrades. Returns the previous revision."""
    from alembic import command
    from alembic.config import Config

    with explained(engine), engine.begin() as connection:
        role = schema = ""
        if engine.dialect.name == "postgresql":
            connection.execute(text(f"SELECT pg_advisory_xact_lock({_UPGRADE_LOCK})"))
            names = "SELECT quote_ident(current_user), quote_ident(coalesce(current_schema(), 'public'))"
            role, schema = connection.execute(text(names)).one()
        else:
            connection.execute(text("BEGIN IMMEDIATE"))
        before = _revision(connection)
        _require_postgis_in_path(connection)
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
        try:
            command.upgrade(config, to)
        except DBAPIError as error:
            if remedy := _remedy(error, role, schema):
                raise StscoreError(f"{complaint(engine, error)}. {remedy}") from None
            raise
    return before
