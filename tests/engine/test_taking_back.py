"""Whatever notified is taken back if its evidence goes, and only then."""

import math
from functools import cache

import numpy as np
import pytest

from detector import simulate
from detector.engine.monitor import Monitor
from detector.engine.replay import replay
from detector.events import Event, Withdrawal
from detector.geometry.projection import KM_PER_DEGREE, wrap
from detector.identity import EventRecord
from detector.units import DAY, HOUR, SECOND
from stream_app import store
from stream_app.exports import attention
from stream_app.notify.progress import Progress
from stream_app.service.admin import registration
from stream_app.service.rebuild.rebuilding import rebuild
from stream_app.store import schema, tables
from stream_app.store.alerts import store_alerts
from stream_app.store.events import store_events
from tests.engine.streams import BOX, assert_counted, columns, histories, named, sequence, standing, swarm

EAST = 179.9  # where the scenes are
ROUTES = {
    "withdrawn": lambda shock: Withdrawal(shock.id, 2),
    "downgraded": lambda shock: shock._replace(mag=2.0, updated=2),
    "a blast": lambda shock: shock._replace(type="quarry blast", updated=2),
    "filtered out": lambda shock: shock._replace(mag=0.5, updated=2),
    "elsewhere": lambda shock: shock._replace(latitude=1.5, updated=2),
    "earlier": lambda shock: shock._replace(time=shock.time - 2 * HOUR, updated=2),
}


def small(events):
    return [event._replace(mag=min(event.mag, 2.0)) for event in events]


def scene(model, name):
    """A shock that notifies, and the other events."""
    first = model.reference_end + 2 * DAY
    time = first + (100 if name == "inside an older alarm" else 10) * DAY
    shock, events = Event(time, 0, EAST, 6.0, id="shock", updated=1), []
    if name in ("inside an older alarm", "within an alarm", "before later news"):
        events = sequence(first, EAST, 0, 4.5, 40)[:1] + small(swarm(first, EAST, 0, 2, (time - first) / DAY))
    if name == "before later news":
        events.append(Event(time + DAY, 0, EAST, 7.0))
    elif name == "with aftershocks":
        events = small(sequence(time, EAST, 0, 6.0, 120)[1:])
    elif name == "merged since":
        events = sequence(time - 2 * DAY, EAST, 0.25, 5.1, 200)
        events += [Event(time + HOUR + k * 60_000, k * 0.618 % 1 / 4, EAST, 1.5) for k in range(300)]
    events += [Event(time + day * DAY, -0.28, -179.72, 1.5) for day in range(-9, 3)]
    if name == "closed since":
        events += [Event(time + day * DAY, -0.28, -179.72, 1.5) for day in range(3, 90, 3)]
    return shock, named(events)


SCENES = (
    "alone",
    "inside an older alarm",
    "within an alarm",
    "before later news",
    "with aftershocks",
    "merged since",
    "closed since",
)


@pytest.fixture(scope="module")
def staged(model):
    @cache
    def stage(name):
        shock, events = scene(model, name)
        monitor = Monitor(model, horizon="100d")
        alerts = monitor.feed(sorted([shock, *events]))
        (told,) = (one for one in alerts if one.notify and one.notified_at == shock.time)
        assert (told.revision == 1) == (name not in ("within an alarm", "before later news"))
        ended = {"merged since": "merged", "closed since": "closed"}
        assert name not in ended or histories(alerts)[told.alarm_id][-1].status == ended[name]
        return shock, monitor.snapshot(), alerts, told

    return stage


def taking_back(alerts):
    return [alert for alert in alerts if alert.reason in ("corrected", "retracted")]


def is_sent(alert, earlier):
    """By `stscore notify`, to a destination that has had the earlier alerts."""
    progress = Progress(sent={one.alarm_id: one.revision for one in earlier if one.notify})
    return progress.takes_back(alert.to_feature()["properties"])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", SCENES)
def test_a_shock_is_taken_back_once_and_is_news_when_it_returns(model, staged, name, route):
    shock, snapshot, before, told = staged(name)
    monitor = Monitor.restore(model, snapshot)
    alerts = monitor.feed([ROUTES[route](shock)])
    (back,) = taking_back(alerts)
    assert (back.alarm_id, back.notify, is_sent(back, before)) == (told.alarm_id, False, True)
    assert back.to_feature()["properties"]["takes_back"] == told.to_feature()["properties"]["notified_at"]
    assert "the M6.0 shock of " in back.summary
    if route in ("elsewhere", "earlier"):
        is_overtaken = (name, route) == ("before later news", "earlier")
        retold = [one.shock[1] for one in alerts if one.notify and one.reason == "main_shock"]
        assert retold == ([] if is_overtaken else [6.0])
    elif name in ("alone", "inside an older alarm", "closed since"):
        assert [(one.status, one.notify) for one in alerts if one.alarm_id == told.alarm_id] == [
            ("retracted", False)
        ]
    assert not [one for one in alerts if one.notify and one.notified_at < shock.time - 2 * HOUR]

    again = Monitor.restore(model, monitor.snapshot()).feed([shock._replace(updated=3)])
    assert [one.shock for one in again if one.notify] == [(shock.time, 6.0)]
    assert standing(before + alerts + again) == standing(before)


@pytest.mark.parametrize("name", SCENES)
def test_a_small_revision_takes_nothing_back_and_tells_nobody(model, staged, name):
    shock, snapshot, *_ = staged(name)
    revised = shock._replace(time=shock.time - 20 * SECOND, mag=5.4, updated=2)
    revised = revised._replace(latitude=-0.11 if name == "alone" else 0.02)
    monitor = Monitor.restore(model, snapshot)
    alerts = monitor.feed([revised])
    assert [one for one in alerts if one.notify] == taking_back(alerts) == []
    backs = taking_back(monitor.feed([Withdrawal(shock.id)]))
    assert [one.taken_back.shock for one in backs] == [(shock.time, 6.0)]


def test_a_shock_that_is_downgraded_but_still_large_is_corrected_and_then_told_as_it_is(model, staged):
    shock, snapshot, *_ = staged("alone")
    alerts = Monitor.restore(model, snapshot).feed([shock._replace(mag=4.9, updated=2)])
    assert [(one.reason, one.notify) for one in alerts] == [("corrected", False), ("main_shock", True)]
    assert ["M6.0 shock" in alerts[0].summary, "M4.9 shock" in alerts[1].summary] == [True, True]


def test_a_larger_shock_within_a_minute_is_news_and_each_is_taken_back_by_itself(model, staged):
    shock, snapshot, *_ = staged("alone")
    larger = Event(shock.time + 30 * SECOND, 0, EAST, 6.5, id="larger")
    for gone in (shock, larger):
        monitor = Monitor.restore(model, snapshot)
        assert [one.shock for one in monitor.feed([larger]) if one.notify] == [(larger.time, 6.5)]
        alerts = monitor.feed([Withdrawal(gone.id)])
        assert [one.taken_back.shock for one in taking_back(alerts)] == [(gone.time, gone.mag)]
        assert not any(one.notify for one in alerts)


def surge(model, day):
    """A lasting swarm, and a surge in it on this day."""
    first = model.reference_end + 2 * DAY
    events = named([Event(first, 0, EAST, 4.5), *small(swarm(first, EAST, 0, 2, day + 3))])
    false = small(swarm(first + day * DAY, EAST, 0, 600, 0.1, seed=1))
    return events, [one._replace(id=f"false{k}", updated=1) for k, one in enumerate(false)]


@pytest.mark.parametrize(("day", "revision"), [(20, "later"), (100, "first")])
def test_a_surge_is_taken_back_while_its_host_stays(model, day, revision):
    (events, false), monitor = surge(model, day), Monitor(model)
    before = monitor.feed(sorted(events + false))
    told = [one for one in before if one.notify and one.time >= false[0].time]
    assert (told[0].revision == 1) == (revision == "first")

    moved = [one._replace(latitude=one.latitude + 0.005, time=one.time + 900, updated=2) for one in false[3:]]
    nudged = monitor.feed([*moved, Withdrawal(false[0].id, 2)])
    assert [one for one in nudged if one.notify] == taking_back(nudged) == []

    monitor = Monitor.restore(model, monitor.snapshot())
    alerts = monitor.feed([Withdrawal(one.id, 3) for one in false])
    backs = taking_back(alerts)
    assert (backs[0].alarm_id, backs[0].taken_back.notified_at) == (told[0].alarm_id, told[0].notified_at)
    assert [one.reason for one in backs] == (
        ["retracted"] if revision == "first" else ["corrected"] * len(told)
    )
    assert all(is_sent(one, before) for one in backs)
    assert [one.alarm_id for one in monitor.alarms()] == [before[0].alarm_id]
    again = monitor.feed([one._replace(updated=4) for one in false])
    assert [one.notified_at for one in again if one.notify] == [one.notified_at for one in told]


@pytest.fixture
def engine(model, tmp_path):
    """Of a monitor whose horizon is a day."""
    engine = store.connect(f"sqlite:///{tmp_path / 'stscore.db'}", create=True)
    schema.upgrade(engine)
    registration.register(engine, "stscore", model, 1, DAY, DAY)
    yield engine
    engine.dispose()


def publish(engine, alerts, events=()):
    with engine.begin() as connection:
        store_alerts(connection, [alert.to_feature() for alert in alerts])
        store_events(connection, "stscore", {event.id: event for event in events})


def rebuilt(engine, model, *overdue):
    """The alerts of a rebuild that takes up these versions."""
    with engine.begin() as connection:
        for one in overdue:
            record = EventRecord(one.id, (one.id,), one).to_bytes().decode()
            row = {"monitor": "stscore", "name": one.id, "time": model.reference_end + 1, "record": record}
            connection.execute(tables.overdue.insert(), row)
    return rebuild(engine, "stscore", 0, model).outcome.alerts


def unseen(engine):
    with engine.connect() as connection:
        return attention.find_unseen(connection, "stscore")


@pytest.mark.parametrize("name", ["inside an older alarm", "within an alarm", "with aftershocks"])
def test_what_is_taken_back_waits_for_nobody_unless_its_alarm_was_never_seen(model, staged, engine, name):
    shock, snapshot, before, told = staged(name)
    publish(engine, before)
    with engine.begin() as connection:
        for one in before:
            if one.time < shock.time or one.alarm_id != told.alarm_id:
                attention.acknowledge(connection, "stscore", one.alarm_id, None, one.revision)
    assert unseen(engine) == {told.alarm_id: shock.time}
    publish(engine, Monitor.restore(model, snapshot).feed([Withdrawal(shock.id)]))
    assert list(unseen(engine)) == ([told.alarm_id] if name == "with aftershocks" else [])


@pytest.mark.parametrize(("name", "route"), list(zip(SCENES, [*ROUTES, "withdrawn"], strict=True)))
def test_a_rebuild_takes_a_shock_back_once(model, staged, engine, name, route):
    (shock, events), (*_, before, told) = scene(model, name), staged(name)
    publish(engine, before, [shock._replace(updated=0), *events])
    assert taking_back(rebuilt(engine, model, shock._replace(mag=5.6, updated=1))) == []
    (back,) = taking_back(rebuilt(engine, model, ROUTES[route](shock)))
    assert (back.alarm_id, back.taken_back.shock, is_sent(back, before)) == (told.alarm_id, told.shock, True)
    assert "the M6.0 shock of " in back.summary
    assert rebuilt(engine, model) == []


@pytest.mark.parametrize(("day", "reason"), [(20, "corrected"), (100, "retracted")])
def test_a_rebuild_takes_a_surge_back(model, engine, day, reason):
    events, false = surge(model, day)
    publish(engine, before := replay(model, events + false), events + false)
    told = next(one for one in before if one.notify and one.time >= false[0].time)
    back, *_ = taking_back(rebuilt(engine, model, *(Withdrawal(one.id) for one in false)))
    assert (back.alarm_id, back.reason, is_sent(back, before)) == (told.alarm_id, reason, True)
    assert back.taken_back.notified_at == told.notified_at


def unsteady_feed(model, rng):
    """Sequences and swarms, and shocks among them that are revised up to three times. In order of arrival."""
    start = model.reference_end + HOUR
    events = simulate.hawkes(3, 24, bbox=BOX, start=start, seed=int(rng.integers(99)))
    for k, (east, north) in enumerate(rng.uniform(-0.1, 0.1, (3, 2)).tolist()):
        onset = start + int(rng.uniform(1, 15) * DAY)
        events += (
            sequence(onset, 180 + east, north, 4.5, 25, k) if k else swarm(onset, 180 + east, north, 6, 8)
        )
    messages = [(one.time, one) for one in named(events)]
    for k in range(8):
        near = events[rng.integers(len(events) // 3, len(events))]
        mag, arrival = round(rng.uniform(4.5, 7), 1), near.time + rng.exponential(HOUR)
        shock = near._replace(time=near.time - int(rng.integers(1, HOUR)), mag=mag, id=f"shock{k}", updated=1)
        messages.append((arrival, shock))
        nudged = shock._replace(
            time=shock.time + 9000, latitude=shock.latitude + 0.03, mag=round(mag - 0.4, 1)
        )
        versions = [shock, nudged, nudged, *(route(shock) for route in ROUTES.values())]
        for updated in range(2, 2 + int(rng.integers(4))):
            arrival += rng.uniform(0, 1.5 * DAY)
            messages.append((arrival, versions[rng.integers(len(versions))]._replace(updated=updated)))
    return [message for _, message in sorted(messages, key=lambda pair: pair[0])]


def is_like(told, event):
    """The documented tolerance, where δ is 5 km."""
    (time, mag), (x, y) = told.shock, told.news_place
    km = KM_PER_DEGREE * math.hypot(wrap(event.longitude - x), event.latitude - y)
    reach = max(15, 10 ** (0.59 * mag - 2.44))
    return abs(event.time - time) <= 60 * SECOND and km <= reach and event.mag > mag - 0.999


@pytest.mark.parametrize("seed", range(4))
def test_each_notified_shock_stands_or_was_taken_back(model, seed):
    messages = unsteady_feed(model, np.random.default_rng(seed))
    monitor, alerts, catalog, believed, doubted = Monitor(model), [], {}, [], []
    for start in range(0, len(messages), 6):
        for one in messages[start : start + 6]:
            catalog.pop(one.id, None)
            if isinstance(one, Event) and one.type is None and one.mag >= 1:
                catalog[one.id] = one
        if start % 60 == 0:
            monitor = Monitor.restore(model, monitor.snapshot())
        for alert in monitor.feed(messages[start : start + 6]):
            alerts.append(alert)
            if alert.notify and alert.reason == "main_shock":
                # It takes the place of what was told of the same shock.
                same = [one for one in catalog.values() if (one.time, one.mag) == alert.shock]
                believed = [*(one for one in believed if not is_like(one, same[0])), alert]
            elif alert.reason in ("corrected", "retracted"):
                gone = [one for one in believed if one.alarm_id == alert.alarm_id]
                if alert.reason == "corrected":
                    gone = [one for one in gone if one.notified_at == alert.taken_back.notified_at]
                    assert not any(is_like(told, one) for told in gone for one in catalog.values())
                believed, doubted = [one for one in believed if one not in gone], doubted + gone
        assert all(any(is_like(told, one) for one in catalog.values()) for told in believed)
    assert doubted
    assert not monitor.counts["refused"]
    expected = replay(model, catalog.values())
    assert standing(alerts) == standing(expected)
    news = {one.shock for one in expected if one.notify}
    for event in catalog.values():
        if (event.time, event.mag) in news and any(is_like(told, event) for told in doubted):
            assert any(is_like(told, event) for told in believed)


def test_a_retraction_counts_the_events_that_are_left(model):
    events, monitor = named(swarm(model.reference_end + DAY, 180, 0)), Monitor(model)
    monitor.feed(events)
    (retracted,) = monitor.feed(Withdrawal(event.id) for event in events[1:])
    assert retracted.status == "retracted"
    assert_counted([retracted], columns(events[:1]))
