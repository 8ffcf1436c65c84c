"""The servers. Each keeps its ports and data in a folder, so it can be stopped and started again."""

import base64
import contextlib
import json
import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from deploy.local.install import ServiceError, kafka_jars, postgres_programs, run

HOST = "127.0.0.1"
_LISTENERS = ("PLAINTEXT", "SASL_PLAINTEXT", "SASL_SSL", "CONTROLLER")


def free_ports(count: int) -> list[int]:
    """Unused ports below the ephemeral range, where an outgoing connection could take a stopped server's."""
    ports: set[int] = set()
    while len(ports) < count:
        port = 15000 + secrets.randbelow(15000)
        with contextlib.suppress(OSError), socket.create_server((HOST, port)):
            ports.add(port)
    return list(ports)


def _remembered(folder: Path, *port_names: str) -> dict[str, Any]:
    path = folder / "server.json"
    if not path.exists():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        ports = dict(zip(port_names, free_ports(len(port_names)), strict=True))
        path.write_text(json.dumps(ports | {"password": secrets.token_hex(12)}))
    return json.loads(path.read_text())


def _port_name(listener: str, node: int) -> str:
    return listener if node == 1 else f"{listener}-{node}"


def kafka_pid(folder: Path) -> int | None:
    """The pid of the node in this folder, or None if it has ended. It checks for a reused pid."""
    path = folder / "pid"
    if not path.exists():
        return None
    pid = path.read_text()
    shown = subprocess.run(["ps", "-ww", "-o", "args=", "-p", pid], text=True, capture_output=True)
    return int(pid) if str(folder / "server.properties") in shown.stdout else None


class Kafka:
    """One KRaft node with three listeners: open, SASL, and SASL over TLS.

    The `nodes` of a cluster are given the same folder, which holds their ports, password and certificate.
    """

    username = "stscore"

    def __init__(self, folder: Path, node: int = 1, nodes: int = 1) -> None:
        self.node, self._nodes = node, range(1, nodes + 1)
        self._saved = _remembered(folder, *(_port_name(name, n) for name in _LISTENERS for n in self._nodes))
        self.password: str = self._saved["password"]
        self.certificate, self._keys = folder / "certificate.pem", folder / "keys.p12"
        self.folder = folder if nodes == 1 else folder / str(node)
        self.folder.mkdir(exist_ok=True)
        self._child: subprocess.Popen[bytes] | None = None

    def address(self, protocol: str = "PLAINTEXT", node: int | None = None) -> str:
        return f"{HOST}:{self._saved[_port_name(protocol, node or self.node)]}"

    def start(self) -> None:
        if kafka_pid(self.folder):
            return
        heap = "-Xmx512m" if len(self._nodes) == 1 else "-Xmx320m"
        java = ["java", heap, "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{kafka_jars()}/*"]
        properties = self.folder / "server.properties"
        if not (self.folder / "data/meta.properties").exists():
            self.make_certificate()
            properties.write_text("".join(f"{key}={value}\n" for key, value in self._config().items()))
            shared = uuid.uuid5(uuid.NAMESPACE_OID, self.password)  # the same on all nodes
            cluster = base64.urlsafe_b64encode(shared.bytes).decode().rstrip("=")
            scram = f"SCRAM-SHA-512=[name={self.username},password={self.password}]"
            options = [f"--cluster-id={cluster}", f"--config={properties}", f"--add-scram={scram}"]
            run(*java, "kafka.tools.StorageTool", "format", *options)
        log = self.folder / "kafka.log"
        with log.open("wb") as output:
            self._child = subprocess.Popen(
                [*java, "kafka.Kafka", str(properties)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        (self.folder / "pid").write_text(str(self._child.pid))
        deadline = time.monotonic() + 180
        while b"Kafka Server started" not in log.read_bytes():
            if self._child.poll() is not None or time.monotonic() > deadline:
                self.stop(crash=True)
                raise ServiceError(
                    f"Kafka did not start (it needs Java 17 or later):\n{log.read_text()[-2000:]}"
                )
            time.sleep(0.2)

    def stop(self, crash: bool = False) -> None:
        self._signal(signal.SIGKILL if crash else signal.SIGTERM)
        self.thaw()
        while kafka_pid(self.folder):
            time.sleep(0.1)
        if self._child:
            self._child.wait()

    def freeze(self) -> None:
        """Suspend the process, so that its connections stay open and nothing answers on them."""
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def _signal(self, number: signal.Signals) -> None:
        if pid := kafka_pid(self.folder):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def make_certificate(self) -> None:
        if self.certificate.exists():
            return
        self._keys.unlink(missing_ok=True)
        keys = ["-alias", "broker", "-keystore", str(self._keys), "-storepass", self.password]
        subject = ["-dname", "CN=stscore-local", "-ext", f"san=ip:{HOST}", "-validity", "3650"]
        run("keytool", "-genkeypair", "-keyalg", "EC", *subject, *keys)
        run("keytool", "-exportcert", "-rfc", "-file", self.certificate, *keys)

    def _config(self) -> dict[str, object]:
        protocols = ("PLAINTEXT", "SASL_PLAINTEXT", "SASL_SSL")
        listeners = ",".join(f"{name}://{self.address(name)}" for name in protocols)
        login = "org.apache.kafka.common.security."
        config: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": self.node,
            "controller.quorum.voters": ",".join(f"{n}@{self.address('CONTROLLER', n)}" for n in self._nodes),
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{self.address('CONTROLLER')}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,"
            + ",".join(f"{p}:{p}" for p in protocols),
            "log.dirs": self.folder / "data",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
            "ssl.keystore.location": self._keys,
            "ssl.keystore.password": self.password,
            "offsets.topic.replication.factor": len(self._nodes),
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": len(self._nodes),
            "transaction.state.log.min.isr": max(1, len(self._nodes) - 1),
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 1 << 22,
        }
        for listener in ("listener.name.sasl_plaintext", "listener.name.sasl_ssl"):
            user = f'user_{self.username}="{self.password}"'
            config[f"{listener}.plain.sasl.jaas.config"] = f"{login}plain.PlainLoginModule required {user};"
            config[f"{listener}.scram-sha-512.sasl.jaas.config"] = f"{login}scram.ScramLoginModule required;"
        return config


class KafkaCluster:
    """Three nodes, each a broker and a controller. It survives losing one, and needs two to start.

    New topics get Kafka's default of one replica.
    """

    kind, size = Kafka, 3

    def __init__(self, folder: Path) -> None:
        self.brokers = [self.kind(folder, node, self.size) for node in range(1, self.size + 1)]
        first = self.brokers[0]
        self.username, self.password, self.certificate = first.username, first.password, first.certificate

    def address(self, protocol: str = "PLAINTEXT") -> str:
        return ",".join(broker.address(protocol) for broker in self.brokers)

    def start(self) -> None:
        """Starts those that are down, side by side, since each waits for a majority."""
        kafka_jars()
        self.brokers[0].make_certificate()
        with ThreadPoolExecutor(self.size) as pool:
            list(pool.map(self.kind.start, self.brokers))

    def stop(self, crash: bool = False) -> None:
        """Kill the nodes. In an orderly stop, the last one would wait for a majority that is gone."""
        for broker in self.brokers:
            broker.stop(crash=True)


class Postgis:
    """A PostgreSQL cluster. It refuses to run as root, so for root it runs as `nobody`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._saved = _remembered(folder, "port")
        self._data = folder / "data"
        self.url = f"postgresql://stscore:{self._saved['password']}@{HOST}:{self._saved['port']}/postgres"

    def start(self) -> None:
        if not self._data.exists():
            password = self.folder / "password"
            password.write_text(self._saved["password"])
            if os.geteuid() == 0:
                for path in (self.folder, password):
                    shutil.chown(path, "nobody")
            login = ["--username=stscore", "--auth=scram-sha-256", f"--pwfile={password}"]
            self._run("initdb", *login, "--encoding=UTF8", "--locale=C", "--no-sync")
        if not self._running():
            options = f"-h {HOST} -p {self._saved['port']} -k ''"
            self._run("pg_ctl", "start", "--wait", "--log", str(self.folder / "postgres.log"), "-o", options)

    def stop(self, crash: bool = False) -> None:
        if self._running():
            self._run("pg_ctl", "stop", "--wait", "--mode", "immediate" if crash else "fast")

    def _running(self) -> bool:
        if not self._data.exists():
            return False
        try:
            self._run("pg_ctl", "status")
        except ServiceError:
            return False
        return True

    def _run(self, program: str, *arguments: str) -> None:
        user = {}
        if os.geteuid() == 0:
            user = {"user": "nobody", "group": pwd.getpwnam("nobody").pw_gid, "extra_groups": []}
        run(postgres_programs() / program, *arguments, "--pgdata", self._data, cwd="/", **user)


def scratch_folder() -> Path:
    """Under the system's temporary folder, since `nobody` may not be able to reach the checkout."""
    folder = Path(tempfile.mkdtemp(prefix="stscore-services-"))
    folder.chmod(0o711)
    return folder
