"""A test run that is killed leaves no process and no server's folder behind."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.service.rig import ROOT, wait_for

DOOMED = """
import json, os, pathlib, signal, subprocess, time
from deploy.local import servers, throwaway

def test_waits():
    with throwaway.local(servers.{kind}) as server:
        members = getattr(server, "brokers", [server])
        files = [path for one in members for path in one.folder.rglob("*pid")]
        pids = [int(path.read_text().split()[0]) for path in files]
        frozen = subprocess.Popen(["sleep", "600"])
        frozen.send_signal(signal.SIGSTOP)
        shell = subprocess.Popen(["sh", "-c", "sleep 600 & echo $!; wait"], stdout=subprocess.PIPE)
        pids += [os.getpid(), frozen.pid, shell.pid, int(shell.stdout.readline())]
        pathlib.Path("new").write_text(json.dumps([pids, str(members[0].folder)]))
        os.rename("new", "started")
        time.sleep(600)
"""


def running(pids):
    listed = ["ps", "-o", "stat=", "-p", ",".join(map(str, pids))]
    states = subprocess.run(listed, text=True, capture_output=True).stdout.split()
    return sum(not state.startswith("Z") for state in states)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("kind", "flags", "kill", "how"),
    [
        ("Postgis", "", os.kill, signal.SIGKILL),  # make alone
        slow("Postgis", "", os.kill, signal.SIGTERM),
        slow("Postgis", "--numprocesses 1", os.kill, signal.SIGTERM),
        slow("Postgis", "", os.killpg, signal.SIGINT),
        slow("Kafka", "", os.killpg, signal.SIGHUP),
        slow("KafkaCluster", "", os.killpg, signal.SIGKILL),
    ],
)
def test_a_killed_run_leaves_nothing_behind(tmp_path, kind, flags, kill, how):
    (tmp_path / "test_doomed.py").write_text(DOOMED.format(kind=kind))
    (tmp_path / "Makefile").write_text(f"all:\n\t{sys.executable} -m pytest -p tests.conftest {flags}\n")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    environment = inherited | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(["make"], cwd=tmp_path, env=environment, start_new_session=True) as make:
        try:
            wait_for(lambda: (tmp_path / "started").exists() or make.poll(), "the servers", 300)
            pids, folder = json.loads((tmp_path / "started").read_text())
            assert running(pids) == len(pids) > 4
        finally:
            kill(make.pid, how)
    wait_for(lambda: not running(pids), "the processes to end", 60)
    wait_for(lambda: not Path(folder).exists(), "the folder to go", 60)
