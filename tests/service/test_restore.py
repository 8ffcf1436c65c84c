"""A database that goes back to a backup. The alerts topic then knows more than it does."""

import json
import signal
import subprocess
import sys
import threading
from collections import Counter

import pytest
from sqlalchemy import select

from detector.engine.replay import replay
from detector.events import Event
from detector.geometry.bounds import Bounds
from detector.units import DAY
from stream_app.service.publish.reading_back import TopicReader
from stream_app.settings import Settings
from stream_app.store import tables
from stream_app.store.writes import now
from tests.page.scene import many
from tests.service.rig import ROOT, Rig
from tests.service.scene import days, standing

SWARM = (10.95, 44.25, 11.05, 44.33)  # of the scene's days 3 to 5


def back_up(rig):
    with rig.engine.connect() as connection:
        return {
            table: connection.execute(select(table)).mappings().all()
            for table in tables.metadata.sorted_tables
        }


def restore(rig, backup):
    """In one transaction, and without breaking a connection, so that a running worker gets no hint."""
    with rig.engine.begin() as connection:
        for table, rows in backup.items():
            connection.execute(table.delete())
            if rows:
                connection.execute(table.insert(), rows)


def published(rig):
    return [json.loads(message.value())["properties"] for message in rig.read("alerts")]


def as_a_consumer_hears(alerts):
    """By the rule of docs/messages.md."""
    handled, heard = Counter(), []
    for alert in alerts:
        if alert["revision"] > handled[alert["alarm_id"]]:
            handled[alert["alarm_id"]] = alert["revision"]
            heard.append(alert)
    return heard


def shock(near, after, mag):
    time = near.time + after
    return Event(time, near.latitude, near.longitude, mag, id=f"M{mag}", updated=time)


def send_singly(rig, *batches):
    for batch in batches:
        rig.send(batch, size=100)
        rig.drain()


def use_up_revisions(rig, events):
    """Late events make revisions that the workers do not make again from a backlog.

    Returns a backup from before them, and a great shock in their alarm.
    """
    late = [one for one in days(events, 4, 5) if Bounds(*SWARM).holds(one.longitude, one.latitude)][:4]
    send_singly(rig, days(events, 0, 2))
    backup = back_up(rig)
    send_singly(rig, [one for one in days(events, 2, 5) if one not in late], *([one] for one in late))
    return backup, shock(late[-1], DAY, 7.8)


def assert_only_the_shock_is_news(rig, model, events, before, great):
    rig.drain()
    news = [one["summary"] for one in as_a_consumer_hears(published(rig))[len(before) :] if one["notify"]]
    assert ["M7.8 shock" in one for one in news] == [True]
    send_singly(rig, days(events, 5, 15))
    expected = replay(model, [*days(events, 0, 15), great], rig.settings.monitor)
    assert standing(rig.stored()) == standing(alert.to_feature() for alert in expected)
    assert rig.check_delivery() == 0


def assert_the_example_prints_every_alert(rig):
    command = [sys.executable, ROOT / "examples/consumer.py"]
    expected = [[one["alarm_id"], str(one["revision"])] for one in published(rig)]
    with subprocess.Popen(command, env=rig.environment, stdout=subprocess.PIPE, text=True) as consumer:
        deadline = threading.Timer(120, consumer.kill)
        deadline.start()
        printed = [consumer.stdout.readline().split()[1:3] for _ in expected]
        deadline.cancel()
        consumer.kill()
    assert printed == expected


def test_a_shock_after_a_restore_is_heard_and_old_news_is_not(rig, model, events):
    """The worker goes on running, as through a failover."""
    rig.topics()
    rig.worker()
    backup, great = use_up_revisions(rig, events)
    before = published(rig)
    restore(rig, backup)
    rig.send([great])
    assert_only_the_shock_is_news(rig, model, events, before, great)


@pytest.mark.slow
def test_a_recovery_outlasts_a_rebuild_before_it_and_a_kill_within_it(
    broker, database_url, monitor_name, model, model_path, events, tmp_path
):
    with Rig(Settings(broker, database_url, monitor_name), model_path, tmp_path) as rig:
        rig.topics()
        worker = rig.worker()
        backup, great = use_up_revisions(rig, events)
        assert worker.end() == 0
        before, first_stored = (
            published(rig),
            {row[1:3]: row.stored_at for row in rig.rows("alarm_revisions")},
        )
        restore(rig, backup)
        restored_at = now()
        rig.send([great])
        assert rig.call("rebuild", "--from", "2017") == 0
        assert rig.worker(sabotage=["kill", "recovering"]).process.wait(120) == -signal.SIGKILL
        assert published(rig) == before
        workers = [rig.worker() for _ in range(1 if "sqlite" in database_url else 2)]
        assert_only_the_shock_is_news(rig, model, events, before, great)
        assert_the_example_prints_every_alert(rig)
        assert sum(len(one.entries(recovered=len(before))) for one in workers) == 1
        assert {row[1:3] for row in rig.rows("alarm_revisions") if row.stored_at < restored_at} == {
            *first_stored
        }


def test_the_topic_is_read_back_as_far_as_needed_and_what_is_no_alert_is_passed_over(rig):
    rig.topics(alerts=2)
    own = {"monitor": rig.settings.monitor}
    alerts = [one | {"properties": one["properties"] | own} for one in many(100)]
    unusable = [
        {"monitor": "neighbour"},
        {"revision": "1"},
        {"time": None},
        {"max_mag": "7"},
        {"revision": 2},
    ]
    junk = [[], {"properties": 1}, alerts[0] | {"geometry": None}]
    junk += [alerts[0] | {"properties": alerts[0]["properties"] | change} for change in unusable]
    for at, value in enumerate([*alerts, *junk, *junk, *junk]):
        rig.send_raw(json.dumps(value).encode(), at % 2, topic="alerts")
    rig.send_raw(b"no JSON", topic="alerts")
    assert rig.producer.flush(120) == 0
    known = {one["id"] for one in alerts[:30]}

    def after_known(found):
        return [one for one in found if one.feature["id"] not in known]

    found = TopicReader(rig.settings).since_known(after_known)
    assert sorted(one.feature["id"] for one in found) == sorted(one["id"] for one in alerts[30:])
