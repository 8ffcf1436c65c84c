"""The monitor is watching only while the whole path works. long_outages.py waits the real minutes."""

import signal

import pytest
from sqlalchemy import text

from stream_app import kafka, sign_of_life, store
from stream_app.service.admin import takeover
from stream_app.service.health.flow import Flow
from stream_app.service.router.routing import RECREATED
from tests.service.rig import wait_for
from tests.service.scene import assert_equals_replay, days

ALERTS, TILE = ("relay", "alerts"), ("detector", 3)


def test_only_work_that_was_seen_to_move_proves_the_path():
    flow, found = Flow(), []
    looks = [
        {ALERTS: 7},
        {ALERTS: 7},
        {ALERTS: 9},
        {ALERTS: 9, TILE: 1},
        {TILE: 1},
        {("relay", "rejected"): 1},
    ]
    for moment, places in enumerate([*looks, looks[-1]]):
        flow.note(places, moment)
        found.append((flow.worked_until(), flow.stalled(0.5)))
    assert [until for until, _ in found] == [None, None, 2, 2, 3, 5, 6]
    assert [stalled for _, stalled in found[:5]] == [set(), {ALERTS}, set(), {ALERTS}, {TILE}]


def test_each_break_in_the_path_is_named_and_outlasted(rig, model, events):
    rig.topics()
    rig.send(days(events, 0, 10), size=50)
    worker = rig.worker(sabotage=["hurry"])
    rig.drain()

    holder = kafka.producer(rig.settings, **{"transactional.id": rig.settings.monitor})
    holder.init_transactions(60)
    holder.begin_transaction()
    rig.send(days(events, 10, 11), producer=holder)
    rig.send(days(events, 11, 20))
    assert rig.settings.topic("events") in worker.judges("blind", "transaction")
    assert worker.metrics()["lag_messages"] == len(days(events, 10, 20))
    assert worker.is_live()
    holder.commit_transaction(60)
    rig.drain()
    worker.judges("watching")
    assert assert_equals_replay(rig, model, days(events, 0, 20)) == 0

    known = {row.alarm_id for row in rig.rows("alarms")}
    rig.delete_topic("alerts")
    assert f"no topic {rig.settings.topic('alerts')}" in worker.judges("blind", "unpublished")
    assert worker.is_live()
    rig.send(days(events, 20, 30), size=50)
    wait_for(lambda: {row.alarm_id for row in rig.rows("alarms")} - known, "a new alarm")
    rig.topics()
    rig.drain()
    worker.judges("watching")
    assert {one.key().decode() for one in rig.read("alerts")} >= {
        row.alarm_id for row in rig.rows("alarms")
    } - known

    sign = sign_of_life.SignOfLife("etna", 1000)
    rig.producer.produce(rig.settings.topic("events"), sign_of_life.VALUE, headers=[sign.header()])
    rig.producer.flush(60)
    assert "The feeder of etna" in worker.judges("quiet", "feeder")
    assert (worker.health()["feed"], worker.metrics()["feeder_overdue"]) == ("quiet", 1)
    assert rig.rejections() == []


def test_topics_that_are_created_again_are_read_from_their_start(rig, model, events):
    rig.topics()
    rig.send(days(events, 0, 5))
    worker = rig.worker()
    rig.drain()

    worker.process.send_signal(signal.SIGSTOP)  # so that it sees nothing of the topic but its new records
    rig.recreate_topic("events")
    rig.send(days(events, 5, 30))
    worker.process.send_signal(signal.SIGCONT)
    rig.drain()
    assert worker.entries(level="error", message=RECREATED)

    wait_for(lambda: all(row.topic_id for row in rig.rows("shards")), "the id of the tiles topic")
    rig.recreate_topic("tiles")
    rig.send(days(events, 30, 40), size=50)
    wait_for(lambda: "the tiles topic was deleted and created again" in worker.log, "a word of it")
    assert assert_equals_replay(rig, model, days(events, 0, 40)) == 0
    assert [one["reason"] for one in rig.rejections()] == [RECREATED]
    assert rig.reading().monitor.accepted == len(days(events, 0, 40))
    worker.ready()


@pytest.mark.slow
def test_an_events_topic_that_was_created_again_while_no_worker_ran(rig, model, events):
    rig.topics()
    rig.send(days(events, 0, 5))
    worker = rig.worker()
    rig.drain()
    assert worker.end() == 0
    rig.recreate_topic("events")
    rig.send(days(events, 5, 30))
    rig.worker()
    assert assert_equals_replay(rig, model, days(events, 0, 30)) == 0


def set_read_only(url, setting):
    """As a failover does: the sessions end, and the next ones are read-only or not."""
    engine = store.connect(url).execution_options(isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.execute(text("SET default_transaction_read_only = off"))
        connection.execute(
            text(f"ALTER DATABASE {engine.url.database} SET default_transaction_read_only = {setting}")
        )
        if setting == "on":
            others = "datname = current_database() AND pid <> pg_backend_pid()"
            connection.execute(text(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}"))
    engine.dispose()


def test_a_worker_outlasts_a_read_only_database_and_a_long_lock_without_asking_for_a_restart(
    rig, model, events
):
    def complains(words):
        def has_complaint():
            assert worker.is_live()
            return any(words in one for one in worker.health()["problems"])

        wait_for(has_complaint, f"a word of {words}")

    rig.topics()
    rig.send(days(events, 0, 10), size=50)
    worker = rig.worker(sabotage=["hurry"])
    wait_for(lambda: worker.health()["status"] != "absent", "the worker")
    assert worker.is_live()
    rig.drain()

    set_read_only(rig.settings.database_url, "on")
    rig.send(days(events, 10, 20), size=50)
    complains("read-only")
    set_read_only(rig.settings.database_url, "off")
    rig.engine.dispose()
    rig.drain()

    with rig.engine.connect() as connection:  # what a rebuild holds
        takeover.seize(connection, rig.settings.monitor)
        rig.send(days(events, 20, 30), size=50)
        complains("a rebuild has locked it")
        worker.judges("stopped", "no_worker")
        assert worker.is_live()
    assert assert_equals_replay(rig, model, days(events, 0, 30)) == 0
    worker.judges("watching")


@pytest.mark.slow
def test_a_consumer_that_stalls_in_silence_asks_for_a_restart(rig, events):
    rig.topics()
    rig.send(events[:10])
    worker = rig.worker(sabotage=["hurry", "starve"])
    wait_for(lambda: worker.health()["status"] != "absent" and not worker.is_live(), "/live to fail")
    wait_for(lambda: "router: work has waited for over 3 s" in worker.health()["problems"], "the cause")
    assert worker.metrics()["live"] == 0
    assert worker.health()["condition"]["state"] == "stopped"


def test_sigterm_ends_a_worker_that_is_compiling(rig):
    worker = rig.worker(sabotage=["compile"])
    wait_for(lambda: worker.entries(message="sabotage"), "the warm-up")
    assert worker.end() == 0
