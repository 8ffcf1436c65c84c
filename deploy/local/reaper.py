"""A process that cleans up after its parent, however that ends.

It reads a pipe that only the parent holds open, so it notices even SIGKILL. It then kills its own process
group, stops the servers in the folders that it was told of, and removes those.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

from deploy.local.install import ServiceError
from deploy.local.servers import Postgis, kafka_pid


@cache
def _reaper() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-m", "deploy.local.reaper"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        bufsize=0,
        cwd=Path(__file__).parents[2],
        process_group=0,  # a new group, so that a signal to the parent's group does not kill it
    )


def process_group() -> int:
    """A child that is started in this group ends with this process, as do its own children."""
    return _reaper().pid


def watch(folder: Path) -> None:
    """Have the reaper stop the servers in this folder, and delete it, when this process ends."""
    pipe = _reaper().stdin
    assert pipe
    pipe.write(os.fsencode(folder) + b"\n")


def end_with_parent() -> None:
    """Kills this process once the one that started it is gone."""
    parent = os.getppid()

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGKILL)

    threading.Thread(target=wait, name="orphan", daemon=True).start()


def _clear(folder: Path) -> None:
    for path in list(folder.rglob("server.properties")):
        while pid := kafka_pid(path.parent):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    for path in list(folder.rglob("data/postmaster.pid")):
        with contextlib.suppress(ServiceError):
            Postgis(path.parents[1]).stop(crash=True)
    shutil.rmtree(folder, ignore_errors=True)


def _reap() -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # sent to an orphaned group with a stopped member
    folders = [Path(os.fsdecode(line)) for line in sys.stdin.buffer.read().splitlines()]
    group = os.getpid()
    if os.fork():  # a group's leader cannot leave it, so a child does the rest
        os.wait()
        return
    os.setsid()
    os.killpg(group, signal.SIGKILL)
    for folder in filter(Path.exists, folders):
        _clear(folder)


if __name__ == "__main__":
    _reap()
