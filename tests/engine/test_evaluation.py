"""The parts of an evaluation: plants, scores, upkeep and the shuffled null."""

import math
from dataclasses import asdict, replace
from itertools import combinations

import numpy as np
import pytest
import shapely

from detector import simulate
from detector.alarms.alert import Alert
from detector.engine import replay
from detector.evaluation import judging, planting, shuffling, upkeep
from detector.evaluation.holding import HeldReplay
from detector.evaluation.neighbours import Neighbours
from detector.evaluation.planting import Plant, Site
from detector.events import Event
from detector.selection import Selection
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


def test_a_plant_keeps_to_the_watched_area_whatever_types_are_watched(model):
    selection = Selection(bbox=(179, 0, -179, 1), types=("arson",), seismic=False)
    northern = replace(model, settings=replace(model.settings, selection=selection))
    events = planting.burst(northern, Site(180.0, 0.0, 0), 200, DAY, [None], np.random.default_rng(0)).events
    assert 70 < len(events) < 130
    assert min(event.latitude for event in events) >= 0


def test_one_large_sequence_does_not_draw_the_sites(model, background):
    events = sorted(background + swarm(background[0].time, 170, 5, rate=20_000))
    sites = planting.choose_sites(model, events, 40, 30 * DAY, np.random.default_rng(0))
    assert sum(site.latitude > 4 for site in sites) <= 4
    groups = planting.separate(model, sites, 30 * DAY)
    assert sorted(index for group in groups for index in group) == list(range(40))
    for one, other in (pair for group in groups for pair in combinations([sites[k] for k in group], 2)):
        apart = np.hypot(*model.grid.to_km(one.longitude, one.latitude, other.longitude, other.latitude))
        assert apart > 29.9 or abs(one.onset - other.onset) > 60 * DAY


def test_a_surge_is_planted_in_a_running_sequence_as_a_multiple_of_its_last_week(model, background):
    start, rng = background[0].time, np.random.default_rng(0)
    assert planting.choose_sites_in_sequences(model, background[:20], 5, DAY, rng) == []
    events = sorted(background + swarm(start + 50 * DAY, 170, 5, rate=10, days=60))
    sites = planting.choose_sites_in_sequences(model, events, 5, DAY, rng)
    inside = [site for site in sites if site.latitude > 4]
    assert len(inside) >= 4
    assert all(start + 57 * DAY < site.onset < start + 111 * DAY for site in inside)
    plant = planting.surge(model, inside[0], 8, DAY, [None], rng, among=Neighbours(model, events))
    assert len(plant.events) == pytest.approx(8 * 10, rel=0.35)


@pytest.mark.parametrize(("tick", "every"), [(DAY, 1), (DAY, 30), (6 * HOUR, 1)])
def test_plants_are_timed_as_coarsely_as_the_catalog(model, tick, every):
    start, rng = model.reference_end + 1, np.random.default_rng(0)
    exact = simulate.hawkes(20, 60, bbox=BOX, start=start, seed=2)[::every]
    plant = planting.burst(model, Site(180.0, 0.0, start + 20 * DAY), 30, DAY, [None], rng)
    assert planting.as_observed([plant], exact) == [plant]
    [coarse] = planting.as_observed([plant], [e._replace(time=e.time // tick * tick) for e in exact])
    delays = [late.time - event.time for late, event in zip(coarse.events, plant.events, strict=True)]
    assert {event.time % tick for event in coarse.events} == {0}
    assert 0 <= min(delays) <= max(delays) < 2 * tick
    assert coarse.events[-1].time <= coarse.end


@pytest.mark.parametrize("warm", [True, False])
def test_holding_the_thresholds_changes_nothing_in_the_plain_stream(model, background, warm):
    plain = replay.run(model, background, background[-1].time, "m", warm)
    held = HeldReplay(model, background, "m", warm)
    assert len(np.unique(plain.events["threshold"])) > len(model.rule.thresholds)  # so the bar did move
    assert held.of(background) == held.alerts == plain.alerts != []


def test_planted_changes_do_not_raise_the_bar_against_one_another(model, background):
    """Bursts that are far from the stream and from one another, and come five times in an ARL."""
    sites = [Site(100.0 + k, 5.0, background[0].time + 3 * k * DAY) for k in range(60)]
    plants = [planting.burst(model, site, 40, DAY, [1.0], np.random.default_rng(0)) for site in sites]
    stream = sorted([*background, *(event for plant in plants for event in plant.events)])

    def events_needed(alerts):
        notifications = judging.local_notifications(alerts)
        times = [judging.first_alert(model, notifications, plant) for plant in plants]
        return judging.recall(plants[30:], times[30:], [math.inf] * 30).median_events or math.inf

    among_others = HeldReplay(model, background, "m", True).of(stream)
    for plant in plants[30::10]:
        alone = replay.run(model, sorted(background + plant.events), stream[-1].time, "m", True).alerts
        assert judging.first_alert(model, alone, plant) == judging.first_alert(model, among_others, plant)
    unheld = replay.run(model, stream, stream[-1].time, "m", True).alerts
    assert events_needed(among_others) < events_needed(unheld)


def test_a_change_counts_only_if_it_brought_the_report_forward():
    plant = Plant(Site(0, 0, 0), 9 * DAY, [Event(day * DAY, 0, 0) for day in range(1, 9)])
    never = math.inf
    assert judging.recall([plant] * 3, [2 * DAY, 4.5 * DAY, never], [never] * 3) == (2 / 3, 4, 4.5)
    assert judging.recall([plant] * 2, [2 * DAY, 3 * DAY], [2 * DAY, 4 * DAY]) == (0.5, None, None)


def alert(day, status="opened", alarm="a", region=None, **fields):
    region = shapely.MultiPolygon([region or shapely.box(-180, -1, -179, 1)])
    time, figures = round(day * DAY), {"area_km2": 100.0, "kind": "burst"} | fields
    return Alert(
        "m", alarm, 1, status, time, time, time, statistic=9, threshold=5, recurrence_days=99,
        observed=9, expected=1, max_mag=None, region=region, **figures,
    )  # fmt: skip


def test_only_a_local_notification_of_a_fitting_size_finds_a_change(model):
    plant = Plant(Site(-179.5, 0, DAY), 9 * DAY, [])
    useless = [
        alert(0.5),
        alert(2, "updated"),
        alert(3, kind="regional"),
        alert(4, area_km2=1e5),
        alert(5, region=shapely.box(10, 0, 11, 1)),
        alert(10),
    ]
    assert judging.first_alert(model, judging.local_notifications(useless), plant) == math.inf
    news = alert(6, "updated", notify=True, reason="surge")
    assert judging.first_alert(model, judging.local_notifications([*useless, news]), plant) == 6 * DAY


def test_upkeep_is_the_time_and_the_share_of_the_map_under_alarm(model):
    """For 90 days: the map's eastern half from day 0 to 30, all of it from 75 on, and a regional alarm."""
    longitude, _, weight = model.usual_map()
    east, everywhere = weight[longitude < 0].sum() / weight.sum(), shapely.box(-180, -1, 180, 1)
    alerts = [
        alert(0),
        alert(10, "updated"),
        alert(30, "closed"),
        alert(40, alarm="r", region=everywhere, kind="regional", area_km2=1e6),
        alert(49, "closed", "r", everywhere, kind="regional"),
        alert(75, alarm="b", region=everywhere, area_km2=400.0),
        alert(80, "updated", "b", everywhere, notify=True, reason="surge"),
    ]
    assert asdict(upkeep.measure(model, alerts, 0, 90 * DAY)) == {
        "alarms_opened": 3,
        "regional_notifications": 1,
        "over_promised_by_third": [0.5, 0.5, 1.0],
        "longest_alarm_days": 30,
        "largest_alarm_km2": 400,
        "time_under_alarm": pytest.approx(54 / 90),
        "map_under_alarm": pytest.approx((30 * east + 15) / 90),
        "map_under_alarm_last_third": pytest.approx(0.5),
    }


def test_shuffling_keeps_the_times_and_the_map_and_breaks_up_a_swarm(background):
    events = sorted(background + swarm(background[0].time + 50 * DAY, 170, 5, rate=100))
    shuffled = shuffling.shuffled(events, np.random.default_rng(0))
    assert [event.time for event in shuffled] == [event.time for event in events]
    assert sorted(event[1:4] for event in shuffled) == sorted(event[1:4] for event in events)
    assert np.std([event.time for event in shuffled if event.latitude > 4]) > 40 * DAY


def test_rhythm_bias_is_one_where_notifications_follow_the_events():
    days = np.arange(400)
    times = np.repeat(days, np.where(days < 300, 10, 30)) * DAY
    assert shuffling.rhythm_bias(times[::10], times, DAY) == pytest.approx(1, abs=0.02)
    assert shuffling.rhythm_bias(times[-500:], times, DAY) == pytest.approx(2, abs=0.02)
    assert shuffling.rhythm_bias(times[:0], times, DAY) is None
