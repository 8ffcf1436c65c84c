"""Catalogs, the untidy ways in which a feed delivers them, and what a consumer makes of the alerts."""

from collections import defaultdict
from dataclasses import replace
from unittest.mock import ANY

import numpy as np
import shapely

from detector import simulate
from detector.events import Event, Withdrawal
from detector.geometry.projection import wrap
from detector.units import DAY, HOUR

BOX = (179.7, -0.3, -179.7, 0.3)
OPEN = {"status": "open", "notify": False, "reason": "open", "taken_back": None, "rules": (), "trips": ()}


def swarm(start, longitude, latitude, rate=40, days=1, seed=0):
    box = (wrap(longitude - 0.02), latitude - 0.02, wrap(longitude + 0.02), latitude + 0.02)
    return simulate.hawkes(rate, days, bbox=box, start=start, seed=seed)


def sequence(start, longitude, latitude, mag, count, seed=0):
    """A shock, and ten days of aftershocks by Omori's law."""
    rng = np.random.default_rng(seed)
    lags, (east, north) = 0.01 * 1000 ** rng.random(count) * DAY, rng.normal(0, 0.015, (2, count))
    mags = (1 + rng.exponential(0.35, count).clip(0, 2)).round(1)
    columns = start + lags.astype(int), latitude + north, wrap(longitude + east), mags
    after = [Event(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    return [Event(start, latitude, wrap(longitude), mag), *after]


def named(events):
    return [event._replace(id=f"e{k}", updated=event.time) for k, event in enumerate(sorted(events))]


def catalog(model, rng, days=30, tick=1):
    """Background and a few swarms. A coarse `tick` makes ties."""
    start, seeds = model.reference_end + HOUR, iter(rng.integers(1 << 30, size=9).tolist())
    events = simulate.hawkes(3, days, bbox=BOX, branching=0.3, start=start, seed=next(seeds))
    events += swarm(start + DAY, 170, 10, seed=next(seeds))
    for _ in range(4):
        onset, (east, north) = start + int(rng.uniform(0, days - 2) * DAY), rng.uniform(-0.2, 0.2, 2)
        events += swarm(onset, 180 + east, north, rate=rng.uniform(8, 25), seed=next(seeds))
    return named(event._replace(time=event.time // tick * tick) for event in events)


def deliveries(events, rng, lateness=3 * DAY):
    """Messages, in order of arrival, whose final catalog is `events` apart from ids."""
    messages = []
    for event in events:
        versions, chance = [event], rng.random()
        east, north = rng.normal(0, 0.15, 2).tolist()
        draft = event._replace(updated=event.updated - 1, time=event.time + int(rng.integers(-9000, 9000)))
        if chance < 0.1:
            versions.append(draft._replace(longitude=wrap(event.longitude + east), latitude=north))
        elif chance < 0.15:
            versions.append(draft._replace(mag=0.5))
        elif chance < 0.2:
            versions = [draft._replace(mag=3.0), event._replace(id=f"us{event.id}", aliases=(event.id,))]
        elif chance < 0.3:
            versions = [event._replace(id=None, updated=None)] * 2
        elif chance < 0.4:
            versions *= 2
        messages += [(event.time, version) for version in versions]
    for k in range(2):  # a swarm that never happened, beside true events and far from them
        site = events[rng.integers(len(events) - 20)]
        for n, ghost in enumerate(
            swarm(site.time, site.longitude + 0.06, site.latitude + k, 60, 0.2, seed=k)
        ):
            ghost = ghost._replace(id=f"ghost{k}.{n}", updated=1)
            endings = (
                Withdrawal(ghost.id, 2),
                Withdrawal(ghost.id),
                ghost._replace(updated=2, type="quarry blast"),
            )
            messages += [(ghost.time, ghost), (ghost.time + DAY, endings[n % 3])]
    delays = rng.exponential(HOUR, len(messages)) + (rng.random(len(messages)) < 0.3) * rng.uniform(
        0, lateness, len(messages)
    )
    arrivals = [time + delay for (time, _), delay in zip(messages, delays, strict=True)]
    return [messages[k][1] for k in sorted(range(len(messages)), key=arrivals.__getitem__)]


def reviewed(events, rng, tick=1):
    """As an agency delivers them: some are late, and some come first with a rough place, size and time."""
    messages = []
    for event in events:
        arrival = event.time + rng.exponential(HOUR / 6) + (rng.random() < 0.15) * rng.uniform(0, 3 * DAY)
        if rng.random() < 0.2 or (event.mag or 0) > 4:
            east, north, size, lag = rng.normal(0, (0.01, 0.01, 0.2, 3000)).tolist()
            draft = event._replace(
                time=event.time + int(lag / tick) * tick,
                longitude=wrap(event.longitude + east),
                latitude=event.latitude + north,
                mag=event.mag and round(event.mag + size, 1),
                updated=event.updated - 1,
            )
            messages.append((arrival, draft))
            arrival += rng.uniform(0, 2 * DAY)
        messages.append((arrival, event))
    return [message for _, message in sorted(messages, key=lambda pair: pair[0])]


def batches(items, rng, mean):
    start = 0
    while start < len(items):
        stop = start + int(rng.geometric(1 / mean))
        yield items[start:stop]
        start = stop


def histories(alerts):
    """Each alarm's alerts. Checks the promises that hold for any stream."""
    by_alarm = defaultdict(list)
    for alert in alerts:
        history = by_alarm[alert.alarm_id]
        assert alert.revision == len(history) + 1
        assert (alert.status == "opened") == (not history)
        assert not history or history[-1].status != "retracted"
        assert (alert.status == "merged") == (alert.merged_into is not None)
        assert alert.merged_into != alert.alarm_id
        assert alert.change_time <= alert.detected_at <= alert.time
        assert alert.region.is_valid
        assert alert.notify or not alert.rules
        if history:
            assert alert.status == "updated" or not alert.notify
        else:  # a rule's alarm opens in silence if another alarm has told of its trip
            assert alert.notify or (alert.kind, alert.reason) == ("rule", "revised")
        history.append(alert)
    assert {alert.merged_into for alert in alerts} <= {None, *by_alarm}
    return dict(by_alarm)


def standing(alerts):
    """The open and closed alarms, without what depends on the route that led to them."""
    latest = [history[-1] for history in histories(alerts).values()]
    latest = [replace(one, severity=ANY) if one.notify else one for one in latest]  # it is that of the news
    kept = [
        replace(alert, alarm_id="", revision=0, **({} if alert.status == "closed" else OPEN))
        for alert in latest
        if alert.status not in ("merged", "retracted")
    ]
    return sorted(kept, key=lambda alert: (alert.detected_at, alert.region.bounds))


def statuses(alerts):
    return [alert.status for alert in alerts]


def columns(events):
    rows = [(event.time, event.longitude, event.latitude, event.mag) for event in events]
    return np.array(rows, [("time", "i8"), ("x", "f8"), ("y", "f8"), ("mag", "f8")])


def plain_count(alert, table):
    """The events in an alert's region from `change_time` to `time`, and their largest magnitude."""
    during = table[(alert.change_time <= table["time"]) & (table["time"] <= alert.time)]
    mags = during["mag"][shapely.intersects_xy(alert.region, during["x"], during["y"])]
    return len(mags), max(mags[~np.isnan(mags)].tolist(), default=None)


def assert_counted(alerts, table):
    assert [(one.observed, one.max_mag) for one in alerts] == [plain_count(one, table) for one in alerts]
