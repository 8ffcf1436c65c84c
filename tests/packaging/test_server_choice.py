"""The tests take their servers from a Docker engine only where they can reach them. The engine is a mock."""

import socketserver
import tempfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import pytest
import yaml
from testcontainers.core.config import testcontainers_config

from deploy.local import containers
from deploy.local.install import ServiceError


class EngineRequest(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"OK" if self.path.endswith("/_ping") else b'{"ApiVersion": "1.45"}')

    def log_message(self, *_):
        pass


@contextmanager
def mock_engine(kind, address):
    with kind(address, EngineRequest) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture(autouse=True)
def engine(monkeypatch, tmp_path):
    """On a socket of its own, and on a machine that is no container."""
    for name in (
        "STSCORE_TEST_SERVERS",
        "DOCKER_TLS_VERIFY",
        "DOCKER_CERT_PATH",
        *containers.CONTAINER_VARIABLES,
    ):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(
        containers, "CONTAINER_FILES", [tmp_path / one.name for one in containers.CONTAINER_FILES]
    )
    monkeypatch.setattr(testcontainers_config, "tc_properties", {})
    monkeypatch.setenv("no_proxy", "*")
    # A socket's path must be shorter than `tmp_path` may be.
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("DOCKER_HOST", f"unix://{folder}/socket")
        with mock_engine(socketserver.UnixStreamServer, f"{folder}/socket") as server:
            yield server


def test_an_engine_on_this_machine_is_used(engine):
    assert containers.uses_containers()
    assert engine.asked[-1].endswith("/_ping")


@pytest.mark.parametrize("sign", [".dockerenv", ".containerenv", "container", "KUBERNETES_SERVICE_HOST"])
def test_the_hosts_engine_is_used_from_a_container_only_by_choice(sign, engine, monkeypatch, tmp_path):
    if sign.startswith("."):
        (tmp_path / sign).touch()
    else:
        monkeypatch.setenv(sign, "set")
    assert (containers.uses_containers(), engine.asked) == (False, [])
    monkeypatch.setenv("STSCORE_TEST_SERVERS", "containers")
    assert containers.uses_containers()


@pytest.mark.parametrize("named_by", ["variable", "properties"])
def test_an_engine_across_a_network_is_used_only_by_choice(named_by, engine, monkeypatch):
    """Even on loopback, which may be a tunnel."""
    with mock_engine(socketserver.TCPServer, ("127.0.0.1", 0)) as remote:
        address = f"tcp://127.0.0.1:{remote.server_address[1]}"
        if named_by == "variable":
            monkeypatch.setenv("DOCKER_HOST", address)
        else:
            testcontainers_config.tc_properties["tc.host"] = address
        assert (containers.uses_containers(), remote.asked) == (False, [])
        monkeypatch.setenv("STSCORE_TEST_SERVERS", "containers")
        assert containers.uses_containers()
        assert (bool(remote.asked), engine.asked) == (True, [])


def test_the_workflow_chooses_local_servers(engine, monkeypatch):
    workflow = yaml.safe_load((Path(__file__).parents[2] / ".github/workflows/ci.yml").read_text())
    for name, value in workflow["jobs"]["test"]["env"].items():
        monkeypatch.setenv(name, value)
    assert (containers.uses_containers(), engine.asked) == (False, [])


def test_a_choice_that_cannot_be_met_is_an_error(engine, monkeypatch):
    Path(engine.server_address).unlink()
    assert not containers.uses_containers()
    for choice, words in (("containers", "no Docker engine answers"), ("docker", "containers or local")):
        monkeypatch.setenv("STSCORE_TEST_SERVERS", choice)
        with pytest.raises(ServiceError, match=words):
            containers.uses_containers()
