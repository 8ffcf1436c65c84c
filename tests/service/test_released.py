"""What a release stored opens in every later one, and its alarm carries on. The files must never change."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from detector import Model, Monitor, Withdrawal
from stream_app import catalogs
from stream_app.settings import Settings
from tests.service.rig import Rig, comparable

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).with_name("released").iterdir()), ids=lambda folder: folder.name
)


def events_of(folder):
    return [catalogs.read(folder / f"{name}.jsonl.gz").events for name in ("earlier", "later")]


def restored(folder):
    return Monitor.restore(
        Model.load(folder / "model"), gzip.decompress((folder / "monitor.gz").read_bytes())
    )


def test_a_monitor_carries_on(folder):
    monitor, (_, later) = restored(folder), events_of(folder)
    swarm = max(monitor.alarms(), key=lambda alarm: alarm.observed)
    *_, last = (alert for alert in monitor.feed(later) if alert.alarm_id == swarm.alarm_id)
    assert last.status == "closed"
    assert last.observed > swarm.observed > 250
    assert (last.detected_at, last.change_time) == (swarm.detected_at, swarm.change_time)


def test_a_monitor_rewinds_into_its_stored_checkpoints(folder):
    monitor, (earlier, _) = restored(folder), events_of(folder)
    swarm = max(monitor.alarms(), key=lambda alarm: alarm.observed)
    alerts = monitor.feed(Withdrawal(event.id) for event in earlier[-150:])
    (smaller,) = (alert for alert in alerts if alert.alarm_id == swarm.alarm_id)
    assert 100 < smaller.observed < swarm.observed - 50


def test_a_worker_carries_on(folder, broker, tmp_path):
    database, (earlier, later) = tmp_path / "stscore.db", events_of(folder)
    database.write_bytes(gzip.decompress((folder / "database.gz").read_bytes()))
    with closing(sqlite3.connect(database)) as connection:
        ((name,),) = connection.execute("SELECT monitor FROM monitors")
    with Rig(Settings(broker, f"sqlite:///{database}", name), folder / "model", tmp_path) as rig:
        assert rig.command("migrate").returncode == 0
        history, swarm = comparable(rig.stored()), max(rig.rows("alarms"), key=lambda row: row.observed)
        rig.topics()
        rig.send(earlier + later)
        rig.worker()
        rig.drain()
        (last,) = (row for row in rig.rows("alarms") if row.alarm_id == swarm.alarm_id)
        assert last.status == "closed"
        assert last.observed > swarm.observed > 250
        assert history.items() < comparable(rig.stored()).items()
        assert rig.reading().monitor.accepted == len(rig.rows("events")) == len(earlier + later)
