"""Whatever the order of arrival, the alarms end the same, and people are told of each thing once."""

from itertools import combinations, groupby, pairwise

import numpy as np
import pytest
import shapely

from detector import simulate
from detector.alarms.notices import FRESH
from detector.engine.monitor import Monitor
from detector.engine.replay import replay
from detector.events import Event, Withdrawal
from detector.fitting.pipeline import fit
from detector.units import DAY, HOUR
from tests.engine.streams import (
    BOX,
    batches,
    deliveries,
    histories,
    named,
    reviewed,
    sequence,
    standing,
    swarm,
)

MINUTE = HOUR // 60
SITE = shapely.MultiPolygon([shapely.box(179.98, -0.02, 180, 0.02), shapely.box(-180, -0.02, -179.98, 0.02)])


def as_dates(events):
    return [event._replace(time=event.time // DAY * DAY, mag=None) for event in events]


@pytest.fixture(scope="module")
def dates_model():
    return fit(as_dates(simulate.hawkes(6, 300, bbox=BOX, seed=1)), delta="5km", arl="60d", tile="25km")


def small(events):
    """A chance shock would speak for its place for days."""
    return [event._replace(mag=min(event.mag, 2.5)) for event in events]


def shocks(model, seed):
    """On a seam: a main shock, a larger one 34 hours later, and a swarm while their alarm is still open.

    Returns the events, and for each piece of news its kind and the span in which it must be dated.
    """
    first = model.reference_end + 12 * DAY
    second, third = first + 34 * HOUR, first + 20 * DAY
    events = simulate.hawkes(6, 35, bbox=BOX, start=model.reference_end + 1, seed=seed)
    events += swarm(first, 180, 0, rate=2, days=20, seed=seed + 3)
    events += swarm(third, 180, 0, rate=600, days=0.25, seed=seed + 4)
    events = small(events) + sequence(first, 180, 0, 5.0, 100, seed + 1)
    events += sequence(second, 180, 0, 5.9, 100, seed + 2)
    spans = [(shock - MINUTE, shock + HOUR) for shock in (first, second)]
    spans.append((third - FRESH * DAY, third + DAY))  # a chance surge just before the swarm speaks for it
    return named(events), [("local", *span) for span in spans]


def rise(model, seed):
    """The whole area is seven times as busy for twelve days, and after it one place has a swarm."""
    start = (model.reference_end // DAY + 2) * DAY
    events = simulate.hawkes(6, 40, bbox=BOX, start=start, seed=seed)
    events += simulate.hawkes(36, 12, bbox=BOX, start=start + 4 * DAY, seed=seed + 1)
    events += swarm(start + 34 * DAY, 180, 0, rate=25, days=2, seed=seed + 2)
    news = [("regional", start + 4 * DAY, start + 18 * DAY), ("local", start + 34 * DAY, start + 36 * DAY)]
    return named(as_dates(events) if model.interval_days else events), news


@pytest.fixture(params=["shocks", "rise", "rise in dates"])
def case(request, monkeypatch):
    monkeypatch.setattr("detector.engine.tile.SPACING", 12)
    model = request.getfixturevalue("dates_model" if "dates" in request.param else "model")
    return model, shocks if request.param == "shocks" else rise


def feed(model, messages, rng, mean):
    """The monitor is saved and restored now and then."""
    monitor, alerts = Monitor(model), []
    for number, part in enumerate(batches(messages, rng, mean)):
        alerts += monitor.feed(part)
        if number % 10 == 0:
            monitor = Monitor.restore(model, monitor.snapshot())
    assert not monitor.counts["refused"]
    return alerts


def notifications(alerts):
    """Without those of alarms that were retracted: if such a one comes back, that is news."""
    gone = {alert.alarm_id for alert in alerts if alert.status == "retracted"}
    return [alert for alert in alerts if alert.notify and alert.alarm_id not in gone]


def about(alerts, kind, start, end):
    """The notifications of one thing, without those of its having doubled, or of a far larger shock."""
    told = [
        alert
        for alert in notifications(alerts)
        if start <= alert.notified_at <= end and (alert.kind == "regional") == (kind == "regional")
        if alert.region.intersects(SITE)
    ]
    return told[:1] + [
        later
        for earlier, later in pairwise(told)
        if later.reason != "surge" or later.recent_observed <= 2 * earlier.recent_observed
        if later.reason != "main_shock" or later.max_mag < earlier.max_mag + 1
    ]


def test_in_order_the_batches_do_not_matter_and_each_thing_is_told_once(case):
    model, scene = case
    events, news = scene(model, 100)
    expected = replay(model, events)
    told = [about(expected, *one) for one in news]
    assert [len(alerts) for alerts in told] == [1] * len(news)
    if scene is shocks:
        assert [alert.reason for (alert,) in told] == ["main_shock", "main_shock", "surge"]
        assert [alert.status for (alert,) in told[1:]] == ["updated", "updated"]
    monitor = Monitor(model)
    one_by_one = [alert for _, tied in groupby(events, lambda one: one.time) for alert in monitor.feed(tied)]
    assert histories(one_by_one) == histories(Monitor(model).feed(events)) == histories(expected)


@pytest.mark.parametrize("seed", [100, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (110, 120))])
def test_late_and_revised_events_tell_each_thing_once(case, seed):
    (model, scene), rng = case, np.random.default_rng(seed)
    events, news = scene(model, seed)
    alerts = feed(model, reviewed(events, rng, DAY if model.interval_days else 1), rng, 4)
    assert standing(alerts) == standing(replay(model, events))
    assert "revised" in {alert.reason for alert in alerts}
    assert [len(about(alerts, *one)) for one in news] == [1] * len(news)
    for one, other in combinations(notifications(alerts), 2):
        assert (one.notified_at, one.region) != (other.notified_at, other.region)


def test_a_false_shock_in_an_open_alarm_is_taken_back_and_a_surge_is_told_where_it_is(model):
    first, monitor = model.reference_end + 12 * DAY, Monitor(model)
    events = simulate.hawkes(6, 35, bbox=BOX, start=model.reference_end + 1, seed=100)
    events += swarm(first, 180, 0, rate=2, days=20, seed=103)
    events += swarm(first + 20 * DAY, 180, 0, rate=600, days=0.25, seed=104)
    events = named(small(events) + sequence(first, 180, 0, 5.0, 100, 101))
    false = Event(first + 3 * DAY, 0, 180, 6.8, id="false")
    monitor.feed([one for one in events if one.time < false.time])
    assert [alert.reason for alert in monitor.feed([false]) if alert.notify] == ["main_shock"]
    assert "corrected" in [alert.reason for alert in monitor.feed([Withdrawal("false")])]
    later = monitor.feed([one for one in events if one.time > false.time])
    (surge,) = about(later, "local", first + 15 * DAY, first + 21 * DAY)
    assert surge.news_place != surge.place
    assert SITE.buffer(0.03).contains(shapely.Point(surge.news_place))


def test_any_delivery_ends_in_the_alarms_of_the_final_catalog(case):
    (model, scene), rng = case, np.random.default_rng(0)
    elsewhere = swarm(model.reference_end + 9 * DAY, 179.7, 0.3, rate=80)  # beyond the aftershock zone
    events = scene(model, 130)[0] + (as_dates(elsewhere) if model.interval_days else elsewhere)
    messages = deliveries(named(events), rng)
    expected = standing(replay(model, messages))
    assert len(expected) >= 2
    assert standing(feed(model, messages, rng, 6)) == expected
