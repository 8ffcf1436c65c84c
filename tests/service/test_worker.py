import json

import numpy as np
import pytest
from confluent_kafka import ConsumerGroupTopicPartitions
from sqlalchemy import text

from detector.events import Event
from detector.units import DAY
from stream_app import kafka
from stream_app.settings import Settings
from stream_app.store.writes import now
from tests.service import scene
from tests.service.rig import Rig, wait_for
from tests.service.scene import assert_equals_replay, assert_levels_as_replay


def test_alerts_equal_replay_across_a_restart(
    broker, database_url, monitor_name, model, model_path, events, tmp_path
):
    with Rig(Settings(broker, database_url, monitor_name), model_path, tmp_path) as rig:
        first = rig.worker().ready()  # sets up the topics and the empty database
        assert "in a quiet place" in rig.rows("sensitivities")[0].words
        rig.send(events[:2000])
        rig.drain()
        assert first.end() == 0
        reading = rig.reading()
        assert reading.drained
        assert {row.checkpoint for row in rig.rows("shards")} == {reading.monitor.next_batch}
        assert rig.rows("batches") == rig.rows("reports") == []
        assert {entry["level"] for entry in first.entries(logger="stscore.worker")} == {"info"}

        rig.worker()
        rig.send(events[2000:], size=70)
        assert assert_equals_replay(rig, model, events) == 0
        assert rig.reading().monitor.accepted == len(events)
        assert_levels_as_replay(rig, model, events)


def test_what_an_operator_sees(rig, model, events):
    worker = rig.worker("--quiet-after", "3s").ready()
    last = events[1199].time
    sent = [*events[:1200], *scene.named(scene.swarm(last + 1, 11.0, 45.0, seed=9, days=1), "s")]
    rig.send([*sent, Event(last - DAY, 44.5, 10.5, 2.0), Event(last - 30 * DAY, 44.5, 10.5, 2.0)], size=100)
    rig.drain()
    wait_for(lambda: worker.health()["feed"] == "quiet", "the feed to count as quiet")
    assert worker.health()["status"] == "ok"
    assert worker.entries(message="the feed has gone quiet", level="warning", monitor=rig.settings.monitor)
    assert {entry["id"] for entry in worker.entries(message="alert")} == {one["id"] for one in rig.stored()}

    metrics = worker.metrics()
    open_alarms = [row for row in rig.rows("alarms") if row.status in ("opened", "updated")]
    assert metrics["open_alarms"] == len(open_alarms) > 0
    assert metrics["statistic_over_threshold"] > 1
    assert metrics["events_total"] == len(sent) + 1
    assert metrics["events_rejected_total"] == metrics["events_late_total"] == metrics["feed_quiet"] == 1
    assert metrics["lag_messages"] == metrics["outbox_depth"] == metrics["messages_lost_total"] == 0
    assert metrics["newest_event_age_seconds"] == pytest.approx((now() - sent[-1].time) / 1000, abs=86400)
    assert worker.get("/")[0] == 404

    with rig.engine.connect() as connection:
        inside = connection.scalar(
            text(
                "SELECT count(*) FROM alarms JOIN events ON ST_Intersects(region, point) "
                "WHERE status IN ('opened', 'updated') AND id LIKE 's%'"
            )
        )
    assert inside > 20
    headers = dict(rig.read("alerts")[0].headers())
    assert (headers["ce_specversion"], headers["ce_type"]) == (b"1.0", b"stscore.alarm.opened")
    (group,) = rig.admin.list_consumer_group_offsets(
        [ConsumerGroupTopicPartitions(rig.settings.monitor)]
    ).values()
    committed = {tp.topic: tp.offset for tp in group.result().topic_partitions}
    assert committed[rig.settings.topic("events")] == rig.reading().routed[0]

    rig.send([Event(sent[-1].time + 1, 44.5, 10.5)])
    wait_for(lambda: worker.entries(message="the feed is back"), "the feed to count as alive")


POISON = {
    b"": "empty",
    b"\xff\xfe\x00": "",
    b"not json": "JSON",
    b"[" * 100_000: "",
    b"17": "",
    b'{"time": "2017-12-01T00:00:00Z", "latitude": 95, "longitude": 11}': "latitude",
    b'{"time": "2017-12-01T00:00:00Z", "latitude": 45}': "longitude",
    b'{"time": "2017-12-01T00:00:00Z", "latitude": 45, "longitude": 11, "id": "a\\u0000b"}': "id",
    b'{"time": "2017-12-01T00:00:00Z", "latitude": 45, "longitude": 11, "id": "\\ud800"}': "",
    b'{"time": "2017-12-01T00:00:00Z", "latitude": 45, "longitude": 11, "id": "%s"}' % (b"x" * 9000): "id",
    b'{"time": "2999-01-01T00:00:00Z", "latitude": 45, "longitude": 11}': "future",
    b'{"time": 1e300, "latitude": 45, "longitude": 11}': "time",
}


def test_poison_is_rejected_with_its_reason_and_stops_nothing(rig, model, events):
    rig.topics()
    rig.send(events[:1000], size=50)
    for value in POISON:
        rig.send_raw(value)
        rig.send_raw(value, topic="tiles")
    rig.send(events[1000:], size=50)
    worker = rig.worker()
    assert_equals_replay(rig, model, events)
    rejected = [json.loads(message.value()) for message in rig.read("rejected")]
    assert [one["offset"] for one in rejected] == list(range(20, 20 + len(POISON)))
    for one, words in zip(rejected, POISON.values(), strict=True):
        assert one["reason"]
        assert words in one["reason"]
    assert rejected[2]["message"] == "not json"
    assert worker.metrics()["failures_total"] == 0


def test_odd_but_usable_events_are_stored_as_they_came(rig, events):
    rig.topics()
    time, long_id = (
        events[0].time,
        "".join(map(chr, np.random.default_rng(0).integers(0x20000, 0x2A000, 512))),
    )
    ids = ["'); DROP TABLE events; --", '\\"{%s}:name', long_id]
    sent = [Event(time + at, 90 - 180 * (at % 2), 180.0, 1.1 + 2.2, 1e-300, id) for at, id in enumerate(ids)]
    rig.send([*sent, Event(-60_000_000_000_000, 45, 11)])
    rig.worker()
    rig.drain()
    stored = [(row.time, row.latitude, row.mag, row.depth, row.id) for row in rig.rows("events")]
    assert sorted(stored) == [(one.time, one.latitude, one.mag, one.depth, one.id) for one in sent]


def test_transactional_and_compressing_producers(rig, model, events):
    rig.topics()
    rig.worker()
    for part, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        options = {"transactional.id": rig.settings.monitor + codec, "compression.type": codec}
        producer = kafka.producer(rig.settings, **options)
        producer.init_transactions(60)
        share = events[part * len(events) // 4 : (part + 1) * len(events) // 4]
        producer.begin_transaction()
        rig.send(share, producer=producer)
        producer.commit_transaction(60)
        producer.begin_transaction()
        rig.send(scene.named(scene.swarm(share[-1].time, 11, 45, seed=part), "aborted"), producer=producer)
        producer.abort_transaction(60)
    assert_equals_replay(rig, model, events)
    assert rig.reading().monitor.lost == 0


@pytest.mark.slow
def test_a_batch_too_large_for_a_record(rig, model, events):
    rig.topics(tiles=1)
    many = scene.named(events[:400] + scene.background(600, events[400].time, seed=5))
    producer = kafka.producer(rig.settings, **{"compression.type": "zstd", "message.max.bytes": 16 << 20})
    rig.send(many, size=len(many), producer=producer)
    rig.worker()
    assert_equals_replay(rig, model, many)
    assert max(len(message.value()) for message in rig.read("tiles")) < 100
