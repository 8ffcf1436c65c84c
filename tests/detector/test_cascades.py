"""A steady stream without magnitudes in which nine events of ten are triggered, so counts scatter widely."""

import pytest
import shapely

from detector import fit, replay, simulate
from detector.units import DAY

AREA, SPOT = (0.0, 0.0, 0.9, 0.9), (0.36, 0.36, 0.54, 0.54)


def cascades(rate, days, bbox=AREA, **options):
    events = simulate.hawkes(rate, days, bbox=bbox, branching=0.9, **options)
    return [event._replace(mag=None) for event in events]


@pytest.fixture(scope="module")
def model():
    return fit(cascades(10, 200), delta="10km", arl="100d", fixed_threshold=True)


def test_cascades_keep_the_promise_and_a_change_that_outdoes_them_is_found(model):
    usual, onset = cascades(10, 400, start=model.reference_end + 1, seed=1), model.reference_end + 100 * DAY
    assert sum(alert.notify for alert in replay(model, usual)) <= 2 * 400 / 100
    alerts = replay(model, usual + cascades(20, 15, SPOT, start=onset, seed=10))
    near = shapely.box(*SPOT).buffer(0.1)  # cascades spread
    assert any(a.notify and onset < a.time < onset + 15 * DAY and a.region.intersects(near) for a in alerts)
