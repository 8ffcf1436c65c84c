"""Whatever envelope an event comes in, its own fields stand: on the topic and in files alike."""

import base64
import json
from itertools import count

import pytest

from detector.identity import resolve
from stream_app import messages

EVENT = {"id": "q1", "time": "2021-03-04T05:06:07Z", "latitude": 41.8, "longitude": -87.6, "mag": 4.0}
REVISIONS = [EVENT | {"mag": 4 + n / 100, "updated": f"2021-03-04T06:{n:02}:00Z"} for n in range(16)]
WITHDRAWAL = {"id": "q1", "deleted": True, "updated": "2021-03-05T00:00:00Z"}
_numbers = count()


def stamp(id_key="id", time_key="time"):
    """What an envelope says of its own message."""
    number = next(_numbers)
    return {id_key: f"message-{number}", time_key: f"2022-01-01T00:00:{number % 60:02}Z"}


def cloud_event(data, key="data", kind="org.example.quake", **more):
    return {"specversion": "1.0", "source": "/agency", "type": kind, key: data} | stamp() | more


def in_base64(data):
    return base64.b64encode(json.dumps(data).encode()).decode()


def feature(data):
    own = {key: value for key, value in data.items() if key not in ("id", "latitude", "longitude")}
    point = (
        {"type": "Point", "coordinates": [data["longitude"], data["latitude"]]} if "time" in data else None
    )
    return {"type": "Feature", "id": data["id"], "properties": own, "geometry": point}


def connect(data):
    return {"schema": {"type": "struct", "fields": []}, "payload": data}


ENVELOPES = {
    "CloudEvent": cloud_event,
    "text": lambda data: cloud_event(json.dumps(data)),
    "base64": lambda data: cloud_event(in_base64(data), "data_base64"),
    "a feature": lambda data: cloud_event(feature(data)),
    "features": lambda data: cloud_event({"type": "FeatureCollection", "features": [feature(data)]}),
    "an array": lambda data: cloud_event([data]),
    "a batch": lambda data: [cloud_event(data)],
    "a listed batch": lambda data: {"events": [cloud_event(data)]},
    "a position of its own": lambda data: [cloud_event(data, latitude=1.5, longitude=2.5)],
    "for Avro": lambda data: {"attribute": cloud_event(None), "data": in_base64(data)},
    "in Connect's": lambda data: connect(cloud_event(data)),
    "around Connect's": lambda data: cloud_event(connect(data)),
    "listed Connect": lambda data: {"records": [connect(data)]},
    "Event Grid": lambda data: [
        {"eventType": "Quake", "dataVersion": "1", "data": data} | stamp("id", "eventTime")
    ],
    "EventBridge": lambda data: {"detail-type": "Quake", "detail": data} | stamp(),
    "SNS": lambda data: (
        {"Type": "Notification", "TopicArn": "arn", "Message": json.dumps(data)}
        | stamp("MessageId", "Timestamp")
    ),
    "home-made": lambda data: {"payload": data} | stamp(),
    "home-made, with a feature": lambda data: {"data": feature(data)} | stamp("eventId", "timestamp"),
}


def parse(document, headers=()):
    return messages.parse(json.dumps(document).encode(), headers=headers)


@pytest.mark.parametrize("wrap", ENVELOPES.values(), ids=ENVELOPES)
def test_revisions_are_one_event_until_it_is_withdrawn(read, wrap):
    for data in (*REVISIONS, WITHDRAWAL):
        assert parse(wrap(data)) == parse(data)
    lines = [json.dumps(wrap(data)) for data in (*reversed(REVISIONS), WITHDRAWAL)]
    assert read("\n".join(lines[:-1])).events == parse(REVISIONS[-1])[0]
    assert read("\n".join(lines)).events == []


def without(*keys):
    return {key: value for key, value in EVENT.items() if key not in keys}


def nested(depth):
    return cloud_event(json.dumps(nested(depth - 1))) if depth else EVENT


@pytest.mark.parametrize(
    ("envelope", "reason"),
    [
        (cloud_event(without("time")), "no time in the data of the CloudEvent, whose own fields do not"),
        (cloud_event({"deleted": True}, subject="q1"), "a deletion needs the id"),
        (cloud_event(without("id"), kind="quake.updated.v2"), "'quake.updated.v2' needs the event's id"),
        (cloud_event({}, kind="quake.deleted", subject="q1"), "'quake.deleted' needs the event's id"),
        (cloud_event(None), "the CloudEvent has no data"),
        (cloud_event("<quakeml/>"), "data is no JSON object"),
        (cloud_event("{broken"), "data is no JSON object"),
        (cloud_event("é", "data_base64"), "data is no JSON object"),
        (nested(5), "more than 4 envelopes"),
    ],
    ids=range(9),
)
def test_the_envelope_does_not_stand_in(read, envelope, reason):
    batch = [cloud_event(EVENT), envelope, cloud_event(EVENT)]
    items, [refusal] = parse(batch)
    assert (items, reason in refusal.reason) == (parse([EVENT, EVENT])[0], True)
    assert isinstance(json.loads(refusal.text), dict)
    assert len(read(json.dumps(batch)).unusable) == 1


def test_an_event_without_an_id_gets_none():
    assert parse(cloud_event(without("id"))) == parse(without("id"))


@pytest.mark.parametrize("data", [EVENT, {"id": "q1"}, feature(EVENT)])
def test_a_type_that_says_deleted_withdraws(data):
    withdrawn = parse({"id": "q1", "deleted": True})
    assert parse(cloud_event(data, kind="org.example.QuakeDeleted")) == withdrawn
    assert parse(data, [("ce_type", b"quake.deleted.v1")]) == withdrawn


def test_debeziums_changes_as_cloud_events():
    def change(op, at, before, after):
        data = connect({"before": before, "after": after})
        return parse(cloud_event(data, iodebeziumop=op, iodebeziumtsms=str(1614834367000 + at)))[0]

    created, revised = change("c", 0, None, EVENT), change("u", 5, EVENT, EVENT | {"mag": 5.0})
    assert [(event.id, event.mag) for event in resolve(revised + created)] == [("q1", 5)]
    assert resolve(change("d", 9, EVENT, None) + revised) == []


@pytest.mark.parametrize(
    "document",
    [
        {"id": "q1", "mag": 4.0, "data": without("id", "mag")},
        {"id": "q1", "time": EVENT["time"], "mag": 4.0, "data": {"lat": 41.8, "lon": -87.6, "id": "a place"}},
        EVENT | {"data": {"time": "2022-01-01", "lat": 1, "lon": 2}},
        EVENT | {"dataVersion": 2, "eventType": None, "data": {"felt": True}},
        {"dataVersion": 2, "events": [EVENT]},
    ],
)
def test_what_only_looks_like_an_envelope(document):
    assert parse(document) == parse(EVENT)


def test_columns_are_named_with_or_without_the_envelope(read):
    text = json.dumps(cloud_event(EVENT | {"size": 6.0}))
    assert [read(text, columns=f"mag={name}").events[0].mag for name in ("size", "data.size")] == [6, 6]
