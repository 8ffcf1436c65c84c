"""A monitor's sensitivity: the smallest shock and the smallest burst that would notify."""

import math
from typing import NamedTuple

import numpy as np

from detector.geometry.rows import ROW
from detector.scanning import shocks
from detector.scanning.bar import Watch
from detector.scanning.channels import MAGNITUDE, PLACE
from detector.scanning.scan import Scan
from detector.units import DAY

BURST_DAYS = 2.0  # detector days
_TRIALS = 5
_SIZES = np.unique(np.geomspace(3, 1000, 32).round().astype(int))


class Sensitivity(NamedTuple):
    """The smallest changes that would notify. A figure is None if no change of that sort would."""

    magnitude: float | None  # of a shock that is larger than recent ones nearby
    # The size of a burst that is detected half of the time, within `days` and δ/2 of a point with no history.
    events: int | None
    days: float


def sensitivity(watch: Watch, thresholds: np.ndarray) -> Sensitivity:
    """Compute the magnitude from its threshold, and the burst size by bisection on simulated bursts."""
    least, magnitude = watch.parameters.least_shock, None
    if least is not None and math.isfinite(thresholds[MAGNITUDE]):
        magnitude = math.ceil(10 * shocks.magnitude(thresholds[MAGNITUDE], least) - 1e-4) / 10
    days, low, high = BURST_DAYS * watch.parameters.timescales.day, 0, len(_SIZES)
    while low < high and watch.settings.method != "paper":
        middle = (low + high) // 2
        found = sum(_is_found(watch, thresholds, _SIZES[middle], days, seed) for seed in range(_TRIALS))
        low, high = (low, middle) if 2 * found > _TRIALS else (middle + 1, high)
    return Sensitivity(magnitude, int(_SIZES[high]) if high < len(_SIZES) else None, days)


def _is_found(watch: Watch, thresholds: np.ndarray, count: int, days: float, seed: int) -> bool:
    grid, parameters, rng = watch.grid, watch.parameters, np.random.default_rng(seed)
    tick, rows = max(round(parameters.timescales.interval * DAY), 1), np.zeros(count, ROW)
    rows["time"] = parameters.start + np.sort(rng.uniform(0, days * DAY, count)) // tick * tick
    rows["x"], rows["y"] = rng.uniform(-0.5, 0.5, (2, count)) * grid.delta_km
    rows["mag"] = rows["depth"] = np.nan
    scan = Scan(grid, int(grid.home(*np.array([grid.origin]).T)[0]), parameters)
    scan.make_cold()
    return bool((scan.advance(rows)["w"][:, :PLACE] >= thresholds[:PLACE]).any())
