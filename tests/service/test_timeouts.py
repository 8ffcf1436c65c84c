"""The options for timeouts reach both Kafka clients."""

import logging
from contextlib import closing
from dataclasses import replace

import pytest
from confluent_kafka import Consumer

from stream_app import kafka
from stream_app.settings import Settings
from tests.service.rig import wait_for
from tests.service.scene import assert_equals_replay
from tests.service.test_security import parsed

EVENT_HUBS = ["--session-timeout", "30s", "--request-timeout", "60s", "--idle-timeout", "3min"]


def times(config):
    return {name: value for name, value in config.items() if name.endswith(("_ms", ".ms"))}


def test_the_defaults():
    assert times(kafka.aiokafka_config(Settings())) == {
        "session_timeout_ms": 10_000,
        "rebalance_timeout_ms": 10_000,
        "heartbeat_interval_ms": 1000,
        "request_timeout_ms": 15_000,
        "connections_max_idle_ms": 540_000,
        "metadata_max_age_ms": 30_000,
    }
    member = times(kafka.member_config(Settings(), "group"))
    assert member == {"reconnect.backoff.max.ms": 2000, "session.timeout.ms": 10_000}


def test_the_options_for_event_hubs_give_what_microsoft_recommends(monkeypatch):
    monkeypatch.setattr(kafka, "Producer", dict)
    settings = parsed(*EVENT_HUBS)
    assert times(kafka.aiokafka_config(settings)) == {
        "session_timeout_ms": 30_000,
        "rebalance_timeout_ms": 30_000,
        "heartbeat_interval_ms": 3000,
        "request_timeout_ms": 60_000,
        "connections_max_idle_ms": 180_000,
        "metadata_max_age_ms": 30_000,
    }
    shared = {
        "socket.timeout.ms": 60_000,
        "socket.keepalive.enable": True,
        "connections.max.idle.ms": 180_000,
        "metadata.max.age.ms": 90_000,
    }
    assert (shared | {"request.timeout.ms": 60_000}).items() <= kafka.producer(settings).items()
    assert (shared | {"session.timeout.ms": 30_000}).items() <= kafka.member_config(settings, "group").items()


@pytest.mark.parametrize(
    ("name", "value", "age"), [("IDLE_TIMEOUT", "20s", 10), ("METADATA_AGE", "2min", 120)]
)
def test_the_age_of_metadata_is_given_or_stays_below_the_idle_time(monkeypatch, name, value, age):
    monkeypatch.setenv(f"STSCORE_{name}", value)
    assert kafka.aiokafka_config(parsed())["metadata_max_age_ms"] == age * 1000
    assert kafka.client_config(parsed())["metadata.max.age.ms"] == age * 1000


@pytest.mark.parametrize(
    "flags",
    [
        "--session-timeout 1s --request-timeout 2s --idle-timeout 2s --metadata-age 1s",
        "--session-timeout 299s --request-timeout 5min --idle-timeout 1d --metadata-age 1h",
    ],
)
def test_librdkafka_takes_the_least_and_the_most_without_a_warning(broker, caplog, flags):
    settings = replace(parsed(*flags.split()), broker=broker)
    with (
        caplog.at_level(logging.WARNING),
        closing(Consumer(kafka.member_config(settings, "group"))) as consumer,
    ):
        for client in (consumer, kafka.producer(settings)):
            client.list_topics(timeout=30)
            client.poll(0)
    assert "CONFWARN" not in caplog.text


@pytest.mark.slow
def test_a_worker_joins_its_group_with_the_session_that_it_is_given(rig, model, events):
    refused = rig.worker("--session-timeout", "2s")  # a broker allows no less than six
    wait_for(lambda: "InvalidSessionTimeout" in refused.log, "the broker's refusal")
    refused.end()
    rig.worker(*EVENT_HUBS).ready()
    rig.send(events[:600], size=100)
    assert_equals_replay(rig, model, events[:600])
