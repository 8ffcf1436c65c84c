"""The latest counts, the trend and the migration, on simulated swarms."""

import numpy as np
import pytest

from detector.alarms.present import Present, present
from detector.units import DAY, HOUR


def swarm(rng, per_day=100, days=10):
    """Times, and east, north and depth in kilometres. It stands still, and is 3 km by 1 km by 1 km."""
    time = np.sort(rng.integers(0, days * DAY, per_day * days))
    return time, rng.normal([[0], [0], [10]], [[3], [1], [1]], (3, len(time)))


def at(day, time, points, interval=0):
    return present(time, points[:2], np.full(len(time), np.nan), points[2], 0, round(day * DAY), interval)


def test_the_counts_are_of_the_region_even_before_the_onset():
    time = np.array([-47, -25, -24, -23, -1.5, -1, -0.5, 0, 1]) * HOUR
    mag, depth = np.array([6, 1, 5, 2, np.nan, 3, 1, 1, 7]), np.array([1, 1, 1, 1, 1, 1, np.nan, 4, 9])
    found = present(time.astype(int), np.zeros((2, 9)), mag, depth, -HOUR, 0, 0)
    assert found == Present(None, 2, 2, 5, 3, 3.0, 4.0)


@pytest.mark.parametrize(("interval", "day"), [(DAY, 2), (7 * DAY, None)])
def test_no_count_is_finer_than_the_observations(interval, day):
    found = at(14, np.array([0, 7, 14, 14]) * DAY, np.zeros((3, 4)), interval)
    assert (found.last_hour, found.hour_before, found.last_day) == (None, None, day)


@pytest.mark.parametrize(
    ("rates", "trend"),
    [((50, 50, 150), "rising"), ((150, 150, 50), "falling"), ((99, 100, 120), "steady"), ((2, 2, 5), None)],
)
def test_the_trend(rates, trend):
    time = np.concatenate([np.linspace(k, k + 1, n, endpoint=False) for k, n in enumerate(rates)]) * DAY + 1
    assert at(3, time.astype(int), np.zeros((3, len(time)))).trend == trend


def test_aftershocks_are_falling_from_their_first_hours():
    time = (np.geomspace(0.001, 8, 2000) * DAY).astype(int)
    assert {at(day, time, np.zeros((3, 2000))).trend for day in (0.1, 0.5, 1.1, 2)} == {"falling"}


def test_a_migration_is_told_with_its_direction_and_speed():
    time, points = swarm(np.random.default_rng(0))
    found = at(10, time, points + np.array([[1.0], [1.0], [-0.5]]) * time / DAY)
    assert found.moved_days == pytest.approx(9, abs=0.2)
    assert found.moved_km == pytest.approx(9 * 2**0.5, abs=1)
    assert found.moved_azimuth == pytest.approx(45, abs=5)
    assert found.moved_down_km == pytest.approx(-4.5, abs=0.4)
    assert found.depth_km == pytest.approx(10 - 4.75, abs=0.4)


def test_a_rise_alone_is_no_move_across_the_map():
    time, points = swarm(np.random.default_rng(0))
    points[2] -= 0.5 * time / DAY
    points[2, ::3] = np.nan
    found = at(10, time, points)
    assert (found.moved_km, found.moved_azimuth, round(found.moved_down_km)) == (None, None, -4)


@pytest.mark.parametrize("per_day", [5, 25, 300])
@pytest.mark.parametrize("shape", ["plain", "two patches", "spreading", "one address"])
def test_a_swarm_that_stands_still_never_moves(per_day, shape):
    rng = np.random.default_rng(per_day)
    for _ in range(5):
        time, points = swarm(rng, per_day, 30)
        if shape == "two patches":
            points[0] += 20 * rng.integers(2, size=len(time))
        elif shape == "spreading":
            points[:2] *= np.sqrt(time / DAY)
        elif shape == "one address":
            points[:] = 0.1
        assert {at(day, time, points).moved_days for day in range(1, 31)} == {None}
