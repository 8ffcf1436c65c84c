"""The δ that `fit` chooses: from the size of the catalog's clusters, its extent and its resolution."""

from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from detector.baseline.reference import FOLDS, Columns
from detector.geometry.tiles import GlobeGrid, Grid
from detector.units import HOUR

# The paper's δ is a tenth of its square's side. There the median distance between two random points is
# 5.12 δ, and a point has 3.14% of the others within δ.
MEDIAN_DELTAS, SHARE_WITHIN_DELTA = 5.12, np.pi / 100
RANDOM_PAIRS, SAMPLED_EVENTS = 50_000, 4000  # enough to measure those to a few percent
FEWEST_NEIGHBOURS = 60  # among fewer, chance alone makes some places look crowded

SUCCESSORS = 5  # the number of later events that each event is paired with
PERIOD_EVENTS = 300  # the fewest events per period in which clusters can be measured
SHUFFLES = 4
LOCAL_TENTHS, WHOLE_TENTHS = 2, 10  # largest distance of a pair, in tenths of the area's extent
SHORTEST_DAY = 23 * HOUR  # if tied time stamps are closer than this, they are satellite passes and not dates
NEARLY_BEST = 0.9  # the core is the smallest radius with 90% of the peak information; the peak itself is flat
CLEAR_EVIDENCE = 10.0  # a log-likelihood ratio that chance does not reach
CLUSTERED = 0.1  # excess pairs per event; earthquakes have more, and city incidents about a third of it
CORES, FEWEST_CORES = 3.0, 2.0  # δ in core radii: normally, and at least in a small area

CROWDED = 0.02  # the most crowded 2% of places define the crowded part of the map
PLACES_IN_BOX = 10  # distinct places needed within δ, or a box would hold just a few addresses or grid points
SEISMIC_DELTA_KM = 0.5  # twice the error of an epicentre in a dense local network


class Clusters(NamedTuple):
    """How events that are close in time cluster in space, compared with random pairs."""

    core_km: float  # the smallest distance that separates the two kinds of pair
    evidence: float  # the log-likelihood ratio
    excess: float  # close pairs per event, beyond those expected by chance


def choose_km(grid: Grid, events: Columns, rng: np.random.Generator) -> float:
    """A δ in km, whose box holds a whole cluster and is wider than the location errors.

    1. With clusters, δ is three times their core radius. It is at most a tenth of the area's extent, but no
       less than two cores, which matters where location error smears a cluster over much of a volcano.
    2. Without clusters, a box in the crowded part of the map holds the same share of the events as in the
       paper. On a uniform map that makes δ a tenth of the extent.
    3. With weak clustering, as in a city, δ is a weighted geometric mean of those two.
    4. δ is never finer than the resolution of the positions.

    Two events at the very same place, such as one address, say nothing about size and never count as a pair.
    """
    order = np.lexsort((rng.random(len(events.time)), events.time))  # ties must not be in order of place
    events = events.take(order)
    points = grid.cartesian(events.longitude, events.latitude)
    apart = np.linalg.norm(np.subtract(*points[rng.integers(len(points), size=(2, RANDOM_PAIRS))]), axis=1)
    if not apart.any():
        return 1.0
    tenth = float(np.median(apart[apart > 0])) / MEDIAN_DELTAS
    clusters = _typical_clusters(points, events, tenth, rng)
    by_clusters = np.clip(tenth, FEWEST_CORES * clusters.core_km, CORES * clusters.core_km)
    by_crowding = min(tenth, _crowded_km(points, rng))
    say = np.clip(clusters.excess / CLUSTERED, 0, 1) if clusters.evidence >= CLEAR_EVIDENCE else 0
    finest = _resolution_km(points, tenth)
    if isinstance(grid, GlobeGrid) and np.isfinite(events.mag).mean() > 0.5:
        # Positions alone cannot tell one source, blurred by location error, from a small area.
        finest = max(finest, min(SEISMIC_DELTA_KM, MEDIAN_DELTAS * tenth))
    return float(max(finest, by_clusters**say * by_crowding ** (1 - say)))


def _crowded_km(points: np.ndarray, rng: np.random.Generator) -> float:
    """The distance within which a place in the crowded part has `SHARE_WITHIN_DELTA` of the others."""
    places = rng.permutation(np.unique(points, axis=0))[:SAMPLED_EVENTS]
    neighbours = max(FEWEST_NEIGHBOURS, round(SHARE_WITHIN_DELTA * len(places)))
    distances = spatial.KDTree(places).query(places, [neighbours + 1])[0]
    return float(np.quantile(distances, CROWDED, method="lower"))


def _resolution_km(points: np.ndarray, tenth: float) -> float:
    """The resolution of the positions: the distance to the tenth nearest place, in the crowded part.

    It is capped at `tenth`, but is never less than the distance to the nearest place.
    """
    places = np.unique(points, axis=0)
    distances = spatial.KDTree(places).query(places, [2, PLACES_IN_BOX + 1])[0]
    nearest, several = np.quantile(distances, CROWDED, axis=0, method="lower")
    return max(nearest, min(several, tenth))


def _typical_clusters(
    points: np.ndarray, events: Columns, tenth: float, rng: np.random.Generator
) -> Clusters:
    """The median `Clusters` over periods, so that the largest sequence does not dominate."""
    count = int(np.clip(len(points) // PERIOD_EVENTS, 1, FOLDS))
    period = events.periods(count)
    parts = [part for k in range(count) if (part := period == k).sum() > SUCCESSORS]

    def within(reach_km: float) -> Clusters:
        radii = np.geomspace(tenth / 1000, reach_km, 200)
        each = [_clusters(points[part], events.time[part], radii, rng) for part in parts]
        return Clusters(*np.median(each, axis=0))

    local = within(LOCAL_TENTHS * tenth)
    if local.evidence >= CLEAR_EVIDENCE and local.core_km <= tenth:
        return local
    # Clusters that are large relative to the area show only when more distant pairs are included.
    wide = within(WHOLE_TENTHS * tenth)
    return wide if wide.evidence >= CLEAR_EVIDENCE and wide.excess >= CLUSTERED else local


def _clusters(points: np.ndarray, time: np.ndarray, radii: np.ndarray, rng: np.random.Generator) -> Clusters:
    """Compares pairs that are close in time with shuffled ones at each radius, as in Knox's test."""

    def pairs_within(placed: np.ndarray) -> np.ndarray:
        distances = _distances(placed, time)
        return np.searchsorted(np.sort(distances[distances > 0]), radii, "right")

    close = pairs_within(points)
    shuffled = np.sum([pairs_within(rng.permutation(points)) for _ in range(SHUFFLES)], axis=0)
    # Only pairs within the last radius count, since whole regions are busy or observed at the same time.
    seen, by_chance = ((counts + 1) / (counts[-1] + 2) for counts in (close, shuffled))
    information = special.rel_entr(seen, by_chance) + special.rel_entr(1 - seen, 1 - by_chance)
    information[seen < by_chance] = 0
    core = radii[np.argmax(information >= NEARLY_BEST * information.max())]
    return Clusters(core, information.max() * close[-1], (close - shuffled / SHUFFLES).max() / len(points))


def _distances(points: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Distances from each event to the next few, or for satellite data to the nearest in the same pass."""
    gaps = np.diff(time)
    tied = (gaps == 0).mean() > 0.5
    if tied and gaps.any() and np.median(gaps[gaps > 0]) < SHORTEST_DAY:
        passes = np.c_[points, np.searchsorted(time, time) * 10 * np.ptp(points)]
        return spatial.KDTree(passes).query(passes, 2)[0][:, 1]
    # Unless times are dates, rows with the same time are one incident, and differ only by geocoding.
    steps = [(points[k:] - points[:-k])[tied | (time[k:] > time[:-k])] for k in range(1, SUCCESSORS + 1)]
    return np.linalg.norm(np.concatenate(steps), axis=1)
