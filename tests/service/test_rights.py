"""A worker that Kafka refuses names the cause, and carries on once it is let in."""

import pytest

from deploy.local import throwaway
from stream_app.settings import Settings
from tests.service.rig import Rig, wait_for
from tests.service.rights import NEEDED, GuardedKafka, Rights, stranger_in_the_group
from tests.service.scene import assert_equals_replay, days
from tests.service.test_restore import assert_only_the_shock_is_news, published, restore, use_up_revisions


@pytest.fixture
def guarded(postgis_url, monitor_name, model_path, tmp_path):
    with (
        throwaway.local(GuardedKafka) as server,
        Rig(Settings(server.address(), postgis_url, monitor_name), model_path, tmp_path) as rig,
    ):
        yield rig, Rights(rig, server)


def complains(worker, words):
    wait_for(lambda: any(words in one for one in worker.health()["problems"]), f"a word of {words}")


def test_a_worker_names_each_missing_right_and_recovers_when_it_is_granted(guarded, model, events):
    rig, rights = guarded
    rig.topics()
    rights.grant(*NEEDED[1:])
    worker = rights.worker(sabotage=["hurry"])
    complains(worker, f"denies access to the consumer group {rig.settings.monitor}")
    rights.grant(NEEDED[0])
    rig.send(days(events, 0, 30), size=50)
    rig.drain()

    for right, words, first in (
        (NEEDED[0], "the consumer group", 30),
        (NEEDED[1], rig.settings.topic("events"), 45),
    ):
        worker.ready()
        rights.revoke(right)
        complains(worker, words)
        rig.send(days(events, first, first + 15), size=50)
        rights.grant(right)
        rig.drain()

    worker.ready()
    rights.revoke(("alerts", "WRITE"))  # with no alert to publish, so only asking shows it
    assert rig.settings.topic("alerts") in worker.judges("blind", "unpublished")
    assert worker.is_live()
    rights.grant(("alerts", "WRITE"))

    worker.ready()
    rights.revoke(("rejected", "WRITE"))
    rig.send_raw(b"not json")
    rig.send(days(events, 60), size=50)
    complains(worker, f"the messages for {rig.settings.topic('rejected')}")
    end = len(events)
    wait_for(
        lambda: (now := rig.reading()).monitor.accepted == end and not now.unfolded and now.outbox == 1,
        "alerts",
    )
    assert rig.check_delivery() == 0
    rights.grant(("rejected", "WRITE"))
    assert assert_equals_replay(rig, model, events) == 0
    assert [one["message"] for one in rig.rejections()] == ["not json"]
    assert worker.log.count(f"Kafka denies Read on {rig.settings.topic('alerts')}") == 1
    assert worker.metrics()["alerts_read_denied"] == 1
    assert worker.ready().end() == 0


@pytest.mark.slow
def test_a_worker_that_may_read_the_alerts_recovers_them(guarded, model, events):
    rig, rights = guarded
    rig.topics()
    rights.grant(*NEEDED, ("alerts", "READ"))
    worker = rights.worker()
    backup, great = use_up_revisions(rig, events)
    before = published(rig)
    restore(rig, backup)
    rig.send([great])
    assert_only_the_shock_is_news(rig, model, events, before, great)
    assert worker.metrics()["alerts_read_denied"] == 0

    rights.revoke(("alerts", "READ"))
    rig.send(days(events, 15, 30), size=50)
    wait_for(lambda: worker.metrics()["alerts_read_denied"], "the denial")
    rights.grant(("alerts", "READ"))
    wait_for(lambda: not worker.metrics()["alerts_read_denied"], "another try")


def test_another_client_in_the_group_is_named_and_outlasted(rig, model, events):
    rig.topics()
    rig.send(days(events, 0, 40), size=50)
    with stranger_in_the_group(rig):
        worker = rig.worker()
        complains(worker, "another kind of client uses the consumer group")
    assert_equals_replay(rig, model, days(events, 0, 40))
    worker.ready()
