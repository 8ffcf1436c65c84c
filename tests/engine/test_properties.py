"""Seeded properties of the whole engine, on the real scan."""

from collections import Counter

import numpy as np
import pytest

from detector import simulate
from detector.alarms.ledger import Ledger
from detector.alarms.reports import pack_reports, unpack_reports
from detector.engine import scan_cache
from detector.engine.changes import pack_changes, unpack_changes
from detector.engine.monitor import Monitor
from detector.engine.replay import replay
from detector.engine.router import Router
from detector.engine.tile import Tile
from detector.events import Withdrawal
from detector.identity import EventRecord, names, resolve
from detector.scanning.channels import QUIET
from detector.units import DAY, HOUR
from tests.engine.streams import (
    BOX,
    batches,
    catalog,
    deliveries,
    histories,
    named,
    standing,
    statuses,
    swarm,
)


def feed(monitor, parts):
    return [alert for part in parts for alert in monitor.feed(part)]


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr("detector.engine.tile.SPACING", 12)


@pytest.mark.parametrize("seed", range(3))
def test_batches_equal_one_by_one_and_replay(model, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    events = catalog(model, rng)
    expected = histories(feed(Monitor(model), ([event] for event in events)))
    assert len(expected) >= 2
    assert histories(feed(Monitor(model), batches(events, rng, 25))) == expected
    assert histories(Monitor(model).feed(events)) == expected
    monkeypatch.setattr(scan_cache, "BUDGET", 1)
    thrifty = Monitor(model)
    assert histories(feed(thrifty, batches(events, rng, 25))) == expected
    assert sum(tile.scan_bytes > 0 for tile in thrifty._tiles.values()) == 1 < len(thrifty._tiles)
    alerts = replay(model, events)
    assert histories(alerts) == expected
    assert [alert.time for alert in alerts] == sorted(alert.time for alert in alerts)


@pytest.mark.parametrize("seed", range(6))
def test_any_delivery_ends_in_the_alarms_of_the_final_catalog(model, seed):
    rng = np.random.default_rng(seed)
    events = catalog(model, rng, tick=HOUR if seed % 2 else 1)
    messages, monitor = deliveries(events, rng), Monitor(model)
    alerts = feed(monitor, batches(messages, rng, 2 + seed))
    expected = standing(replay(model, events))
    assert len(expected) >= 2
    assert standing(alerts) == expected
    assert standing(replay(model, messages)) == expected
    assert not monitor.counts["refused"]
    assert all(monitor.counts[name] for name in ("late", "revised", "repeated", "withdrawn"))
    latest = [history[-1] for history in histories(alerts).values()]
    assert set(monitor.alarms()) == {alert for alert in latest if alert.status in ("opened", "updated")}


@pytest.mark.parametrize("seed", range(2))
def test_a_complete_shuffle_within_the_horizon(model, seed):
    rng = np.random.default_rng(seed)
    events = catalog(model, rng, days=10)
    messages = deliveries(events, rng)
    shuffled = [messages[k] for k in rng.permutation(len(messages))]
    alerts = feed(Monitor(model, horizon="15d"), batches(shuffled, rng, 10))
    assert standing(alerts) == standing(replay(model, events))


def test_save_and_restore_changes_nothing(model):
    rng = np.random.default_rng(11)
    parts = list(batches(deliveries(catalog(model, rng), rng), rng, 15))
    ghost = [event._replace(id=f"far{event.id}") for event in named(swarm(model.reference_end + DAY, 20, 20))]
    parts = [ghost, [Withdrawal(event.id) for event in ghost], *parts]
    steady, restarted, seen = Monitor(model), Monitor(model), []
    for part in parts:
        restarted = Monitor.restore(model, restarted.snapshot())
        seen += (alerts := steady.feed(part))
        assert restarted.feed(part) == alerts
    assert (restarted.counts, restarted.alarms()) == (steady.counts, steady.alarms())
    assert {"opened", "updated", "closed", "retracted"} <= set(statuses(seen))


@pytest.mark.parametrize("count", [1, 4])
def test_a_backfill_through_uneven_partitions(model, count):
    """Driven as the worker drives it: everything between the parts travels as bytes."""
    rng = np.random.default_rng(count)
    events = catalog(model, rng, days=60)
    queues = {source: [] for source in range(count)}
    for message in deliveries(events, rng):
        queues[int(rng.integers(count))].append(message)
    speeds = 4.0 ** np.arange(count)
    router, table, tiles, ledger = Router(model).snapshot(), {}, {}, Ledger(model)
    alerts, counts, watched = [], Counter(), {}
    while any(queues.values()):
        weights = speeds * [bool(queue) for queue in queues.values()]
        source = int(rng.choice(count, p=weights / weights.sum()))
        items, queues[source] = queues[source][:20], queues[source][20:]
        known = {
            name: EventRecord.from_bytes(table[name][1])
            for item in items
            for name in names(item)
            if name in table
        }
        live = Router.restore(model, router)
        behind = [source for source, queue in queues.items() if queue]
        routed = live.route(items, known, sources=[source] * len(items), behind=behind)
        router = live.snapshot()
        table |= {name: (record.time, record.to_bytes()) for name, record in routed.records.items()}
        table = {name: row for name, row in table.items() if row[0] is None or row[0] >= live.forget_before}
        counts, watched = counts + routed.counts, watched | routed.events
        reports = [
            tiles.setdefault(number, Tile(model, number)).apply(change, routed.floor)
            for number, change in unpack_changes(pack_changes(routed.changes)).items()
        ]
        alerts += ledger.fold(unpack_reports(pack_reports(reports)), routed.clock, routed.floor)
    assert not counts["refused"]
    assert sorted(event[:4] for event in watched.values() if event) == [event[:4] for event in events]
    assert standing(alerts) == standing(replay(model, events))


@pytest.mark.parametrize("seed", range(5))
def test_the_final_catalog_does_not_depend_on_the_order(model, seed):
    rng = np.random.default_rng(seed)
    events = catalog(model, rng)
    messages = deliveries(events, rng)
    final = resolve(messages[k] for k in rng.permutation(len(messages)))
    assert [event[:4] for event in final if event.type is None] == [event[:4] for event in events]


def test_memory_levels_off(model, monkeypatch):
    """The scans are bounded by their own tests; this is about all that the engine keeps round them."""
    monkeypatch.setattr("detector.alarms.log.KEPT", 300)
    start = model.reference_end + 1
    events = simulate.hawkes(3, 600, bbox=BOX, start=start, seed=3)
    for k in range(12):
        events += swarm(start + 50 * k * DAY, 180, 0, rate=12, seed=k)
    monitor, sizes, opened = Monitor(model), [], 0
    for part in batches(named(events), np.random.default_rng(0), 20):
        opened += statuses(monitor.feed(part)).count("opened")
        tiles, ledger = monitor._tiles.values(), monitor._ledger
        logs = sum(len(tile._rows) for tile in tiles), sum(len(tile._checkpoints) for tile in tiles)
        sizes.append((*logs, len(monitor._registry), len(monitor._router.snapshot())))
        sizes[-1] += len(ledger.events), len(ledger._fold._standings)
        assert np.ptp(ledger._fold.head.rule.going["day"]) <= QUIET.max()
        assert max(map(len, (ledger._fold.alarms, ledger._published, ledger._issued))) <= 10
        assert sum(one.time < monitor._router.floor for one in ledger._fold._standings) <= 1
        assert max(monitor._router.floor, start) > monitor.clock - 4 * 7 * DAY  # it waits at each empty day
    assert opened >= 20
    early, late = np.array_split(np.array(sizes), 4)[1::2]
    assert (late.mean(0) < 1.5 * early.mean(0)).all()
