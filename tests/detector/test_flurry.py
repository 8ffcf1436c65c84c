"""Small sequences in quiet places, in a catalog whose large shocks set a high threshold for a surge."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from detector import Event, Model, fit, replay, simulate
from detector.scanning.alternatives import NAMES, flurry
from detector.units import DAY
from tests.detector.test_duty import AREA, SPOT, told

SURGE, FLURRY = NAMES.index("surge"), NAMES.index("flurry")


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


def test_events_that_lead_into_another_alarm_do_not_raise_its_threshold(model):
    thresholds = model._parameters.thresholds
    assert thresholds[FLURRY] == flurry.LEAST_THRESHOLD


def test_a_hundred_small_events_notify_once_and_early(model, rng):
    thresholds = model._parameters.thresholds.copy()
    thresholds[SURGE] = 300
    deaf = replace(model, _parameters=replace(model._parameters, thresholds=thresholds))
    (alert,) = watch(deaf, burst(model.reference_end + 10 * DAY, 0.45, 100, rng))
    assert (alert.kind, alert.threshold) == ("burst", thresholds[FLURRY])
    assert alert.observed < 50


def test_a_trickle_is_no_flurry(model):
    trickle = simulate.hawkes(1.5, 90, bbox=SPOT, start=model.reference_end + DAY, seed=3)
    assert watch(model, [event._replace(mag=1.2) for event in trickle]) == []


def test_a_model_of_format_2_keeps_the_statistics_that_its_thresholds_were_set_for(model, tmp_path):
    old = Model.load(Path(__file__).parents[1] / "service/released/2/model")
    for one, expected in ((old, (0, 0.35)), (model, (0.5, 0.7))):
        one.save(tmp_path / "model")
        bank = Model.load(tmp_path / "model")._parameters.bank
        assert (bank.flurry_fading, bank.spread_weight) == expected


def test_the_silence_after_each_sequence_does_not_raise_the_common_factor(model):
    (tile,) = model._warm
    assert model.scan(tile)._tracker.usual.tile[0]["factor"] == pytest.approx(1, abs=0.15)
