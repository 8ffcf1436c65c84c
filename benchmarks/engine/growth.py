"""Whether the cost of an event, or the memory, grows with the stream. Both feed a `Monitor`."""

import resource
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.measuring import show
from detector import Model, Monitor, simulate
from detector.units import DAY, format_time
from stream_app import catalogs

BATCH = 500
AREA, PER_DAY = (0, -24, 50, 24), 1000  # a little over 2,000 tiles of the default size, at δ = 5 km


def load(model, catalog):
    """the cost of an event in a tenth of the stream, in all of it, and on its densest day"""
    model = Model.load(model)
    events = [event for event in catalogs.read(catalog).events if event.time > model.reference_end]
    Monitor(model).feed(events[:BATCH])
    monitor, costs = Monitor(model), []
    for start in range(0, len(events), BATCH):
        batch, began = events[start : start + BATCH], time.process_time()
        monitor.feed(batch)
        costs += [(time.process_time() - began) / len(batch) * 1e6] * len(batch)
    costs, days = np.array(costs), np.array([event.time // DAY for event in events])
    ((densest, _),) = Counter(days.tolist()).most_common(1)
    parts = {
        "the first tenth": costs[: len(costs) // 10],
        "all": costs,
        f"the densest day, {format_time(densest * DAY)[:10]}": costs[days == densest],
    }
    usual = costs[: len(costs) // 10].mean()
    rows = [
        {"": name, "events": len(part), "µs an event": part.mean(), "ratio": part.mean() / usual}
        for name, part in parts.items()
    ]
    show(f"In batches of {BATCH}", rows)


def _fit(path):
    from detector import fit

    fit(simulate.hawkes(PER_DAY, 100, bbox=AREA), delta="5km", arl="20d").save(path)


def memory(millions):
    """the memory of 2,000 tiles that events cover evenly, which is the worst case"""
    with tempfile.TemporaryDirectory() as folder:
        # Fit in another process, so that torch and the fit's memory are not counted. A worker has neither.
        with ProcessPoolExecutor(1, get_context("fork")) as pool:
            pool.submit(_fit, Path(folder, "model")).result()
        model = Model.load(Path(folder, "model"))
    monitor, tiles, rows, days = Monitor(model), set(), [], 100
    steps = round(float(millions) * 1e6 / PER_DAY / days)
    for step in range(steps):
        start = model.reference_end + 1 + step * days * DAY
        events = simulate.hawkes(PER_DAY, days, bbox=AREA, start=start, seed=1 + step)
        tiles.update(model.grid.home(*np.array([(e.longitude, e.latitude) for e in events]).T).tolist())
        monitor.feed(events)
        if (step + 1) % max(1, steps // 10) == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
                1e6 if sys.platform == "darwin" else 1e3
            )
            state = sum(len(tile.snapshot()) for tile in monitor._tiles.values()) / 1e6
            counts = {"events": monitor.counts["new"], "tiles": len(tiles)}
            rows.append(counts | {"MB of state": round(state), "resident MB, at most": round(peak)})
    show("Memory", rows)
