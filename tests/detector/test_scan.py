"""What every scan must do, whether its times are instants or dates."""

from dataclasses import replace

import numpy as np
import pytest

from detector import fit, simulate
from detector.baseline.reference import Columns, route
from detector.scanning import scan as scanning
from detector.scanning.scored import SCORED, joined
from detector.scores.inference import Weights
from detector.units import DAY

SQUARE = (0.36, 0.36, 0.54, 0.54)


def rounded(events, tick):
    return [event._replace(time=event.time // tick * tick + tick) for event in events]


def one_tile(model, events):
    ((tile, rows),) = route(model.grid, Columns.of(events)).items()
    return tile, rows


@pytest.fixture(scope="module", params=[600_000, DAY], ids=["instants", "dates"])
def case(request, model, reference, stream, change):
    """A model, its tile, and rows of which some share a time."""
    if request.param == DAY:
        model = fit(rounded(reference[-1000:], DAY), delta="10km", arl="30d")
        assert model.interval_days == 1
    events = stream(40, change(SQUARE, 8, day=5, days=10), change((0.1, 0.7, 0.12, 0.72), 40, day=9, days=1))
    tile, rows = one_tile(model, rounded(events, request.param))
    return model, tile, rows[rows["time"] > model.reference_end]


def plain(events):
    return {name: np.nan_to_num(events[name], nan=-99).tolist() for name in SCORED.names}


def feed(model, tile, rows, cuts=(), restoring=False, warm=True):
    scan, parts = model.scan(tile, warm), []
    for part in np.split(rows, cuts):
        parts.append(scan.advance(part))
        if restoring:
            scan = model.resume(tile, scan.snapshot())
    return plain(joined(parts)), scan.snapshot()


def between_times(rows):
    return np.flatnonzero(np.diff(rows["time"])) + 1


@pytest.mark.parametrize("warm", [True, False])
def test_feeding_in_batches_equals_feeding_one_by_one(case, warm, monkeypatch):
    whole, cuts = feed(*case, warm=warm), between_times(case[2])
    assert np.max(whole[0]["w"]) > 10
    assert len(cuts) < len(case[2]) - 1
    assert feed(*case, cuts, warm=warm) == whole
    monkeypatch.setattr(scanning, "_CHUNK", 7)
    assert feed(*case, warm=warm) == whole


@pytest.mark.parametrize("warm", [True, False])
def test_saving_and_restoring_changes_nothing(case, warm):
    cuts = [0, *between_times(case[2])[::7]]
    assert feed(*case, cuts, restoring=True, warm=warm) == feed(*case, warm=warm)


def test_a_tile_that_the_reference_left_empty_is_restored_too(case):
    model, tile, rows = case
    blank, cuts = replace(model, _warm={}), [0, *between_times(rows)[::7]]
    assert feed(blank, tile, rows, cuts, restoring=True) == feed(blank, tile, rows) != feed(*case)


def test_evidence_rests_on_no_later_event(case):
    model, tile, rows = case
    cut = rows["time"].searchsorted(rows["time"][len(rows) // 2])
    assert plain(model.scan(tile).advance(rows[:cut])) == plain(model.scan(tile).advance(rows)[:cut])


def test_a_cold_scan_is_the_same_at_any_time(model, stream, change):
    tile, rows = one_tile(model, stream(20, change(SQUARE, 8, day=5, days=10)))
    earlier = rows.copy()
    earlier["time"] -= 700 * DAY
    now, then = (model.scan(tile, warm=False).advance(some)["w"] for some in (rows, earlier))
    assert then == pytest.approx(now, rel=1e-3, abs=1e-3)


def test_each_event_is_reported_by_one_tile_though_several_see_it(reference):
    model, events = fit(reference[:300], delta="10km", tile="30km", arl="10d"), Columns.of(reference[300:600])
    tiles = route(model.grid, events)
    scored = joined([model.scan(tile).advance(rows) for tile, rows in tiles.items()])
    assert sum(map(len, tiles.values())) > 2 * len(scored)
    assert scored["time"].tolist() == events.time.tolist()
    assert np.c_[scored["x"], scored["y"]] == pytest.approx(
        np.c_[events.longitude, events.latitude], abs=1e-6
    )


def test_a_tiles_state_stops_growing_during_an_endless_change(model, stream, change):
    tile, rows = one_tile(model, stream(1500, change(SQUARE, 8, day=1, days=1499)))
    scan, sizes = model.scan(tile), []
    for part in np.array_split(rows, 12):
        scan.advance(part)
        sizes.append(len(scan.snapshot()))
    assert max(sizes[6:]) < 1.2 * max(sizes[:6]) < 800_000


def test_a_slight_error_of_f0_does_not_add_up_in_a_busy_box(model):
    """The Poisson f₀ is 5% low, from thinning. A W that stood high for good would hide every change there."""
    parameters = replace(model.parameters, f0=Weights.poisson(), start=0)
    tile, rows = one_tile(model, simulate.hawkes(150, 300, bbox=SQUARE))
    scan = scanning.Scan(model.grid, tile, parameters)
    scan.advance(rows[rows["time"] < 100 * DAY])
    scan.drop_evidence()
    assert scan.advance(rows[rows["time"] >= 100 * DAY])["w"].mean(0).max() < 6
