"""What systemd says of the units without running them. test_watching.py runs their commands."""

import shutil
import subprocess
import sys

import pytest

from deploy.local.install import systemd_analyze
from stream_app.notify.running import LAST_COPY_SECONDS, STOP_SECONDS
from stream_app.service.worker import EXIT_SECONDS
from tests.packaging import units

NAMES = "worker", "produce", "notify", "serve"


@pytest.fixture
def paths(tmp_path):
    """Of copies whose program exists."""
    shutil.copytree(units.FOLDER, tmp_path, dirs_exist_ok=True)
    found = list(tmp_path.glob("*.service"))
    for path in found:
        path.write_text(path.read_text().replace(units.PROGRAM, sys.executable))
    assert {path.stem for path in found} == {f"stscore-{name}" for name in NAMES}
    return found


def analyze(*words):
    done = subprocess.run([systemd_analyze(), *words], text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_systemd_finds_no_fault(paths):
    """It only warns of an unknown key or a bad value, and may also warn of the machine's own units."""
    assert [line for line in analyze("verify", *paths).splitlines() if "stscore" in line] == []


def test_each_unit_gets_the_common_hardening(paths):
    """The scale goes to 100. Without the common settings a unit has about 90."""
    analyze("security", "--offline=true", "--threshold=20", *paths)


@pytest.mark.parametrize("name", NAMES)
def test_a_service_has_time_to_stop(name):
    assert int(units.values(name, "TimeoutStopSec")[-1]) > max(EXIT_SECONDS, STOP_SECONDS + LAST_COPY_SECONDS)
