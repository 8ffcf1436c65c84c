"""What a fitted model finds, and what it leaves alone."""

import numpy as np
import pytest
import shapely

from detector import fit, replay, simulate
from detector.units import DAY

AREA = (0.0, 0.0, 0.9, 0.9)
SQUARE = (0.36, 0.36, 0.54, 0.54)


def notified(alerts):
    return [alert for alert in alerts if alert.notify]


def about(alerts, bbox, since):
    return [alert for alert in alerts if alert.time >= since and alert.region.intersects(shapely.box(*bbox))]


def test_false_alarms_come_as_often_as_promised(model, stream):
    assert 0.8 < len(notified(replay(model, stream(3000)))) / (3000 / 30) < 1.2


def test_a_change_is_one_alarm_with_the_right_place_and_time_that_then_closes(model, stream, change):
    extra, truth = change(SQUARE, 3.6, day=10, days=20), shapely.box(*SQUARE)
    events = [event._replace(mag=None) for event in stream(70, extra)]
    first, *_ = found = about(replay(model, events), SQUARE, extra[0].time)
    alarm = [alert for alert in found if alert.alarm_id == first.alarm_id]
    assert first.time - extra[0].time < 4 * DAY
    assert {alert.alarm_id for alert in found if alert.time <= extra[-1].time} == {first.alarm_id}
    during = [alert for alert in alarm if alert.time <= extra[-1].time][-1]
    assert (during.region & truth).area / (during.region | truth).area > 0.6
    assert abs(during.change_time - extra[0].time) < 2 * DAY
    inside = [e for e in events if during.region.contains(shapely.Point(e.longitude, e.latitude))]
    counted = sum(during.change_time <= event.time <= during.time for event in inside)
    assert during.observed == counted
    days = (during.time - during.change_time) / DAY
    assert during.expected == pytest.approx(0.001 * during.area_km2 * days, rel=0.25)
    assert alarm[-1].status == "closed"


def test_a_burst_where_nothing_ever_happened_is_outlined_tightly(model, stream, change):
    place = (40.0, -30.0, 40.01, -29.99)
    *_, last = about(replay(model, stream(5, change(place, 60, day=2, days=0.5))), place, 0)
    assert last.kind == "burst"
    assert last.area_km2 < 120
    assert last.recurrence_days > 10 * model.settings.arl_days


def test_a_second_change_in_the_same_place_is_a_new_alarm_with_its_own_start(model, stream, change):
    first, second = change(SQUARE, 30, day=5, days=2), change(SQUARE, 30, day=50, days=2, seed=4)
    alerts = replay(model, stream(60, first, second))
    before, after = (about(alerts, SQUARE, extra[0].time)[0] for extra in (first, second))
    assert after.status == "opened"
    assert after.alarm_id != before.alarm_id
    assert abs(after.change_time - second[0].time) < 2 * DAY


def test_a_faint_alarm_does_not_hide_a_burst_inside_it(model, stream, change):
    faint, burst = change(SQUARE, 1.2, day=2, days=60), change(SQUARE, 25, day=50, days=2, seed=4)
    alerts = replay(model, [event._replace(mag=None) for event in stream(60, faint, burst)])
    assert about(alerts, SQUARE, faint[0].time)[0].time < burst[0].time
    told, *_ = notified(about(alerts, SQUARE, burst[0].time))
    assert (told.reason, told.time < burst[-1].time) == ("surge", True)


def test_events_that_draw_together_at_the_usual_rate_are_found_by_the_score_model(model, stream):
    onset, square = model.reference_end + 5 * DAY, shapely.box(*SQUARE)
    events = [
        event._replace(
            longitude=0.45 + (event.longitude - 0.45) / 20, latitude=0.45 + (event.latitude - 0.45) / 20
        )
        if event.time > onset and square.contains(shapely.Point(event.longitude, event.latitude))
        else event
        for event in stream(60)
    ]
    assert "clustering" in {
        alert.kind for alert in about(replay(model, events), (0.44, 0.44, 0.46, 0.46), onset)
    }


def test_a_network_that_doubles_its_events_neither_floods_nor_hides(model, stream, change, rng):
    days, start = 900, model.reference_end
    more = [event for event in stream(days, seed=9) if rng.random() < (event.time - start) / DAY / 600]
    swarm = change(SQUARE, 7, day=850, days=15)
    alerts = replay(model, stream(days, more, swarm))
    assert len(notified(alerts)) < 1.5 * days / 30
    assert about(alerts, SQUARE, swarm[0].time)[0].time - swarm[0].time < 6 * DAY


def test_no_alarm_stands_for_good_once_the_network_has_doubled_its_events(model, stream):
    alerts = replay(model, stream(900, rate=20))
    assert 0.5 < len(notified(alerts)) / (900 / 30) < 1.5
    local = [alert for alert in alerts if alert.kind != "regional"]
    assert max(alert.time - alert.detected_at for alert in local) < 200 * DAY
    general = [alert.reason for alert in alerts if alert.kind == "regional" and alert.status != "updated"]
    assert general in (["new", "settled"], ["new", "settled", "new", "ended"])  # the background still lags


@pytest.mark.slow
def test_an_alarm_lasts_from_one_pass_to_the_next_however_short_the_arl():
    def in_passes(events):
        return [
            event._replace(time=event.time // DAY * DAY + int(event.longitude // 0.3)) for event in events
        ]

    model = fit(in_passes(simulate.hawkes(20, 40, bbox=AREA)), delta="5km", arl="1.1d")
    fire = simulate.hawkes(40, 12, bbox=(0.4, 0.4, 0.45, 0.45), start=41 * DAY)
    assert len({alert.alarm_id for alert in replay(model, in_passes(fire))}) == 1


@pytest.mark.slow
def test_the_offline_algorithm_learns_the_change_from_its_data(reference, stream, model):
    def triggering(days, start, seed):
        return simulate.hawkes(
            4, days, bbox=AREA, branching=0.6, spread_km=1, lag_days=2, start=start, seed=seed
        )

    offline = fit(reference[:1500], delta="10km", arl="30d", post_change=triggering(150, 0, seed=5))
    assert len(notified(replay(offline, stream(600)))) < 2 * 600 / 30
    changed = replay(offline, triggering(40, model.reference_end, seed=6))
    assert "post-change" in {alert.kind for alert in changed}


def test_the_papers_statistic_keeps_its_arl_and_covers_far_too_much(paper_model, stream):
    alarms = notified(replay(paper_model, stream(200)))
    assert 0.6 < len(alarms) / (200 / 10) < 1.5
    assert np.median([alarm.area_km2 for alarm in alarms]) > 4000
