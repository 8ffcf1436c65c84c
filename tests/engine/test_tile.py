"""Rewinding: what it gives, and what it costs."""

import numpy as np
import pytest

from detector.engine.changes import NO_ROWS, TileChange
from detector.engine.router import BEGINNING
from detector.engine.tile import SPACING, Tile
from detector.geometry.rows import ROW, in_scan_order
from detector.scanning.scan import Scan
from detector.scanning.scored import NO_EVENTS
from detector.units import DAY, HOUR


@pytest.fixture
def number(model):
    return int(model.grid.home(np.array([180.0]), np.array([0.0]))[0])


def rows(model, count, days, tick=1, seed=0):
    rng, made = np.random.default_rng(seed), np.zeros(count, ROW)
    made["time"] = model.reference_end + (1 + rng.integers(days * DAY // tick, size=count)) * tick
    made["x"], made["y"] = rng.uniform(-10, 10, (2, count)).round()
    made["mag"], made["depth"] = rng.choice([np.nan, 2.0], (2, count))
    return in_scan_order(made)


@pytest.fixture
def work(monkeypatch):
    done, advance, snapshot = {"rows": 0, "snapshots": 0}, Scan.advance, Scan.snapshot

    def counting_advance(self, part):
        done["rows"] += len(part)
        return advance(self, part)

    def counting_snapshot(self):
        done["snapshots"] += 1
        return snapshot(self)

    monkeypatch.setattr(Scan, "advance", counting_advance)
    monkeypatch.setattr(Scan, "snapshot", counting_snapshot)
    return done


@pytest.mark.parametrize("tick", [1, 6 * HOUR])
def test_the_reported_events_equal_those_of_the_final_rows(model, number, tick):
    rng, all_rows = np.random.default_rng(tick), rows(model, 1500, 30, tick)
    tile, events, kept = Tile(model, number), NO_EVENTS, np.ones(len(all_rows), bool)
    arrival = np.argsort(np.arange(1500) + rng.exponential(10, 1500).clip(0, 100))
    for part in np.array_split(arrival, 40):
        gone = np.sort(rng.choice(part, 2, replace=False))
        kept[gone] = False
        floor = int(all_rows["time"][part.max()]) - 7 * DAY
        for change in TileChange(all_rows[np.sort(part)]), TileChange(NO_ROWS, all_rows[gone]):
            report = tile.apply(change, floor)
            events = np.concatenate([events[events["time"] < report.since], report.events])
        tile = Tile.restore(model, tile.snapshot())
    expected = model.scan(number).advance(all_rows[kept])
    assert len(expected) == kept.sum()
    assert (expected["w"] > 0).any(0).all()
    for name in expected.dtype.names:
        np.testing.assert_array_equal(events[name], expected[name], name)


def test_rows_in_order_are_scored_once_and_seldom_saved(model, number, work):
    tile = Tile(model, number)
    for part in np.array_split(rows(model, 2000, 6000), 400):
        tile.apply(TileChange(part), int(part["time"][-1]) - 7 * DAY)
    assert work["rows"] == 2000
    assert 1 <= work["snapshots"] <= 2000 / SPACING
    assert len(tile._rows) <= 2 * SPACING


@pytest.mark.parametrize("back", [2, 300, 3000])
def test_a_rewind_costs_in_proportion_to_its_depth(model, number, work, back):
    tile, dense = Tile(model, number), rows(model, 12_000, 5)
    for part in np.array_split(np.delete(dense, -back), 5):
        tile.apply(TileChange(part), BEGINNING)
    assert len(tile._checkpoints) <= 12
    work["rows"] = 0
    tile.apply(TileChange(dense[[-back]]), BEGINNING)
    assert back <= work["rows"] <= 5 * back + 2 * SPACING


def test_of_two_rows_at_nearly_one_place_the_withdrawn_one_goes(model, number):
    tile, pair = Tile(model, number), np.repeat(rows(model, 1, 5), 2)
    pair["x"] = 1.9, 1.90005
    tile.apply(TileChange(pair), BEGINNING)
    tile.apply(TileChange(NO_ROWS, pair[1:]), BEGINNING)
    assert tile._rows["x"].tolist() == [1.9]


def test_a_rewind_reports_the_tiles_own_events_from_the_change_on(model, number):
    tile, sparse = Tile(model, number, warm=False), rows(model, 5, 900)
    sparse["x"][3] = 14  # in the halo
    tile.apply(TileChange(np.delete(sparse, 2)), BEGINNING)
    report = tile.apply(TileChange(sparse[2:3]), BEGINNING)
    assert report.since == sparse["time"][2]
    assert report.events["time"].tolist() == sparse["time"][[2, 4]].tolist()


@pytest.mark.parametrize("tick", [1, HOUR, DAY])
def test_scan_order_is_by_time_and_then_by_every_other_field(model, tick):
    shuffled = np.random.default_rng(1).permutation(rows(model, 2000, 3, tick))
    expected = shuffled[np.lexsort([shuffled[name] for name in ("depth", "mag", "y", "x", "time")])]
    assert in_scan_order(shuffled).tobytes() == expected.tobytes()
