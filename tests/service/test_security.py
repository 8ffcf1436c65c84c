import argparse
import logging
from dataclasses import replace

import pytest

from deploy.local import throwaway
from deploy.local.servers import Kafka
from detector.errors import StscoreError, UsageError
from stream_app import kafka, settings
from stream_app.service.health import logs
from stream_app.settings import Settings
from tests.service.rig import Rig
from tests.service.scene import assert_equals_replay


@pytest.fixture(scope="module")
def secured(kafka_server):
    """Only the local broker has SASL and TLS listeners."""
    if isinstance(kafka_server, Kafka):
        yield kafka_server
    else:
        with throwaway.local(Kafka) as server:
            yield server


def signed_in(server, protocol, mechanism="PLAIN", **more):
    certificate = str(server.certificate) if protocol == "SASL_SSL" else None
    login = {"sasl_mechanism": mechanism, "sasl_username": server.username, "sasl_password": server.password}
    return Settings(server.address(protocol), security_protocol=protocol, tls_ca=certificate, **login | more)


@pytest.mark.parametrize(
    ("protocol", "mechanism"), [("SASL_PLAINTEXT", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512")]
)
def test_both_clients_sign_in(
    secured, protocol, mechanism, postgis_url, monitor_name, model, model_path, events, tmp_path
):
    connection = signed_in(secured, protocol, mechanism, database_url=postgis_url, monitor=monitor_name)
    with Rig(connection, model_path, tmp_path) as rig:
        worker = rig.worker("--log-level", "debug").ready()
        rig.send(events[:600], size=100)
        assert_equals_replay(rig, model, events[:600])
        assert worker.end() == 0
        assert secured.password not in worker.log
        assert rig.engine.url.password not in worker.log


def test_a_wrong_password_ends_the_worker_and_is_not_shown(secured, monitor_name, model_path, tmp_path):
    connection = signed_in(
        secured, "SASL_PLAINTEXT", database_url=f"sqlite:///{tmp_path}/db", monitor=monitor_name
    )
    with Rig(connection, model_path, tmp_path) as rig:
        worker = rig.worker(STSCORE_SASL_PASSWORD="hunter2")
        assert worker.process.wait(120) == 1
    assert "cannot sign in to Kafka" in worker.log
    assert "hunter2" not in worker.log


def test_a_broker_that_no_trusted_authority_signed_is_refused(secured):
    with pytest.raises(StscoreError, match="verify failed"):
        kafka.ensure_topics(replace(signed_in(secured, "SASL_SSL"), tls_ca=None))


def test_logs_lose_passwords_in_every_field_and_spelling(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    login = {"security_protocol": "SASL_SSL", "sasl_username": "me", "sasl_password": 'hun"ter1'}
    connection = Settings(database_url="postgresql://me:hunter%2F2@localhost/x", **login)
    logs.configure(connection, "info")
    error = ValueError(f"hunter/2 {connection}")
    logging.getLogger("stscore.worker").error(
        '%s hun"ter1', connection.database_url, extra={"cause": error}, exc_info=error
    )
    logging.captureWarnings(False)
    logged = capsys.readouterr().err
    assert logged.count("***") == 4
    assert "hun" not in logged


def parsed(*words, **groups):
    parser = argparse.ArgumentParser()
    settings.add_options(parser, **groups)
    return settings.from_args(parser.parse_args(words))


def test_a_flag_wins_over_its_variable_and_unneeded_variables_are_ignored(monkeypatch):
    monkeypatch.setenv("STSCORE_MONITOR", "north")
    monkeypatch.setenv("STSCORE_BROKER", "not a broker")
    assert parsed(kafka=False).monitor == "north"
    assert parsed("--monitor", "south", "--broker", "a:1, [::1]:2").topic("alerts") == "south.alerts"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--monitor", "a b"], "cannot name a monitor"),
        (["--broker", "kafka://me:hunter2@host"], "HOST:PORT"),
        (["--broker", "host:99999"], "HOST:PORT"),
        (["--security-protocol", "tls"], "must be one of"),
        (["--security-protocol", "sasl_ssl", "--sasl-username", "me"], "STSCORE_SASL_PASSWORD"),
        (["--sasl-username", "me"], "needs --security-protocol"),
        (["--tls-ca", __file__], "need --security-protocol"),
        (["--security-protocol", "SSL", "--tls-ca", "absent.pem"], "no TLS file"),
        (["--security-protocol", "SSL", "--tls-cert", __file__], "go together"),
        (["--replication-factor", "0"], "--replication-factor: '0' is not a whole number"),
        (["--min-insync-replicas", "two"], "--min-insync-replicas: 'two' is not a whole number"),
        (["--replication-factor", "2", "--min-insync-replicas", "3"], "cannot be more than"),
        (["--session-timeout", "30000"], "--session-timeout: '30000' is not a duration"),
        (["--session-timeout", "30ms"], "--session-timeout must be from 1s to 300s"),
        (["--request-timeout", "1h"], "--request-timeout must be from 2s to 300s"),
        (["--request-timeout", "10s"], "longer than --session-timeout, which is 10s"),
        (["--idle-timeout", "3min", "--metadata-age", "180s"], "shorter than --idle-timeout"),
    ],
)
def test_settings_that_cannot_work_are_named(words, cause):
    with pytest.raises(UsageError, match=cause) as refusal:
        parsed(*words)
    assert "hunter2" not in str(refusal.value)
