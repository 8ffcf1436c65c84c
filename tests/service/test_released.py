"""What a release stored opens in every later one, and its alarm carries on. The files must never change."""

import gzip
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import shapely
from sqlalchemy import column, inspect, select, table

from detector import Model, Monitor, Withdrawal
from detector.alarms.present import Present
from detector.alarms.wording import moment
from detector.units import DAY, HOUR
from stream_app import catalogs, store
from stream_app.service.admin import registration
from stream_app.service.admin.replacement import upgrade_monitor
from stream_app.service.batch import Batch
from stream_app.settings import Settings
from stream_app.store import schema, tables
from stream_app.store.events import store_events
from tests.engine import streams
from tests.service.rig import Rig, comparable

FOLDERS = sorted(Path(__file__).with_name("released").iterdir())
EARLIER_DETECTOR = FOLDERS[:3]


def each(folders):
    return pytest.mark.parametrize("folder", folders, ids=lambda folder: folder.name)


def events_of(folder):
    return [catalogs.read(folder / f"{name}.jsonl.gz").events for name in ("earlier", "later")]


def the_swarm(alarms):
    return max((one for one in alarms if one.kind != "regional"), key=lambda one: one.observed)


def restored(folder):
    return Monitor.restore(
        Model.load(folder / "model"), gzip.decompress((folder / "monitor.gz").read_bytes())
    )


@each(FOLDERS)
def test_a_monitor_carries_on(folder):
    monitor, (_, later) = restored(folder), events_of(folder)
    swarm = the_swarm(monitor.alarms())
    alerts = monitor.feed(later) + monitor.advance(later[-1].time + 100 * DAY)
    there = [alert for alert in alerts if alert.region.intersects(swarm.region)]
    *_, last = history = [alert for alert in there if alert.alarm_id == swarm.alarm_id]
    assert [alert.revision for alert in history] == list(range(swarm.revision + 1, last.revision + 1))
    for told in (alert for alert in there if alert.notify and alert.time <= last.time):
        assert told.reason == "main_shock", "it was told again"
        assert told.shock[0] >= later[0].time, "it was told again"
    assert last.status == "closed"
    assert last.observed > swarm.observed > 250
    assert (last.detected_at, last.change_time) == (swarm.detected_at, swarm.change_time)


@each(FOLDERS)
def test_a_monitor_rewinds_into_its_stored_checkpoints(folder):
    monitor, (earlier, _) = restored(folder), events_of(folder)
    swarm = the_swarm(monitor.alarms())
    alerts = monitor.feed(Withdrawal(event.id) for event in earlier[-150:])
    (smaller,) = (alert for alert in alerts if alert.alarm_id == swarm.alarm_id)
    assert 100 < smaller.observed < swarm.observed - 50


@each(FOLDERS[3:])
def test_a_monitor_takes_the_depths_of_its_stored_events(folder):
    monitor, (earlier, _) = restored(folder), events_of(folder)
    swarm = the_swarm(monitor.alarms())
    assert swarm.depth_km == earlier[-1].depth
    alerts = monitor.feed(one._replace(depth=6.0, updated=one.updated + 1) for one in earlier[-150:])
    after = the_swarm(monitor.alarms())
    assert (after.alarm_id, after.depth_km) == (swarm.alarm_id, 6)
    assert (after.observed, after.max_mag) == streams.plain_count(after, streams.columns(earlier))
    assert not any(alert.notify for alert in alerts if alert.region.intersects(swarm.region))


@each(FOLDERS[5:])
def test_a_monitor_keeps_its_rules_and_their_counts(folder):
    monitor, (_, later) = restored(folder), events_of(folder)
    assert the_swarm(monitor.alarms()).zones == ("valley",)
    alerts = monitor.feed([*later[:20], later[20]._replace(depth=1.0)])
    assert [(one.rules, one.severity) for one in alerts if one.rules] == [(("Shallow",), "critical")]


def unpack(folder, url, tmp_path):
    """Fills an empty database with the recorded one's rows, in its own schema. Returns the monitor's name."""
    (tmp_path / "recorded").write_bytes(gzip.decompress((folder / "database.gz").read_bytes()))
    source, target = store.connect(f"sqlite:///{tmp_path}/recorded"), store.connect(url, create=True)
    with source.connect() as recorded:
        schema.upgrade(target, recorded.exec_driver_sql(f"SELECT * FROM {schema.VERSION_TABLE}").scalar_one())
        with target.begin() as connection:
            for name in set(inspect(recorded).get_table_names()) - {schema.VERSION_TABLE}:
                types = tables.metadata.tables[name].c
                columns = [
                    column(one["name"], types[one["name"]].type)
                    for one in inspect(recorded).get_columns(name)
                ]
                then = table(name, *columns)
                if rows := [row._asdict() for row in recorded.execute(select(then))]:
                    connection.execute(then.insert(), rows)
        name = recorded.scalar(select(tables.monitors.c.monitor))
    source.dispose()
    target.dispose()
    return name


def told_since(rig, history):
    new = (properties for name, (properties, _) in comparable(rig.stored()).items() if name not in history)
    return [one | {"time": moment(one["time"])} for one in new if one["notify"]]


@each(FOLDERS)
def test_a_worker_carries_on(folder, broker, database_url, tmp_path):
    (earlier, later), name = events_of(folder), unpack(folder, database_url, tmp_path)
    later += [one._replace(id=f"{one.id}+", time=one.time + 100 * DAY) for one in later[-5:]]  # alarms close
    with Rig(Settings(broker, database_url, name), folder / "model", tmp_path) as rig:
        assert rig.call("migrate") == 0
        history, swarm = comparable(rig.stored()), the_swarm(rig.rows("alarms"))
        for properties, _ in history.values():
            assert properties["notify"] or properties["status"] != "opened"
            assert properties["summary"]
            empty = set(tables.alarms.c.keys()) - properties.keys() - {"region", "stored_at"}
            assert empty <= {
                "merged_into",
                "recent_max_mag",
                "takes_back",
                "last_event_at",
                "recurrence_is_bound",
                *Present._fields,
                *("severity", "rules", "zones", "rules_taken_back", "takes_back_partly"),
            }
        is_left_to_the_worker = not rig.rows("models")
        assert (rig.reading().monitor.format < registration.FORMAT) == is_left_to_the_worker
        read_again = earlier if rig.reading().monitor.events_topic_id else []  # this topic has another id
        rig.topics()
        rig.send(earlier + later)
        worker = rig.worker()
        rig.drain()
        advice = [entry for entry in worker.entries(level="warning") if "refit" in entry["message"]]
        assert len(advice) == (folder in EARLIER_DETECTOR)
        assert (
            len(worker.entries(message="upgraded the state of an earlier release")) == is_left_to_the_worker
        )
        assert rig.reading().monitor.format == registration.FORMAT
        assert all(one["time"] >= later[0].time for one in told_since(rig, history)), "it was told again"
        assert len(rig.rows("sensitivities")) == 1
        (last,) = (row for row in rig.rows("alarms") if row.alarm_id == swarm.alarm_id)
        assert last.status == "closed"
        assert last.observed > swarm.observed > 250
        assert history.items() < comparable(rig.stored()).items()
        accepted = rig.reading().monitor.accepted - len(read_again)
        assert accepted == len(rig.rows("events")) == len(earlier + later)

        assert rig.call("rebuild", "--from", "2000") == 0
        (last,) = (row for row in rig.rows("alarms") if row.alarm_id == swarm.alarm_id)
        assert (last.status, last.notify) == ("closed", False)


@each(EARLIER_DETECTOR)
def test_an_upgrade_happens_once_and_tells_of_what_was_on_its_way(folder, broker, postgis_url, tmp_path):
    """A worker was killed after it had routed a shock inside the open alarm, and one far from it."""
    (earlier, _), name = events_of(folder), unpack(folder, postgis_url, tmp_path)
    with Rig(Settings(broker, postgis_url, name), folder / "model", tmp_path) as rig:
        schema.upgrade(rig.engine)
        history, swarm = comparable(rig.stored()), the_swarm(rig.rows("alarms"))
        inside = earlier[-1]._replace(id="in", time=earlier[-1].time + HOUR, mag=5.0)
        inside = inside._replace(longitude=10.3, latitude=44.24)
        outside = inside._replace(id="out", time=inside.time + HOUR, longitude=11.5, mag=5.5)
        with rig.engine.begin() as connection:
            store_events(connection, name, {one.id: one for one in (inside, outside)})
            connection.execute(tables.monitors.update().values(next_batch=tables.monitors.c.next_batch + 1))
        model, batch = Model.load(folder / "model"), rig.reading().monitor.next_batch
        with ThreadPoolExecutor() as pool:
            done = list(pool.map(lambda _: upgrade_monitor(rig.engine, name, model), range(2)))
        assert done.count(None) == 1
        assert rig.reading().monitor.next_batch == rig.reading().folded == batch + 1
        told = {one["time"]: (one["reason"], one["alarm_id"]) for one in told_since(rig, history)}
        assert told.keys() == {inside.time, outside.time}
        assert told[inside.time] == ("main_shock", swarm.alarm_id)
        assert rig.reading().outbox == len(rig.stored()) - len(history)


def test_an_upgrade_of_format_4_keeps_the_state_and_fails_the_old_routers_guard(broker, tmp_path):
    folder, url = FOLDERS[3], f"sqlite:///{tmp_path}/stscore.db"
    with Rig(Settings(broker, url, unpack(folder, url, tmp_path)), folder / "model", tmp_path) as rig:
        schema.upgrade(rig.engine)
        kept = {name: rig.rows(name) for name in ("tiles", "shards", "ledgers", "reports", "alarm_revisions")}
        (before,) = rig.rows("monitors")
        assert rig.call("migrate") == 0
        assert {name: rig.rows(name) for name in kept} == kept
        (after,) = rig.rows("monitors")
        assert (after.format, after.next_batch) == (registration.FORMAT, before.next_batch + 1)
        shares = [Batch.unpack(row.payload) for row in rig.rows("batches") if row.number == before.next_batch]
        assert shares == [Batch({}, before.clock, before.open_from)] * len(kept["shards"])


@each(FOLDERS)
def test_a_rebuild_needs_no_upgrade_first(folder, broker, tmp_path):
    url = f"sqlite:///{tmp_path}/stscore.db"
    with Rig(Settings(broker, url, unpack(folder, url, tmp_path)), folder / "model", tmp_path) as rig:
        schema.upgrade(rig.engine)
        history, swarm = comparable(rig.stored()), the_swarm(rig.rows("alarms"))
        assert rig.call("rebuild", "--from", "2000", "--model", folder / "model") == 0
        assert rig.reading().monitor.format == registration.FORMAT
        (after,) = (row for row in rig.rows("alarms") if row.alarm_id == swarm.alarm_id)
        during = [one for one in events_of(folder)[0] if after.change_time <= one.time <= after.time]
        counted = sum(after.region.intersects(shapely.Point(one.longitude, one.latitude)) for one in during)
        assert (after.status, after.observed) == ("updated", counted)
        assert counted > 250
        assert [one for one in told_since(rig, history) if one["kind"] != "regional"] == []
