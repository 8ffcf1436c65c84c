"""The events as they are sent to the page."""

import numpy as np
import pytest

from detector.events import Event
from detector.units import DAY, HOUR
from stream_app.page import points
from stream_app.page.points import Points


@pytest.mark.parametrize("magnitudes", [True, False])
def test_thinning_keeps_each_stratums_count_and_largest_and_the_first_and_latest_events(magnitudes):
    rng, count, most = np.random.default_rng(0), 30_007, 9000
    mags = rng.exponential(0.4, count).round(2).tolist() if magnitudes else [None] * count
    events = Points.of(Event(time, 0, 0, mag) for time, mag in enumerate(mags))
    strata = rng.integers(0, 50, count) * (rng.random(count) < 0.01)
    kept, sums = points.thinned(events, most, strata)
    weights = np.array(sums["weight"])
    assert most <= len(kept) <= most + 50
    assert np.bincount(strata[kept], weights).tolist() == np.bincount(strata).tolist()
    for stratum in range(50):
        ours, everyone = events.mag[kept][strata[kept] == stratum], events.mag[strata == stratum]
        np.testing.assert_equal(ours.max(), everyone.max())
    spared = {*range(1000), *range(count - points.LISTED, count), *np.flatnonzero(events.mag > 2)}
    assert spared <= set(kept[weights == 1])


@pytest.mark.parametrize(
    ("times", "days"),
    [
        ([], 0),
        ([DAY], 1),
        ([DAY + 5], 0),
        ([5 * HOUR + day * DAY for day in (0, 4, 8)], 1),
        ([day * DAY for day in (0, 31, 59, 90)], 365.25 / 12),
        ([at * 7_777_777 for at in range(50)], 0),
    ],
)
def test_dates_and_months_are_told_from_instants(times, days):
    assert points.interval_days(Points.of(Event(time, 0, 0) for time in times)) == days
