"""A volcano that wakes for good is held to the promise, without hiding what matters."""

from dataclasses import replace

import pytest
import shapely

from benchmarks.duty import caldera, known
from detector import fit, replay, simulate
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
def fixed(volcano, awake):
    return told_at_fixed_thresholds(volcano, awake)


def between(timed, first_year, last_year):
    return [one for one in timed if SPLIT + first_year * YEAR <= one.time < SPLIT + last_year * YEAR]


def told(model, events):
    return [alert for alert in replay(model, events) if alert.notify]


def told_at_fixed_thresholds(model, events):
    return told(replace(model, rule=replace(model.rule, watch=model.rule.watch.fixed())), events)


def test_the_promise_holds_after_a_lasting_tenfold_growth(notified, fixed):
    promised = 4 * 365 / ARL_DAYS
    assert 0.6 * promised < len(between(notified, 1, 5)) < 1.4 * promised
    assert len(between(fixed, 1, 5)) > 2 * promised


def test_the_largest_main_shocks_still_notify_at_once(volcano, notified, awake):
    shocks = {change.site.onset for change in known.main_shocks(volcano, between(awake, 1, 5), 3.7)}
    assert len(shocks) == 4
    assert shocks <= {alert.time for alert in notified}


def test_the_first_months_of_a_crisis_are_told_beyond_the_promise(notified, fixed):
    crisis = between(notified, 0, 0.65)
    assert len(crisis) > 0.65 * 365 / ARL_DAYS
    assert len(crisis) >= 0.6 * len(between(fixed, 0, 0.65))


def test_a_quiet_place_beside_it_is_still_watched(volcano, awake):
    spot = (LONGITUDE + 0.09, LATITUDE, LONGITUDE + 0.1, LATITUDE + 0.01)
    swarm = [e._replace(mag=0.5) for e in simulate.hawkes(0.2, 200, bbox=spot, start=SPLIT + 3 * YEAR)]
    alerts = told(volcano, sorted(awake + swarm))
    assert (
        next(alert.time for alert in alerts if alert.region.intersects(shapely.box(*spot))) <= swarm[19].time
    )


def test_the_thresholds_come_down_again_when_it_calms_down(volcano, awake):
    calm = between(caldera.simulate(growth=1, growing_days=1, seed=0), 2, 5)
    notified = told(volcano, between(awake, 0, 2) + calm)
    assert len(between(notified, 3, 5)) > 0.5 * 2 * 365 / ARL_DAYS
