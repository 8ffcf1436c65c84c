"""Settings that `fit` chooses when the user gives none."""

import numpy as np

from detector.grid import Grid
from detector.reference import Columns

TILE_DELTAS = 24
_SUCCESSORS = 5  # each event is paired with so many next ones
_CLUSTER_SHARE = 0.9
_ROUND_FIGURES = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


def round_figure(value: float) -> float:
    """
    >>> round_figure(4.7), round_figure(0.0143)
    (5.0, 0.015)
    """
    power = 10 ** np.floor(np.log10(value))
    return float(f"{_ROUND_FIGURES[np.argmin(np.abs(np.log(_ROUND_FIGURES * power / value)))] * power:.2g}")


def choose_arl_days(events: Columns) -> float:
    """Short enough for the reference to show some twenty alarms, with fifty events at least between two."""
    return round_figure(min(365, events.days / min(20, max(2, len(events.time) / 50))))


def choose_origin(events: Columns, planar: bool) -> tuple[float, float]:
    """The middle of the catalog, also when it straddles 180°."""
    around = 0.0 if planar else np.degrees(np.angle(np.exp(1j * np.radians(events.longitude)).mean()))
    east = events.longitude if planar else (events.longitude - around + 180) % 360 - 180
    return float(around + np.quantile(east, [0.02, 0.98]).mean()), float(
        np.quantile(events.latitude, [0.02, 0.98]).mean()
    )


def choose_delta_km(grid: Grid, events: Columns, rng: np.random.Generator) -> float:
    """A box should hold a whole cluster, and little else.

    Events that are close in time are closer in space than random pairs, as far out as clusters reach.
    Without clusters nothing tells the size of a change, and δ is a tenth of the extent, as in the paper.
    """
    points = grid.cartesian(events.longitude, events.latitude)

    def distances(points: np.ndarray) -> np.ndarray:
        pairs = [points[k:] - points[:-k] for k in range(1, _SUCCESSORS + 1)]
        return np.linalg.norm(np.concatenate(pairs), axis=1)

    successive, unrelated = np.sort(distances(points)), np.sort(distances(rng.permutation(points)))
    if not unrelated.any():
        return 1.0
    # Two points of a square are a median 0.512 of its side apart.
    largest = np.median(unrelated[unrelated > 0]) / 5.12
    radii = np.geomspace(largest / 1000, 3 * largest, 200)
    close, by_chance = (
        np.searchsorted(pairs, radii, "right") / len(pairs) for pairs in (successive, unrelated)
    )
    excess = (close - by_chance) / np.maximum(1 - by_chance, 0.1)
    if excess.max() < 0.02 + 2 / np.sqrt(len(points)):
        return round_figure(largest)
    reach = radii[np.argmax(excess >= _CLUSTER_SHARE * excess.max())]
    return round_figure(min(largest, max(reach, largest / 100)))
