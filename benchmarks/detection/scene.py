"""The paper's simulation on its unit square, which is 100 km here; its unit of time is 10 days.

Events are rows of (time, x, y). Many changes follow one another in one long stream.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from detector import Event, Plane, fit, replay
from detector.units import DAY

PLANE = Plane(km_per_unit=100.0, ms_per_unit=10 * DAY)
DOMAIN, NOWHERE = shapely.box(0, 0, 1, 1), shapely.MultiPolygon()
SHAPES = {
    "square": shapely.box(-0.1, -0.1, 0.1, 0.1),
    "cross": shapely.box(-0.25, -0.06, 0.25, 0.06) | shapely.box(-0.06, -0.25, 0.06, 0.25),
    "bimodal": shapely.box(-0.28, -0.28, -0.08, -0.08) | shapely.box(0.08, 0.08, 0.28, 0.28),
}
RATIO, LAG, SPREAD = 10, 0.02, 0.02


class Change(NamedTuple):
    onset: float
    end: float
    region: shapely.Geometry


class Signal(NamedTuple):
    time: float
    region: shapely.Geometry
    notify: bool


def in_order(*parts):
    rows = np.concatenate(parts)
    return rows[np.argsort(rows[:, 0])]


def poisson(rng, region, rate, start, end):
    count = rng.poisson(rate * region.envelope.area * (end - start))
    rows = np.c_[
        rng.uniform(start, end, count), rng.uniform(region.bounds[:2], region.bounds[2:], (count, 2))
    ]
    return rows[shapely.contains_xy(region, *rows[:, 1:].T)]


def with_offspring(rng, parents, branching):
    generations = [parents]
    while len(parents):
        parents = np.repeat(parents, rng.poisson(branching, len(parents)), axis=0)
        parents += np.c_[rng.exponential(LAG, len(parents)), rng.normal(0, SPREAD, (len(parents), 2))]
        parents = parents[shapely.contains_xy(DOMAIN, *parents[:, 1:].T)]
        generations.append(parents)
    return in_order(*generations)


def as_events(rows):
    return [Event(round(time * PLANE.ms_per_unit), y, x) for time, x, y in rows.tolist()]


@dataclass(frozen=True)
class Scene:
    """One simulated setting: a branching ratio, a background rate and a shape.

    The reference ends at time 0.
    """

    branching: float = 0.0
    rate: float = 100.0
    shape: str = "square"
    seed: int = 0

    def draw(self, start, end, changes=(), purpose=0):
        rng = np.random.default_rng([self.seed, purpose])
        extra = (poisson(rng, change.region, (RATIO - 1) * self.rate, *change[:2]) for change in changes)
        rows = with_offspring(
            rng, in_order(poisson(rng, DOMAIN, self.rate, start, end), *extra), self.branching
        )
        return rows[rows[:, 0] < end]

    def changes(self, count, length=1.5, rest=3.5):
        rng, bounds = np.random.default_rng([self.seed, 1]), np.array(SHAPES[self.shape].bounds)
        shifts = rng.uniform(0.1 - bounds[:2], 0.9 - bounds[2:], (count, 2))
        onsets = 1 + np.arange(count) * (length + rest)
        return [
            Change(onset, onset + length, shapely.transform(SHAPES[self.shape], shift.__add__))
            for onset, shift in zip(onsets, shifts, strict=True)
        ]

    def quiet(self, length):
        return self.draw(0, length, purpose=2)

    def changed(self, changes):
        return self.draw(0, changes[-1].end, changes, purpose=3)

    def post_change(self, length):
        return self.draw(0, length, [Change(0, length, DOMAIN)], purpose=4)

    def fit(self, arl, delta=0.1, reference=40, **options):
        """Fit with fixed thresholds, as in the paper. Adaptive ones would rise with every change found."""
        events = as_events(self.draw(-reference, 0, purpose=5))
        delta = delta and f"{delta * PLANE.km_per_unit}km"
        arl = f"{arl * PLANE.ms_per_unit}ms"
        return fit(events, plane=PLANE, delta=delta, arl=arl, fixed_threshold=True, **options)


def signals(model, rows):
    """Replay the rows. A regional alert counts towards the ARL, but has no place and so finds no change."""
    return [
        Signal(
            alert.time / PLANE.ms_per_unit,
            NOWHERE if alert.kind == "regional" else alert.region,
            alert.notify,
        )
        for alert in replay(model, as_events(rows))
        if alert.status in ("opened", "updated")
    ]


def count_notifications(found):
    return sum(signal.notify for signal in found)


def jaccard(one, other):
    return (one & other).area / (one | other).area


def judge(found, changes):
    """Means over the changes. One that is missed counts with its whole length, and a Jaccard index of 0."""
    rows = []
    for onset, end, truth in changes:
        during = [
            signal for signal in found if onset <= signal.time <= end and signal.region.intersects(truth)
        ]
        if not during:
            rows.append((0, end - onset, 0, 0))
            continue
        latest = [
            [s.region for s in during if s.region.intersects(part)][-1:] for part in shapely.get_parts(truth)
        ]
        last = shapely.union_all([region for regions in latest for region in regions])
        rows.append((1, during[0].time - onset, jaccard(during[0].region, truth), jaccard(last, truth)))
    return dict(
        zip(("found", "delay", "Jaccard at alarm", "Jaccard at end"), np.mean(rows, 0).tolist(), strict=True)
    )
