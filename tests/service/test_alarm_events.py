"""The events of a revision at its edges, after pruning, and in a large table."""

import csv
import io

from sqlalchemy import text

from detector.events import Event
from detector.units import DAY, HOUR
from stream_app import cli
from stream_app.service.admin.pruning import Pruning
from stream_app.store import tables
from tests.page import scene
from tests.page.scene import ONSET

ACROSS = scene.boxes((179.9, -17, 180, -16), (-180, -17, -179.8, -16))


def listed(url, capsys, revision):
    call = ["alarms", "--database-url", url, "--id", "a", "--events", "--format", "csv"]
    assert cli.main([*call, "--revision", str(revision)]) == 0
    out, err = capsys.readouterr()
    return {row["id"] for row in csv.DictReader(io.StringIO(out))}, err


def prune(engine, before):
    with engine.begin() as connection:
        connection.execute(tables.monitors.update().values(open_from=before, settings={"plane": None}))
    while Pruning(engine, "stscore", 7 * DAY).step():
        pass


def test_the_boundary_and_both_ends_count(database_url, capsys):
    east, end = ACROSS.geoms[1].bounds[2], ONSET + HOUR
    inside = [(ONSET, -16.5, 179.9), (end, -16.5, east), (end, -17, 180), (end, -16, -180)]
    outside = [(ONSET - 1, -16.5, 180), (end + 1, -16.5, 180), (end, -16.5, east + 1e-9)]
    events = [Event(*one, id=f"{at}") for at, one in enumerate(inside + outside)]
    engine = scene.fill(database_url, scene.history("a", ONSET, ("closed", 1, ACROSS), observed=4), events)
    prune(engine, ONSET + DAY)
    assert listed(database_url, capsys, 1) == (set("0123"), "4 events.\n")
    if engine.dialect.name == "postgresql":
        with engine.connect() as connection:
            assert sorted(connection.scalars(text("SELECT id FROM alarm_events"))) == list("0123")
    engine.dispose()


def test_a_count_that_is_no_longer_true_is_pointed_out(tmp_path, capsys):
    url = f"sqlite:///{tmp_path}/stscore.db"
    scene.fill(url, scene.history("a", ONSET, ("closed", 1, ACROSS), observed=4), [])
    assert "0 events. That alert counted 4: the stored events have changed" in listed(url, capsys, 1)[1]


def test_pruning_spares_the_events_of_every_revision(database_url, capsys):
    """The first began earlier, lasted longer and lay elsewhere, as it may before a rewind."""
    wide = scene.boxes((-118.2, 35.2, -117.7, 36.2))
    (first,) = scene.history("a", ONSET - 100 * DAY, ("opened", 2490, wide))
    _, last = scene.history("a", ONSET, ("opened", 1, scene.GROWING[0]), ("closed", 24, scene.GROWING[0]))
    engine = scene.fill(database_url, [first, last])
    before = [listed(database_url, capsys, revision) for revision in (1, 2)]
    assert [len(ids) for ids, _ in before] == [one["properties"]["observed"] for one in (first, last)]
    assert all(ids for ids, _ in before)
    for days in (-50, 2, 5):
        prune(engine, ONSET + days * DAY)
    assert [listed(database_url, capsys, revision) for revision in (1, 2)] == before
    with engine.connect() as connection:
        assert connection.scalar(text("SELECT count(*) FROM events")) < len(scene.EVENTS) - 100
    engine.dispose()


def test_pruning_spares_the_days_that_the_view_of_daily_data_shows_before_the_onset(database_url):
    events = [Event(ONSET - days * DAY, -16.5, 179.95, id=str(days)) for days in (15, 14, 5, 0)]
    alerts = scene.history("a", ONSET, ("closed", 24, ACROSS), interval_days=1.0)
    engine = scene.fill(database_url, alerts, events)
    for days in (-10, 2):
        prune(engine, ONSET + days * DAY)
    with engine.connect() as connection:
        assert set(connection.scalars(text("SELECT id FROM events"))) == {"14", "5", "0"}
    engine.dispose()


def rows_read(plan, table):
    own = plan["Actual Rows"] + plan.get("Rows Removed by Filter", 0)
    own *= plan["Actual Loops"] * (plan.get("Relation Name") == table)
    return own + sum(rows_read(part, table) for part in plan.get("Plans", ()))


def test_the_view_reads_only_the_time_span_of_the_alarm_that_is_named(postgis_url):
    engine = scene.fill(postgis_url, [*scene.ALERTS, *scene.many(200)])
    earlier = """
        INSERT INTO events (monitor, key, time, latitude, longitude)
        SELECT 'stscore', n, timestamptz '2000-01-01' + n * interval '1 hour', 35.7, -117.5
        FROM generate_series(1, 20000) AS n; ANALYZE
    """
    query = "SELECT * FROM alarm_events WHERE monitor = 'stscore' AND alarm_id = :id"
    with engine.begin() as connection:
        connection.execute(text(earlier))
        plan = connection.scalar(text(f"EXPLAIN (ANALYZE, FORMAT JSON) {query}"), {"id": scene.OPEN})[0][
            "Plan"
        ]
    engine.dispose()
    assert plan["Actual Rows"] <= rows_read(plan, "events") < len(scene.EVENTS)
    assert rows_read(plan, "alarm_revisions") == 3
