"""The speed of whole commands, each run as a process of its own."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import median_seconds, show
from detector.scores.history import INPUTS, VISITS
from detector.scores.inference import AXES
from stream_app import catalogs


def run(*words):
    subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)


stscore = partial(run, "-m", "stream_app")


def bare_network(batch):
    """Events a second through torch's forward pass, on inputs that are ready. Each has `VISITS` boxes."""
    import torch

    from detector.scores.network import ScoreNetwork

    torch.set_num_threads(1)
    network, rounds = ScoreNetwork(), (1 << 16) // batch
    inputs = torch.randn(batch * VISITS, INPUTS), torch.rand(batch * VISITS, len(AXES))
    with torch.no_grad():
        return rounds * batch / median_seconds(lambda: [network(*inputs) for _ in range(rounds)])


def replay(model, catalog, start):
    """`stscore replay` from START on, beside the bare network"""
    count = len(catalogs.read(catalog, start=start).events)
    rate = count / median_seconds(partial(stscore, "replay", catalog, "--model", model, "--start", start))
    rows = [{"": "stscore replay", "events/s": round(rate), "replay's share": None}]
    for batch in (256, 1024, 4096, 16384):
        bare = bare_network(batch)
        rows.append(
            {"": f"torch, batches of {batch}", "events/s": round(bare), "replay's share": rate / bare}
        )
    show(f"{count:,} events", rows)


def start():
    """how soon the light commands finish, beside Python itself"""
    with tempfile.TemporaryDirectory() as folder:
        database, catalog = ("--database-url", f"sqlite:///{folder}/stscore.db"), Path(folder, "one.csv")
        catalog.write_text("time,latitude,longitude\n2020-01-01T00:00:00Z,1,2\n")
        stscore("migrate", *database)
        actions = {
            "python -c pass": partial(run, "-c", "pass"),
            "stscore --help": partial(stscore, "--help"),
            "stscore events": partial(stscore, "events", catalog),
            "stscore alarms": partial(stscore, "alarms", *database),
        }
        show("Start-up", [{"": name, "seconds": median_seconds(action)} for name, action in actions.items()])
