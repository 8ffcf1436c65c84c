"""Small sequences in quiet places, in a catalog that has large ones."""

import numpy as np
import pytest

from detector import Event, fit, replay, simulate
from detector.units import DAY
from tests.detector.test_duty import AREA, SPOT, told


def burst(start, centre, count, rng):
    """Events of the usual size over five days, by Omori's law."""
    lags = np.sort(0.25 * (21 ** rng.random(count) - 1)) * DAY
    places = rng.normal(centre, 0.005, (count, 2)).tolist()
    return [Event(start + round(lag), *at, 1.2) for lag, at in zip(lags, places, strict=True)]


@pytest.fixture(scope="module")
def model():
    """Each of the reference's sequences has a shock of M5 to M6 after its first 60 events."""
    rng = np.random.default_rng(0)
    events = simulate.hawkes(0.2, 1500, bbox=AREA, branching=0.4, seed=1)
    for day in range(50, 1500, 70):
        sequence = burst(day * DAY, rng.uniform(0.05, 0.35, 2) + rng.choice([0, 0.5], 2), 150, rng)
        sequence[60] = sequence[60]._replace(mag=rng.uniform(5, 6))
        events += sequence
    return fit(events, delta="5km", arl="50d", kinds="burst")


def watch(model, extra):
    usual = simulate.hawkes(0.2, 100, bbox=AREA, branching=0.4, start=model.reference_end + 1, seed=2)
    return told(replay(model, usual + extra))


def test_a_hundred_small_events_notify_once(model, rng):
    (alert,) = watch(model, burst(model.reference_end + 10 * DAY, 0.45, 100, rng))
    assert alert.kind == "burst"
    assert alert.observed < 50


def test_a_trickle_is_no_burst(model):
    trickle = simulate.hawkes(0.3, 90, bbox=SPOT, start=model.reference_end + DAY, seed=3)
    assert watch(model, [event._replace(mag=1.2) for event in trickle]) == []
