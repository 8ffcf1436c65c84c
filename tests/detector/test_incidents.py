"""A city: its rhythm, its dates, outbreaks of several sizes, and changes of the whole of it."""

import numpy as np
import pytest
import shapely

from detector import Event, fit, replay
from detector.baseline.calendar import Calendar, learn_calendar
from detector.baseline.reference import Columns
from detector.baseline.timescales import observation_interval
from detector.errors import UsageError
from detector.geometry.projection import KM_PER_DEGREE
from detector.units import DAY, HOUR

SIDE, YEAR = 10 / KM_PER_DEGREE, 365  # δ is 400 m


def incidents(first, days, rate=12, seed=0, box=(0, 0, SIDE, SIDE), dates=True):
    """Twice as many on Saturdays, and half as many again in July as in January."""
    rng = np.random.default_rng(seed)
    day = first + np.sort(rng.uniform(0, days, rng.poisson(2.4 * rate * days)))
    busy = (1 + ((day + 3) // 1 % 7 == 5)) * (1 - 0.2 * np.cos(2 * np.pi * (day - 15) / 365.25))
    day = day[rng.uniform(0, 2.4, len(day)) < busy]
    places = rng.uniform(box[:2], box[2:], (len(day), 2)).tolist()
    times = ((day // 1 if dates else day) * DAY).astype(np.int64).tolist()
    return [Event(time, north, east) for time, (east, north) in zip(times, places, strict=True)]


def square(half_width_km):
    half = half_width_km / KM_PER_DEGREE
    return (SIDE / 2 - half, SIDE / 2 - half, SIDE / 2 + half, SIDE / 2 + half)


def notified(alerts, regional=False):
    return [alert for alert in alerts if alert.notify and (alert.kind == "regional") == regional]


@pytest.fixture(scope="module")
def said():
    return []


@pytest.fixture(scope="module")
def city(said):
    return fit(incidents(0, 3 * YEAR), delta="400m", arl="60d", progress=said.append)


def test_fit_learns_and_prints_the_rhythms_that_there_are(city, said):
    learned = city.diagnostics["calendar"]
    assert learned["hour"] is None
    assert learned["weekday"] == pytest.approx([7 / 8] * 5 + [14 / 8, 7 / 8], abs=0.08)
    assert learned["season"][6] / learned["season"][0] == pytest.approx(1.5, abs=0.2)
    assert all(any(words in line for line in said) for words in ("(Saturday)", "season", "stands for 1 day"))


def test_a_catalog_without_a_rhythm_gets_no_calendar(reference):
    events = Columns.of(reference)
    assert learn_calendar(events, np.ones(len(reference)), 0, "UTC") == Calendar()


def test_hours_are_those_of_the_display_time_zone(reference):
    events = Columns.of([event for event in reference if event.time // HOUR % 24 >= 6 or event.time % 3 == 0])
    hours = learn_calendar(events, np.ones(len(events.time)), 0, "Europe/Rome").hour
    assert np.flatnonzero(np.array(hours) < 0.7).tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("stamp", "days"),
    [
        (lambda time: time, 0),
        (lambda time: time // DAY * DAY, 1),
        (lambda time: time // DAY * DAY + 6 * HOUR - HOUR * (time // DAY % 365 > 100), 1),
        (lambda time: time // (7 * DAY) * 7 * DAY, 7),
        (lambda time: time.astype("M8[ms]").astype("M8[M]").astype("M8[ms]").astype(np.int64), 365.25 / 12),
        (lambda time: time // (12 * HOUR) * 12 * HOUR + 1234, 0.5),
    ],
    ids=["instants", "dates", "local dates", "weeks", "months", "passes"],
)
def test_the_observation_interval(reference, stamp, days):
    events = Columns.of(reference)
    assert observation_interval(events._replace(time=stamp(events.time))) == pytest.approx(days, rel=0.05)


def test_busy_weeks_and_a_falling_rate_keep_the_promise(city):
    events = incidents(3 * YEAR, 6 * YEAR, seed=1)
    holidays = [
        event for year in range(3, 9) for event in incidents(year * YEAR + 185, 3, rate=30, seed=year)
    ]
    local = notified(replay(city, events + holidays))
    assert 0.5 < len(local) / (6 * YEAR / 60) < 1.4
    assert sum(185 <= alert.time // DAY % YEAR < 190 for alert in local) <= 2 * 6  # the rhythm lags a little
    halved = notified(replay(city, incidents(3 * YEAR, 6 * YEAR, rate=6, seed=2)))
    assert 0.4 < len(halved) / (6 * YEAR / 60) < 1.5


@pytest.mark.parametrize(("half_width_km", "rate"), [(0.13, 0.5), (0.4, 0.75), (1.2, 2.0)])
def test_outbreaks_of_three_widths_are_found(city, half_width_km, rate):
    box, found = square(half_width_km), 0
    for seed in range(5):
        start = 3 * YEAR + 30
        alerts = replay(city, incidents(3 * YEAR, 60, seed=seed) + incidents(start, 30, rate, 10 + seed, box))
        found += any(
            a.time >= start * DAY and a.region.intersects(shapely.box(*box)) for a in notified(alerts)
        )
    assert found >= 4


def test_a_rise_of_the_whole_city_is_said_once(city):
    alerts = replay(city, incidents(3 * YEAR, 200, seed=1) + incidents(3 * YEAR + 50, 150, rate=18, seed=2))
    (alert,) = notified(alerts, regional=True)
    assert 0 <= alert.time / DAY - (3 * YEAR + 50) < 14
    assert alert.observed > 1.6 * alert.expected
    assert alert.area_km2 == pytest.approx(100, rel=0.1)
    assert len(notified(alerts)) < 4 * 200 / 60  # chance alone gives more, with 2.5 times the events


def test_a_local_outbreak_however_large_is_not_regional(city):
    alerts = replay(city, incidents(3 * YEAR, 60, seed=1) + incidents(3 * YEAR + 20, 10, 200, 2, square(1)))
    assert notified(alerts)
    assert not notified(alerts, regional=True)


def test_cases_of_one_date_are_counted_against_that_whole_day(city):
    crowd = [Event((3 * YEAR + 9) * DAY, SIDE / 2, SIDE / 2, id=str(k)) for k in range(15)]
    alert = max(
        notified(replay(city, incidents(3 * YEAR, 12, seed=1) + crowd)), key=lambda alert: alert.observed
    )
    assert (alert.time, alert.interval_days, alert.max_mag) == (crowd[0].time, 1, None)
    assert alert.expected == pytest.approx(
        0.14 * alert.area_km2 * (1 + (alert.time - alert.change_time) / DAY), rel=0.7
    )
    assert "on 9 Jan 1973, 15 events" in alert.summary


def test_every_alarm_shows_in_its_counts():
    model = fit(incidents(0, 200, rate=0.3, dates=False), arl="10d")
    alerts = [
        alert
        for alert in replay(model, incidents(200, 3000, 0.3, 1, dates=False))
        if alert.status == "opened"
    ]
    assert len(alerts) > 10
    assert all(alert.observed >= max(3, 1.2 * alert.expected) for alert in alerts)


@pytest.mark.slow
def test_the_learned_score_alone_finds_a_rise_and_keeps_the_promise(reference, stream, change):
    model = fit(reference, delta="10km", arl="30d", kinds="clustering")
    assert model.settings.kinds == ("clustering",)
    quiet = notified(replay(model, stream(2000)))
    assert 0.5 < len(quiet) / (2000 / 30) < 1.5
    assert {alert.kind for alert in quiet} == {"clustering"}
    box = (0.36, 0.36, 0.54, 0.54)
    truth, delays, overlaps = shapely.box(*box), [], []
    for seed in range(9):
        extra = change(box, 3.6, day=10, days=20, seed=50 + seed)
        alerts = replay(model, stream(30, extra, seed=seed))
        alerts = [alert for alert in alerts if alert.time > extra[0].time and alert.region & truth]
        delays.append(alerts[0].time - extra[0].time)
        overlaps.append((alerts[-1].region & truth).area / (alerts[-1].region | truth).area)
    assert np.median(delays) < 4 * DAY
    assert np.median(overlaps) > 0.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kinds": "burst,quake"}, "unknown kind 'quake'"),
        ({"kinds": []}, "no kind"),
        ({"kinds": "burst", "method": "paper"}, "one statistic"),
    ],
)
def test_wrong_kinds_are_named(reference, options, words):
    with pytest.raises(UsageError, match=words):
        fit(reference, **options)
