"""Fixed rules against a brute-force oracle, on the real scan and under any delivery."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from detector.alarms.ledger import Ledger
from detector.engine.changes import changes_by_tile
from detector.engine.monitor import Monitor
from detector.engine.replay import replay, watched
from detector.engine.tile import Tile
from detector.events import Event
from detector.identity import resolve
from detector.units import DAY, HOUR
from tests.engine.rule_oracle import RULES, believed, expected_trips, told_trips, with_depths_and_types
from tests.engine.streams import (
    assert_counted,
    batches,
    catalog,
    columns,
    deliveries,
    histories,
    named,
    reviewed,
    sequence,
    standing,
)

EACH_EVENT = ("Felt", "Shallow", "Tremor")


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "rules.toml"
    path.write_text(RULES)
    return path


def scene(model, rng, tick=1):
    shock = sequence(model.reference_end + 9 * DAY, 179.95, 0.05, 5.0, 30)
    events = [one._replace(time=one.time // tick * tick) for one in shock] + catalog(model, rng, 20, tick)
    return with_depths_and_types(named(one._replace(id=None, updated=None) for one in events), rng)


def with_drafts(messages, rng):
    """Some events first come with another magnitude, depth or type, on either side of the rules' limits."""
    changes = [
        {"mag": 1.1},
        {"mag": 2.4},
        {"mag": 4.8},
        {"depth": 0.1},
        {"depth": 9.0},
        {"type": "volcanic tremor"},
    ]
    arrivals = list(enumerate(messages))
    for at, one in enumerate(messages):
        if isinstance(one, Event) and one.id and rng.random() < 0.1:
            draft = one._replace(updated=0, **changes[rng.integers(len(changes))])
            arrivals.append((at - rng.uniform(0, 25), draft))
    return [message for _, message in sorted(arrivals, key=lambda pair: pair[0])]


def carry_over(monitor, events):
    """As when the model is replaced: all is scanned anew, and a new ledger carries the alarms on."""
    model, floor = monitor.model, monitor._router.floor
    changes = changes_by_tile(model, events, [])
    monitor._tiles = {number: Tile(model, number) for number in changes}
    reports = [monitor._tiles[number].apply(change, floor) for number, change in changes.items()]
    monitor._ledger = Ledger.inherit(model, monitor._ledger.snapshot(), reports, floor)


def of_the_detector(alerts):
    """Its notifications and every figure of them, which rules must leave as they are."""
    return [
        replace(one, revision=0, severity="", rules=(), trips=(), zones=())
        for one in alerts
        if one.notify and one.reason != "rule"
    ]


def assert_believed(alerts, so_far):
    expected, held = Counter(name for name, _ in expected_trips(so_far).elements()), believed(alerts)
    assert [held[name] for name in EACH_EVENT] == [expected[name] for name in EACH_EVENT]
    # Late events can join two episodes of a count, and both were truly told.
    assert all(expected[name] <= held[name] <= expected[name] + 2 for name in ("Swarm", "Pairs"))


def untimed(alerts):
    """An open alarm's last alert may notify, with the time of whichever news came last."""
    return [one if one.status == "closed" else replace(one, notified_at=0) for one in standing(alerts)]


@pytest.mark.parametrize("tick", [1, 6 * HOUR])
def test_replay_trips_as_the_oracle_does_and_leaves_the_detector_alone(model, rules, tick):
    events = scene(model, np.random.default_rng(tick), tick)
    alerts, seen = replay(model, events, rules=rules), watched(model, events, True)
    assert told_trips(alerts) == expected_trips(seen)
    assert {name for name, _ in told_trips(alerts)} == {*EACH_EVENT, "Swarm", "Pairs"}
    assert all(trip.time == one.time == one.notified_at for one in alerts for trip in one.trips)
    assert of_the_detector(alerts) == of_the_detector(replay(model, events)) != []
    assert {one.kind for one in alerts if one.rules} > {"rule"}
    assert any(one.rules and one.reason == "main_shock" for one in alerts)
    assert max(Counter((one.alarm_id, one.time) for one in alerts if one.notify).values()) == 1
    assert_counted(alerts, columns(seen))
    assert all("date line" in one.zones for one in alerts if {"Felt", "Swarm"} & {*one.rules})
    fed = Monitor(model, rules=rules)
    moments = ([one for one in events if one.time == time] for time in sorted({one.time for one in events}))
    assert histories([alert for part in moments for alert in fed.feed(part)]) == histories(alerts)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))]
)
def test_under_any_delivery_and_restarts_people_believe_what_the_catalog_says(model, rules, seed):
    rng = np.random.default_rng(seed)
    events = scene(model, rng)
    messages = with_drafts((deliveries if seed % 2 else reviewed)(events, rng), rng)
    monitor, alerts, sent = Monitor(model, rules=rules), [], []
    for part in batches(messages, rng, 12):
        if rng.random() < 0.3:
            monitor = Monitor.restore(model, monitor.snapshot())
        alerts, sent = alerts + monitor.feed(part), sent + part
        assert_believed(alerts, watched(model, resolve(sent), True))
    assert any(one.taken_back and one.taken_back.rules for one in alerts)
    assert untimed(alerts) == untimed(replay(model, events, rules=rules))


@pytest.mark.parametrize("seed", [9, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 27))])
def test_a_new_model_neither_repeats_nor_loses_a_trip(model, rules, seed):
    rng = np.random.default_rng(seed)
    messages = with_drafts(reviewed(scene(model, rng), rng), rng)
    monitor, alerts, sent = Monitor(model, rules=rules), [], []
    for number, part in enumerate(batches(messages, rng, 12), 1):
        alerts, sent = alerts + monitor.feed(part), sent + part
        assert_believed(alerts, so_far := watched(model, resolve(sent), True))
        if number % 8 == 0:
            carry_over(monitor, so_far)
    histories(alerts)
