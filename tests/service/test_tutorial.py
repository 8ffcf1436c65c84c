"""docs/tutorial.md, run in one shell. Only the servers, the ports and the name of the monitor differ."""

import os
import re
import subprocess
import sys
from pathlib import Path

from deploy.local.servers import free_ports
from tests.service.rig import wait_for

ROOT = Path(__file__).parents[2]
BLOCKS = re.findall(r"^```(sh|text)\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL | re.M)


def test_the_tutorial_prints_what_it_shows(broker, postgis_url, monitor_name, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    output, (page, inbox) = tmp_path / "output", free_ports(2)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "STSCORE_BROKER": broker,
        "STSCORE_DATABASE_URL": postgis_url,
        "STSCORE_MONITOR": monitor_name,
    }
    with output.open("w") as file:
        streams = {"stdin": subprocess.PIPE, "stdout": file, "stderr": file, "encoding": "utf-8"}
        shell = subprocess.Popen(["bash", "-e"], cwd=tmp_path, env=environment, **streams)

    def has_printed(text):
        printed = output.read_text("utf-8").replace(monitor_name, "stscore")
        assert shell.poll() is None, printed
        return text in printed

    def run(commands):
        commands = re.sub(r"(?m)^.*\bmake .*", "", commands).replace("8025", str(inbox))
        done = f"done at {output.stat().st_size}."
        print(commands.replace("stscore serve", f"stscore serve --port {page}"), file=shell.stdin)
        print(f"echo {done}", file=shell.stdin, flush=True)
        wait_for(lambda: has_printed(done), commands, seconds=300)

    try:
        run("trap 'kill $(jobs -p) 2> /dev/null || true; wait' EXIT")
        for language, block in BLOCKS:
            if language == "text":
                wait_for(lambda block=block: has_printed(block), block)
            elif block == "stscore alarms\n":
                wait_for(lambda block=block: run(block) or has_printed("closed  swarm"), "the swarm's end")
            else:
                run(block)
    finally:
        shell.stdin.close()
        shell.wait(60)
    printed = output.read_text("utf-8")
    assert "2 alarms (0 merged, 0 still open) in 10 alerts, of which 2 would notify" in printed
    assert "since 1 Jun 2024, 18 events in 21 days where 0.8 are usual" in printed
    assert printed.count(f"[{monitor_name}] ") == 5
    assert str(page) in (tmp_path / "serve.log").read_text()
