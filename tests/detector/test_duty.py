"""Years on duty: what is news, what becomes normal, and what an alert says meanwhile."""

from itertools import pairwise

import numpy as np
import pytest
import shapely

from detector import Event, Monitor, fit, replay, simulate
from detector.units import DAY, HOUR
from tests.engine.streams import histories, named

AREA, SPOT = (0.0, 0.0, 0.9, 0.9), (0.43, 0.43, 0.47, 0.47)
PLACE = shapely.box(*SPOT)


@pytest.fixture(scope="module")
def quakes():
    return fit(simulate.hawkes(1.5, 1000, bbox=AREA, branching=0.4, seed=1), delta="5km", arl="200d")


def usual(model, days, rate=1.5, seed=2):
    return simulate.hawkes(rate, days, bbox=AREA, branching=0.4, start=model.reference_end + 1, seed=seed)


def steady(model, rate, day, days, seed=3):
    events = simulate.hawkes(rate, days, bbox=SPOT, start=model.reference_end + round(day * DAY), seed=seed)
    return [event._replace(mag=min(event.mag, 2.5)) for event in events]


def sequence(model, day, mag, count, seed=4):
    """A shock, and a month of aftershocks by Omori's law."""
    rng, start = np.random.default_rng(seed), model.reference_end + round(day * DAY)
    lags = 0.01 * 3000 ** rng.random(count) * DAY
    places, mags = rng.normal(0.45, 0.015, (count, 2)).tolist(), 1 + rng.exponential(0.35, count).clip(0, 2.4)
    after = [
        Event(start + round(lag), *at, round(size, 1))
        for lag, at, size in zip(lags, places, mags.tolist(), strict=True)
    ]
    return [Event(start, 0.45, 0.45, mag), *after]


def here(alerts):
    return [alert for alert in alerts if alert.kind != "regional" and alert.region.intersects(PLACE)]


def told(alerts):
    return [alert for alert in here(alerts) if alert.notify]


def test_a_large_shock_notifies_at_once_and_its_aftershocks_do_not(quakes):
    events = sequence(quakes, 10, 6.0, 600)
    (alert,) = told(replay(quakes, usual(quakes, 100) + events))
    assert (alert.time, alert.reason, alert.kind, alert.max_mag) == (
        events[0].time,
        "main_shock",
        "burst",
        6.0,
    )
    assert alert.region.contains(shapely.Point(0.45, 0.45))
    assert "M6.0 shock" in alert.summary


def test_a_larger_shock_opens_as_rarer_and_more_urgent(quakes):
    small, large = (told(replay(quakes, sequence(quakes, 10, mag, 100)))[0] for mag in (3.2, 6.4))
    assert large.recurrence_days > 5 * small.recurrence_days
    assert large.priority > 5 * small.priority


@pytest.mark.parametrize(("days", "mag"), [(1.4, 7.1), (20, 6.0)])
def test_a_second_main_shock_notifies_inside_the_open_alarm(quakes, days, mag):
    second = sequence(quakes, 10 + days, mag, 500, seed=5)
    first, again = told(replay(quakes, usual(quakes, 100) + sequence(quakes, 10, 6.4, 800) + second))
    assert (again.alarm_id, again.status, again.reason) == (first.alarm_id, "updated", "main_shock")
    assert (again.time, again.notified_at, again.recent_max_mag) == (second[0].time, second[0].time, mag)


def test_a_surge_without_a_large_shock_is_judged_against_the_sequence(quakes):
    swarm = steady(quakes, 300, 30, 0.5)
    first, again, *more = told(replay(quakes, usual(quakes, 60) + sequence(quakes, 10, 6.0, 600) + swarm))
    assert all(alert.recent_observed > 5 * again.recent_observed for alert in more)
    assert (again.alarm_id, again.reason) == (first.alarm_id, "surge")
    assert again.time < swarm[-1].time
    assert abs(again.recent_since - swarm[0].time) < 6 * HOUR
    assert 10 * again.recent_expected < again.recent_observed < again.observed / 5


def test_a_swarm_that_outgrows_what_was_told_notifies_again(quakes):
    growing = steady(quakes, 15, 10, 2) + steady(quakes, 400, 12, 1, seed=5)
    first, *again = told(replay(quakes, usual(quakes, 30) + growing))
    assert {(alert.alarm_id, alert.reason) for alert in again} == {(first.alarm_id, "surge")}
    assert all(later.observed >= 2 * one.observed for one, later in pairwise([first, *again]))
    assert again[0].time < growing[-1].time


def test_a_steady_rise_is_told_once_however_often_it_crosses_the_threshold_of_a_surge(model, stream, change):
    box, surges = (0.36, 0.36, 0.54, 0.54), []
    for seed in range(12):
        alerts = replay(model, stream(40, change(box, 3.6, day=5, days=30, seed=100 + seed), seed=seed))
        surges += [alert for alert in alerts if alert.reason == "surge"]
    assert len(surges) <= 1
    assert all(alert.recent_observed >= 3 for alert in surges)


def test_a_surge_in_an_old_alarm_is_a_new_one_with_its_own_onset_and_counts(quakes):
    shock = sequence(quakes, 200, 6.0, 300)
    alerts = replay(quakes, usual(quakes, 300) + steady(quakes, 1, 5, 290) + shock)
    old, new = told(alerts)
    assert (new.status, new.time, new.change_time, new.observed) == (
        "opened",
        shock[0].time,
        shock[0].time,
        1,
    )
    assert old.alarm_id != new.alarm_id


def test_a_lasting_change_settles_and_a_further_rise_is_news(quakes):
    further = steady(quakes, 6, 1500, 60, seed=5)
    alerts = replay(quakes, usual(quakes, 1600) + steady(quakes, 0.5, 5, 1595) + further)
    first, second = told(alerts)
    history = histories(alerts)[first.alarm_id]
    assert (history[-1].status, history[-1].reason) == ("closed", "settled")
    assert 150 * DAY < history[-1].time - first.time < 700 * DAY
    assert 0 < second.time - further[0].time < 10 * DAY
    assert second.expected > 0.3 * (second.time - second.change_time) / DAY


def test_rarity_never_falls_and_a_long_burst_becomes_a_swarm_for_good(quakes):
    alerts = replay(quakes, usual(quakes, 300) + steady(quakes, 60, 5, 1) + steady(quakes, 2, 6, 290, seed=5))
    history = histories(alerts)[told(alerts)[0].alarm_id]
    assert all(one.recurrence_days <= later.recurrence_days for one, later in pairwise(history))
    assert history[-1].recurrence_days > history[0].recurrence_days
    kinds = [alert.kind for alert in history]
    assert (kinds[0], kinds[-1], kinds) == ("burst", "swarm", sorted(kinds))


def test_a_long_alarms_outline_covers_its_whole_life(quakes):
    start = quakes.reference_end
    drifting = [
        e._replace(longitude=e.longitude + (e.time - start) / DAY / 1200) for e in steady(quakes, 2, 5, 400)
    ]
    alerts = replay(quakes, usual(quakes, 405) + drifting)
    first = told(alerts)[0]
    last = histories(alerts)[first.alarm_id][-1]
    assert last.region.contains(
        shapely.Point([e for e in drifting if e.time <= last.time][-10].longitude, 0.45)
    )
    assert last.region.intersects(PLACE)
    assert last.observed > 0.8 * len(drifting)


def test_a_gap_in_the_feed_lowers_no_level_and_causes_no_alarm(model, stream, change):
    start = model.reference_end
    whole = stream(1000)
    gapped = [event for event in whole if not 20 * DAY < event.time - start < 720 * DAY]
    swarm = change((0.36, 0.36, 0.54, 0.54), 4, day=730, days=10)
    after = [alert for alert in replay(model, gapped) if alert.notify and alert.time > start + 720 * DAY]
    assert len(after) < 2 * 280 / model.settings.arl_days
    assert not any(alert.kind == "regional" for alert in after)
    during = (alert for alert in replay(model, gapped + swarm) if alert.time <= swarm[-1].time)
    found = max((alert for alert in during if alert.region.intersects(PLACE)), key=lambda alert: alert.time)
    assert found.time > swarm[0].time
    assert found.expected == pytest.approx(
        0.001 * found.area_km2 * (found.time - found.change_time) / DAY, rel=0.3
    )


def test_a_rewind_never_notifies_twice_for_one_shock(quakes):
    events = named(sequence(quakes, 10, 6.4, 300) + sequence(quakes, 12, 7.0, 200, seed=5))
    early = [event for event in events if event.time < quakes.reference_end + 14 * DAY]
    shock = max(early, key=lambda event: event.mag)
    monitor = Monitor(quakes)
    assert [alert.reason for alert in monitor.feed(early) if alert.notify] == ["main_shock"] * 2
    revisions = (
        shock._replace(mag=7.4, time=shock.time + 3000, updated=shock.updated + 1),
        shock._replace(mag=6.6, updated=shock.updated + 2),
        shock._replace(updated=shock.updated + 3),
        Event(shock.time - HOUR, 0.45, 0.45, 2.0, id="late"),
    )
    alerts = []
    for revision in revisions:
        monitor = Monitor.restore(quakes, monitor.snapshot())
        alerts += monitor.feed([revision])
    assert {(alert.notify, alert.reason) for alert in alerts} == {(False, "revised")}
    # Once it has been taken back, it is news again.
    _, (gone,), (back,) = (
        monitor.feed([shock._replace(mag=mag, updated=shock.updated + step)])
        for step, mag in enumerate((7.5, 2.0, 7.0), 4)
    )
    assert [(one.notify, one.reason) for one in (gone, back)] == [(False, "corrected"), (True, "main_shock")]


def test_a_main_shock_that_comes_late_still_notifies(quakes):
    shock = Event(quakes.reference_end + 20 * DAY, 0.45, 0.45, 7.0)
    monitor = Monitor(quakes)
    monitor.feed(event for event in sequence(quakes, 10, 6.0, 600) if event.time < shock.time + DAY)
    assert [(alert.reason, alert.notified_at) for alert in monitor.feed([shock]) if alert.notify] == [
        ("main_shock", shock.time)
    ]
