"""The bar and the alarms' counts follow from the final catalog alone."""

from dataclasses import replace

import numpy as np
import pytest

from detector import simulate
from detector.alarms import log
from detector.engine import replay
from detector.engine.monitor import Monitor
from detector.fitting.pipeline import fit
from detector.units import DAY, HOUR
from tests.engine.streams import (
    BOX,
    assert_counted,
    batches,
    catalog,
    columns,
    deliveries,
    named,
    plain_count,
    sequence,
    standing,
    swarm,
)


def restarted(model, messages, rng, mean):
    monitor, alerts = Monitor(model), []
    for part in batches(messages, rng, mean):
        monitor = Monitor.restore(model, monitor.snapshot())
        alerts += monitor.feed(part)
    assert not monitor.counts["refused"]
    return monitor, alerts


def bar(monitor):
    return monitor._ledger._fold.head.rule


def crowded(model, rng, tick=1):
    """Sequences and swarms close together, around a corner of four tiles, so that alarms grow and meet."""
    x, y = (centre + 12.5 / 111.195 for centre in model.grid.origin)
    events = simulate.hawkes(6, 40, bbox=BOX, start=model.reference_end + HOUR, seed=int(rng.integers(99)))
    for k, (east, north) in enumerate(rng.uniform(-0.1, 0.1, (6, 2))):
        start = model.reference_end + int(rng.uniform(1, 25) * DAY)
        if k % 2:
            events += sequence(start, x + east, y + north, round(rng.uniform(4.5, 6.5), 1), 60, k)
        else:
            events += swarm(start, x + east, y + north, rate=15, days=4, seed=k)
    return named(event._replace(time=event.time // tick * tick) for event in events)


@pytest.mark.parametrize("tick", [1, HOUR])
def test_the_bar_is_the_same_under_any_delivery_and_restarts(model, tick):
    rng = np.random.default_rng(tick)
    events = catalog(model, rng, days=5 * model.settings.arl_days, tick=tick)
    in_order = Monitor(model)
    expected = in_order.feed(events)
    monitor, alerts = restarted(model, deliveries(events, rng), rng, 12)
    np.testing.assert_equal(bar(monitor).state(), bar(in_order).state())
    np.testing.assert_equal(bar(monitor).thresholds, bar(in_order).thresholds)
    assert standing(alerts) == standing(expected)
    history = replay.run(model, events, events[-1].time, "", True).thresholds
    assert len({tuple(one) for one in history.values()}) >= 4
    np.testing.assert_equal(history[max(history)], bar(monitor).thresholds)


def test_a_fixed_threshold_stays_through_a_crisis(model):
    settings = replace(model.settings, fixed_threshold=True)
    rule = replace(model.rule, watch=model.rule.watch._replace(settings=settings))
    fixed, rng = replace(model, settings=settings, rule=rule), np.random.default_rng(0)
    monitor, alerts = restarted(fixed, crowded(model, rng), rng, 100)
    assert sum(alert.notify for alert in alerts) >= 3
    np.testing.assert_equal(bar(monitor).thresholds, model.rule.thresholds)


@pytest.mark.parametrize("seed", range(6))
def test_every_alert_counts_the_events_in_its_region_since_its_onset(model, seed):
    events = crowded(model, np.random.default_rng(seed), HOUR if seed % 2 else 1)
    monitor, table = Monitor(model), columns(events)
    alerts = monitor.feed(events) + monitor.advance(events[-1].time + 100 * DAY)
    assert_counted(alerts, table)
    largest = max((alert for alert in alerts if alert.kind != "regional"), key=lambda alert: alert.observed)
    tiles = model.grid.home(table["x"], table["y"])
    assert sum(plain_count(largest, table[tiles == tile])[0] > 0 for tile in set(tiles)) > 1


def test_with_a_short_log_the_order_still_does_not_matter_and_counts_are_exact(model, monkeypatch):
    monkeypatch.setattr(log, "KEPT", 60)
    rng = np.random.default_rng(0)
    events = crowded(model, rng)
    expected = replay.replay(model, events)
    assert max(alert.observed for alert in expected if alert.kind != "regional") > log.KEPT
    assert_counted(expected, columns(events))
    monitor, alerts = restarted(model, deliveries(events, rng), rng, 40)
    assert standing(alerts) == standing(expected)
    assert len(monitor._ledger.events) < len(events) * 2 / 3


def test_the_literal_statistic_is_as_exact():
    reference = simulate.hawkes(6, 100, bbox=BOX, seed=1)
    model, rng = fit(reference, delta="5km", arl="15d", tile="25km", method="paper"), np.random.default_rng(0)
    events = crowded(model, rng)
    expected = replay.replay(model, events)
    assert len(standing(expected)) >= 2
    assert_counted(expected, columns(events))
    messages = deliveries(events, rng)
    assert standing(restarted(model, messages, rng, 40)[1]) == standing(replay.replay(model, messages))
