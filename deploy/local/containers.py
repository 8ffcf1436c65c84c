"""The same two servers through testcontainers, for machines with a Docker engine."""

import os
import platform
import secrets
import time
from contextlib import closing
from pathlib import Path

import docker
from testcontainers.core.container import DockerContainer
from testcontainers.core.docker_client import get_docker_host

from deploy.local.install import ServiceError
from deploy.local.servers import HOST, free_ports

KAFKA_IMAGE, POSTGIS_IMAGE = "apache/kafka:4.1.1", "postgis/postgis:17-3.5"

# What Docker, Podman, systemd-nspawn, LXC and Kubernetes leave in their containers.
CONTAINER_FILES = Path("/.dockerenv"), Path("/run/.containerenv"), Path("/run/systemd/container")
CONTAINER_VARIABLES = "container", "KUBERNETES_SERVICE_HOST"


def uses_containers() -> bool:
    """Whether to run the servers in containers: as STSCORE_TEST_SERVERS says, or else if Docker is local.

    Containers publish their ports on the loopback of the engine's machine. Those cannot be reached if the
    engine is remote, or from inside a container that uses its host's socket.
    """
    choice = os.environ.get("STSCORE_TEST_SERVERS", "")
    if choice not in ("", "containers", "local"):
        raise ServiceError(f"STSCORE_TEST_SERVERS must be containers or local, not {choice!r}")
    if choice == "local" or (not choice and _is_in_container()):
        return False
    address = get_docker_host() or docker.constants.DEFAULT_UNIX_SOCKET
    if not choice:
        return address.startswith(("unix://", "http+unix://")) and _pings(address)
    if not _pings(address):
        raise ServiceError("STSCORE_TEST_SERVERS is containers, but no Docker engine answers")
    return True


def _is_in_container() -> bool:
    return any(map(Path.exists, CONTAINER_FILES)) or any(map(os.environ.get, CONTAINER_VARIABLES))


def _pings(address: str) -> bool:
    try:
        variables = os.environ | {"DOCKER_HOST": address}
        with closing(docker.from_env(timeout=5, environment=variables, use_ssh_client=True)) as client:
            return bool(client.ping())
    except (docker.errors.DockerException, OSError):
        return False


def postgis_image() -> str:
    """The official image, unless the variable POSTGIS_IMAGE names another, as on ARM it must."""
    if image := os.environ.get("POSTGIS_IMAGE"):
        return image
    if platform.machine().lower() in ("arm64", "aarch64"):
        raise ServiceError(
            f"{POSTGIS_IMAGE} is built for amd64 only. Name an image for ARM, "
            "such as POSTGIS_IMAGE=imresamu/postgis:17-3.5; see docs/install.md"
        )
    return POSTGIS_IMAGE


class _Container:
    """Keeps its port and data when it is stopped and started again, like the local servers."""

    def __init__(
        self, image: str, inner_port: int, port: int, environment: dict[str, str], ready: str
    ) -> None:
        self._definition = DockerContainer(image, env=environment)
        self._definition.ports[f"{inner_port}/tcp"] = (HOST, port)  # type: ignore[assignment]
        self._ready = ready.encode()
        self._container: docker.models.containers.Container | None = None

    def start(self) -> None:
        starts = 0
        if self._container is None:
            self._container = self._definition.start().get_wrapped_container()
        else:
            self._container.reload()
            if self._container.status == "running":
                return
            starts = self._container.logs().count(self._ready)
            self._container.start()
        deadline = time.monotonic() + 180
        while self._container.logs().count(self._ready) == starts:
            if time.monotonic() > deadline:
                raise ServiceError(f"a container did not start:\n{self._container.logs(tail=30).decode()}")
            time.sleep(0.5)
        time.sleep(1)  # PostgreSQL listens a moment before it lets anyone in

    def stop(self, crash: bool = False) -> None:
        if self._container:
            self._container.stop(timeout=0 if crash else 60)

    def remove(self) -> None:
        if self._container:
            self._definition.stop()


class KafkaContainer(_Container):
    def __init__(self) -> None:
        (self._port,) = free_ports(1)
        environment = {
            "KAFKA_NODE_ID": "1",
            "KAFKA_PROCESS_ROLES": "broker,controller",
            "KAFKA_LISTENERS": f"PLAINTEXT://:{self._port},CONTROLLER://:9093",
            "KAFKA_ADVERTISED_LISTENERS": f"PLAINTEXT://{self.address()}",
            "KAFKA_LISTENER_SECURITY_PROTOCOL_MAP": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "KAFKA_CONTROLLER_LISTENER_NAMES": "CONTROLLER",
            "KAFKA_CONTROLLER_QUORUM_VOTERS": "1@localhost:9093",
            "KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR": "1",
            "KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
            "KAFKA_TRANSACTION_STATE_LOG_MIN_ISR": "1",
            "KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS": "0",
        }
        super().__init__(KAFKA_IMAGE, self._port, self._port, environment, "Kafka Server started")

    def address(self) -> str:
        return f"{HOST}:{self._port}"


class PostgisContainer(_Container):
    def __init__(self) -> None:
        (port,), password = free_ports(1), secrets.token_hex(12)
        self.url = f"postgresql://stscore:{password}@{HOST}:{port}/postgres"
        environment = {"POSTGRES_USER": "stscore", "POSTGRES_PASSWORD": password}
        # The server that the image runs first, to set itself up, has no TCP port.
        super().__init__(postgis_image(), 5432, port, environment, "listening on IPv4")
