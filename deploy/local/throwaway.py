"""Servers that last for one `with` block: containers where tests can reach them, else local ones."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from deploy.local import reaper
from deploy.local.containers import KafkaContainer, PostgisContainer, uses_containers
from deploy.local.servers import Kafka, KafkaCluster, Postgis, scratch_folder


@contextmanager
def local(kind: type[Kafka | KafkaCluster | Postgis]) -> Iterator[Any]:
    folder = scratch_folder()
    reaper.watch(folder)
    server = kind(folder / "server")
    try:
        server.start()
        yield server
    finally:
        server.stop(crash=True)
        shutil.rmtree(folder)


@contextmanager
def running(kind: type[Kafka | Postgis]) -> Iterator[Any]:
    if not uses_containers():
        with local(kind) as server:
            yield server
        return
    container = KafkaContainer() if kind is Kafka else PostgisContainer()
    try:
        container.start()
        yield container
    finally:
        container.remove()
