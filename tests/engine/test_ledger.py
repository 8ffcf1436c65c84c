"""The alarm life cycle, on scored events that are made by hand or drawn at random."""

from dataclasses import replace

import numpy as np
import orjson
import pytest
import shapely

from detector import stored
from detector.alarms import following, news, opening
from detector.alarms.alarm import View
from detector.alarms.ledger import Ledger
from detector.geometry.projection import KM_PER_DEGREE
from detector.scanning.channels import DAYS, HOURS, WEEKS
from detector.units import HOUR
from tests.engine.scored import HIGH, Desk, at, burst, quiet, shock
from tests.engine.streams import BOX, assert_counted, histories, standing, statuses


@pytest.fixture
def desk(model):
    return Desk(model)


def told(alerts):
    return [(alert.status, alert.reason) for alert in alerts if alert.notify]


def last(alerts):
    return {alert.alarm_id: alert for alert in alerts}


def holds(alert, km):
    return alert.region.intersects(shapely.Point(km / KM_PER_DEGREE, 0.005))


def bridge(day):
    """Joins the places at 0 and 16 km."""
    return quiet(day, 0, 17, count=200)


def test_an_alarm_opens_is_updated_when_it_matters_and_closes(desk):
    (opened,) = desk.tell(burst(1, count=20))
    assert (opened.status, opened.detected_at, opened.observed) == ("opened", at(1), 20)
    assert (opened.change_time, opened.statistic) == (desk.events["time"][0], HIGH)
    assert not desk.tell(quiet(1.5))
    assert [alert.observed for alert in desk.tell(quiet(1.9, count=3))] == [24]
    assert [alert.max_mag for alert in desk.tell(shock(4, 1.0))] == [1.0]
    assert holds(desk.tell(quiet(5, 5, count=30))[-1], 5.5)
    assert not desk.tell(clock=8)
    (closed,) = desk.tell(clock=100)
    assert (closed.status, closed.reason, closed.observed) == ("closed", "ended", 55)
    assert at(8) < closed.time < at(100)
    assert told(desk.alerts) == [("opened", "new")]
    assert desk.ledger.alarms() == []
    assert statuses(desk.tell(burst(101))) == ["opened"]


@pytest.mark.parametrize("clock", [2, 100], ids=["open", "closed"])
def test_an_alarm_that_a_later_release_anchors_elsewhere_keeps_its_id(desk, monkeypatch, clock):
    first, *_ = desk.tell(burst(1, count=20), clock=clock)
    before = desk.ledger._published.keys()
    monkeypatch.setattr(opening, "_middle", lambda _, events: (events["x"][0].item(), events["y"][0].item()))
    alerts = desk.tell(clock=clock) + desk.tell(quiet(1.5, count=9), clock=101)
    assert desk.ledger._published.keys().isdisjoint(before)
    assert {(alert.alarm_id, alert.notify) for alert in alerts} == {(first.alarm_id, False)}
    assert (alerts[-1].status, alerts[-1].observed) == ("closed", 29)


def test_an_alarm_that_a_later_release_would_not_open_is_retracted(desk, monkeypatch):
    (opened,) = desk.tell(burst(1))
    monkeypatch.setattr(news, "told", lambda *_: None)
    assert [(alert.alarm_id, alert.status) for alert in desk.tell()] == [(opened.alarm_id, "retracted")]
    assert desk.ledger.alarms() == []


def test_two_tiles_at_one_moment_make_one_alarm(desk, model):
    km = np.arange(0, 60, 0.1)
    seam = km[np.diff(model.grid.home(km / KM_PER_DEGREE, 0 * km)).nonzero()[0][0]]
    (alert,) = desk.tell(burst(1, seam - 1.5), burst(1, seam + 0.5))
    assert len(desk.reports()) == 2
    assert (alert.observed, alert.notify) == (20, True)


def test_alarms_that_meet_merge_into_the_larger_and_a_rewind_parts_them(desk):
    smaller, larger = desk.tell(burst(1), burst(2, 16, count=300))
    alerts = last(desk.tell(bridge(3)))
    heir, merged = alerts[larger.alarm_id], alerts[smaller.alarm_id]
    assert (heir.status, merged.status, merged.merged_into) == ("updated", "merged", larger.alarm_id)
    assert heir.region.contains(smaller.region.centroid)

    undone = last(desk.tell(without=[bridge(3)]))
    assert {name: (alert.status, alert.region) for name, alert in undone.items()} == {
        one.alarm_id: ("updated", one.region) for one in (smaller, larger)
    }
    assert told(desk.alerts) == [("opened", "new")] * 2


def test_alarms_that_opened_months_apart_do_not_merge(desk):
    desk.tell(burst(1), *(quiet(day) for day in range(3, 120, 2)), burst(120, 16))
    assert set(statuses(desk.tell(bridge(121)))) == {"updated"}
    first, second = desk.ledger.alarms()
    assert first.region.intersects(second.region)


def test_a_crossing_is_no_news_while_one_nearby_goes_on_and_a_surge_after_it_has_calmed(desk):
    desk.tell(burst(1))
    assert told(desk.tell(burst(2, 2), burst(3, channel=WEEKS))) == []
    assert told(desk.tell(quiet(12, count=9, days=9), burst(15, count=30))) == [("updated", "surge")]
    assert told(desk.tell(burst(15.5, 60))) == [("opened", "new")]


def test_a_shock_is_news_only_if_it_stands_above_its_neighbours(desk):
    desk.tell(burst(1))
    assert told(desk.tell(shock(1.5, 6.0))) == [("updated", "main_shock")]
    assert told(desk.tell(shock(2, 5.5, 3))) == []
    assert told(desk.tell(shock(3, 6.6, 3))) == [("updated", "main_shock")]


def test_what_an_alarm_told_is_not_told_again_by_the_one_that_takes_its_place(desk):
    first, _, second = desk.tell(burst(1), burst(40, count=30))
    alerts = desk.tell(*(quiet(day) for day in range(3, 39, 2)))
    assert desk.ledger.alarms()[0].notified_at == at(40)
    assert [(alert.alarm_id, alert.status, alert.merged_into) for alert in last(alerts).values()] == [
        (first.alarm_id, "updated", None),
        (second.alarm_id, "merged", first.alarm_id),
    ]
    assert told(alerts) == []


def test_an_alarm_that_one_rewind_absorbs_and_the_next_restores_is_not_announced_again(desk):
    first, second = desk.tell(burst(1), burst(4, 16))
    assert last(desk.tell(bridge(2)))[second.alarm_id].merged_into == first.alarm_id
    alerts = desk.tell(burst(4.1, 16), without=[bridge(2), burst(4, 16)])
    assert told(alerts) == []
    assert last(alerts)[second.alarm_id].status == "updated"


def test_a_later_change_does_not_take_the_id_of_an_absorbed_alarm(desk):
    _, second = desk.tell(burst(1), burst(4, 16))
    assert last(desk.tell(bridge(2)))[second.alarm_id].status == "merged"
    assert told(desk.tell(burst(10, 16), without=[bridge(2), burst(4, 16)])) == [("opened", "new")]


def test_a_surge_that_a_rewind_moves_to_the_neighbouring_alarm_is_not_told_again(desk):
    west, east = desk.tell(burst(1), burst(2, 12, count=11))
    assert told(desk.tell(burst(12, 3, count=30))) == [("updated", "surge")]
    alerts = desk.tell(burst(12.01, 9, count=30), without=[burst(12, 3, count=30)])
    assert [last(alerts)[one.alarm_id].notified_at for one in (west, east)] == [at(1), at(12.01)]
    assert told(alerts) == []


def test_a_shock_that_comes_after_its_aftershocks_have_opened_the_alarm_is_told_once(desk):
    desk.tell(burst(1.2), shock(1.15, 1.0))
    for mag, expected in ((6.0, [("updated", "main_shock")]), (6.4, []), (5.5, []), (6.4, [])):
        assert told(desk.tell(shock(1, mag), without=[shock(1, mag)])) == expected
        assert [alarm.max_mag for alarm in desk.ledger.alarms()] == [mag]


@pytest.mark.parametrize("earlier", [1.0, 7.1])
def test_a_withdrawn_shock_is_corrected_once_and_does_not_silence_a_real_one(desk, earlier):
    desk.tell(shock(0.95, earlier), burst(1), quiet(79, count=80, days=77))
    assert told(desk.tell(shock(80, 6.8))) == [("updated", "main_shock")]
    (corrected,) = desk.tell(without=[shock(80, 6.8)])
    assert (corrected.reason, corrected.notify, corrected.max_mag) == ("corrected", False, earlier)
    assert ": the M6.8 shock of 21 Mar 1971 00:00 UTC was withdrawn" in corrected.summary
    assert not desk.tell()
    assert desk.ledger.alarms()[0].summary == corrected.summary
    assert {alert.reason for alert in desk.tell(quiet(80.2, count=30))} == {"grown"}
    assert told(desk.tell(shock(80.5, 6.0))) == [("updated", "main_shock")]


@pytest.mark.parametrize(("km", "reasons"), [(14, set()), (40, {"corrected", "main_shock"})])
def test_a_shock_that_a_rewind_gives_to_another_alarm_is_corrected_only_if_that_is_far(desk, km, reasons):
    desk.tell(burst(1, -4), burst(2, km + 4), shock(3, 5.0))
    alerts = desk.tell(shock(3, 5.0, km), without=[shock(3, 5.0)])
    assert [alarm.max_mag for alarm in desk.ledger.alarms()] == [None, 5.0]
    assert {alert.reason for alert in alerts} - {"grown", "revised"} == reasons


def test_the_latest_shock_of_a_state_without_notifications_is_not_told_again_and_is_corrected(desk):
    desk.tell(burst(1), shock(2, 5.0), shock(3, 6.0))
    state, arrays = stored.unpack("ledger", desk.ledger.snapshot())
    del state["notifications"]
    desk.ledger = Ledger.restore(desk.ledger.model, stored.pack("ledger", state, arrays))
    assert told(desk.tell(quiet(0.5))) == []
    (corrected,) = desk.tell(without=[shock(3, 6.0)])
    assert (corrected.reason, corrected.taken_back.shock) == ("corrected", (at(3), 6.0))


def test_a_shock_is_retracted_after_a_rewind_has_merged_its_alarm_away(desk):
    desk.tell(burst(1, count=300))
    (opened,) = desk.tell(shock(4, 5.0, 16))
    assert last(desk.tell(bridge(2)))[opened.alarm_id].status == "merged"
    back = last(desk.tell(without=[shock(4, 5.0, 16)]))[opened.alarm_id]
    assert (back.status, back.taken_back.shock) == ("retracted", (at(4), 5.0))


def test_a_new_model_still_corrects_a_shock(desk):
    desk.tell(burst(1), shock(3, 6.0), quiet(4))
    refit(desk, floor=0)
    assert [alert.reason for alert in desk.tell(without=[shock(3, 6.0)])] == ["corrected"]


def test_an_alarm_is_named_after_its_largest_shock_and_its_news_after_where_that_is(desk):
    alerts = desk.tell(shock(1, 6.4), shock(2, 7.1, 8), quiet(69, count=70, days=66), shock(70, 6.5, -4))
    places = [(alert.place[0], alert.news_place[0]) for alert in alerts if alert.notify]
    assert np.array(places) * KM_PER_DEGREE == pytest.approx(np.array([(0, 0), (8, 8), (8, -4)]))


def test_the_latest_stretch_starts_at_the_news(desk):
    desk.tell(burst(1), shock(10, 6.1))
    alert = desk.tell(quiet(10.2, count=19), shock(10.3, 6.2))[-1]
    assert (alert.recent_since, alert.recent_observed, alert.observed) == (at(10), 21, 31)


def test_a_change_of_the_whole_area_takes_in_no_local_alarm(desk):
    km = (BOX[0] + 0.1) * KM_PER_DEGREE
    rise = quiet(3, km - 5, km + 15, count=400, days=2)
    rise["wide_weight"] = 1
    alerts = desk.tell(rise, burst(2.5, km))
    assert sorted(alert.kind for alert in alerts if alert.notify) == ["burst", "regional"]
    assert len(desk.ledger.alarms()) == 2


def test_an_alarm_that_settles_says_so_and_its_priority_fades(desk, monkeypatch):
    monkeypatch.setattr(following, "LONGEST", 20.0)
    (opened,) = desk.tell(burst(1))
    grown, closed = desk.tell(quiet(15, count=2), quiet(20), clock=60)
    assert (grown.priority, grown.reason) == (pytest.approx(opened.priority / 4), "grown")
    assert (closed.priority, closed.reason) == (0.0, "settled")


def test_a_survivor_keeps_its_id_when_its_opening_moves(desk):
    (opened,) = desk.tell(burst(2))
    (moved,) = desk.tell(burst(1, 2), without=[burst(2)])
    assert (moved.alarm_id, moved.status, moved.detected_at) == (opened.alarm_id, "updated", at(1))
    assert not moved.notify
    assert not desk.tell(burst(1, 2), without=[burst(1, 2)])


def test_a_retraction_is_final(desk):
    (opened,) = desk.tell(burst(2))
    (retracted,) = desk.tell(without=[burst(2)], clock=3)
    assert (retracted.alarm_id, retracted.status, retracted.time) == (opened.alarm_id, "retracted", at(3))
    (again,) = desk.tell(burst(2), clock=3)
    assert again.status == "opened"
    assert again.alarm_id != opened.alarm_id


def test_an_id_does_not_pass_to_another_place(desk):
    desk.tell(burst(2))
    assert sorted(statuses(desk.tell(burst(2, 50), without=[burst(2)]))) == ["opened", "retracted"]


def test_an_event_ahead_of_the_clock_closes_nothing(desk):
    desk.tell(burst(1))
    assert statuses(desk.tell(burst(500, 50), clock=2)) == ["opened"]
    assert len(desk.ledger.alarms()) == 2


def test_infinite_figures_can_be_saved_and_are_published_as_null(desk):
    (alert,) = desk.tell(burst(1))
    view = desk.ledger.views()[alert.alarm_id]._replace(recurrence_days=np.inf)
    assert View.from_plain(orjson.loads(orjson.dumps(view.to_plain()))) == view
    assert replace(alert, recurrence_days=np.inf).to_feature()["properties"]["recurrence_days"] is None


def test_a_change_below_the_floor_is_an_error(desk):
    desk.tell(burst(1), burst(9), floor=at(5))
    with pytest.raises(ValueError, match="below its floor"):
        desk.tell(quiet(0.5))


def test_the_levels_are_each_hours_highest_statistic_over_its_threshold(desk):
    (alert,) = desk.tell(burst(1.01))
    ((hour, _, level),) = desk.ledger.levels(at(0))
    assert (hour, level) == (at(1.01) // HOUR * HOUR, pytest.approx(HIGH / alert.threshold))
    desk.tell(without=[burst(1.01)[-1:]])
    assert desk.ledger.levels(at(0)) == []


def refit(desk, floor):
    model = replace(desk.ledger.model, reference_start=desk.ledger.model.reference_start - 1)
    desk.ledger = Ledger.inherit(model, desk.ledger.snapshot(), desk.reports(), at(floor), warm=False)


@pytest.mark.parametrize("floor", [0, 5])
def test_a_change_that_a_new_model_finds_again_keeps_its_own_alarm_beside_a_fresh_one(desk, floor):
    before = desk.tell(burst(1), burst(10, 16))
    refit(desk, floor)
    assert not desk.tell()
    assert [(one.alarm_id, one.region, one.observed) for one in desk.ledger.alarms()] == [
        (one.alarm_id, one.region, 10) for one in before
    ]


def test_a_new_model_carries_on_the_open_alarms(desk):
    _, goes_on, not_found = histories(desk.tell(burst(-60, -50), burst(2), burst(3, 50), clock=5))
    desk.events["w"][-1] = 0
    refit(desk, floor=0)
    assert [alert.alarm_id for alert in desk.ledger.alarms()] == [goes_on, not_found]

    desk.tell(quiet(2.5), clock=5)
    desk.tell(quiet(9, count=19))
    desk.tell(clock=100)
    ends = {name: history[-1] for name, history in histories(desk.alerts).items()}
    assert [alert.status for alert in ends.values()] == ["closed"] * 3
    assert (ends[goes_on].observed, ends[not_found].observed) == (30, 10)
    assert ends[goes_on].time > ends[not_found].time
    assert len(told(desk.alerts)) == 3


def random_part(rng, day):
    day, km, chance = day + rng.random(), rng.uniform(0, 70), rng.random()
    if chance < 0.15:
        return shock(day, round(rng.uniform(3, 7), 1), km)
    if chance < 0.6:
        return burst(day, km, int(rng.integers(3, 12)), rng.choice([HOURS, DAYS, WEEKS]))
    return quiet(day, km, km + rng.uniform(1, 15), int(rng.integers(1, 25)))


@pytest.mark.parametrize("seed", range(10))
def test_after_any_rewinds_the_alarms_are_those_of_the_final_events(desk, model, seed):
    rng, parts = np.random.default_rng(seed), []
    for today in range(8, 80, 4):
        is_gone = [part["time"][0] >= at(today - 9) and rng.random() < 0.3 for part in parts]
        gone = [part for part, goes in zip(parts, is_gone, strict=True) if goes]
        added = [random_part(rng, today - rng.integers(1, 9)) for _ in range(rng.integers(4))]
        parts = [part for part, goes in zip(parts, is_gone, strict=True) if not goes] + added
        desk.tell(*added, without=gone, clock=today, floor=at(today - 5))
    expected = Desk(model).tell(*parts, clock=today)
    assert standing(desk.alerts) == standing(expected) != []
    assert_counted(expected, desk.events)
