"""`fit`, `replay`, `trace` and `feed` take files, periods and times in the forms that a notebook has them."""

import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas
import pytest

from detector import Event, Model, Monitor, Plane, Withdrawal, fit, replay, simulate, trace
from detector.engine.inputs import admit
from detector.errors import InputError, UsageError
from detector.units import DAY, from_datetime, to_datetime
from stream_app import catalogs
from stream_app.cli import main

NEW_YEAR = 1_735_689_600_000
SPELLINGS = [
    datetime(2025, 1, 1),
    datetime(2025, 1, 1, 9, tzinfo=ZoneInfo("Asia/Tokyo")),
    date(2025, 1, 1),
    pandas.Timestamp("2025-01-01"),
    pandas.Timestamp("2024-12-31 18:00", tz="America/Chicago"),
    np.datetime64("2025"),
    np.datetime64("2025-01-01T00:00:00.000000001"),
    "2025-01-01",
    "2025-01-01T01:00+01:00",
    NEW_YEAR,
    np.int64(NEW_YEAR),
]
USUAL = simulate.hawkes(1, 400, bbox=(-117.0, 33.0, -116.5, 33.5), start=date(2024, 3, 1), seed=1)
SWARM = simulate.hawkes(40, 1, bbox=(-116.82, 33.2, -116.8, 33.22), start=NEW_YEAR + 10 * DAY)
EVENTS = sorted(USUAL + SWARM)
SETTINGS = {"delta": "5km", "arl": "100d"}


def table(events, zone=UTC):
    rows = [(to_datetime(e.time).astimezone(zone).replace(tzinfo=None), *e[1:4]) for e in events]
    return pandas.DataFrame(rows, columns=["time", "latitude", "longitude", "mag"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    table(EVENTS).to_csv(file := tmp_path_factory.mktemp("catalog") / "catalog.csv", index=False)
    return file


@pytest.fixture(scope="module")
def model(path):
    return fit(str(path), end="2025", **SETTINGS)


@pytest.mark.parametrize("start", [None, "2024-06"])
def test_a_file_gives_what_the_commands_give(tmp_path, capsys, start):
    tokyo, saved = str(tmp_path / "tokyo.csv"), str(tmp_path / "model")
    rows = table(EVENTS, ZoneInfo("Asia/Tokyo"))
    rows.assign(type=np.where(rows.index % 9, "earthquake", "quarry blast")).to_csv(tokyo, index=False)
    read = [tokyo, "--timezone", "Asia/Tokyo"]
    assert main(["fit", *read, "--end", "2025", "--delta", "5km", "--arl", "100d", "--out", saved]) == 0
    said = []
    fitted = fit(tokyo, timezone="Asia/Tokyo", end="2025", progress=said.append, **SETTINGS)
    assert fitted.fingerprint == Model.load(saved).fingerprint
    assert said[0].startswith("Columns: time=time")
    capsys.readouterr()
    assert main(["replay", *read, "--model", saved, *["--start", start] * bool(start)]) == 0
    printed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    alerts = replay(fitted, tokyo, timezone="Asia/Tokyo", start=start)
    assert [json.loads(alert.to_json()) for alert in alerts] == printed != []


def test_a_frame_and_a_list_of_events_take_a_period_as_a_file_does(model):
    assert model.reference_end == max(event.time for event in EVENTS if event.time < NEW_YEAR)
    settings = {"delta": "5km", "arl": timedelta(days=100)}
    assert fit(table(EVENTS), end=pandas.Timestamp("2025"), **settings).fingerprint == model.fingerprint
    assert fit(EVENTS, end=2025, **settings).fingerprint == model.fingerprint


def test_every_form_of_a_catalog_gives_the_same_alerts(model, path, tmp_path):
    table(USUAL).to_csv(tmp_path / "usual.csv", index=False)
    table(SWARM).to_csv(tmp_path / "swarm.csv.gz", index=False)
    dated = [event._replace(time=to_datetime(event.time)) for event in EVENTS]
    alerts = replay(model, EVENTS)
    assert alerts[0].status == "opened"
    forms = (
        path,
        str(path),
        tmp_path.glob("*.csv*"),
        [table(USUAL), table(SWARM)],
        catalogs.read(path),
        dated,
    )
    for form in forms:
        assert replay(model, form) == alerts
    assert Monitor(model).feed(path) == Monitor(model).feed(EVENTS) != []
    until = SWARM[10].time
    assert len(trace(model, path, end=until)) == sum(NEW_YEAR <= event.time < until for event in EVENTS)


def test_a_period_holds_the_final_version_of_an_event():
    moved = [Event(NEW_YEAR - 1, 1, 2, id="a", updated=1), Event(NEW_YEAR, 1, 2, id="a", updated=2)]
    assert admit(moved, None, None, {"end": "2025"}).events() == []
    assert admit(moved, None, None, {"start": "2025"}).events() == moved[1:]


def test_a_replay_of_the_reference_alone_says_that_it_watched_nothing(model, path):
    with pytest.warns(UserWarning, match="none was watched: give warm=False") as caught:
        assert trace(model, path, end="2025").empty
    assert caught[0].filename == __file__
    assert len(trace(model, path, end="2025", warm=False)) == sum(event.time < NEW_YEAR for event in EVENTS)


def test_a_file_on_a_plane(tmp_path):
    rows = [
        (event.time / DAY, event.longitude * 1e5, event.latitude * 1e5) for event in simulate.hawkes(2, 99)
    ]
    pandas.DataFrame(rows, columns=["t", "x", "y"]).to_csv(farms := tmp_path / "farms.csv", index=False)
    fitted = fit(farms, xy_unit="m", time_unit="d", end=70, delta="10km", arl="30d")
    assert fitted.settings.plane == Plane(0.001, DAY)
    assert len(trace(fitted, farms)) == sum(t >= 70 for t, _, _ in rows)
    with pytest.raises(UsageError, match="read it with plane="):
        replay(fitted, catalogs.read(table(SWARM)))


@pytest.mark.parametrize("time", SPELLINGS, ids=repr)
def test_every_spelling_of_a_time(model, path, time):
    assert admit([Event(time, 1, 2, updated=time), Withdrawal("a", time)], None).items == [
        Event(NEW_YEAR, 1, 2, updated=NEW_YEAR),
        Withdrawal("a", NEW_YEAR),
    ]
    assert simulate.hawkes(5, 1, start=time) == simulate.hawkes(5, 1, start=NEW_YEAR) != []
    assert catalogs.read(path, end=time).events[-1].time == model.reference_end
    monitor = Monitor(model, horizon=timedelta(days=3))
    monitor.advance(time)
    assert monitor.clock == NEW_YEAR


@pytest.mark.parametrize("missing", [pandas.NaT, np.datetime64("NaT", "ms"), float("nan")], ids=repr)
def test_a_missing_time_is_refused_and_a_missing_update_is_none(missing):
    assert admit([Event(5, 1, 2, updated=missing)], None).items == [Event(5, 1, 2)]
    with pytest.raises(InputError, match="is not a time"):
        admit([Event(missing, 1, 2)], None)
    with pytest.raises(UsageError, match="is not a time"):
        admit([], None, None, {"end": missing})


def test_digits_in_text_are_not_taken_for_a_date():
    with pytest.raises(InputError, match="is not a time"):
        admit([Event("1701011200123", 1, 2)], None)


def test_a_timestamp_long_before_1970():
    assert from_datetime(pandas.Timestamp("1556-01-23")) == from_datetime(datetime(1556, 1, 23)) < 0


def test_a_wrong_call_names_its_cause(model, path, tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        fit(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="the reference period has 0 events"):
        fit(path, end="2020")
    with pytest.raises(TypeError, match="'dleta'"):
        fit(path, dleta="5km")
    with pytest.raises(TypeError, match="'types'"):
        replay(model, path, types="earthquake")
    with pytest.raises(UsageError, match="timezone= says how to read a file"):
        replay(model, EVENTS, timezone="Asia/Tokyo")
    with pytest.raises(UsageError, match="fitted on latitudes and longitudes"):
        replay(
            model, pandas.DataFrame({"t": [1], "x": [2], "y": [3], "mag": [2]}), xy_unit="m", time_unit="d"
        )
    with path.open() as file, pytest.raises(InputError, match="expected a path"):
        replay(model, file)
    (tmp_path / "dates.csv").write_text("date,lat,lon,mag\n02/03/2025,33.2,-116.8,2\n")
    with pytest.raises(InputError, match="date_order= for --date-order"):
        replay(model, tmp_path / "dates.csv")
    assert trace(model, tmp_path / "dates.csv", date_order="dmy").time[0].month == 3
