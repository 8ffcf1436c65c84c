import numpy as np
import pytest
import shapely

from detector.geometry import projection
from detector.geometry.tiles import GlobeGrid, PlaneGrid

PLACES = [(0, 0), (-117, 34), (179.99, -40), (-179.99, 52), (20, 78), (100, 89.5), (0, 90), (45, -89.9)]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("tile_km", [20, 120])
def test_an_events_home_tile_sees_all_within_delta_of_it(place, tile_km):
    grid = GlobeGrid(5, tile_km, (10.0, 20.0))
    rng = np.random.default_rng(0)
    lon, lat = grid.from_km(*rng.uniform(-200, 200, (2, 3000)), *place)
    angle = rng.uniform(0, 2 * np.pi, 3000)
    near = grid.from_km(4.3 * np.cos(angle), 4.3 * np.sin(angle), lon, lat)
    index, tile, _, _ = grid.route(*near)
    pairs = set(zip(index.tolist(), tile.tolist(), strict=True))
    assert len(pairs) == len(index)
    assert set(enumerate(grid.home(lon, lat).tolist())) <= pairs


@pytest.mark.parametrize("place", PLACES)
def test_an_outline_is_valid_and_holds_its_event(place):
    grid = GlobeGrid(5, 120, (10.0, 20.0))
    lon, lat = grid.from_km(np.array([0.3]), np.array([0.4]), *place)
    region = grid.outline(np.ones((8, 8), bool), np.array([-5.0, -5.0]), 1.25, (lon[0], lat[0]))
    assert region.is_valid
    assert shapely.box(-180, -90, 180, 90).covers(region)
    assert all(part.exterior.is_ccw for part in region.geoms)
    assert region.intersects(shapely.Point(lon[0], lat[0]))
    assert grid.area_km2(region) == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("place", PLACES)
def test_all_tiles_that_see_an_event_agree_on_where_it_is(place):
    grid = GlobeGrid(5, 20, (10.0, 20.0))
    lon, lat = grid.from_km(*np.random.default_rng(0).uniform(-40, 40, (2, 300)), *place)
    index, tiles, x, y = grid.route(lon, lat)
    assert len(index) > 1.5 * len(lon)
    for tile in np.unique(tiles).tolist():
        mine = tiles == tile
        found = grid.on_the_map(tile, x[mine], y[mine])
        assert np.hypot(*grid.to_km(*found, lon[index[mine]], lat[index[mine]])).max() < 2e-5
        assert np.array_equal(grid.home(*found), grid.home(lon, lat)[index[mine]])


def test_nearness_reaches_across_180_degrees_and_not_through_the_globe():
    grid = GlobeGrid(5, 120, (0.0, 0.0))
    west, east = shapely.box(179.9, 0, 179.98, 0.1), shapely.box(-179.98, 0, -179.9, 0.1)
    assert grid.near(west, east, 5)
    assert not grid.near(west, east, 4)
    assert not grid.near(west, shapely.box(-1, -1, 1, 1), 5)


def test_projection_there_and_back():
    x, y = projection.to_km(-179.5, 61.0, 179.0, 60.0)
    assert np.hypot(x, y) == pytest.approx(138.2, abs=0.2)
    assert projection.to_degrees(x, y, 179.0, 60.0) == pytest.approx((180.5, 61.0))


def test_a_planar_event_near_a_corner_goes_to_four_tiles():
    grid = PlaneGrid(1, 10, (0.0, 0.0), km_per_unit=0.001)
    index, _, _, _ = grid.route(np.array([4500.0, 3900.0]), np.array([4500.0, 0.0]))
    assert index.tolist() == [0, 0, 0, 0, 1]
