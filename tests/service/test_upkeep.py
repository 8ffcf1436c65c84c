"""The procedures of docs/operations.md and docs/upgrade.md."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
import shapely
from confluent_kafka.admin import NewPartitions

from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report
from detector.engine.changes import rows_by_tile
from detector.engine.replay import replay
from detector.model import Model
from detector.units import DAY
from stream_app.service.admin import registration
from stream_app.settings import Settings
from stream_app.store import schema
from stream_app.store.events import store_events
from tests.service import scene
from tests.service.rig import Rig, comparable, wait_for
from tests.service.scene import assert_equals_replay


@pytest.fixture(scope="module")
def refitted(tmp_path_factory):
    """Its threshold is fixed: a bar would count the carried alarms' notifications, which a replay lacks."""
    model = scene.fit_model(tile="80km", seed=1, fixed_threshold=True)
    path = tmp_path_factory.mktemp("refitted") / "refitted.stscore"
    model.save(path)
    return model, path


def open_alarms(rig):
    return {row.alarm_id: row for row in rig.rows("alarms") if row.status in ("opened", "updated")}


def during_a_swarm(events):
    return next(at for at, event in enumerate(events) if event.time > events[0].time + 54 * DAY)


@pytest.mark.slow
def test_another_model_is_refused_until_it_replaces_the_old_one(rig, events, refitted):
    new_model, new_path = refitted
    # In a pause the carried alarms close, so that no later swarm can become part of one.
    resumed = [event._replace(time=event.time + 100 * DAY) for event in scene.days(events, 60)]
    events = scene.days(events, -1, 60) + resumed
    cut = during_a_swarm(events)
    rig.topics()
    rig.send(events[:cut], size=100)
    old_worker = rig.worker()
    rig.drain()
    history, carried = comparable(rig.stored()), open_alarms(rig)
    assert carried

    intruder = rig.worker(model=new_path)
    assert intruder.process.wait(120) == 1
    assert "tile_km 80 instead of 60" in intruder.log
    assert "stscore migrate --model MODEL" in intruder.log

    done = rig.command("migrate", "--model", new_path)
    assert done.returncode == 0, done.stderr
    assert "tile_km: 60 -> 80" in done.stderr
    assert f"Open alarms carried over: {len(carried)}." in done.stderr
    rig.send(events[cut : cut + 5])
    assert old_worker.process.wait(120) == 1  # one that was forgotten stops by itself
    assert f"runs model {new_model.fingerprint}" in old_worker.log

    rig.worker(model=new_path)
    rig.send(events[cut + 5 :], size=100)
    rig.drain()
    stored, latest = comparable(rig.stored()), {row.alarm_id: row for row in rig.rows("alarms")}
    assert history.items() <= stored.items()
    assert all(latest[name].status in ("closed", "merged") for name in carried)
    assert any(latest[name].observed > row.observed for name, row in carried.items())
    newer = {row.alarm_id: row for row in latest.values() if f"{row.alarm_id}:1" not in history}
    replayed, settled = replay(new_model, events, rig.settings.monitor), events[cut].time + 5 * DAY
    # The new model may hold an alarm open that the old one has closed. It announces no other of the past.
    begun = [alert for alert in replayed if alert.detected_at <= events[cut].time + DAY]
    for row in (row for row in newer.values() if row.detected_at <= events[cut].time + DAY):
        assert not any(row.region.intersects(one.region) for one in carried.values()), "announced again"
        assert any(one.time >= row.detected_at and one.region.intersects(row.region) for one in begun)
    expected = comparable(alert.to_feature() for alert in replayed if alert.detected_at > settled)
    later = {name for name, row in newer.items() if row.detected_at > settled}
    assert len(later) >= 5
    assert {name: alert for name, alert in stored.items() if alert[0]["alarm_id"] in later} == expected
    rig.check_delivery()


def test_an_alarm_that_closed_within_the_horizon_is_not_told_again(model, events):
    swarm = scene.swarm(events[0].time + DAY, 11.0, 45.0, seed=1)
    reports = [
        Report(tile, swarm[0].time, model.scan(tile).advance(rows))
        for tile, rows in rows_by_tile(model, swarm).items()
    ]
    old, clock, floor = Ledger(model), swarm[-1].time + 100 * DAY, events[0].time
    assert old.fold(reports, clock, floor)[-1].status == "closed"
    assert Ledger.inherit(model, old.snapshot(), reports, floor).fold([], clock, floor) == []


@pytest.mark.parametrize("file_stored", [True, False])
def test_a_model_of_another_area_needs_a_flag(rig, model, events, capsys, caplog, file_stored):
    schema.upgrade(rig.engine)
    name = rig.settings.monitor
    registration.register(rig.engine, name, model, 2, 7 * DAY, DAY)
    with rig.engine.begin() as connection:
        store_events(connection, name, {event.id: event for event in events[:200]})
        if file_stored:
            registration.keep_model(connection, name, model, rig.model_path.read_bytes())
    elsewhere = Path(__file__).with_name("released") / "1/model"  # a twelfth of the area
    assert rig.call("migrate", "--model", elsewhere, "--dry-run", "--new-area") == 0
    assert rig.call("migrate", "--model", elsewhere) == 1
    said = capsys.readouterr().err
    assert "delta_km: 10 -> 5" in said
    assert "of the monitor's activity lies where the new model expects none" in said
    assert "add --new-area" in said
    assert ("events a day" in said) == file_stored
    assert rig.reading().monitor.model == model.fingerprint
    assert rig.call("migrate", "--model", elsewhere, "--new-area") == 0
    assert rig.reading().monitor.model == Model.load(elsewhere).fingerprint
    assert "refit" in caplog.text
    caplog.clear()
    assert rig.call("migrate", "--model", rig.model_path, "--dry-run") == 0
    assert "refit" not in caplog.text, "the advice is for the model that goes"


@pytest.mark.slow
def test_more_tiles_partitions(rig, model, events):
    cut = during_a_swarm(events)
    worker = rig.worker("--partitions", "2").ready()
    rig.send(events[:cut], size=100)
    rig.drain()
    assert worker.end() == 0
    (growth,) = rig.admin.create_partitions([NewPartitions(rig.settings.topic("tiles"), 5)]).values()
    growth.result()
    worker = rig.worker()
    assert worker.process.wait(120) == 1
    assert "stscore migrate --model MODEL --partitions 5" in worker.log

    assert rig.command("migrate", "--model", rig.model_path, "--partitions", 5).returncode == 0
    worker = rig.worker()
    rig.send(events[cut:], size=100)
    rig.drain()
    assert worker.health()["partitions"] == list(range(5))
    assert {row.alarm_id for row in rig.rows("alarms")} == {alert.alarm_id for alert in replay(model, events)}


def test_a_database_restored_from_a_backup_catches_up_with_the_same_alerts(rig, model, events, tmp_path):
    """The tiles topic then holds batches of a future that the database has not seen."""
    database = tmp_path / "stscore.db"
    with Rig(replace(rig.settings, database_url=f"sqlite:///{database}"), rig.model_path, tmp_path) as rig:
        rig.topics()
        rig.send(events[:1000], size=100)
        worker = rig.worker()
        rig.drain()
        with (
            closing(sqlite3.connect(database)) as live,
            closing(sqlite3.connect(tmp_path / "backup")) as backup,
        ):
            live.backup(backup)
            for start in (1000, 1700, 2400):
                rig.send(events[start : start + 700], size=100)
                rig.drain()
            assert worker.end() == 0
            backup.backup(live)
        rig.send(events[3100:], size=100)
        rig.worker()
        assert assert_equals_replay(rig, model, events) == 0


def test_pruning_keeps_alarms_with_their_events(
    broker, database_url, monitor_name, model, model_path, events, tmp_path
):
    with Rig(Settings(broker, database_url, monitor_name), model_path, tmp_path) as rig:
        rig.topics()
        rig.send(events[:3000], size=100)
        worker = rig.worker()
        rig.drain()
        assert worker.end() == 0
        before = {name: rig.rows(name) for name in ("events", "levels", "alarm_revisions")}
        limit = rig.reading().monitor.clock - 20 * DAY
        rig.worker("--keep", "20d")
        wait_for(lambda: rig.reading().monitor.pruned_before == limit, "the pruning")
        assert set(rig.rows("levels")) == {row for row in before["levels"] if row.time >= limit} != set()
        kept, old = set(rig.rows("events")), {row for row in before["events"] if row.time < limit}
        own = {
            row
            for alarm in rig.rows("alarms")
            for row in old
            if alarm.change_time <= row.time <= alarm.time and alarm.kind != "regional"
            if shapely.contains_xy(alarm.region, row.longitude, row.latitude)
        }
        assert len(own) > 100
        assert own | set(before["events"]) - old <= kept
        assert len(old - kept) > len(old - own) / 2
        assert len(rig.rows("alarm_revisions")) == len(before["alarm_revisions"])
        assert min(row.time for row in rig.rows("identities")) > limit

        ended = [row for row in rig.rows("alarms") if row.status == "closed" and row.change_time < limit]
        assert rig.call("rebuild", "--from", "2000") == 0
        after = rig.rows("alarms")
        assert [row for row in ended if row in after] == ended != [], "a rebuild took pruning for withdrawals"
