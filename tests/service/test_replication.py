"""The topics that stscore creates bear the loss of a broker, and those that would not are named."""

from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, NewTopic

from deploy.local import throwaway
from deploy.local.servers import HOST, free_ports
from detector.errors import StscoreError
from stream_app import kafka
from stream_app.replication import Replication, read_replication
from stream_app.settings import Settings
from tests.service.rig import Rig, wait_for
from tests.service.rights import NEEDED, GuardedCluster, Rights
from tests.service.scene import assert_equals_replay, days
from tests.service.test_security import signed_in


def admin_of(settings):
    return AdminClient(kafka.client_config(settings))


def reading(settings, topic):
    """Waits for the topic, since brokers learn of it one by one."""

    def read():
        try:
            return read_replication(admin_of(settings), [topic], 5).get(topic)
        except kafka.BrokerUnavailable:
            return None

    return wait_for(read, f"a reading of {topic}")


def test_a_single_broker_gets_one_replica_and_no_warning(rig):
    rig.topics()
    topics = [rig.settings.topic(name) for name in kafka.PARTITIONS]
    found = read_replication(rig.admin, [*topics, rig.settings.topic("absent")], 30)
    assert found == dict.fromkeys(topics, Replication(replicas=1, in_sync=1, least_in_sync=1, risk=None))


@pytest.mark.parametrize("option", ["replication_factor", "min_insync_replicas"])
def test_more_replicas_than_brokers_are_refused_and_no_topic_is_made(rig, option):
    with pytest.raises(StscoreError, match=f"with --{option.replace('_', '-')} 2: .*only 1 broker"):
        kafka.ensure_topics(replace(rig.settings, **{option: 2}), timeout=60)
    assert not [name for name in rig.admin.list_topics(timeout=30).topics if rig.settings.monitor in name]


def test_no_client_makes_the_broker_create_a_topic(rig):
    topics = [rig.settings.topic(name) for name in kafka.PARTITIONS]
    with closing(Consumer(kafka.client_config(rig.settings) | {"group.id": "reader"})) as consumer:
        for client in (rig.admin, rig.producer, consumer):
            client.list_topics(topics[0], timeout=30)
    careless = AdminClient({"bootstrap.servers": rig.settings.broker})
    assert read_replication(careless, topics[:2], 30) == {}
    careless.list_topics(topics[2], timeout=30)  # so the broker does create topics, and has had the time
    wait_for(lambda: topics[2] in rig.admin.list_topics(timeout=30).topics, "an automatic topic")
    assert rig.admin.list_topics(timeout=30).topics.keys() & set(topics) == {topics[2]}


def test_a_reading_fails_while_kafka_is_away():
    with pytest.raises(kafka.BrokerUnavailable, match="does not answer"):
        read_replication(admin_of(Settings(f"{HOST}:{free_ports(1)[0]}")), ["a"], 0.2)


def answer(value=None, refusal=None):
    future = Future()
    if refusal:
        future.set_exception(KafkaException(KafkaError(refusal, "refused")))
    else:
        future.set_result(value)
    return future


class ImitatedCluster:
    """An admin client, for clusters that are too large to start here or have a policy for new topics."""

    def __init__(self, brokers, usual=(1, 1), tells=True, allows=lambda replicas, in_sync: True):
        self._brokers, self._usual, self._tells, self._allows = brokers, usual, tells, allows
        self.made = {}

    def poll(self, _):
        pass

    def list_topics(self, timeout):
        topics = dict.fromkeys(self.made, SimpleNamespace(partitions={0: None}))
        return SimpleNamespace(topics=topics, controller_id=1)

    def describe_configs(self, resources, request_timeout):
        names = ("default.replication.factor", "min.insync.replicas")
        values = {name: SimpleNamespace(value=str(n)) for name, n in zip(names, self._usual, strict=True)}
        return {resources[0]: answer(values, not self._tells and KafkaError.CLUSTER_AUTHORIZATION_FAILED)}

    def create_topics(self, topics, request_timeout):
        return {topic.topic: answer(refusal=self._create(topic)) for topic in topics}

    def _create(self, topic):
        replicas = self._usual[0] if topic.replication_factor == -1 else topic.replication_factor
        in_sync = int(topic.config.get("min.insync.replicas", self._usual[1]))
        if replicas > self._brokers:
            return KafkaError.INVALID_REPLICATION_FACTOR
        if not self._allows(replicas, in_sync):
            return KafkaError.POLICY_VIOLATION
        self.made[topic.topic] = replicas, in_sync
        return None


@pytest.mark.parametrize(
    ("cluster", "options", "expected"),
    [
        ({"brokers": 2}, {}, (2, 1)),
        ({"brokers": 9}, {}, (3, 2)),
        ({"brokers": 9, "tells": False}, {}, (3, 2)),
        ({"brokers": 9, "usual": (5, 3)}, {}, (5, 3)),
        ({"brokers": 9, "usual": (1, 3)}, {}, (4, 3)),
        ({"brokers": 1, "usual": (3, 2)}, {}, (1, 1)),
        ({"brokers": 9, "usual": (5, 3)}, {"replication_factor": 2, "min_insync_replicas": 1}, (2, 1)),
        ({"brokers": 9}, {"replication_factor": 1}, (1, 1)),
        ({"brokers": 9}, {"min_insync_replicas": 3}, (4, 3)),
        ({"brokers": 3}, {"min_insync_replicas": 3}, (3, 3)),
        ({"brokers": 9, "allows": lambda replicas, _: replicas <= 2}, {}, (2, 1)),
        ({"brokers": 9, "allows": lambda _, in_sync: in_sync == 1}, {}, (3, 1)),
        ({"brokers": 9, "usual": (4, 2), "tells": False, "allows": lambda count, _: count == 4}, {}, (4, 2)),
        ({"brokers": 9, "allows": lambda replicas, _: replicas == 3}, {"replication_factor": 4}, None),
        ({"brokers": 9, "allows": lambda _, in_sync: in_sync == 1}, {"min_insync_replicas": 2}, None),
    ],
)
def test_new_topics_are_as_safe_as_the_cluster_allows_and_options_are_never_changed(
    monkeypatch, cluster, options, expected
):
    imitation = ImitatedCluster(**cluster)
    monkeypatch.setattr(kafka, "AdminClient", lambda _: imitation)
    if expected:
        kafka.ensure_topics(Settings(**options))
        assert list(imitation.made.values()) == [expected] * len(kafka.PARTITIONS)
    else:
        with pytest.raises(StscoreError, match=r"would not create the topic stscore\.alerts with --"):
            kafka.ensure_topics(Settings(**options))
        assert not imitation.made


@pytest.fixture(scope="module")
def cluster():
    with throwaway.local(GuardedCluster) as started:
        yield started


@pytest.fixture
def on_three(cluster, postgis_url, monitor_name, model_path, tmp_path):
    with Rig(Settings(cluster.address(), postgis_url, monitor_name), model_path, tmp_path) as rig:
        yield rig
        cluster.start()


def whole(rig):
    topics = map(rig.settings.topic, kafka.PARTITIONS)
    wait_for(lambda: all(reading(rig.settings, one).in_sync == 3 for one in topics), "all replicas")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("replicas", "least", "effective", "advice"),
    [
        (1, 2, 1, "can stop it: raise it to 3"),
        (2, 1, 1, "a single copy: raise it to 3"),
        (3, 1, 1, "can lose them with it: set its min.insync.replicas to 2"),
        (3, 3, 3, "stops it: set its min.insync.replicas to 2"),
    ],
)
def test_a_topic_that_is_less_safe_than_it_could_be_has_a_warning(
    on_three, replicas, least, effective, advice
):
    topic = on_three.settings.topic("events")
    wanted = NewTopic(topic, 3, replicas, config={"min.insync.replicas": str(least)})
    on_three.admin.create_topics([wanted])[topic].result()
    found = reading(on_three.settings, topic)
    assert (found.replicas, found.in_sync, found.least_in_sync) == (replicas, replicas, effective)
    assert topic in found.risk
    assert advice in found.risk
    on_three.send_raw(b"{}")
    assert on_three.producer.flush(60) == 0
    assert len(on_three.read("events")) == 1


@pytest.mark.slow
def test_topics_that_are_made_while_a_broker_is_down_get_a_replica_on_it(cluster, on_three):
    rig, strict = on_three, replace(on_three.settings, min_insync_replicas=3)
    lone = rig.settings.topic("rejected")
    rig.admin.create_topics([NewTopic(lone, 3, 1)])[lone].result()
    cluster.brokers[2].stop()
    kafka.ensure_topics(strict, {"alerts": 1}, timeout=60)
    rig.topics()
    assert reading(rig.settings, rig.settings.topic("tiles")) == Replication(3, 2, 2, None)
    refusing = reading(rig.settings, rig.settings.topic("alerts"))
    assert (refusing.in_sync, refusing.least_in_sync) == (2, 3)
    assert reading(rig.settings, lone).in_sync == 0
    assert "on 3 brokers" in reading(rig.settings, lone).risk
    cluster.start()
    wait_for(lambda: reading(rig.settings, rig.settings.topic("tiles")).in_sync == 3, "the third replica")


@pytest.mark.slow
def test_a_workers_own_topics_survive_the_loss_of_each_broker(cluster, on_three, model, events):
    rig, rights = on_three, Rights(on_three, cluster)
    rights.grant(*NEEDED, *((name, "CREATE") for name in kafka.PARTITIONS))
    worker = rights.worker().ready()
    tiles = rig.settings.topic("tiles")
    assert reading(rig.settings, tiles) == Replication(3, 3, 2, None)
    assert reading(signed_in(cluster, "SASL_SSL"), tiles) == Replication(3, 3, None, None)
    for number, broker in enumerate(cluster.brokers):
        whole(rig)
        rig.send(days(events, 50 * number, 50 * number + 10), size=20)
        published = len(rig.read("alerts"))
        broker.stop(crash=True)
        rig.send(days(events, 50 * number + 10, 50 * number + 50), size=20)
        rig.drain(240)
        assert len(rig.read("alerts")) > published
        broker.start()
    assert_equals_replay(rig, model, days(events, 0, 150))
    assert worker.end() == 0


@pytest.mark.slow
def test_a_worker_warns_of_an_unsafe_topic_and_is_blind_while_it_takes_no_writes(cluster, on_three):
    rig, alerts = on_three, on_three.settings.topic("alerts")
    kafka.ensure_topics(replace(rig.settings, min_insync_replicas=3), {"alerts": 1}, timeout=60)
    worker = rig.worker(sabotage=["hurry"]).ready()
    whole(rig)
    (warning,) = worker.entries(level="warning", topic=alerts)
    assert "set its min.insync.replicas to 2" in warning["message"]
    assert worker.metrics()["topic_at_risk"] == 1
    cluster.brokers[2].stop()
    assert "it needs 3 replicas in sync, and has 2" in worker.judges("blind", "unpublished")
    cluster.start()
    worker.ready()
