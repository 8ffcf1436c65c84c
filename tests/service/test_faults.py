"""After each fault the alerts are those of an undisturbed run. long_faults.py strikes at random."""

import json
import signal

import pytest
from confluent_kafka import OFFSET_END, TopicPartition

from tests.service.rig import shared_out, wait_for
from tests.service.scene import Feeder, assert_equals_replay


def test_kill_inside_each_transaction_and_between_publishing_and_marking(rig, model, events):
    rig.topics()
    with Feeder(rig, events):
        for place in ("routing", "detecting", "publishing"):
            worker = rig.worker(sabotage=["kill", place])
            assert worker.process.wait(120) == -signal.SIGKILL
            if place == "routing":
                assert rig.rows("events") == []
            elif place == "detecting":
                assert rig.rows("alarm_revisions") == []
        unmarked = rig.reading().outbox
        assert len(rig.read("alerts")) == unmarked > 0
        rig.worker()
    assert assert_equals_replay(rig, model, events) == 0, "what the topic already had was sent again"
    assert rig.reading().monitor.accepted == len(events)


def test_workers_join_and_leave(rig, model, events):
    rig.topics()
    workers = [rig.worker().ready()]
    with Feeder(rig, events):
        for _ in range(2):
            rig.wait_for_progress()
            workers.append(rig.worker())
            wait_for(lambda: shared_out(*workers), "the partitions to be shared out")
        wait_for(lambda: all(one.metrics()["rows_scanned_total"] for one in workers), "all to work")
        (router,) = (worker for worker in workers if worker.health()["routing"])
        workers.remove(router)
        assert router.end() == 0
        rig.wait_for_progress()
        workers.pop().end(signal.SIGKILL)
        rig.wait_for_progress()
    assert_equals_replay(rig, model, events)


def test_a_commit_that_a_rebalance_overtakes_starts_no_other(rig, events):
    def members():
        (group,) = rig.admin.describe_consumer_groups([rig.settings.monitor]).values()
        return [member.member_id for member in group.result().members]

    rig.topics()
    worker = rig.worker(sabotage=["outdate"]).ready()
    before = members()
    rig.send(events[:100])
    wait_for(lambda: len(worker.entries(message="sabotage")) >= 3, "three commits")
    assert members() == before


@pytest.mark.slow
def test_a_worker_frozen_in_its_transaction_wakes_after_its_partitions_have_moved(rig, model, events):
    rig.topics()
    frozen = rig.worker(sabotage=["freeze", "detecting"])
    with Feeder(rig, events):
        wait_for(lambda: frozen.entries(message="sabotage"), "the worker to freeze")
        other = rig.worker()
        rig.wait_for_progress()
        assert shared_out(other)
        frozen.process.send_signal(signal.SIGCONT)
        wait_for(lambda: shared_out(frozen, other), "the woken worker to join again")
        rig.wait_for_progress()
    assert_equals_replay(rig, model, events)


def test_an_exception_in_an_agent_or_any_stage_loses_nothing(rig, model, events):
    rig.topics()
    rig.send(events, size=10)
    worker = rig.worker(sabotage=["raise", "agent", "routing", "detecting", "publishing"])
    assert assert_equals_replay(rig, model, events) == 0
    assert len(worker.entries(message="sabotage")) == 4
    failed = [entry["stage"] for entry in worker.entries(cause="RuntimeError('sabotage')", level="error")]
    assert sorted(failed) == ["detector", "relay", "router"]
    assert worker.ready().metrics()["failures_total"] == 3


@pytest.mark.slow
def test_servers_absent_at_start_and_restarted_under_load(
    own_rig, kafka_server, postgis_server, model, events
):
    rig = own_rig
    rig.topics()

    def complains(words):
        wait_for(lambda: any(words in one for one in worker.health()["problems"]), f"a word of {words}")

    postgis_server.stop()
    kafka_server.stop()
    worker, impatient = rig.worker(), rig.worker()
    complains("cannot use the database")
    wait_for(lambda: impatient.entries(message="waiting to start"), "the second worker to wait")
    assert impatient.end() == 0
    postgis_server.start()
    complains("Kafka at")
    kafka_server.start()
    worker.ready()

    with Feeder(rig, events):
        for server, words in ((postgis_server, "database"), (kafka_server, "Kafka")):
            rig.wait_for_progress()
            server.stop(crash=True)
            complains(words)
            server.start()
        rig.wait_for_progress()
    assert_equals_replay(rig, model, events)

    worker.ready()
    kafka_server.stop(crash=True)
    assert worker.end() == 0
    assert rig.engine.url.password not in worker.log


def delete_records(rig, topic, partition, before):
    wanted = [TopicPartition(rig.settings.topic(topic), partition, before)]
    (deletion,) = rig.admin.delete_records(wanted).values()
    deletion.result()


def test_offsets_lost_to_retention_are_reported_loudly(rig, model, events):
    rig.topics()
    rig.send(events[:1500])
    delete_records(rig, "events", 0, 100)  # before the monitor began, and so no loss
    worker = rig.worker()
    rig.drain()
    assert worker.end() == 0
    rig.send(events[1500:])
    delete_records(rig, "events", 0, 1700)
    worker = rig.worker()
    assert_equals_replay(rig, model, events[100:1500] + events[1700:])
    reason = "lost: Kafka deleted offsets 1500 to 1699 before they were read"
    assert worker.entries(level="error", message=reason, partition=0)
    assert [json.loads(message.value())["reason"] for message in rig.read("rejected")] == [reason]
    wait_for(lambda: worker.metrics().get("messages_lost_total") == 200, "the loss to be counted")


@pytest.mark.slow
def test_lost_tiles_records_come_from_the_database(rig, model, events):
    rig.topics(tiles=2)
    rig.send(events[:10])
    worker = rig.worker(sabotage=["kill", "detecting"])
    rig.drain()
    rig.send(events[10:], size=100)
    assert worker.process.wait(120) == -signal.SIGKILL
    for partition in range(2):
        delete_records(rig, "tiles", partition, OFFSET_END)
    worker = rig.worker()
    assert_equals_replay(rig, model, events)
    assert worker.entries(level="error", message="lost records of the tiles topic; the database has them")


def test_sigterm_sees_what_was_routed_through(rig, events):
    rig.topics()
    worker = rig.worker().ready()
    with Feeder(rig, events, per_second=200):
        wait_for(lambda: rig.rows("alarms"), "an alarm")
        assert worker.end() == 0
    reading = rig.reading()
    assert reading.drained
    assert 0 < reading.monitor.accepted == reading.routed[0] < len(events)
    assert rig.check_delivery() == 0
