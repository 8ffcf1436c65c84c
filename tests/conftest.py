"""Apache Kafka and PostGIS for all tests. They start when first needed; without them a test fails.

STSCORE_TEST_BROKER and STSCORE_TEST_DATABASE_URL name running servers to use instead. Tests that stop a
server always start their own.
"""

import os
import signal
import subprocess
import uuid

import pytest
from sqlalchemy import make_url, text

from deploy.local import reaper
from deploy.local.install import ServiceError
from deploy.local.servers import Kafka, Postgis
from stream_app import store

pytest.register_assert_rewrite("tests.service.rig", "tests.service.scene")


def pytest_configure():
    # A developer's own settings must not send a test to a real cluster.
    for name in list(os.environ):
        if name.startswith("STSCORE_") and not name.startswith("STSCORE_TEST_"):
            del os.environ[name]
    # A shell's background job ignores Ctrl-C, and so would every process that a test stops with it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # A killed make, or pytest with several processes, would leave this one running.
    if "MAKELEVEL" in os.environ or "PYTEST_XDIST_WORKER" in os.environ:
        reaper.end_with_parent()


@pytest.fixture(scope="session", autouse=True)
def _children_end_with_the_run():
    """Puts whatever a test starts into the reaper's process group."""
    start, group = subprocess.Popen.__init__, reaper.process_group()

    def start_in_group(self, *arguments, **options):
        if not options.get("start_new_session"):
            options.setdefault("process_group", group)
        start(self, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess.Popen, "__init__", start_in_group)
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The service's tests mostly wait, so `make test` runs them beside the others."""
    for item in items:
        is_beside = item.path.parent.name in ("service", "detector")  # the second makes the halves even
        item.add_marker(pytest.mark.xdist_group("service" if is_beside else "others"))


def _running(kind):
    from deploy.local import throwaway

    try:
        with throwaway.running(kind) as server:
            yield server
    except ServiceError as error:
        pytest.fail(str(error), pytrace=False)


@pytest.fixture(scope="session")
def kafka_server():
    yield from _running(Kafka)


@pytest.fixture(scope="session")
def postgis_server():
    yield from _running(Postgis)


@pytest.fixture(scope="session")
def broker(request):
    """host:port"""
    return os.environ.get("STSCORE_TEST_BROKER") or request.getfixturevalue("kafka_server").address()


@pytest.fixture(scope="session")
def new_database(request):
    """A function that makes an empty database and returns its URL."""
    url = os.environ.get("STSCORE_TEST_DATABASE_URL") or request.getfixturevalue("postgis_server").url
    engine = store.connect(url).execution_options(isolation_level="AUTOCOMMIT")
    names = []

    def run(statement):
        engine.dispose()  # a test may have restarted the server
        with engine.connect() as connection:
            connection.execute(text(statement))

    def create():
        names.append(f"test_{uuid.uuid4().hex[:12]}")
        run(f"CREATE DATABASE {names[-1]}")
        return make_url(url).set(database=names[-1]).render_as_string(hide_password=False)

    yield create
    for name in names:
        run(f"DROP DATABASE {name} WITH (FORCE)")
    engine.dispose()


@pytest.fixture
def postgis_url(new_database):
    """An empty database of the test's own."""
    return new_database()


@pytest.fixture(params=["sqlite", "postgis"])
def database_url(request, tmp_path):
    """An empty database, once of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'stscore.db'}"
    return request.getfixturevalue("postgis_url")


@pytest.fixture
def monitor_name():
    """A name whose topics no other test uses."""
    return f"test-{uuid.uuid4().hex[:12]}"
