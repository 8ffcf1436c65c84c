"""Which shocks count as several events."""

import numpy as np
import pytest

from detector import fit, replay, simulate
from detector.events import Event
from detector.fitting.training import heavy_magnitude
from detector.scanning.visit import NO_MAGNITUDES
from detector.units import DAY

MAGNITUDES = 1 - np.log10(np.linspace(1, 0, 10_000, endpoint=False))  # b = 1; the median is 1.3


@pytest.mark.parametrize(("arls", "expected"), [(10, 2.8), (100, 2.52), (333, 2.0), (5000, 1.3)])
def test_three_events_in_an_arl_are_heavy_but_never_most(arls, expected):
    with_gaps = np.r_[MAGNITUDES, np.full(500, np.nan)]
    assert heavy_magnitude(with_gaps, arls) == pytest.approx(expected, abs=0.01)


def test_without_magnitudes_none_is_heavy():
    assert heavy_magnitude(np.full(100, np.nan), 10) == NO_MAGNITUDES


def test_a_record_shock_in_a_sparse_catalog_notifies_alone():
    events = simulate.hawkes(0.15, 2000, bbox=(0, 0, 0.3, 0.3), branching=0.4, seed=1)
    reference = [event._replace(mag=1 + (event.mag - 1) / 1.5) for event in events]  # a volcano's b of 1.5
    model = fit(reference, delta="3km", arl="90d")
    shock = Event(model.reference_end + 20 * DAY, 0.1, 0.1, max(event.mag for event in reference) + 0.3)
    (alert,) = replay(model, [shock])
    assert (alert.time, alert.notify, alert.observed) == (shock.time, True, 1)
