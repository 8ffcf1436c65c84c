"""A volcano that wakes for good is held to the promise, without hiding what matters."""

import math

import numpy as np
import pytest
import shapely

from benchmarks.duty import caldera, known
from detector import fit, replay, simulate
from detector.baseline.reference import Columns, Layout
from detector.scanning import restraint
from detector.units import DAY

SPLIT, YEAR, ARL_DAYS = caldera.SPLIT, 365 * DAY, 45
LONGITUDE, LATITUDE = caldera.CENTRE


@pytest.fixture(scope="module")
def catalog():
    return caldera.simulate(growth=10, growing_days=180, seed=0)


@pytest.fixture(scope="module")
def volcano(catalog):
    return fit(between(catalog, -3, 0), delta="1km", arl=f"{ARL_DAYS}d", tile="60km")


@pytest.fixture(scope="module")
def awake(catalog):
    return between(catalog, 0, 5)


@pytest.fixture(scope="module")
def notified(volcano, awake):
    return told(volcano, awake)


@pytest.fixture(scope="module")
def undamped(volcano, awake):
    return told_unrestrained(volcano, awake)


def between(timed, first_year, last_year):
    return [one for one in timed if SPLIT + first_year * YEAR <= one.time < SPLIT + last_year * YEAR]


def told(model, events):
    return [alert for alert in replay(model, events) if alert.notify]


def told_unrestrained(model, events):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(restraint, "_SLACK", math.inf)
        return told(model, events)


def test_the_promise_holds_after_a_lasting_tenfold_growth(notified, undamped):
    promised = 4 * 365 / ARL_DAYS
    assert 0.6 * promised < len(between(notified, 1, 5)) < 1.4 * promised
    assert len(between(undamped, 1, 5)) > 2 * promised


def test_the_largest_main_shocks_still_notify_at_once(volcano, notified, awake):
    shocks = {change.site.onset for change in known.main_shocks(volcano, between(awake, 1, 5), 3.7)}
    assert len(shocks) == 4
    assert shocks <= {alert.time for alert in notified}


def test_the_first_months_of_a_crisis_are_told_in_full(notified, undamped):
    crisis = between(notified, 0, 0.65)
    assert len(crisis) > 2 * 0.65 * 365 / ARL_DAYS
    assert [alert.time for alert in crisis] == [a.time for a in between(undamped, 0, 0.65)]


def test_a_quiet_place_in_the_same_tile_is_watched_as_closely_as_ever(volcano, awake):
    spot = (LONGITUDE + 0.09, LATITUDE, LONGITUDE + 0.1, LATITUDE + 0.01)
    swarm = [e._replace(mag=0.5) for e in simulate.hawkes(0.2, 200, bbox=spot, start=SPLIT + 3 * YEAR)]
    events = sorted(awake + swarm)
    assert len(Layout(volcano.grid, Columns.of(events)).tiles) == 1
    damped, free = (
        [alert.time for alert in alerts if alert.region.intersects(shapely.box(*spot))]
        for alerts in (told(volcano, events), told_unrestrained(volcano, events))
    )
    assert damped[0] == free[0] <= swarm[10].time


def test_the_damping_ends_when_the_volcano_calms_down(volcano, awake):
    calm = between(caldera.simulate(growth=1, growing_days=1, seed=0), 2, 5)
    (tile,) = Layout(volcano.grid, Columns.of(between(awake, 0, 2) + calm)).tiles
    scan, damped = volcano.scan(tile.tile), []
    for rows in np.split(tile.rows, tile.rows["time"].searchsorted(SPLIT + YEAR * np.array([2, 2.3])))[:2]:
        scan.advance(rows)
        damped.append(scan._tracker.restraint.damping.any())
    assert damped == [True, False]


def test_batches_and_restarts_change_nothing(volcano, awake):
    (tile,) = Layout(volcano.grid, Columns.of(between(awake, 0, 2))).tiles
    whole = volcano.scan(tile.tile)
    expected, _ = whole.advance(tile.rows)
    scan, findings = volcano.scan(tile.tile), []
    for rows in np.split(tile.rows, np.flatnonzero(np.diff(tile.rows["time"]))[::97] + 1):
        findings += scan.advance(rows)[0]
        scan = volcano.resume(tile.tile, scan.snapshot())
    assert whole._tracker.restraint.damping.any()
    assert (findings, scan.snapshot()) == (expected, whole.snapshot())


@pytest.mark.parametrize("first_month", [-300, -6, 600])
def test_growth_is_seen_before_1970_too_and_not_in_one_busy_month(volcano, awake, first_month):
    (tile,) = Layout(volcano.grid, Columns.of(awake[:50])).tiles
    rates = volcano._rates.in_tile(tile.tile)

    def damping(events_by_month):
        tiles_own = restraint.Restraint(volcano._parameters, {})
        tiles_own.count(first_month + 0.5 + np.repeat(np.arange(10), events_by_month))
        for _ in range(10):
            tiles_own.spend(first_month + 9.5)
        assert tiles_own.due == first_month + 10
        tiles_own.review(first_month + 10, rates, 1.0)
        return tiles_own.damping

    assert damping([500] * 10).any()
    assert not damping([20] * 9 + [50_000]).any()
