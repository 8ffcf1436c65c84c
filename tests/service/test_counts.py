"""Alerts, the view `alarm_events` and `stscore alarms --events` agree with a plain count of the catalog."""

import csv
import io
from collections import defaultdict

import numpy as np
import pytest
import shapely
from sqlalchemy import text

from detector import Withdrawal, fit, simulate
from detector.geometry.projection import wrap
from detector.units import DAY, HOUR
from stream_app.settings import Settings
from tests.engine import streams
from tests.service.rig import Rig

MIN_MAG = 1.0
STEPS = 8  # messages, each of which is one batch


class Catalog:
    """The latest version of each id, and which of those the model watches."""

    def __init__(self):
        self._latest = {}

    def take(self, items):
        for item in items:
            self._latest[item.id] = max(item, self._latest.get(item.id, item), key=lambda one: one.updated)

    def events_of(self, alert):
        shapely.prepare(alert.region)
        return {
            one.id: one
            for one in self._latest.values()
            if not isinstance(one, Withdrawal) and one.mag >= MIN_MAG and one.type == "earthquake"
            if alert.change_time <= one.time <= alert.time
            if shapely.intersects_xy(alert.region, one.longitude, one.latitude)
        }

    def assert_counted(self, alerts):
        for alert in alerts:
            mags = [one.mag for one in self.events_of(alert).values()]
            assert (alert.observed, alert.max_mag) == (len(mags), max(mags, default=None)), alert[:5]


def simulated(model, rng, tick):
    """Swarms that grow together on a corner of four tiles, a sequence on 180°, and a phantom swarm."""
    x, y = (centre + 12.5 / 111.195 for centre in model.grid.origin)
    start, seeds = model.reference_end + DAY, iter(rng.integers(1 << 30, size=9).tolist())
    events = simulate.hawkes(4, 30, bbox=streams.BOX, branching=0.3, start=start, seed=next(seeds))
    for east, day in ((-0.07, 2), (0.07, 2), (-0.035, 4), (0.035, 4), (0, 5)):
        events += streams.swarm(start + day * DAY, x + east, y, rate=12, days=4, seed=next(seeds))
    events += streams.sequence(start + 12 * DAY, 180, -0.2, 5.5, 80, next(seeds))
    events += [one._replace(time=one.time + HOUR, longitude=180.0) for one in events[-5:]]
    phantom = streams.swarm(start + 3 * DAY, 179.75, -0.2, seed=next(seeds))
    events = [
        one._replace(time=one.time // tick * tick, depth=5.0, type="earthquake") for one in events + phantom
    ]
    in_order = sorted(enumerate(events), key=lambda pair: pair[1].time)
    named = {at: one._replace(id=f"e{at}", updated=1) for at, one in in_order}
    return list(named.values()), [named[at] for at in range(len(events) - len(phantom), len(events))]


def revised(event, rng, tick):
    east, north, lag = rng.normal(0, (0.03, 0.03, 2)).tolist()
    changes = [
        {"longitude": wrap(event.longitude + east), "latitude": event.latitude + north},
        {"time": event.time + round(abs(lag)) * tick},
        {"mag": event.mag + 0.5},
        {"depth": 9.0},
        {"mag": MIN_MAG - 0.5},
        {"type": "quarry blast"},
    ]
    at = rng.integers(len(changes) + 1)
    return Withdrawal(event.id, 2) if at == len(changes) else event._replace(updated=2, **changes[at])


def delivered(events, rng, tick):
    """In order of arrival. A fifth are late, and a fifth are revised or withdrawn."""
    arrivals = [(one.time + (rng.random() < 0.2) * rng.uniform(0, 3 * DAY), one) for one in events]
    arrivals += [
        (one.time + rng.uniform(0, 3 * DAY), revised(one, rng, tick)) for one in events if rng.random() < 0.2
    ]
    return [item for _, item in sorted(arrivals, key=lambda pair: pair[0])]


def assert_listed(rig, catalog, alerts, capsys):
    """The view for every revision so far, and the command for these alerts, give the catalog as it stands."""
    viewed = defaultdict(dict)
    with rig.engine.connect() as connection:
        for row in connection.execute(text("SELECT alarm_id, revision, id, mag, depth FROM alarm_events")):
            viewed[row.alarm_id, row.revision][row.id] = row.mag, row.depth
    for alert in rig.rows("alarm_revisions"):
        wanted = {name: (one.mag, one.depth) for name, one in catalog.events_of(alert).items()}
        assert viewed[alert.alarm_id, alert.revision] == wanted
    for alert in alerts:
        assert printed(rig, alert, capsys, "--revision", alert.revision) == sorted(catalog.events_of(alert))


def printed(rig, alert, capsys, *flags):
    assert rig.call("alarms", "--id", alert.alarm_id, "--events", "--format", "csv", *flags) == 0
    return sorted(row["id"] for row in csv.DictReader(io.StringIO(capsys.readouterr().out)))


def standing(rig):
    return [row for row in rig.rows("alarms") if row.status not in ("merged", "retracted")]


def published(rig, known):
    """The alerts that are not yet `known`, which they then are."""
    new = [row for row in rig.rows("alarm_revisions") if (row.alarm_id, row.revision) not in known]
    known |= {(row.alarm_id, row.revision): row for row in new}
    return new


@pytest.mark.parametrize(
    ("tick", "seed"), [(1, 0), pytest.param(DAY, 0, marks=pytest.mark.slow)], ids=["instants", "dates"]
)
def test_every_revision_has_the_catalogs_events(
    tick, seed, broker, postgis_url, monitor_name, tmp_path, capsys
):
    reference = simulate.hawkes(4, 200, bbox=streams.BOX, branching=0.3, seed=1)
    reference = [one._replace(time=one.time // tick * tick, depth=5.0) for one in reference]
    model = fit(reference, delta="5km", arl="15d", tile="25km", min_mag=MIN_MAG)
    model.save(tmp_path / "model")
    rng, catalog, known = np.random.default_rng(seed), Catalog(), {}
    events, phantom = simulated(model, rng, tick)
    messages = delivered(events, rng, tick)
    with Rig(Settings(broker, postgis_url, monitor_name), tmp_path / "model", tmp_path) as rig:
        rig.topics()
        rig.worker()
        for part in np.array_split(np.arange(len(messages)), STEPS):
            batch = messages[part[0] : part[-1] + 1]
            rig.send(batch, size=len(batch))
            rig.drain()
            catalog.take(batch)
            new = published(rig, known)
            catalog.assert_counted(new)
            catalog.assert_counted(standing(rig))
            assert_listed(rig, catalog, new, capsys)
        assert rig.reading().monitor.rejected == 0 < rig.reading().monitor.late
        live = list(known.values())

        # A review of the first days comes after the horizon.
        review = [Withdrawal(one.id, 3) for one in phantom]
        review += [
            revised(one, rng, tick)._replace(updated=3) for one in events[:200:4] if one not in phantom
        ]
        rig.send(review, size=len(review))
        rig.drain()
        assert len(rig.rows("overdue")) > len(phantom)
        assert rig.call("rebuild", "--from", "1970") == 0
        catalog.take(review)
        rebuilt = published(rig, known)
        catalog.assert_counted(rebuilt + standing(rig))
        assert_listed(rig, catalog, rebuilt, capsys)
        for alarm in standing(rig):
            assert printed(rig, alarm, capsys) == sorted(catalog.events_of(alarm))

    assert model.interval_days == tick // DAY
    assert {"new", "grown", "revised", "merged"} <= {one.reason for one in live}
    retracted = [one for one in rebuilt if one.status == "retracted"]
    assert {(one.trend, one.last_day) for one in retracted} == {(None, None)}
    assert len(rebuilt) > len(retracted)
    local = [(one, catalog.events_of(one).values()) for one in live if one.kind != "regional"]
    places = [np.array([(one.longitude, one.latitude) for one in own]).T for _, own in local if own]
    assert max(len(set(model.grid.home(x, y))) for x, y in places) == 4
    assert any(x.min() < 0 < x.max() and (abs(x) == 180).any() for x, _ in places)
