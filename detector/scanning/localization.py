"""The I-step and the O-step: where, and since when."""

import numpy as np
from scipy import ndimage

# Widths of the smoothing, in cells. The narrowest is taken that gives the typical event enough neighbours.
_BANDWIDTHS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0)
_NEIGHBOURS = 7.0
MARGIN = 8  # cells by which the smoothing can reach beyond the events
# In events within the smoothing's width. A lone event passes the first. Beyond twice the background, the
# second is always enough, so that the dense core of a sequence does not cut off the rest of it.
_LOWEST_EDGE, _HIGHEST_EDGE = 0.5, 4.0
APART = 8.0  # events beyond twice the background, for a patch that does not touch the region to join it


def o_step(time: np.ndarray, delta: np.ndarray) -> tuple[int, float]:
    """The event from which on the sum of Δ is highest, and that sum (equations 14 and 16).

    >>> o_step(np.arange(4), np.array([1.0, -2.0, 3.0, -1.0]))
    (2, 2.0)
    """
    sums = np.cumsum(delta[::-1])[::-1]
    sums[1:][time[1:] == time[:-1]] = -np.inf  # a change cannot start between tied events
    first = int(np.argmax(sums))
    return first, float(sums[first])


def i_step(counts: np.ndarray, expected: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The cells in which the sum of Δ since τ̂ is positive (equations 13 and 15), and that meet the `seeds`.

    Each argument has a number of events for each cell: all since τ̂, those that the background gives in that
    time, and those in the region so far. Here f₀ is the background as it was at τ̂, and f₁ has the typical
    seed's excess θ added. A place's gaps add up to the time T since τ̂, so its Δ add up to a multiple of
    count - (λ + θ/2) T. One event's Δ is mostly noise, so cells are smoothed first.
    """
    at = np.flatnonzero(seeds)
    at = at.repeat(np.ceil(seeds.flat[at]).astype(np.int64))

    def typical(values: np.ndarray) -> float:
        return float(np.partition(values.take(at), len(at) // 2)[len(at) // 2])

    for width in _BANDWIDTHS:
        density = _smooth(counts, width)
        if typical(density) - 1 >= min(_NEIGHBOURS, (len(at) - 1) / 2):
            break
    # The background is itself counted from few events, and a chance hole in it must not look like a change.
    background = np.maximum(_smooth(expected, width), _smooth(expected, 3 * width) / 9)
    edge = np.clip(typical(density - background) / 2, _LOWEST_EDGE, _HIGHEST_EDGE + background)
    edge = np.maximum(
        edge, np.maximum(np.sqrt(background), background / 2)
    )  # chance or drift pass a lower one
    patches, count = ndimage.label(density - background > edge, np.ones((3, 3)))

    def by_patch(values: np.ndarray) -> np.ndarray:
        return np.bincount(patches.ravel(), values.ravel(), count + 1)

    kept = (by_patch(seeds) > 0) | (by_patch(counts - 2 * expected) >= APART)
    kept[0] = False
    return kept[patches]


def _smooth(cells: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian sum in which an event counts 1 in its own cell."""
    bell = np.exp(-0.5 * (np.arange(-round(3 * width), round(3 * width) + 1) / width) ** 2)
    for axis in range(2):
        cells = ndimage.correlate1d(cells, bell, axis, float, "constant")
    return cells
