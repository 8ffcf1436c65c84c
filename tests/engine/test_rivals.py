"""The detectors that `stscore evaluate` runs beside stscore."""

import math

import numpy as np
import pytest

from detector import fit, simulate
from detector.evaluation import permutation, planting, rivals
from detector.evaluation.boxes import BoxRows, box_sums
from detector.evaluation.contest import Contest
from detector.evaluation.permutation import PermutationScan
from detector.events import Event
from detector.geometry.lattice import Lattice
from detector.units import DAY, HOUR
from tests.engine.streams import BOX, swarm


@pytest.fixture(scope="module")
def background(model):
    return simulate.hawkes(6, 200, bbox=BOX, branching=0.3, start=model.reference_end + 1, seed=8)


@pytest.fixture(scope="module")
def field(model, background):
    return Contest(model, background, warm=True).rivals(background)


def test_box_sums_equal_brute_force():
    rng = np.random.default_rng(0)
    position, weights = rng.uniform(0, (6, 8), (200, 2)), rng.random(200)
    expected = [[weights @ (np.abs(position - (i, j)) < 2).all(1) for j in range(9)] for i in range(7)]
    assert box_sums(Lattice(1.0, 6, 8), position, weights) == pytest.approx(np.array(expected))


def test_the_box_rules_count_as_they_are_described(model):
    """Ten events an hour apart, on the corner of four tiles."""
    longitude, latitude = (centre + 12.5 / 111.195 for centre in model.grid.origin)
    boxes = BoxRows(model, [Event(k * HOUR, latitude, longitude) for k in range(10)])
    count, five = rivals.count_rule(boxes, 1, quiet_days=1), sum(math.exp(-k / 24) for k in range(5))
    assert count.hits(five - 0.01).time[0] == 4 * HOUR
    assert count.hits(five + 0.01).time[0] == 5 * HOUR
    assert rivals.PoissonScan(boxes, 1).hits(2.5 * math.log(4)).time[0] == 2 * HOUR
    assert not len(rivals.PoissonScan(boxes, 1, dead_days=1).hits(1.5 * math.log(4)).time)
    assert len(count.notifications(five).time) == 1
    assert len(rivals.count_rule(boxes, 1, quiet_days=0.01).notifications(five - 0.01).time) == 6
    hits = count.hits(five)
    assert np.abs(model.grid.to_km(hits.longitude, hits.latitude, longitude, latitude)).max() < 5.01


def test_the_surge_rule_gets_used_to_a_sequence_and_wakes_for_a_surge_or_a_large_shock(model):
    steady = [Event(k * 2 * HOUR, 0.0, 180.0, 1.0) for k in range(12 * 120)]
    surge = [Event(60 * DAY + k * 60_000, 0.0, 180.0, 1.0) for k in range(100)]
    boxes = BoxRows(model, sorted([*steady, *surge, Event(100 * DAY + 1, 0.0, 180.0, 5.5)]))
    times = rivals.surge_rule(boxes, 1, typical_mag=1.0).notifications(4).time
    assert list(dict.fromkeys((times // DAY).tolist())) == [0, 60, 100]
    assert times[-1] == 100 * DAY + 1


@pytest.mark.parametrize(
    "name", ["count_rule", "poisson_scan", "declustered_scan", "surge_rule", "permutation_scan"]
)
def test_a_rival_is_tuned_to_the_edge_of_its_budget(field, name):
    threshold = field[name].tune(5)
    at, below = (len(field[name].notifications(factor * threshold).time) for factor in (1, 0.98))
    assert at <= 5 < below


def test_the_permutation_scan_agrees_with_counting_every_cylinder(model):
    """On a few addresses, so that each is a location of its own, and after a whole study period."""
    rng, size = np.random.default_rng(0), 1500
    addresses = np.c_[10 + np.arange(12) % 4 * 0.051, np.arange(12) // 4 * 0.063]
    day, where = np.sort(rng.integers(400, size=size)), rng.integers(12, size=size)
    events = [Event(int(d) * DAY, *addresses[k, ::-1]) for d, k in zip(day, where, strict=True)]
    points = model.grid.cartesian(*addresses.T) / model.settings.delta_km

    def level(today, centre):
        apart, best = np.linalg.norm(points[where] - points[centre], axis=1), 0.0
        study = (today - 365 < day) & (day <= today)
        for radius in permutation.RADII:
            for span in permutation.SPANS[:-1]:
                circle, during = study & (apart <= radius), study & (day > today - span)
                cases, total = (circle & during).sum(), study.sum()
                expected = circle.sum() * during.sum() / total
                if cases >= 2 and cases > expected:
                    rest = (total - cases) * math.log((total - cases) / (total - expected))
                    best = max(best, cases * math.log(cases / expected) + rest)
        return best

    hits = PermutationScan(model, events, DAY, quiet_days=1).hits(1e-9)
    for today in np.unique(day[day >= 365]):
        levels = [level(today, centre) for centre in set(where[day == today])]
        assert hits.level[hits.time == today * DAY] == pytest.approx(sorted(filter(None, levels))[::-1])


def test_the_permutation_scan_sees_a_local_rise_and_not_one_of_the_whole_area(model):
    start = model.reference_end + 1
    usual, onset = simulate.hawkes(6, 100, bbox=BOX, start=start, seed=1), start + 60 * DAY
    everywhere = simulate.hawkes(30, 2, bbox=BOX, start=onset, seed=2)
    whole, local = (
        PermutationScan(model, sorted(usual + extra), DAY, quiet_days=15).notifications(15)
        for extra in (everywhere, swarm(onset, 179.9, 0.1, rate=10, days=2))
    )
    assert (len(whole.time), len(local.time)) == (0, 1)
    assert onset < local.time[0] < onset + 3 * DAY
    assert np.hypot(*model.grid.to_km(local.longitude, local.latitude, 179.9, 0.1)) < 5


def test_where_times_are_months_a_step_is_a_month():
    """Two more cases a month at one address add up only for a rival that looks back over many months."""
    rng, months = np.random.default_rng(0), np.arange("2000-01", "2012-01", dtype="M8[M]").astype("M8[ms]")
    stamps = months.astype(int).tolist()
    usual = [Event(time, *rng.uniform(10, 10.5, 2).tolist()) for time in stamps for _ in range(10)]
    model = fit(usual[:600], delta="4km", arl="3y")
    assert planting.burst_length(model) == pytest.approx(365.25 / 12 * DAY)
    slow = [Event(time, 10.25, 10.25) for time in stamps[-14:] for _ in range(2)]
    events = sorted(usual[600:] + slow)
    field = Contest(model, events, warm=True).rivals(events)
    scan = field["permutation_scan"]
    highest = scan.hits(scan.highest())
    assert highest.time[0] > stamps[-9]
    assert np.hypot(*model.grid.to_km(highest.longitude, highest.latitude, 10.25, 10.25)).max() < 4
    assert set(scan.hits(1e-9).time) >= set(stamps[-14:])
    assert set(field["declustered_scan"].hits(3 * math.log(4)).time) >= set(stamps[-9:])
