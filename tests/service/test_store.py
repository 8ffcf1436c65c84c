import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
import shapely
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import make_url, select, text
from sqlalchemy.exc import IntegrityError

from detector.errors import StscoreError
from detector.events import Event
from detector.units import HOUR
from stream_app import store
from stream_app.cli import main
from stream_app.store import schema, tables
from stream_app.store.alerts import store_alerts
from stream_app.store.events import store_events
from stream_app.store.levels import LevelChanges

REGION = shapely.MultiPolygon([shapely.box(-117.1 / 3, 35.7, -39 + 1e-13, 35.9)])


def alert(revision, status):
    properties = {"schema": 1, "monitor": "m", "alarm_id": "a'; --", "revision": revision, "status": status}
    properties |= dict.fromkeys(["time", "detected_at", "change_time"], "1919-07-04T17:33:49.123Z")
    return {"geometry": shapely.geometry.mapping(REGION), "properties": properties | {"kind": "burst"}}


@pytest.fixture
def engine(database_url):
    engine = store.connect(database_url, create=True)
    schema.upgrade(engine)
    yield engine
    engine.dispose()


def test_head_is_the_last_migration():
    assert ScriptDirectory(str(schema.migrations_folder())).get_current_head() == schema.HEAD


def test_migrations_make_the_declared_tables(engine):
    only_on_postgis = {"spatial_ref_sys", "point", "alarms_by_region", "alarm_revisions_by_region"}
    options = {
        "version_table": schema.VERSION_TABLE,
        "include_name": lambda name, *_: name not in only_on_postgis,
    }
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts=options), tables.metadata) == []


def test_alerts_come_back_exactly_and_no_revision_is_stored_twice(engine):
    with engine.begin() as connection:
        store_alerts(connection, [alert(1, "opened"), alert(2, "updated")])
        store_alerts(connection, [alert(3, "closed")])
        (latest,) = connection.execute(select(tables.alarms)).all()
        assert len(connection.execute(select(tables.alarm_revisions)).all()) == 3
    assert (latest.alarm_id, latest.revision, latest.status) == ("a'; --", 3, "closed")
    assert latest.time == -1593498370877
    assert latest.region.equals_exact(REGION, 0)
    with pytest.raises(IntegrityError), engine.begin() as connection:
        store_alerts(connection, [alert(2, "updated")])


def test_alerts_of_the_first_schema_are_completed(database_url):
    engine, old = store.connect(database_url, create=True), alert(1, "opened")
    old["properties"] |= {"observed": 12, "expected": 0.31}
    schema.upgrade(engine, "0001")
    row = old["properties"] | dict.fromkeys(
        ["time", "detected_at", "change_time", "stored_at"], -1593498370877
    )
    row["region"] = REGION
    with engine.begin() as connection:
        closed = row | {"revision": 2, "status": "closed"}
        connection.execute(tables.alarm_revisions.insert(), [row, closed])
        connection.execute(tables.alarms.insert(), closed)
        waiting = {"monitor": "m", "stream": "alerts", "headers": {}, "value": json.dumps(old).encode()}
        connection.execute(tables.outbox.insert(), waiting)
    assert schema.upgrade(engine) == "0001"
    with engine.connect() as connection:
        first, second = connection.execute(select(tables.alarm_revisions).order_by("revision"))
        assert connection.execute(select(tables.alarms)).one() == second
        waiting = json.loads(connection.scalar(select(tables.outbox.c.value)))["properties"]
    engine.dispose()
    assert [(one.notify, one.reason) for one in (first, second)] == [(True, "new"), (False, "ended")]
    assert first.summary == "35.80°N 39.02°W: 12 events since 4 July 1919, where 0.3 are usual."
    assert (first.recent_observed, first.recent_expected, first.notified_at) == (12, 0.31, first.detected_at)
    assert (first.trend, first.last_event_at, first.recurrence_is_bound) == (None, None, None)
    assert (waiting["notify"], waiting["summary"]) == (True, first.summary)


def test_regions_are_indexed_geometries(postgis_url):
    engine = store.connect(postgis_url)
    schema.upgrade(engine)
    with engine.connect() as connection:
        columns = connection.execute(text("SELECT f_table_name, type, srid FROM geometry_columns")).all()
        indexed = connection.scalars(text("SELECT tablename FROM pg_indexes WHERE indexdef ~ 'gist .region'"))
        assert sorted(indexed) == ["alarm_revisions", "alarms"]
    assert sorted(columns) == [
        ("alarm_events", "POINT", 4326),
        ("alarm_revisions", "MULTIPOLYGON", 4326),
        ("alarms", "MULTIPOLYGON", 4326),
        ("events", "POINT", 4326),
    ]


def test_of_two_upgrades_at_once_one_does_the_work(postgis_url):
    with ThreadPoolExecutor() as pool:
        before = pool.map(schema.upgrade, [store.connect(postgis_url), store.connect(postgis_url)])
        assert set(before) == {None, schema.HEAD}


def test_a_newer_schema_is_refused(engine):
    with engine.begin() as connection:
        connection.execute(text(f"UPDATE {schema.VERSION_TABLE} SET version_num = '9999'"))
    for attempt in (schema.require_current, schema.upgrade):
        with pytest.raises(StscoreError, match="upgrade stscore"):
            attempt(engine)


def test_migrate_twice(database_url, capsys):
    assert main(["migrate", "--database-url", database_url]) == 0
    assert main(["migrate", "--database-url", database_url]) == 0
    first, second = capsys.readouterr().err.splitlines()
    assert "now has" in first
    assert "already has" in second


@pytest.fixture
def guest(postgis_url, monitor_name):
    """Runs statements as the database's owner, and gives the URL of a role with no rights yet."""
    engine, role = store.connect(postgis_url), monitor_name.replace("-", "_")

    def run(statements):
        with engine.begin() as connection:
            connection.exec_driver_sql(statements.replace("ROLE_NAME", role))

    run("CREATE ROLE ROLE_NAME LOGIN PASSWORD 'guest-word'; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    yield run, make_url(postgis_url).set(username=role, password="guest-word").render_as_string(False)
    run("DROP OWNED BY ROLE_NAME CASCADE; DROP ROLE ROLE_NAME")
    engine.dispose()


MAY_CREATE = "GRANT CREATE ON SCHEMA public TO ROLE_NAME"


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (MAY_CREATE, "have a superuser"),
        ("CREATE EXTENSION postgis", "may not create tables"),
        (f"CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis; {MAY_CREATE}", "not on the search path"),
        (f"CREATE EXTENSION postgis; CREATE TABLE events (party text); {MAY_CREATE}", "not stscore's"),
    ],
)
def test_what_migrate_advises_in_a_shared_database_works(guest, capsys, state, cause):
    run, url = guest
    run(state)
    assert main(["migrate", "--database-url", url]) == 1
    advice = capsys.readouterr().err
    assert cause in advice
    run(re.search(r"run:? (.*;)", advice)[1])
    options = re.search(r"add (\?\S+) to --database-url", advice)
    url += options[1] if options else ""
    assert main(["migrate", "--database-url", url]) == 0
    engine = store.connect(url)
    with engine.begin() as connection:
        store_alerts(connection, [alert(1, "opened")])
        store_events(connection, "m", {"a": Event(0, 1.0, 2.0)})
        assert connection.scalar(text("SELECT ST_X(point) FROM events")) == 2
    engine.dispose()


def test_a_role_that_reads_monitors_can_read_sensitivities_after_the_upgrade(guest, postgis_url):
    run, url = guest
    owner, reader = store.connect(postgis_url), store.connect(url)
    schema.upgrade(owner, "0002")
    run("GRANT SELECT ON monitors TO ROLE_NAME")
    schema.upgrade(owner)
    with reader.connect() as connection:
        assert connection.execute(select(tables.sensitivities)).all() == []
        assert not connection.scalar(text("SELECT has_table_privilege('sensitivities', 'INSERT')"))
    owner.dispose()
    reader.dispose()


@pytest.mark.parametrize(
    ("readable", "may_read"), [("alarm_revisions, events", True), ("alarm_revisions", False)]
)
def test_the_view_is_granted_to_those_who_read_both_its_tables(guest, postgis_url, readable, may_read):
    run, url = guest
    owner, reader = store.connect(postgis_url), store.connect(url)
    schema.upgrade(owner, "0003")
    run(f"GRANT SELECT ON {readable} TO ROLE_NAME; GRANT INSERT ON events TO ROLE_NAME")
    schema.upgrade(owner)
    with reader.connect() as connection:
        assert connection.scalar(text("SELECT has_table_privilege('alarm_events', 'SELECT')")) == may_read
    owner.dispose()
    reader.dispose()


def test_levels_follow_a_rewind(engine):
    first, second = LevelChanges(), LevelChanges()
    first.replace(0, [(0, 1, 0.5), (HOUR, 1, 0.6), (HOUR, 2, 0.7), (2 * HOUR, 1, 0.8)])
    second.replace(3 * HOUR, [(3 * HOUR, 1, 2.0)])
    second.replace(HOUR + 1, [(HOUR, 2, 0.7), (2 * HOUR, 1, 0.3)])
    with engine.begin() as connection:
        first.store(connection, "other")
        first.store(connection, "m")
        second.store(connection, "m")
        rows = connection.execute(select(tables.levels)).all()
    assert {row[1:] for row in rows if row.monitor == "m"} == {
        (0, 1, 0.5),
        (HOUR, 2, 0.7),
        (2 * HOUR, 1, 0.3),
    }
    assert len(rows) == 7


def test_a_wrong_password_is_named_but_not_shown(postgis_url, capsys):
    url = make_url(postgis_url).set(password="hunter/2@x").render_as_string(hide_password=False)
    assert main(["migrate", "--database-url", url]) == 1
    message = capsys.readouterr().err
    assert "authentication failed" in message
    assert "hunter" not in message


@pytest.mark.parametrize(
    "url",
    ["mysql://me:hunter2@localhost/x", "postgresql://me:hunter2@localhost:port/x", "hunter2", "sqlite://"],
)
def test_an_unusable_url_is_a_wrong_call(url, capsys):
    assert main(["migrate", "--database-url", url]) == 2
    message = capsys.readouterr().err
    assert "--database-url must be" in message
    assert "hunter" not in message
