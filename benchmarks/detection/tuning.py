"""What fine-tuning and the `place` channel add, for changes of pattern at a constant rate and for a rise."""

import numpy as np
import shapely

from benchmarks.detection.scene import Scene, count_notifications, in_order, judge, signals, with_offspring
from benchmarks.measuring import show
from detector.scanning.channels import CLUSTERING, KINDS

ARL, QUIET, CHANGES = 10, 1500, 100


def within(rows, change):
    during = (change.onset <= rows[:, 0]) & (rows[:, 0] < change.end)
    return during & shapely.contains_xy(change.region, *rows[:, 1:].T)


def squeezed(scene, changes, factors):
    """A stream in which each change shrinks its square's events towards the centre, by (x, y) `factors`."""
    rows = scene.quiet(changes[-1].end)
    for change in changes:
        centre, inside = shapely.get_coordinates(change.region.centroid), within(rows, change)
        rows[inside, 1:] = centre + (rows[inside, 1:] - centre) / factors
    return rows


def triggered(scene, changes):
    """A stream in which half of the events in each change's square are offspring of the others."""
    rows, rng = scene.quiet(changes[-1].end), np.random.default_rng(scene.seed)
    inside = np.any([within(rows, change) for change in changes], axis=0)
    return in_order(rows[~inside], with_offspring(rng, rows[inside & (rng.random(len(rows)) < 0.5)], 0.5))


def run():
    scene = Scene()
    long, short = scene.changes(CHANGES, length=10, rest=5), scene.changes(CHANGES)
    streams = {
        "into a patch": (squeezed(scene, long, (5, 5)), long),
        "onto a line": (squeezed(scene, long, (1, 30)), long),
        "triggering": (triggered(scene, long), long),
        "tenfold rate": (scene.changed(short), short),
    }
    variants = {
        "without the channel of place": {"kinds": set(KINDS) - {CLUSTERING}},
        "without fine-tuning": {"fine_tune": False},
        "the default": {},
    }
    rows = []
    for name, options in variants.items():
        model = scene.fit(ARL, reference=100, **options)
        row = {
            "detector": name,
            "ARL": QUIET / max(count_notifications(signals(model, scene.quiet(QUIET))), 1),
        }
        for change, (stream, changes) in streams.items():
            result = judge(signals(model, stream), changes)
            row[change] = f"{result['delay']:.2f} ({result['found']:.0%})"
        rows.append(row)
    show("Mean delay, and the share found", rows)
