"""The servers of `make services` if its variables are set, or else throw-away ones."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sqlalchemy import make_url

from deploy.local import throwaway
from deploy.local.servers import Kafka, Postgis
from stream_app import store
from stream_app.settings import Settings
from tests.service.rig import Rig


@contextmanager
def servers() -> Iterator[tuple[str, str]]:
    with ExitStack() as stack:
        broker = os.environ.get("STSCORE_BROKER") or stack.enter_context(throwaway.running(Kafka)).address()
        url = os.environ.get("STSCORE_DATABASE_URL") or stack.enter_context(throwaway.running(Postgis)).url
        yield broker, url


@contextmanager
def fresh_monitor(broker: str, url: str, model: Path) -> Iterator[Rig]:
    """A new monitor with its own topics and database, which are deleted afterwards."""
    name = f"benchmark_{uuid.uuid4().hex[:8]}"
    server = store.connect(url).execution_options(isolation_level="AUTOCOMMIT")
    settings = Settings(broker, make_url(url).set(database=name).render_as_string(False), name)
    with server.connect() as connection, tempfile.TemporaryDirectory() as folder:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            with Rig(settings, model, Path(folder)) as rig:
                yield rig
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
