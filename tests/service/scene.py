"""A simulated region: a reference, then a stream with swarms in it."""

import threading
from collections import defaultdict
from contextlib import AbstractContextManager
from operator import attrgetter

import numpy as np
import orjson
import shapely

from detector import simulate
from detector.alarms import wording
from detector.engine.replay import replay, run, watched
from detector.fitting.pipeline import fit
from detector.identity import resolve
from detector.units import DAY, HOUR
from stream_app import messages
from tests.service.rig import comparable

START = 1_500_000_000_000
BBOX = (10.0, 44.0, 12.0, 46.0)
REFERENCE_DAYS = 120
OF_THE_ROUTE = ("alarm_id", "revision", "notify", "reason", "summary", "rules")
OF_THE_ROUTE += ("takes_back", "takes_back_partly", "rules_taken_back")


def background(days, start, seed):
    return simulate.hawkes(15, days, bbox=BBOX, branching=0.3, start=start, seed=seed)


def fit_model(events=None, **settings):
    events = events or background(REFERENCE_DAYS, START, seed=1)
    return fit(events, **{"delta": "10km", "tile": "60km", "arl": "60d", "min_mag": 1.05} | settings)


def swarm(start, west, south, seed, days=2):
    return simulate.hawkes(40, days, bbox=(west, south, west + 0.1, south + 0.08), start=start, seed=seed)


def centre(events):
    return shapely.MultiPoint([(event.longitude, event.latitude) for event in events]).centroid


def named(events, prefix="e"):
    ordered = sorted(events, key=attrgetter("time"))
    return [event._replace(id=f"{prefix}{at}", updated=event.time) for at, event in enumerate(ordered)]


def stream(days=150, seed=2):
    """A swarm every ten days, so that alerts are on their way whenever a fault strikes.

    They lie far from one another and from the corners, where tests put their own.
    """
    start = START + REFERENCE_DAYS * DAY
    events = background(days, start, seed)
    for number, day in enumerate(range(3, days - 5, 10)):
        west, south = (10.95, 10.35, 11.55)[number % 3], (44.25, 45.3, 44.6, 45.65, 44.95)[number % 5]
        events += swarm(start + day * DAY, west, south, seed + day)
    return named(events)


def assert_equals_replay(rig, model, events):
    """Drains, and compares every stored and published alert. Returns how many were delivered twice."""
    rig.drain()
    expected = comparable(alert.to_feature() for alert in replay(model, events, rig.settings.monitor))
    assert len(expected) >= 3
    assert comparable(rig.stored()) == expected
    accepted = {event.id for event in events if model.settings.selection.accepts(event)}
    assert {row.id for row in rig.rows("events")} == accepted
    return rig.check_delivery()


def assert_levels_as_replay(rig, model, items):
    """Compares each tile's level in each hour, and what it takes to notify, with the final catalog's."""
    final = resolve(items)
    replayed, expected = run(model, watched(model, final, True), final[-1].time, "", True), defaultdict(float)
    scored = replayed.events[replayed.events["statistic"] > 0]
    levels = scored["statistic"] / scored["threshold"]
    for hour, tile, level in zip(scored["time"] // HOUR * HOUR, scored["tile"], levels.tolist(), strict=True):
        expected[hour, tile] = max(expected[hour, tile], level)
    assert {(row.time, row.tile): row.level for row in rig.rows("levels")} == expected != {}
    (stored,) = rig.rows("sensitivities")
    sensitivity = wording.sensitivity(replayed.sensitivity(), model.interval_days)
    assert stored._asdict() == sensitivity | {"monitor": rig.settings.monitor}


def standing(features):
    """What is said of each alarm that is its own, apart from its name and the route by which it came."""
    in_order = sorted(features, key=lambda feature: feature["properties"]["revision"])
    latest = {one["properties"]["alarm_id"]: one for one in in_order}
    found = []
    for properties, region in comparable(latest.values()).values():
        if properties["status"] not in ("merged", "retracted"):
            told = {name: value for name, value in properties.items() if name not in OF_THE_ROUTE}
            found.append((told | {"status": properties["status"] == "closed"}, region))
    return sorted(found, key=lambda alarm: (alarm[0]["detected_at"], alarm[1]))


def assert_stands_as_replay(rig, model, items, rules=None):
    """Drains, and compares the standing alarms with those of the final catalog."""
    rig.drain()
    expected = standing(
        alert.to_feature() for alert in replay(model, items, rig.settings.monitor, rules=rules)
    )
    assert len(expected) >= 3
    assert standing(rig.stored()) == expected
    rig.check_delivery()


def days(events, first, last=np.inf):
    """The events between two days of the stream."""
    return [event for event in events if first <= (event.time - START) / DAY - REFERENCE_DAYS < last]


class Feeder(AbstractContextManager):
    """Sends the stream in the background, at a pace that lasts until the `with` block ends."""

    def __init__(self, rig, events, per_second=60):
        self._hurry = threading.Event()
        self._thread = threading.Thread(target=self._feed, args=(rig, events, per_second // 10))
        self._thread.start()

    def _feed(self, rig, events, at_once):
        for start in range(0, len(events), at_once):
            for event in events[start : start + at_once]:
                rig.send_raw(orjson.dumps(messages.encode(event)))
            self._hurry.wait(0.1)
        rig.producer.flush(120)
        rig.all_sent = True

    def __exit__(self, *_):
        self._hurry.set()
        self._thread.join()
