"""DataFrames in and out, and what `fit` makes of repeats, withdrawals and filters."""

import json

import pandas
import pytest

from detector import Monitor, Plane, Withdrawal, fit, replay, simulate, to_frame
from detector.engine.inputs import admit
from detector.errors import InputError
from detector.events import Event
from detector.fitting.intake import take_in
from detector.units import DAY
from stream_app import catalogs
from stream_app.cli import main
from stream_app.exports.catalog_files import write_catalog

AREA = (-117.0, 33.0, -116.5, 33.5)
REFERENCE = simulate.hawkes(rate_per_day=1, days=200, bbox=AREA, seed=1)
SWARM = simulate.hawkes(40, 1, bbox=(-116.82, 33.2, -116.8, 33.22), start=REFERENCE[-1].time + 10 * DAY)


def frame_of(events):
    columns = pandas.DataFrame(events)
    when = pandas.to_datetime(columns.time, unit="ms", utc=True).dt.tz_convert("Asia/Tokyo")
    return pandas.DataFrame({"Lat": columns.latitude, "Lon": columns.longitude, "ML": columns.mag}).set_index(
        when.rename(None)
    )


@pytest.fixture(scope="module")
def model():
    return fit(frame_of(REFERENCE), delta="5km", arl="100d")


def test_frames_in_and_out(model):
    assert (model.reference_start, model.reference_end) == (REFERENCE[0].time, REFERENCE[-1].time)
    alerts = replay(model, SWARM)
    assert alerts
    assert replay(model, frame_of(SWARM)) == Monitor(model).feed(frame_of(SWARM)) == alerts
    table = to_frame(alerts, latest=True)
    assert table.detected_at.iloc[0] == pandas.Timestamp(alerts[0].detected_at, unit="ms", tz="UTC")
    assert table.geometry.iloc[0] == alerts[-1].region
    assert set(table) == set(to_frame([]))
    assert Monitor(model).feed(frame_of(SWARM)[:0]) == []


def test_a_frame_of_events_gives_them_back():
    events = [Event(5, 1.5, 2.5, 3.0, None, "a", "earthquake", 7, ("b", "c")), Event(9, 1.0, 2.0, 1.0, 4.0)]
    assert admit(pandas.DataFrame(events), None).items == events
    planar = pandas.DataFrame({"t": [0.5, 2], "x": [10, 20], "y": [30, 40]})
    assert admit(planar, Plane(1, DAY)).items == [Event(DAY // 2, 30, 10), Event(2 * DAY, 40, 20)]


def test_a_frame_s_losses_are_warned_of():
    frame = pandas.DataFrame(
        {"date": ["2021-03-04"] * 4, "lat": [1, 1, 0, None], "lon": [2, 2, 0, pandas.NA]}
    )
    with pytest.warns(UserWarning, match="the DataFrame, row 3: 0,0 is no position"):
        assert len({event.id for event in admit(frame, None).items}) == 2
    with pytest.warns(UserWarning, match="2 unusable rows"):
        assert admit(frame[2:], None).items == []


def test_a_frame_with_options():
    frame = pandas.DataFrame({"day": ["04/03/2021"], "N": [1], "E": [2]})
    with pytest.raises(InputError, match=r"catalogs\.read"):
        admit(frame, None)
    [event] = catalogs.read(frame, columns="lat=N,lon=E", date_order="dmy").events
    assert event == Event(1614816000000, 1, 2)


def test_fit_takes_items_as_replay_does():
    first, second, third = (Event(n, 1.0, 2.0, id=f"e{n}") for n in range(3))
    taken = take_in([first, second, first, third, Withdrawal("e1"), Event(9, 0, 0)])
    assert taken.events == [first, third]
    assert taken.warnings == ["left out 1 events at 0,0, which stands for no position"]
    with pytest.raises(InputError, match="latitude"):
        take_in([first._replace(latitude=float("nan"))])


def test_a_model_of_incidents_keeps_its_types_and_zones(tmp_path, capsys):
    def crashes(events, name):
        write_catalog(
            [event._replace(mag=None, depth=None, id=None, type="crash") for event in events], tmp_path / name
        )
        return str(tmp_path / name)

    ring = [[-116.83, 33.19], [-116.79, 33.19], [-116.79, 33.23], [-116.83, 33.23], [-116.83, 33.19]]
    (zone := tmp_path / "zone.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    path = str(tmp_path / "model")
    options = ["--delta", "5km", "--arl", "100d", "--exclude", str(zone), "--out", path]
    assert main(["fit", crashes(REFERENCE, "reference.csv"), *options]) == 0
    capsys.readouterr()
    inside = [
        event for event in SWARM if -116.83 < event.longitude < -116.79 and 33.19 < event.latitude < 33.23
    ]
    outside = [event._replace(longitude=event.longitude + 0.2) for event in inside]
    for events, has_alarm in ((inside, False), (outside, True)):
        assert main(["replay", crashes(events, "swarm.csv"), "--model", path]) == 0
        out, err = capsys.readouterr()
        assert (bool(out), "outside the model's --exclude" in err) == (has_alarm, not has_alarm)
