"""The paper's baselines. Each is given the true rates, and restarts after an alarm."""

import numba
import numpy as np
import shapely

from benchmarks.detection.scene import LAG, RATIO, SHAPES, Change, Signal

BIN = 0.05


@numba.njit
def _crossings(increments, threshold):
    """The (step, channel) of each alarm."""
    level, found = np.zeros(increments.shape[1]), []
    for step in range(len(increments)):
        for channel in range(len(level)):
            level[channel] = max(level[channel] + increments[step, channel], 0)
        if level.max() >= threshold:
            found.append((step, level.argmax()))
            level[:] = 0
    return found


def _counts(rows, side):
    edges = np.arange(0, rows[-1, 0] + BIN, BIN), *[np.linspace(0, 1, side + 1)] * 2
    return edges[0][1:], np.histogramdd(rows, edges)[0].reshape(-1, side * side)


def _binned(scene, side):
    """Poisson CUSUMs on a side × side grid, each tuned to as much of the change as fits in its cell."""
    before = scene.rate * BIN / side**2 / (1 - scene.branching)
    ratio = 1 + (RATIO - 1) * min(1, SHAPES[scene.shape].area * side**2)

    def increments(rows):
        times, counts = _counts(rows, side)
        return times, counts * np.log(ratio) - (ratio - 1) * before

    return increments


def _scusum(scene):
    """The Hyvärinen scores of two Gaussians, fitted to the counts before and after a change."""
    change = Change(0, 30, shapely.transform(SHAPES[scene.shape], lambda points: points + 0.5))
    samples = [_counts(scene.draw(0, 30, changes, purpose=6), 1)[1] for changes in ([], [change])]

    def increments(rows):
        times, counts = _counts(rows, 1)
        before, after = (((counts - s.mean()) / s.var()) ** 2 - 2 / s.var() for s in samples)
        return times, before - after

    return increments


@numba.njit
def _excitation(gaps, branching):
    level, levels = 0.0, np.empty(len(gaps))
    for k, gap in enumerate(gaps):
        levels[k] = level = level * np.exp(-gap / LAG)
        level += branching / LAG
    return levels


def _pp_cusum(scene):
    """The likelihood ratio of two Hawkes processes in time, over the whole area."""
    added = (RATIO - 1) * scene.rate * SHAPES[scene.shape].area

    def increments(rows):
        gaps = np.diff(rows[:, 0], prepend=0)
        gain = np.log1p(added / (scene.rate + _excitation(gaps, scene.branching)))
        return rows[:, 0].repeat(2), np.c_[-added * gaps, gain].reshape(-1, 1)

    return increments


def all_of(scene):
    return {
        "CUSUM": _binned(scene, 1),
        "SCUSUM": _scusum(scene),
        "PP-CUSUM": _pp_cusum(scene),
        "MinCUSUM(3)": _binned(scene, 3),
        "MinCUSUM(6)": _binned(scene, 6),
    }


def run(baseline, quiet, alarms, changed):
    """The signals in `changed`, at the lowest threshold that raises at most `alarms` in `quiet`.

    Also returns the number raised in `quiet`.
    """
    increments, low, high = baseline(quiet)[1], 1e-9, 1e6
    for _ in range(40):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if len(_crossings(increments, middle)) > alarms else (low, middle)
    raised = len(_crossings(increments, high))
    times, increments = baseline(changed)
    side = round(np.sqrt(increments.shape[1]))
    cells = [shapely.box(*np.array([i, j, i + 1, j + 1]) / side) for i in range(side) for j in range(side)]
    return [
        Signal(times[step], cells[channel], True) for step, channel in _crossings(increments, high)
    ], raised
