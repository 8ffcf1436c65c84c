"""The test of magnitude."""

import numpy as np
import pytest

from detector import fit, replay, simulate
from detector.events import Event
from detector.scanning import shocks
from detector.scanning.sensitivity import sensitivity
from detector.units import DAY

MAGNITUDES = 1 - np.log10(np.linspace(1, 0, 10_000, endpoint=False))  # b = 1; the median is 1.3


def test_only_the_largest_events_have_a_height_of_one_or_more():
    median, least = shocks.magnitudes(np.r_[MAGNITUDES, np.full(500, np.nan)])
    assert median == pytest.approx(1.3, abs=0.01)
    assert (shocks.height(MAGNITUDES, least) >= 1).sum() == shocks.TESTED
    assert shocks.magnitude(shocks.height(6.3, least), least) == pytest.approx(6.3)


def test_a_small_reference_tests_all_its_magnitudes_and_one_without_any_none():
    assert shocks.magnitudes(np.array([2.0, np.nan, 1.0, 4.0])) == (2, 1)
    assert shocks.magnitudes(np.full(100, np.nan)) == (None, None)


def test_a_shock_must_stand_above_an_earlier_one_by_less_as_time_passes():
    assert shocks.outranks(7.1, 6.4, 1.4)
    assert not shocks.outranks(6.4, 6.4, 1.4)
    assert shocks.outranks(6.4, 6.4, shocks.MEMORY_DAYS)
    assert not shocks.outranks(4.0, 6.4, shocks.MEMORY_DAYS)


def test_a_shock_of_the_size_that_the_monitor_names_notifies_and_a_smaller_one_does_not(model):
    least = sensitivity(model.rule.watch, model.rule.thresholds).magnitude
    for mag, expected in ((least, [True]), (least - 0.1, [])):
        alerts = replay(model, [Event(model.reference_end + DAY, 3.0, 3.0, mag)])
        assert [alert.notify for alert in alerts] == expected


def test_a_record_shock_in_a_sparse_catalog_notifies_alone():
    events = simulate.hawkes(0.15, 2000, bbox=(0, 0, 0.3, 0.3), branching=0.4, seed=1)
    reference = [event._replace(mag=1 + (event.mag - 1) / 1.5) for event in events]  # a volcano's b of 1.5
    model = fit(reference, delta="3km", arl="90d")
    shock = Event(model.reference_end + 20 * DAY, 0.1, 0.1, max(event.mag for event in reference) + 0.3)
    (alert,) = replay(model, [shock])
    assert (alert.time, alert.notify, alert.observed) == (shock.time, True, 1)
