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


def test_a_change_is_found_again_soon_after_its_alarm_has_ended(model):
    onsets = [model.reference_end + day * DAY for day in range(10, 310, 50)]
    changes = [e for k, at in enumerate(onsets) for e in cascades(6, 15, SPOT, start=at, seed=10 + k)]
    alerts = replay(model, cascades(10, 300, start=model.reference_end + 1, seed=1) + changes)
    near = shapely.box(*SPOT).buffer(0.1)  # cascades spread
    told = [alert.time for alert in alerts if alert.notify and alert.region.intersects(near)]
    assert [any(at < time < at + 15 * DAY for time in told) for at in onsets] == [True] * len(onsets)
