import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detector.catalogs import limits
from detector.events import Event, Withdrawal
from stream_app import messages
from stream_app.cli import main

GOOD = {"time": "2016-01-01T00:12:50.650Z", "latitude": 34.182, "longitude": -117.416}
EVENT = Event(1451607170650, 34.182, -117.416)


def parse(document):
    return messages.parse(json.dumps(document).encode())


def test_round_trip():
    items = [
        EVENT,
        Event(-5, -90.0, 180.0, 0.0, -1.5, "=a", "quarry blast", 7, ("b",)),
        Withdrawal("c", 9, ("d",)),
    ]
    assert parse([messages.encode(item) for item in items]) == (items, [])
    assert messages.encode(EVENT) == GOOD


@pytest.mark.parametrize(
    "change",
    [
        {"id": 7, "mag": 2, "depth": -999.0, "type": "ke", "updated": "2016-01-02T08:00:00.0005Z"},
        {"id": "a", "type": "not existing"},
        {"longitude": 242.5, "mag": None, "time": "2016-01-01T00:00:00"},
        {"time": "9999-12-31T23:59:59.9999Z"},
    ],
)
def test_the_short_cut_changes_nothing(change):
    assert parse(GOOD | change)[0] == parse(GOOD | change | {"note": "unusual, so read the long way"})[0]


def test_usgs_geojson():
    properties = {"time": 5, "updated": 9, "mag": None, "ids": ",ci1,us2,", "type": "earthquake", "tz": -480}
    feature = {
        "type": "Feature",
        "id": "us2",
        "properties": properties,
        "geometry": {"coordinates": [3, 4, 7]},
    }
    deleted = feature | {"geometry": None, "properties": properties | {"status": "deleted"}}
    expected = [Event(5, 4, 3, None, 7, "us2", "earthquake", 9, ("ci1",)), Withdrawal("us2", 9, ("ci1",))]
    assert parse({"type": "FeatureCollection", "features": [feature, deleted]}) == (expected, [])
    assert parse(feature) == (expected[:1], [])


def test_emsc_messages():
    properties = {"unid": "x", "time": "1970-01-01T00:00:01.0Z", "evtype": "km", "lat": 4, "lon": 3}
    data = {"type": "Feature", "id": "x", "properties": properties, "geometry": {"coordinates": [3, 4, -7]}}
    assert parse({"action": "update", "data": data})[0] == [
        Event(1000, 4, 3, None, 7, "x", "mining explosion")
    ]
    assert parse({"action": "delete", "data": data})[0] == [Withdrawal("x")]


def test_other_fields_are_no_obstacle():
    extra = {
        "geometry": "POINT(0 0)",
        "date": None,
        "note": "[" * 100 + '\\"{',
        "data": [1],
        "deleted": False,
    }
    assert parse(GOOD | extra) == ([EVENT], [])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"latitude": None}, "no latitude"),
        ({"latitude": 91}, "latitude 91 is beyond ±90"),
        ({"longitude": True}, "longitude True is not a number"),
        ({"latitude": 0, "longitude": 0.0}, "0,0 is no position"),
        ({"time": "01/02/2024"}, "the order of day and month in '01/02/2024' is ambiguous"),
        ({"id": "a\0"}, "the id 'a\\x00' holds a control character"),
        ({"id": "\ud800"}, "the id '\\ud800' holds a control character"),
        ({"id": "a" * 513}, "the id is longer than 512 characters"),
        ({"id": "a", "aliases": ["b"] * 200}, "more than 100 ids"),
        ({"deleted": True}, "a deletion needs the id of the event"),
    ],
)
def test_one_bad_event_spoils_no_other(change, reason):
    items, [refusal] = parse([GOOD, GOOD | change, GOOD])
    assert (items, refusal.reason) == ([EVENT, EVENT], reason)
    assert "2016-01-01" in refusal.text or "01/02/2024" in refusal.text


@pytest.mark.parametrize(
    ("raw", "reason"),
    [
        (None, "empty"),
        (b"\xff\xfe\xfd", "not JSON"),
        (b"{}", "no time or latitude or longitude"),
        (b"[" * 100_000, "nested deeper than 64"),
        (b"[" + b"1," * 10_000 + b"1]", "no events"),
        (b"[" + b"1," * 100_000 + b"1]", "more than 100,000 entries"),
        (json.dumps(dict.fromkeys(range(2001))).encode(), "more than 2,000 fields"),
        (b" " * (limits.MESSAGE_BYTES + 1), "larger than 16 MiB"),
    ],
    ids=range(8),
)
def test_unusable_messages(raw, reason):
    items, [refusal] = messages.parse(raw)
    assert items == []
    assert reason in refusal.reason
    assert len(refusal.text) <= 10_000


FIELDS = "time latitude longitude mag depth id type updated deleted aliases ids date year month day hour"
KEYS = st.sampled_from(f"{FIELDS} timezone geometry properties coordinates features action data unid".split())
SCALARS = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("0123456789-:/.,TZE+ N²٣", max_size=24)
)
VALUES = st.recursive(
    SCALARS | st.text(max_size=5), lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=6
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.dictionaries(KEYS, VALUES, max_size=4))
def test_whatever_is_taken_can_be_sent_again(change):
    items, refusals = parse(GOOD | change)
    assert items or refusals
    assert parse(GOOD | change | {"note": "unusual, so read the long way"})[0] == items
    assert parse([messages.encode(item) for item in items]) == (items, [])


def test_the_events_command(write, capsys):
    path = write("time,lat,lon,type\n2017-01-01,1,2,explosion\n2016-01-01T00:12:50.65,34.182,-117.416,ke\n")
    assert main(["events", str(path)]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out) == GOOD | {"type": "earthquake"}
    assert "1 non-earthquake (explosion 1)" in err
    assert main(["events", str(path), "--start", "never"]) == 2
    assert main(["events", str(path) + ".absent"]) == 1


def test_planar_events_read_back(write, capsys):
    units = ["--xy-unit", "m", "--time-unit", "d"]
    main(["events", str(write("x,y,t\n350850,557590,28.5\n")), *units])
    first = capsys.readouterr().out
    assert json.loads(first) == {"time": 28.5, "x": 350850, "y": 557590}
    main(["events", str(write(first)), *units])
    assert capsys.readouterr().out == first


def test_events_reads_standard_input_and_imports_nothing_heavy():
    code = "from stream_app.cli import main; import sys; main(['events', '-']); print(*sys.modules)"
    out = subprocess.run(
        [sys.executable, "-c", code], input=json.dumps(GOOD), capture_output=True, text=True
    ).stdout
    event, modules = out.splitlines()
    assert json.loads(event) == GOOD
    assert not {"torch", "numba", "numpy"} & set(modules.split())
