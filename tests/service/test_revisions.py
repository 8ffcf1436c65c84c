"""Streams as they really come, through an events topic of several partitions."""

import json

import numpy as np

from detector.engine.replay import replay
from detector.events import Withdrawal
from detector.identity import resolve
from detector.units import DAY, HOUR
from tests.service import scene
from tests.service.rig import wait_for
from tests.service.scene import assert_equals_replay, assert_levels_as_replay, standing

PARTITIONS = (0, 1, 2)


def messy(events, rng):
    """(arrival, item): events come late, first in another tile or under another id, twice, or in error."""
    arrivals = []
    for event in events:
        arrival, fate = event.time + rng.exponential(HOUR), rng.random()
        final = event._replace(updated=event.time + DAY)
        if fate < 0.1:
            arrivals.append((arrival, event._replace(longitude=event.longitude - 0.8, mag=3.0)))
            arrival += rng.uniform(0, 2 * DAY)
        elif fate < 0.15:
            arrivals.append((arrival, event._replace(id=f"first-{event.id}", time=event.time + 900)))
            arrival, final = arrival + HOUR, final._replace(aliases=(f"first-{event.id}",))
        elif fate < 0.2:
            final = final._replace(id=None, updated=None)
            arrivals.append((arrival + DAY, final))
        elif fate < 0.25:
            arrival += rng.uniform(0, 4 * DAY)
        arrivals.append((arrival, final))
    return [item for _, item in sorted(arrivals, key=lambda pair: pair[0])]


def test_the_standing_alarms_are_those_of_the_final_catalog(rig, model):
    rng = np.random.default_rng(4)
    events = scene.stream(days=65)  # the bar moves after 60
    items = messy(events, rng)
    cut = len(items) * 2 // 3
    phantoms = scene.named(scene.swarm(items[cut].time - DAY, 10.05, 45.9, seed=7, days=1), "phantom")
    withdrawals = [Withdrawal(event.id, event.updated + DAY) for event in phantoms]
    rig.topics(events=3)
    rig.worker(), rig.worker()
    for part in np.array_split(np.arange(cut), 8):
        rig.send([items[at] for at in part], partitions=rng.choice(PARTITIONS, 101).tolist())
        rig.drain()
    before = {row.alarm_id for row in rig.rows("alarms")}
    rig.send(phantoms, partitions=PARTITIONS)
    rig.drain()
    false_alarms = {row.alarm_id for row in rig.rows("alarms")} - before
    rig.send(withdrawals + items[cut:], size=7, partitions=PARTITIONS)
    rig.drain()

    final = resolve(items)
    expected = standing(alert.to_feature() for alert in replay(model, final, rig.settings.monitor))
    assert len(expected) >= 5
    assert standing(rig.stored()) == expected
    assert {row.status for row in rig.rows("alarms") if row.alarm_id in false_alarms} == {"retracted"}
    watched = sorted(event[:4] for event in final if model.settings.selection.accepts(event))
    assert sorted((row.time, row.latitude, row.longitude, row.mag) for row in rig.rows("events")) == watched
    assert_levels_as_replay(rig, model, final)
    assert rig.read("rejected") == []
    assert rig.reading().monitor.late > 100
    rig.check_delivery()


def test_a_backlog_in_several_partitions_is_taken_in_order(rig, model, events):
    """Any overtaking would show as a late event, and as revisions that a replay does not have."""
    rig.topics(events=3)
    rig.send(events[:500], partitions=[2])
    rig.send(events[500:2500], partitions=[0, 0, 0, 1])
    rig.send(events[2500:], size=40, partitions=PARTITIONS)
    rig.worker()
    assert_equals_replay(rig, model, events)
    assert rig.reading().monitor.late == 0


def test_a_partition_that_runs_months_ahead_does_not_close_the_horizon(rig, model):
    events = scene.stream(days=60)
    rig.topics(events=2)
    rig.worker().ready()
    rig.send(events[::2], size=50, partitions=[0])
    wait_for(lambda: rig.reading().monitor.accepted == len(events[::2]), "the first half")
    rig.send(events[1::2], size=50, partitions=[1])
    too_old = events[10]._replace(id="old")
    rig.send([too_old], partitions=[1])
    rig.drain()
    assert standing(rig.stored()) == standing(
        one.to_feature() for one in replay(model, events, rig.settings.monitor)
    )
    (rejected,) = (json.loads(message.value()) for message in rig.read("rejected"))
    assert "older than the revision horizon of 7d" in rejected["reason"]
    assert (json.loads(rejected["message"])["id"], rejected["partition"]) == ("old", 1)
