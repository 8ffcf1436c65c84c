"""The paper's I-step, which estimates a change's region Ω̂, and its O-step, which estimates the onset τ̂."""

import numpy as np
from scipy import ndimage

# Gaussian bandwidths, in cells. The narrowest that gives the median event `_NEIGHBOURS` neighbours is used.
_BANDWIDTHS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0)
_NEIGHBOURS = 7.0
MARGIN = 8  # cells by which the smoothing can reach beyond the events
# Limits on the smoothed excess count that a cell needs to be in the region. A lone event passes the lower
# one. The upper one, plus the background, keeps the dense core of a sequence from cutting off the rest of it.
_LOWEST_EDGE, _HIGHEST_EDGE = 0.5, 4.0
APART = 8.0  # a detached patch joins the region with this many events above twice its background


def o_step(time: np.ndarray, delta: np.ndarray) -> tuple[int, float]:
    """The index of the event that maximises the sum of Δ from it on, and that sum (equations 14 and 16).

    >>> o_step(np.arange(4), np.array([1.0, -2.0, 3.0, -1.0]))
    (2, 2.0)
    """
    sums = np.cumsum(delta[::-1])[::-1]
    sums[1:][time[1:] == time[:-1]] = -np.inf  # a change cannot start between tied events
    first = int(np.argmax(sums))
    return first, float(sums[first])


def i_step(counts: np.ndarray, expected: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """A mask of the cells in which the sum of Δ since τ̂ is positive (equations 13 and 15).

    Each argument is a count per cell: all events since τ̂, the background's expected events in that time, and
    the events in the region so far. A patch of cells is kept if it holds a seed, or `APART` excess events.

    Here f₀ is the background rate λ at τ̂, and f₁ adds the median seed's excess rate θ. A cell's gaps sum to
    the time T since τ̂, so its sum of Δ is proportional to count - (λ + θ/2) T. One event's Δ is mostly
    noise, so the cells are smoothed first.
    """
    at = np.flatnonzero(seeds)
    at = at.repeat(np.ceil(seeds.flat[at]).astype(np.int64))

    def typical(values: np.ndarray) -> float:
        return float(np.partition(values.take(at), len(at) // 2)[len(at) // 2])

    for width in _BANDWIDTHS:
        density = _smooth(counts, width)
        if typical(density) - 1 >= min(_NEIGHBOURS, (len(at) - 1) / 2):
            break
    # The background comes from few events. Smooth it widely too, so that a chance hole is not taken for a
    # rise.
    background = np.maximum(_smooth(expected, width), _smooth(expected, 3 * width) / 9)
    edge = np.clip(typical(density - background) / 2, _LOWEST_EDGE, _HIGHEST_EDGE + background)
    edge = np.maximum(
        edge, np.maximum(np.sqrt(background), background / 2)
    )  # a smaller excess can be noise or drift
    patches, count = ndimage.label(density - background > edge, np.ones((3, 3)))

    def by_patch(values: np.ndarray) -> np.ndarray:
        return np.bincount(patches.ravel(), values.ravel(), count + 1)

    kept = (by_patch(seeds) > 0) | (by_patch(counts - 2 * expected) >= APART)
    kept[0] = False
    return kept[patches]


def _smooth(cells: np.ndarray, width: float) -> np.ndarray:
    """Gaussian smoothing with a peak of 1, so that an event counts 1 in its own cell."""
    bell = np.exp(-0.5 * (np.arange(-round(3 * width), round(3 * width) + 1) / width) ** 2)
    for axis in range(2):
        cells = ndimage.correlate1d(cells, bell, axis, float, "constant")
    return cells
