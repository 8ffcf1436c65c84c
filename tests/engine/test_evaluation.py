"""The parts of an evaluation: plants, rivals and scores."""

import math
from itertools import combinations

import numpy as np
import pytest
import shapely

from detector import simulate
from detector.evaluation import judging, planting, rivals
from detector.evaluation.planting import Plant, Site
from detector.events import Event
from detector.units import DAY, HOUR
from tests.engine.streams import BOX, swarm


@pytest.fixture
def background(model):
    return simulate.hawkes(6, 200, bbox=BOX, branching=0.3, start=model.reference_end + 1, seed=8)


def test_a_plant_has_its_place_time_and_strength(model):
    site, rng = Site(180.0, 0.0, 5 * DAY), np.random.default_rng(0)
    plant = planting.swarm(model, site, 8, 300 * DAY, [2.0], rng)
    time, latitude, longitude = np.array([event[:3] for event in plant.events]).T
    assert shapely.intersects_xy(planting.square(model, site, 3.01), longitude, latitude).all()
    assert site.onset <= time.min() < time.max() <= plant.end
    usual = model.usual_per_day(planting.square(model, site, 5)) * 300
    assert len(time) == pytest.approx(8 * usual, rel=0.2)
    times = [event.time for event in planting.burst(model, site, 200, DAY, [None], rng).events]
    assert len(times) == 200
    assert np.median(times) < site.onset + DAY / 4


def test_one_large_sequence_does_not_draw_the_sites(model, background):
    events = sorted(background + swarm(background[0].time, 170, 5, rate=20_000))
    sites = planting.choose_sites(model, events, 40, 30 * DAY, np.random.default_rng(0))
    assert sum(site.latitude > 4 for site in sites) <= 4
    groups = planting.separate(model, sites, 30 * DAY)
    assert sorted(index for group in groups for index in group) == list(range(40))
    for one, other in (pair for group in groups for pair in combinations([sites[k] for k in group], 2)):
        apart = np.hypot(*model.grid.to_km(one.longitude, one.latitude, other.longitude, other.latitude))
        assert apart > 29.9 or abs(one.onset - other.onset) > 60 * DAY


def test_the_rivals_count_as_they_are_described(model):
    """Ten events an hour apart, on the corner of four tiles."""
    longitude, latitude = (centre + 12.5 / 111.195 for centre in model.grid.origin)
    boxes = rivals.Boxes(model, [Event(k * HOUR, latitude, longitude) for k in range(10)])
    count, poisson, declustered = rivals.rules(burst_days=1).values()
    five = sum(math.exp(-k / 24) for k in range(5))
    assert boxes.hits(count, five - 0.01).time[0] == 4 * HOUR
    assert boxes.hits(count, five + 0.01).time[0] == 5 * HOUR
    assert boxes.hits(poisson, 2.5 * math.log(4)).time[0] == 2 * HOUR
    assert not len(boxes.hits(declustered, 1.5 * math.log(4)).time)
    assert boxes.alarms(count, five, quiet_days=1) == 1
    assert boxes.alarms(count, five - 0.01, quiet_days=0.01) == 6
    hits = boxes.hits(count, five)
    assert np.abs(model.grid.to_km(hits.longitude, hits.latitude, longitude, latitude)).max() < 5.01


@pytest.mark.parametrize("name", ["count_rule", "poisson_scan", "declustered_scan"])
def test_a_rival_is_tuned_to_the_edge_of_its_budget(model, background, name):
    boxes, rule = rivals.Boxes(model, background), rivals.rules(burst_days=1)[name]
    threshold = boxes.tune(rule, 5, quiet_days=5)
    assert boxes.alarms(rule, threshold, 5) <= 5 < boxes.alarms(rule, 0.98 * threshold, 5)


def test_a_change_counts_only_if_it_brought_the_report_forward():
    plant = Plant(Site(0, 0, 0), 9 * DAY, [Event(day * DAY, 0, 0) for day in range(1, 9)])
    never = math.inf
    assert judging.score([plant] * 3, [2 * DAY, 4.5 * DAY, never], [never] * 3) == (2 / 3, 4, 4.5)
    assert judging.score([plant] * 2, [2 * DAY, 3 * DAY], [2 * DAY, 4 * DAY]) == (0.5, None, None)
