"""The I-step and the O-step: where, and since when."""

import math

import numpy as np
from scipy import ndimage

from detector.lattice import CELLS_PER_DELTA

# Widths of the smoothing, in cells. The narrowest is taken that gives the typical event enough company.
_BANDWIDTHS = (0.7, 1.0, 1.4, 2.0, 2.6)
_COMPANY = 4.0
_MARGIN = 3 * CELLS_PER_DELTA
_RATIOS = (3.0, 20.0)
_SHARE_OF_TYPICAL, _LONE_EVENT, _CROWD = 0.4, 0.35, 3.0
_APART_EVIDENCE = 8.0
_TOUCHING = np.ones((3, 3), bool)


def o_step(time: np.ndarray, delta: np.ndarray, drain: float = 0.0) -> tuple[int, float]:
    """The event from which on the sum of Δ, less `drain` for each unit of time, is highest; and that sum.

    >>> o_step(np.arange(4), np.array([1.0, -2.0, 3.0, -1.0]))
    (2, 2.0)
    """
    sums = np.cumsum(delta[::-1])[::-1] - drain * (time[-1] - time)
    sums[1:][time[1:] == time[:-1]] = -np.inf  # a change cannot start between tied events
    first = int(np.argmax(sums))
    return first, float(sums[first])


def i_step(evidence: np.ndarray, seed: np.ndarray, nearby: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """The cells of positive local evidence, in patches that meet the seed or are nearby and worth enough."""
    patches, count = ndimage.label(evidence > 0, _TOUCHING)

    def by_patch(values: np.ndarray) -> np.ndarray:
        return np.bincount(patches.ravel(), values.ravel(), count + 1)

    keep = (by_patch(seed) > 0) | ((by_patch(nearby) > 0) & (by_patch(worth) >= _APART_EVIDENCE))
    keep[0] = False
    return keep[patches]


def estimate_region(
    counts: np.ndarray, expected: np.ndarray, region: np.ndarray, zone: np.ndarray
) -> np.ndarray:
    """Improve `region`, given each cell's events since τ̂ and how many are usual there.

    `zone` holds the region and all that it has covered before.
    """
    window = tuple(
        slice(max(0, int(at[0]) - _MARGIN), int(at[-1]) + _MARGIN + 1)
        for at in (np.flatnonzero(zone.any(1)), np.flatnonzero(zone.any(0)))
    )
    counts, expected, seed = (
        counts[window].astype(float),
        expected[window],
        region[window] & (counts[window] > 0),
    )
    if not seed.any():
        return region
    ratio = np.clip(counts[seed].sum() / expected[region[window]].sum(), *_RATIOS)
    break_even = (ratio - 1) / math.log(ratio)
    for width in _BANDWIDTHS:
        density = _smooth(counts, width)
        typical = float(np.quantile(density[seed], 0.5, weights=counts[seed], method="inverted_cdf"))
        if typical - 1 >= _COMPANY:
            break
    # Where nothing is usual any density is evidence, so the level also follows the change's own density.
    level = np.maximum(
        break_even * _smooth(expected, width), np.clip(_SHARE_OF_TYPICAL * typical, _LONE_EVENT, _CROWD)
    )
    nearby = ndimage.maximum_filter(zone[window], 4 * CELLS_PER_DELTA + 1)
    found = i_step(density - level, seed, nearby, math.log(ratio) * (counts - break_even * expected))
    if not (found & seed).any():
        return region
    improved = np.zeros_like(region)
    improved[window] = found
    return improved


def _smooth(cells: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian sum in which an event counts 1 in its own cell."""
    bell = np.exp(-0.5 * (np.arange(-round(3 * width), round(3 * width) + 1) / width) ** 2)
    return ndimage.correlate1d(ndimage.correlate1d(cells, bell, 0, mode="constant"), bell, 1, mode="constant")
