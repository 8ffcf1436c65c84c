import numpy as np
import pytest

from detector import fit, simulate
from detector.units import DAY

AREA = (0.0, 0.0, 0.9, 0.9)  # 100 km square


@pytest.fixture(scope="session")
def reference():
    return simulate.hawkes(10, 300, bbox=AREA, seed=1)


@pytest.fixture(scope="session")
def model(reference):
    return fit(reference, delta="10km", arl="30d")


@pytest.fixture(scope="session")
def paper_model(reference):
    return fit(reference[:800], delta="10km", arl="10d", method="paper")


@pytest.fixture(scope="session")
def stream(model):
    """Makes normal activity after the reference, with any extra events, in time order."""

    def make(days, *extra, seed=2, rate=10):
        normal = simulate.hawkes(rate, days, bbox=AREA, start=model.reference_end + 1, seed=seed)
        return sorted([*normal, *(event for part in extra for event in part)], key=lambda event: event.time)

    return make


@pytest.fixture(scope="session")
def change(model):
    """Makes extra events in a box, from a given day after the reference."""

    def make(bbox, rate, day, days, seed=3):
        return simulate.hawkes(rate, days, bbox=bbox, start=model.reference_end + day * DAY, seed=seed)

    return make


@pytest.fixture
def rng():
    return np.random.default_rng(0)
