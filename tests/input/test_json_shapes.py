"""Nested records, Esri's JSON and the envelopes of Kafka Connect, in files and on the topic alike."""

import base64
import json

import pytest
import shapely

from detector.errors import InputError
from detector.identity import resolve
from stream_app import messages

MS, WHEN = 1614834367000, "2021-03-04T05:06:07Z"
LAT, LON = 41.81, -87.61
PLAIN = {"time": WHEN, "latitude": LAT, "longitude": LON}
POINT = {"type": "Point", "coordinates": [LON, LAT]}
MERCATOR = {"x": -9752700.588, "y": 5132561.243}


def decimal(name, digits):
    field = {"field": name, "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    return field, base64.b64encode(digits.to_bytes(3, "big", signed=True)).decode()


(LAT_FIELD, LAT_BYTES), (LON_FIELD, LON_BYTES) = decimal("lat", 4181), decimal("lon", -8761)
SHAPES = {
    "an object": {"date": WHEN, "location": {"latitude": str(LAT), "longitude": str(LON), "id": 9}},
    "a point": {"date": WHEN, "geocoded_column": POINT, "officer": {"id": 7, "type": "patrol"}},
    "values": {"origin": {"time": {"value": WHEN}, "lat": {"value": LAT}, "lon": {"value": LON}}},
    "coordinates": {"date": WHEN, "place": {"coordinates": [LON, LAT]}},
    "text": {"occurred": WHEN, "location": f"({LAT}, {LON})"},
    "WKB": {"time": WHEN, "geom": shapely.Point(LON, LAT).wkb_hex},
    "a list of victims": {"date": WHEN, "where": {"lat": LAT, "lon": LON}, "victims": [{"age": 20}]},
    "MongoDB": {"date": {"$date": WHEN}, "loc": POINT},
    "Avro": {"time": {"long": MS}, "lat": {"double": LAT}, "lon": {"double": LON}},
    "a date and a time of day": {"event_date": WHEN[:10], "time": "05:06:07", "lat": LAT, "lon": LON},
    "a date from 1970": {"date": MS - 18367_000, "time": "05:06:07", "lat": LAT, "lon": LON},
    "a moment from 1970": {"date": MS, "time": "23:06", "lat": LAT, "lon": LON},
    "an upload time": {"event_date": WHEN, "timestamp": 1720000000, "lat": LAT, "lon": LON},
    "a time beside others": PLAIN | {"start_date": "2020-01-01", "date": "2019-01-01", "shift": "08:00"},
    "CKAN": {"success": True, "result": {"fields": [{"id": "time"}], "records": [PLAIN]}},
    "Elasticsearch": {"took": 3, "hits": {"hits": [{"_source": PLAIN}]}},
    "pandas, by column": {name: {"0": value} for name, value in PLAIN.items()},
    "pandas": {"columns": list(PLAIN), "data": [list(PLAIN.values())]},
    "Socrata's rows": {
        "meta": {"view": {"columns": [{"name": n} for n in PLAIN]}},
        "data": [list(PLAIN.values())],
    },
    "Esri": {
        "spatialReference": {"wkid": 102100, "latestWkid": 3857},
        "fields": [{"name": "WHEN_", "type": "esriFieldTypeDate"}],
        "features": [{"attributes": {"WHEN_": MS}, "geometry": MERCATOR}],
    },
    "one of Esri's": {
        "attributes": {"date": MS},
        "geometry": MERCATOR | {"spatialReference": {"wkid": 102100}},
    },
    "a declared system": {
        "crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}},
        "features": [{"properties": {"date": MS}, "geometry": {"coordinates": list(MERCATOR.values())}}],
    },
    "Connect": {"schema": {"type": "struct", "fields": []}, "payload": PLAIN},
    "Connect's logical types": {
        "schema": {
            "fields": [
                {"field": "day", "name": "io.debezium.time.Date"},
                {"field": "at", "name": "io.debezium.time.MicroTime"},
                LAT_FIELD,
                LON_FIELD,
            ]
        },
        "payload": {"day": 18690, "at": 18367_000_000, "lat": LAT_BYTES, "lon": LON_BYTES},
    },
    "Debezium": {
        "schema": None,
        "payload": {
            "op": "c",
            "before": None,
            "after": {
                "time": MS * 1000,
                "geom": {"wkb": base64.b64encode(shapely.Point(LON, LAT).wkb).decode(), "srid": 4326},
            },
        },
    },
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(read, name):
    text = json.dumps(SHAPES[name])
    [event], refusals = messages.parse(text.encode())
    assert (event.time, event.id, event.type, refusals) == (MS, None, None, [])
    assert event[1:3] == pytest.approx((LAT, LON), abs=1e-5)
    if name != "a time beside others":  # in a file that is doubt
        assert read(text).events == [event]


def test_dotted_names(read):
    text = json.dumps([{"a": {"b": WHEN, "c": "2020-01-01"}, "loc": [LAT, LON], "tags": [{"name": "arson"}]}])
    with pytest.raises(InputError, match=r"latitude=loc\.0,longitude=loc\.1"):
        read(text)
    [event] = read(text, columns="time=a.b,latitude=loc.0,longitude=loc[1],type=tags.0.name").events
    assert (*event[:3], event.type) == (MS, LAT, LON, "arson")


def test_debezium_changes_are_versions():
    def change(op, at, **row):
        side = "before" if op == "d" else "after"
        entry = {"op": op, side: {"incident_id": 5} | row, "source": {"table": "incidents"}, "ts_ms": MS + at}
        return messages.parse(json.dumps(entry).encode())[0]

    created, moved = change("c", 0, **PLAIN), change("u", 0, **PLAIN | {"latitude": 41.0})
    deleted, restored = change("d", 5), change("c", 9, **PLAIN)
    assert [(event.id, event.latitude) for event in resolve(moved + created)] == [("5", 41.0)]
    assert resolve(created + deleted + moved) == []
    assert [event.latitude for event in resolve(restored + created + deleted)] == [LAT]
    assert messages.parse(b'{"schema": null, "payload": null}') == ([], [])


@pytest.mark.parametrize(
    ("change", "count", "reason"),
    [
        ({"mag": "n/a", "depth": None}, 1, None),
        ({"updated": "never"}, 1, "updated 'never' is not a date and time. Only that field is dropped"),
        ({"count": 3}, 3, None),
        ({"time": None, "event_date": None, "timestamp": 1720000000}, 0, "no time"),
        ({"latitude": None, "longitude": None, "depot": {"lat": 1, "lon": 2}}, 0, "no position"),
    ],
)
def test_messages(change, count, reason):
    items, refusals = messages.parse(json.dumps(PLAIN | change).encode())
    assert [event[:5] for event in resolve(items)] == [(MS, LAT, LON, None, None)] * count
    assert [refusal.reason for refusal in refusals] == [reason] * bool(reason)


@pytest.mark.parametrize("fields", [["mag"], ["depth"], ["count"], ["mag", "depth", "updated"]])
def test_a_message_s_unusable_fields_are_reported_and_its_event_is_kept(fields):
    [event], [refusal] = messages.parse(json.dumps(PLAIN | dict.fromkeys(fields, "big")).encode())
    assert event[:5] == (MS, LAT, LON, None, None)
    assert refusal.is_kept
    assert refusal.reason.count("'big'") == refusal.reason.count("Only that field is dropped") == len(fields)


def test_an_answer_that_was_cut_short_is_warned_of(read):
    assert (
        "only the first part" in read(json.dumps(SHAPES["Esri"] | {"exceededTransferLimit": True})).summary()
    )


def test_areas_are_not_points(read):
    area = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    with pytest.raises(InputError, match="the geometry is not a point"):
        read(json.dumps({"type": "Feature", "properties": {"time": WHEN}, "geometry": area}))
    assert len(read(json.dumps({"type": "Feature", "properties": PLAIN, "geometry": area})).events) == 1


def test_json_lines_of_many_blocks(read):
    lines = [json.dumps(PLAIN | {"id": n} | ({"mag": 2.5} if n == 7001 else {})) for n in range(9000)]
    catalog = read("\n".join([*lines[:8000], "{broken", *lines[8000:]]))
    assert (len(catalog.events), catalog.events[7001].mag) == (9000, 2.5)
    assert catalog.unusable[0].where.endswith("line 8001")
