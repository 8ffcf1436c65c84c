"""What a user of `Monitor` sees."""

import re
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import orjson
import pytest
import shapely

from detector.engine.inputs import admit
from detector.engine.monitor import Monitor
from detector.engine.replay import replay
from detector.errors import InputError
from detector.events import Event, Withdrawal
from detector.units import DAY
from stream_app import catalogs
from stream_app.exports.catalog_files import write_catalog
from tests.engine.streams import histories, named, statuses, swarm


@pytest.fixture
def start(model):
    return model.reference_end + 100 * DAY


@pytest.fixture
def burst(start):
    return named(swarm(start, 180, 0))


def test_a_change_on_a_corner_of_four_tiles_is_one_alarm(model, start):
    longitude, latitude = (centre + 12.5 / 111.195 for centre in model.grid.origin)
    events = swarm(start, longitude, latitude, rate=80)
    assert len(set(model.grid.home(*np.array([(e.longitude, e.latitude) for e in events]).T))) == 4
    monitor = Monitor(model)
    (history,) = histories(monitor.feed(events) + monitor.advance(start + 400 * DAY)).values()
    assert history[-1].observed == pytest.approx(len(events), rel=0.2)


def test_an_alarm_across_180_degrees_is_cut_there(model, burst):
    feature = orjson.loads(Monitor(model).feed(burst)[-1].to_json())
    region = shapely.geometry.shape(feature["geometry"])
    assert feature["geometry"]["type"] == "MultiPolygon"
    assert region.is_valid
    assert region.bounds[::2] == (-180, 180)
    assert all(part.exterior.is_ccw and part.bounds[2] - part.bounds[0] < 1 for part in region.geoms)
    assert 10 < feature["properties"]["area_km2"] < 200
    assert feature["id"] == "{alarm_id}:{revision}".format(**feature["properties"])


def test_an_alarm_closes_while_its_tile_is_silent(model, start, burst):
    told, inferred = Monitor(model), Monitor(model)
    told.feed(burst)
    inferred.feed(burst)
    assert not inferred.feed([Event(start + 900 * DAY, 40, 10)])
    closed = inferred.feed([Event(start + (200 + k) * DAY, 40, 10 + k) for k in range(3)])
    assert statuses(closed) == ["closed"]
    assert told.advance(start + 300 * DAY) == closed
    assert told.alarms() == []


def test_an_alarm_whose_events_are_withdrawn_is_retracted(model, burst):
    monitor = Monitor(model)
    opened = monitor.feed(burst)[0]
    assert monitor.feed(burst) == []
    thinned = monitor.feed([Withdrawal(event.id) for event in burst[:5]])
    assert {(alert.alarm_id, alert.status) for alert in thinned} == {(opened.alarm_id, "updated")}
    (retracted,) = monitor.feed([Withdrawal(event.id) for event in burst])
    assert (retracted.alarm_id, retracted.status) == (opened.alarm_id, "retracted")


@pytest.mark.parametrize("latitude", [0.25, 0])
def test_an_event_dated_in_the_future_changes_no_alert(model, start, burst, latitude):
    monitor = Monitor(model)
    stray = burst[0]._replace(id="stray", time=start + 9000 * DAY, latitude=burst[0].latitude + latitude)
    alerts = monitor.feed([*burst[:20], stray])
    alerts += [alert for event in burst[20:] for alert in monitor.feed([event])]
    assert alerts == Monitor(model).feed(burst) != []
    assert monitor.counts == {"new": len(burst) + 1}


def test_refusals_come_with_their_events(model, start, burst):
    monitor, old = Monitor(model, horizon="1d"), Event(start - 2 * DAY, 0.0, 180.0)
    monitor.feed(burst + swarm(start + DAY, 170, 0, days=2))
    monitor.feed([old])
    ((event, reason),) = monitor.refused
    assert (event, monitor.counts["refused"]) == (old, 1)
    assert "horizon of 1d" in reason


def test_only_a_cold_monitor_watches_the_reference_period(model):
    events, warm = swarm(model.reference_start, 180, 0), Monitor(model)
    assert warm.feed(events) == []
    assert warm.counts == {"before_reference": len(events)}
    assert Monitor(model, warm=False).feed(events)[0].status == "opened"


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ({"time": 5}, "expected an Event"),
        (Event("01/02/2020", 0, 0), "milliseconds since 1970"),
        (Event(1_600_000_000_000_000_000, 0, 0), "milliseconds since 1970"),
        (Event(5, float("nan"), 0), "latitude must be a finite number"),
        (Event(5, 139.0, 35.0), "not within"),
        (Event(5, 0, 0, mag="2"), "mag must be"),
    ],
)
def test_a_bad_item_is_named_and_changes_nothing(model, burst, item, cause):
    monitor = Monitor(model)
    with pytest.raises(InputError, match=cause):
        monitor.feed([*burst, item])
    assert monitor.feed(burst) == Monitor(model).feed(burst)


def test_numpy_numbers_and_nan_magnitudes_are_ordinary(model, burst):
    plain = [Event(*event[:3]) for event in burst]
    tabled = [Event(np.int64(t), np.float64(y), np.float64(x), np.nan) for t, y, x, *_ in burst]
    monitor = Monitor(model)
    assert monitor.feed(tabled) == Monitor(model).feed(plain)
    assert Monitor.restore(model, monitor.snapshot()).feed(plain) == []


@pytest.mark.parametrize("mag", [99, -9.9, -999, 45.0, -13])
def test_a_stand_in_or_impossible_magnitude_is_a_missing_one_as_in_a_file(model, burst, mag, tmp_path):
    plain = [event._replace(mag=None, depth=None) if event is burst[5] else event for event in burst]
    given = [event._replace(mag=mag, depth=-999) if event is burst[5] else event for event in burst]
    write_catalog(given, tmp_path / "catalog.csv")
    assert catalogs.read(tmp_path / "catalog.csv").events[5][3:5] == (None, None)
    with pytest.warns(match=f"impossible .*: {mag:g}$") if mag in (45, -13) else nullcontext():
        assert admit(given, None).items == plain
        assert Monitor(model).feed(given) == replay(model, given) == replay(model, plain) != []


def test_a_snapshot_is_refused_under_another_model_or_when_damaged(model):
    snapshot = Monitor(model).snapshot()
    with pytest.raises(InputError, match="saved under model"):
        Monitor.restore(replace(model, reference_start=0), snapshot)
    with pytest.raises(InputError, match="damaged"):
        Monitor.restore(model, snapshot[:-9])
    with pytest.raises(InputError, match="not the saved state of a monitor"):
        Monitor.restore(model, Monitor(model)._router.snapshot())


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    docs = Path(__file__).parents[2] / "docs"
    (catalog,) = re.findall(r"python - <<'END'\n(.*?)\nEND", (docs / "tutorial.md").read_text(), re.DOTALL)
    examples = [catalog, *re.findall(r"```python\n(.*?)```", (docs / "python.md").read_text(), re.DOTALL)]
    assert "assert" in "".join(examples)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})
