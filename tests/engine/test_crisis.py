"""One crisis is one alarm, which says how it is going and ends only when all around it is calm."""

import numpy as np
import pytest
import shapely

from detector import simulate
from detector.alarms import log
from detector.engine.monitor import Monitor
from detector.engine.replay import replay
from detector.fitting.pipeline import fit
from detector.geometry.projection import KM_PER_DEGREE
from detector.units import DAY
from tests.engine.scored import Desk, at, burst, quiet, shock
from tests.engine.streams import BOX, batches, histories, named, swarm


@pytest.fixture
def desk(model):
    return Desk(model)


def told(alerts):
    return [alert.reason for alert in alerts if alert.notify]


def holds(alert, km):
    return alert.region.intersects(shapely.Point(km / KM_PER_DEGREE, 0.005))


def test_a_large_shock_and_its_aftershock_zone_are_one_alarm(desk):
    desk.tell(shock(1, 7.0), quiet(1.1, -10, 10, count=100), shock(1.2, 5.5, 60), burst(2, -70, count=40))
    assert told(desk.alerts) == ["main_shock"]
    (alarm,) = desk.ledger.alarms()
    assert holds(alarm, -69.5)
    assert told(desk.tell(shock(3, 5.5, 130))) == ["main_shock"]


def test_a_large_shock_takes_in_a_swarm_in_its_zone_and_keeps_its_own_name(desk):
    small, large = desk.tell(burst(1, 50, count=80), shock(2, 7.0))
    desk.tell(quiet(2.1, count=5))
    (alarm,) = desk.ledger.alarms()
    assert (alarm.alarm_id, alarm.change_time, alarm.place) == (large.alarm_id, at(2), large.place)
    assert [one.merged_into for one in desk.alerts if one.alarm_id == small.alarm_id][-1] == large.alarm_id


def test_aftershocks_that_began_a_day_late_are_no_surge_once_the_shock_has_ceased_to_mask_them(desk):
    desk.tell(shock(1, 7.0), quiet(1.2, count=50), quiet(12, 40, count=400, days=10), burst(12.1, 40))
    assert told(desk.alerts) == ["main_shock"]
    assert len(told(desk.tell(quiet(25, 40, count=20, days=12), burst(26, 40, count=200)))) == 1


@pytest.mark.parametrize(("km", "is_open"), [(15, True), (40, False)])
def test_there_is_no_all_clear_while_the_aftershock_zone_is_busy(desk, km, is_open):
    desk.tell(shock(1, 5.0), quiet(60, km, count=600, days=58))
    assert ("ended" not in {alert.reason for alert in desk.alerts}) == is_open
    assert desk.tell(clock=200) or not is_open


def test_an_alarm_that_has_had_the_events_of_an_older_one_for_a_month_goes_on_in_its_place(desk):
    older, *_ = desk.tell(burst(1), quiet(100, count=200, days=98))
    (younger,) = [one for one in desk.tell(shock(101, 5.0), quiet(129, count=60, days=27)) if one.notify]
    assert len(desk.ledger.alarms()) == 2
    desk.tell(quiet(160, count=60, days=30))
    (alarm,) = desk.ledger.alarms()
    assert (alarm.alarm_id, alarm.change_time) == (younger.alarm_id, at(101))
    assert [one.merged_into for one in desk.alerts if one.alarm_id == older.alarm_id][-1] == alarm.alarm_id


def test_a_long_swarm_is_no_burst_even_at_a_shock_and_aftershocks_stay_one(desk):
    desk.tell(burst(1), quiet(80, count=300, days=78), shock(80.5, 5.0))
    assert (desk.alerts[0].kind, desk.alerts[-1].kind) == ("burst", "swarm")
    assert desk.alerts[-1].reason == "main_shock"
    desk.tell(shock(300, 6.0), quiet(302, count=400, days=1.9), quiet(380, count=100, days=77))
    assert (desk.alerts[-1].kind, desk.alerts[-1].observed > 400) == ("burst", True)


def test_a_busy_alarm_says_each_day_how_it_is_going(desk):
    desk.tell(burst(1, count=2000), quiet(11, count=300, days=9.9))
    daily = [alert for alert in desk.alerts if alert.time > at(3.5)]
    assert np.diff([alert.time for alert in daily]).max() < 1.1 * DAY
    assert {(alert.last_day, alert.trend, alert.notify) for alert in daily} == {(31, "steady", False)}


def test_counts_stay_exact_in_an_alarm_that_outlasts_the_log(desk, monkeypatch):
    monkeypatch.setattr(log, "KEPT", 150)
    desk.tell(burst(1), quiet(9, 0, 3, count=60, days=7), quiet(9.5, 4, 5, count=4, days=7))
    for day in range(10, 40, 3):
        desk.tell(
            quiet(day + 2, 0, day / 2, count=90, days=2), shock(day + 2.5, 2 + day / 10, 1), floor=at(day)
        )
    assert max(alert.observed for alert in desk.alerts) > 150
    for alert in desk.alerts:
        events = desk.events[(alert.change_time <= desk.events["time"]) & (desk.events["time"] <= alert.time)]
        assert alert.observed == shapely.intersects_xy(alert.region, events["x"], events["y"]).sum()


def test_a_migrating_swarm_is_followed_in_depth_and_across_the_map(model):
    start = model.reference_end + DAY
    events = [
        one._replace(longitude=179.8 + days / 60, depth=10 - days / 2 + k % 3 / 3, mag=1.5)
        for k, one in enumerate(swarm(start, 179.8, 0, rate=80, days=6))
        for days in [(one.time - start) / DAY]
    ]
    *_, last = alerts = replay(model, events)
    assert len({alert.alarm_id for alert in alerts}) == 1
    assert last.moved_km / last.moved_days == pytest.approx(KM_PER_DEGREE / 60, rel=0.1)
    assert last.moved_down_km / last.moved_days == pytest.approx(-0.5, rel=0.1)
    assert " km E and 2 km shallower in " in last.summary


@pytest.fixture(scope="module")
def yearly():
    return fit(simulate.hawkes(1, 1000, bbox=BOX, seed=1), delta="5km", arl="1000d", kinds="regional")


def years(model, rates):
    """A rate for each half of a year."""
    starts = model.reference_end + 1 + 182 * DAY * np.arange(len(rates))
    parts = (
        simulate.hawkes(rate, 182, bbox=BOX, start=int(t), seed=k)
        for k, (rate, t) in enumerate(zip(rates, starts, strict=True))
    )
    return named([event for part in parts for event in part])


def test_a_slow_growth_of_the_whole_area_is_news_each_time_that_it_has_tripled(yearly):
    events = years(yearly, 1.3 ** np.arange(12))
    alerts = replay(yearly, events)
    triplings = [alert for alert in alerts if alert.notify and alert.observed > 200]
    halves = [(alert.time - yearly.reference_end) / (182 * DAY) for alert in triplings]
    assert halves == pytest.approx([5.2, 9.7], abs=0.7)
    assert all(3 < alert.recent_observed / alert.recent_expected < 4 for alert in triplings)
    assert all("general rise since" in alert.summary for alert in triplings)

    monitor, fed = Monitor(yearly), []
    for part in batches(events, np.random.default_rng(0), 2000):
        fed += monitor.feed(part)
        monitor = Monitor.restore(yearly, monitor.snapshot())
    assert histories(fed) == histories(alerts)


def test_a_doubling_is_no_tripling(yearly):
    alerts = replay(yearly, years(yearly, np.linspace(1, 2, 8)))
    assert [alert for alert in alerts if alert.threshold == 3] == []


def test_one_sequence_is_no_general_rise(desk):
    km = (BOX[0] + 0.2) * KM_PER_DEGREE
    aftershocks = quiet(120, km - 15, km + 15, count=4000, days=118)
    aftershocks["wide_weight"], aftershocks["y"] = 1, 0.3 * np.sin(np.arange(4000))
    desk.tell(shock(1, 7.0, km), aftershocks)
    assert {alert.kind for alert in desk.alerts} <= {"burst", "swarm"}


def test_a_recurrence_is_marked_where_it_is_only_a_bound(desk):
    slight, great = desk.tell(shock(1, desk.ledger.sensitivity().magnitude + 0.1, 500), shock(2, 8.0))
    assert (slight.recurrence_is_bound, great.recurrence_is_bound) == (False, True)
    assert slight.recurrence_days < great.recurrence_days == pytest.approx(3000, rel=0.01)
