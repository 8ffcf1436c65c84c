"""Depth reaches the ledger and changes no score. What was stored without it, or without a type, opens."""

import numpy as np
import pytest
from numpy.lib.recfunctions import drop_fields

from detector import archive, stored
from detector.alarms.reports import unpack_reports
from detector.engine import replay
from detector.engine.changes import NO_ROWS, TileChange, rows_by_tile, unpack_changes
from detector.engine.monitor import Monitor
from detector.engine.tile import Tile
from detector.units import BEGINNING, DAY
from tests.engine import streams

LACKING = {3: ["depth", "type"], 4: ["type"]}  # by the format of stored state


def replayed(model, events):
    return replay.run(model, events, events[-1].time, "stscore", True)


@pytest.fixture
def burst(model):
    events = streams.named(streams.swarm(model.reference_end + DAY, 180, 0, rate=60))
    return [event._replace(depth=7.0) for event in events]


@pytest.mark.parametrize("tick", [1, DAY], ids=["instants", "ties"])
def test_the_ledger_has_each_final_depth_in_any_order_and_the_same_scores(model, tick):
    rng = np.random.default_rng(tick)
    plain = streams.catalog(model, rng, days=6, tick=tick)
    plain = sorted(plain + [one._replace(id=f"{one.id}+") for one in plain[::3]], key=lambda one: one.time)
    plain = replay.watched(model, plain, True)
    final = [one._replace(depth=rng.choice([None, 0.0, 3.0, 9.5])) for one in plain]
    drafts = [one._replace(depth=rng.choice([None, 3.0]), updated=0) for one in final]
    monitor, messages = Monitor(model, horizon="30d"), drafts + final
    for batch in streams.batches([messages[at] for at in rng.permutation(len(messages))], rng, 150):
        monitor.feed(batch)
        monitor = Monitor.restore(model, monitor.snapshot())
    wanted, flat = replayed(model, final).events, replayed(model, plain).events
    depths = np.array([one.depth for one in final], float)
    np.testing.assert_array_equal(np.sort(wanted["depth"]), np.sort(depths))
    np.testing.assert_array_equal(monitor._ledger.events["depth"], wanted["depth"])
    for name in set(wanted.dtype.names) - {"depth"}:
        np.testing.assert_array_equal(wanted[name], flat[name], name)


def test_a_revision_of_depth_alone_tells_nobody(model, burst):
    monitor = Monitor(model)
    last = monitor.feed(burst)[-1]
    (revised,) = monitor.feed(one._replace(depth=2.0, updated=one.updated + 1) for one in burst)
    assert (last.depth_km, revised.depth_km) == (7, 2)
    assert (revised.alarm_id, revised.reason, revised.notify) == (last.alarm_id, "revised", False)


def without(records, then):
    return drop_fields(records, LACKING[then], usemask=False)


def as_stored(then, kind, header, arrays):
    return archive.pack(header | {"kind": kind, "format": then}, arrays)


def assert_whole_but_for_what_was_lacking(read, written, then):
    assert without(read, then).tobytes() == without(written, then).tobytes() != b""
    assert np.isnan(read["depth"]).all() == ("depth" in LACKING[then])
    assert not read["type"].any()


@pytest.fixture
def busiest(model, burst):
    """A tile's number and its rows."""
    return max(rows_by_tile(model, burst).items(), key=lambda tile: len(tile[1]))


@pytest.mark.parametrize("then", LACKING)
def test_a_batch_of_an_earlier_format_opens(busiest, then):
    number, rows = busiest
    sizes, data = [(number, len(rows) - 2, 2)], stored.as_array(without(rows, then))
    (change,) = unpack_changes(as_stored(then, "batch", {"sizes": sizes}, {"rows": data})).values()
    assert_whole_but_for_what_was_lacking(change.added, rows[:-2], then)
    assert_whole_but_for_what_was_lacking(change.removed, rows[-2:], then)


@pytest.mark.parametrize("then", LACKING)
def test_a_report_of_an_earlier_format_opens(model, burst, then):
    events = replayed(model, burst).events
    arrays = archive.from_records(without(events, then))
    (report,) = unpack_reports(as_stored(then, "report", {"sizes": [(1, 0, len(events))]}, arrays))
    assert_whole_but_for_what_was_lacking(report.events, events, then)


@pytest.mark.parametrize("then", LACKING)
def test_a_row_of_an_earlier_format_is_removed_by_its_fuller_self(model, busiest, then):
    number, rows = busiest
    tile = Tile(model, number)
    tile.apply(TileChange(rows), BEGINNING)
    header, arrays = archive.unpack(tile.snapshot())
    arrays["rows"] = stored.as_array(without(rows, then))
    tile = Tile.restore(model, as_stored(then, "tile", header, arrays))
    assert_whole_but_for_what_was_lacking(tile._rows, rows, then)

    deeper = rows[-1:].copy()
    deeper["depth"] = 9
    tile.apply(TileChange(deeper), BEGINNING)
    tile.apply(TileChange(NO_ROWS, rows), BEGINNING)
    assert tile._rows.tobytes() == deeper.tobytes()
