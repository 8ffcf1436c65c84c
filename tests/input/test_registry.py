"""What confluent-kafka's own serializers write, read through a stand-in for the Schema Registry."""

import base64
import json
import sys
import uuid
from datetime import UTC, date, datetime, time
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from deploy.local.servers import free_ports
from detector.errors import StscoreError
from detector.events import Event, Withdrawal
from detector.units import HOUR
from stream_app import messages, schema_registry
from stream_app.cli import main
from stream_app.schema_registry import SchemaRegistry
from stream_app.service.consumer.inbox import Fetched, Record
from stream_app.service.router.reading import read_record
from stream_app.settings import Settings
from stream_app.store.writes import now
from tests.input.registry import PASSWORD, USER, StandInRegistry
from tests.service import scene
from tests.service.rig import Rig, wait_for

MS, MOMENT = 1614834367123, datetime(2021, 3, 4, 5, 6, 7, 123000, UTC)
ID = uuid.UUID(int=2**100)
EVENT = Event(MS, 41.81, -87.61, 4.1, None, str(ID))
PLAIN = messages.encode(EVENT)


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name} | more


def record(name="Quake", **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": k, "type": kind} for k, kind in fields.items()],
    }


FIELDS = {"id": "string", "time": "string", "latitude": "double", "longitude": "double", "mag": "double"}
DECIMAL = logical("bytes", "decimal", precision=9, scale=4)
VARIABLE = record("V", scale="int", value="bytes") | {"connect.name": "io.debezium.data.VariableScaleDecimal"}
# For each field that differs from the plain message's: its type and its value.
SPELLINGS = {
    "plain": {},
    "milliseconds": {"time": (logical("long", "timestamp-millis"), MOMENT)},
    "microseconds": {"time": (["null", logical("long", "timestamp-micros")], MOMENT)},
    "nanoseconds": {"time": (logical("long", "timestamp-nanos"), MS * 10**6)},
    "local time": {
        "time": (logical("long", "local-timestamp-millis"), MS - 6 * HOUR),
        "tz": ("string", "-06:00"),
    },
    "a date and a time": {
        "date": (logical("int", "date"), date(2021, 3, 4)),
        "time": (logical("long", "time-micros"), time(5, 6, 7, 123000)),
    },
    "Debezium's types": {
        "date": ({"type": "int", "connect.name": "io.debezium.time.Date"}, 18690),
        "time": ({"type": "long", "connect.name": "io.debezium.time.MicroTime"}, 18367_123_000),
        "mag": (VARIABLE, {"scale": 1, "value": bytes([41])}),
    },
    "decimals": {"latitude": (DECIMAL, Decimal("41.81")), "longitude": (DECIMAL, Decimal("-87.61"))},
    "32 bits": {
        "latitude": ("float", 41.81),
        "longitude": ({"type": "float"}, -87.61),
        "mag": (["null", "float"], 4.1),
    },
    "uuid": {"id": (logical("string", "uuid"), ID)},
    "uuid in 16 bytes": {"id": (logical("fixed", "uuid", name="Id", size=16), ID.bytes)},
    "nulls": {
        "depth": ("float", float("nan")),
        "updated": (["null", "long"], None),
        "deleted": (["null", "boolean"], None),
    },
    "other fields": {
        "wave": ("bytes", b"\xff\x00"),
        "picks": ({"type": "array", "items": "float"}, [0.1]),
        "notes": ({"type": "map", "values": ["null", "string"]}, {"by": None}),
    },
}


@pytest.fixture
def registry():
    with StandInRegistry() as registry:
        registry.reader = SchemaRegistry(registry.url, USER, PASSWORD, None)
        yield registry


def written(serializer, value):
    context = SerializationContext("events", MessageField.VALUE, [])
    return Record(0, serializer(value, context), context.headers)


def in_avro(registry, schema=None, value=PLAIN, references=(), **config):
    registry.client.clear_caches()  # in version 2.12 a second serializer of one schema fails on them
    schema = Schema(json.dumps(schema or record(**FIELDS)), "AVRO", list(references))
    return written(AvroSerializer(registry.client, schema, conf=config), value)


def read(reader, one):
    message = read_record(one, Fetched(0, 0, 1, [], 1, 0.0), now() + HOUR, reader and reader.to_json)
    return message.items, message.rejections


@pytest.mark.parametrize("changes", SPELLINGS.values(), ids=SPELLINGS)
def test_avros_types(registry, changes):
    schema = record(**FIELDS | {name: kind for name, (kind, _) in changes.items()})
    one = in_avro(registry, schema, PLAIN | {name: value for name, (_, value) in changes.items()})
    assert read(registry.reader, one) == ([EVENT], [])


def test_an_update_beyond_the_calendar_costs_only_that_field(registry):
    schema = record(**FIELDS, updated=logical("long", "timestamp-millis"))
    items, [rejection] = read(registry.reader, in_avro(registry, schema, PLAIN | {"updated": 2**63 - 1}))
    assert items == [EVENT]
    assert "Only that field is dropped" in rejection.reason


def test_debeziums_change_with_a_row_from_another_subject(registry):
    registry.client.register_schema(
        "row", Schema(json.dumps(record("Row", **FIELDS | {"mag": "float"})), "AVRO")
    )
    schema = record(before=["null", "Row"], after=["null", "Row"], op="string", ts_ms="long")
    for op, expected in (("c", EVENT._replace(updated=MS)), ("d", Withdrawal(EVENT.id, MS + 1))):
        change = {"before": PLAIN, "after": PLAIN, "op": op, "ts_ms": MS}
        one = in_avro(registry, schema, change, [SchemaReference("Row", "row", 1)])
        assert read(registry.reader, one) == ([expected], [])


@pytest.mark.parametrize("config", [{}, {"schema.id.serializer": header_schema_id_serializer}])
def test_each_schema_is_asked_for_once_and_plain_json_goes_on(registry, config):
    in_json = JSONSerializer('{"title": "Quake", "type": "object"}', registry.client, conf=config)
    array = in_avro(registry, {"type": "array", "items": record(**FIELDS)}, [PLAIN], **config)
    plain = [Record(0, json.dumps(PLAIN).encode(encoding)) for encoding in ("utf-8", "utf-16-be")]
    records = [in_avro(registry, **config), array, written(in_json, PLAIN), *plain] * 3
    registry.asked.clear()
    assert [read(registry.reader, one) for one in records] == [([EVENT], [])] * len(records)
    assert len(registry.asked) == 3


def test_what_is_wrong_with_a_message_is_named(registry):
    good = in_avro(registry).value
    registry.client.register_schema("p", Schema('syntax = "proto3";', "PROTOBUF"))
    registry.client.register_schema("broken", Schema('{"type": "record"}', "AVRO"))
    registry.client.register_schema("orphan", Schema('"Row"', "AVRO", [SchemaReference("Row", "gone", 1)]))
    for value, reason in (
        (good[:-3], "schema 1: the payload does not fit it"),
        (good + b"\0", "schema 1: the payload does not fit it: bytes are left over"),
        (good[:5] + b"\xfe" * 30, "schema 1: the payload does not fit it"),
        (b"\0\0\0\0\2\0\x08\1", "schema 2: Protobuf is not supported"),
        (b"\0\0\0\0\3\0", "schema 3: it is not valid Avro"),
        (b"\0\0\0\0\4\0", "schema 4: the Schema Registry does not know it, or one that it refers to"),
        (b"\0\0\0\0\x63" + good[5:], "schema 99: the Schema Registry does not know it"),
        (b"\0\0\0", "the message's schema id is malformed"),
        (b"\0\xff\0\0\0\0", "the message's schema id is malformed"),
    ):
        items, [rejection] = read(registry.reader, Record(0, value))
        assert (items, rejection.reason[: len(reason)]) == ([], reason)
        assert base64.b64decode(rejection.message) == value


def test_a_record_that_holds_itself(registry):
    schema = record(parent=["null", "Quake"], **FIELDS | {"mag": "float"}) | {"namespace": "org.example"}
    one = in_avro(registry, schema, PLAIN | {"parent": None})
    assert read(registry.reader, one) == ([EVENT], [])
    _, [rejection] = read(registry.reader, Record(0, one.value[:5] + b"\2" * 500_000))
    assert "does not fit it: RecursionError" in rejection.reason


def test_an_unknown_schema_is_asked_for_again_after_a_while(registry, monkeypatch):
    clock, one = [0], in_avro(registry)
    monkeypatch.setattr(schema_registry, "monotonic", lambda: clock[0])
    schema, registry.asked = registry.schemas.pop(), []
    assert [read(registry.reader, one)[0] for _ in range(3)] == [[]] * 3
    assert len(registry.asked) == 1
    registry.schemas.append(schema)
    clock[0] = 60
    assert read(registry.reader, one) == ([EVENT], [])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ((503, "<html>away</html>"), "answers HTTP 503"),
        ((401, {"error_code": 401, "message": PASSWORD}), "check --schema-registry-username"),
        ((404, {"error_code": 404, "message": "Not Found"}), "answers HTTP 404"),
        ((200, "<html>Please sign in</html>"), "no usable answer"),
        ((200, {}), "holds no schema"),
    ],
)
def test_a_registry_that_fails_rejects_nothing(registry, fault, cause):
    one, registry.fault = in_avro(registry), fault
    with pytest.raises(StscoreError, match=f"the Schema Registry at {registry.url} .*{cause}") as error:
        read(registry.reader, one)
    assert PASSWORD not in str(error.value)
    registry.fault = None
    assert read(registry.reader, one) == ([EVENT], [])


def test_a_registry_that_is_not_there(registry):
    with pytest.raises(StscoreError, match="refused"):
        read(SchemaRegistry(f"http://127.0.0.1:{free_ports(1)[0]}", None, None, None), in_avro(registry))


@pytest.mark.parametrize("config", [{}, {"schema.id.serializer": header_schema_id_serializer}])
def test_without_the_option_the_rejection_names_it(registry, config):
    items, [rejection] = read(None, in_avro(registry, **config))
    assert (items, "--schema-registry URL" in rejection.reason) == ([], True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--schema-registry 127.0.0.1:1", "needs a URL"),
        (f"--schema-registry http://me:{PASSWORD}@127.0.0.1:1", "takes no login"),
        ("--schema-registry http://127.0.0.1:1 --schema-registry-username me", "go together"),
        ("--schema-registry-username me", "need --schema-registry"),
        ("--schema-registry https://127.0.0.1:1 --schema-registry-ca absent.pem", "cannot use absent.pem"),
    ],
)
def test_wrong_calls(words, cause, capsys):
    assert main(["worker", "--model", "absent", *words.split()]) == 2
    error = capsys.readouterr().err
    assert cause in error
    assert PASSWORD not in error


def test_the_option_without_the_extra(monkeypatch, capsys):
    monkeypatch.setenv("STSCORE_SCHEMA_REGISTRY", "http://127.0.0.1:1")
    monkeypatch.setitem(sys.modules, "confluent_kafka.schema_registry", None)
    monkeypatch.delitem(sys.modules, "stream_app.schema_registry")
    assert main(["worker", "--model", "absent"]) == 2
    assert "pip install 'stscore[registry]'" in capsys.readouterr().err


@pytest.mark.slow
def test_a_worker_waits_for_the_registry_and_loses_nothing(registry, broker, monitor_name, tmp_path):
    (model := scene.fit_model()).save(tmp_path / "model")
    watched = filter(model.settings.selection.accepts, scene.stream()[:300])
    events = [event._replace(id=f"q{n}") for n, event in enumerate(watched)]
    schema = json.dumps(record(**FIELDS | {"time": logical("long", "timestamp-millis")}))
    serializer = AvroSerializer(registry.client, schema)
    values = [written(serializer, event._asdict()).value for event in events]
    registry.fault = (401, {"error_code": 401, "message": "Unauthorized"})
    settings = Settings(broker, f"sqlite:///{tmp_path / 'stscore.db'}", monitor_name)
    with Rig(settings, tmp_path / "model", tmp_path) as rig:
        flags = ["--schema-registry", registry.url, "--schema-registry-username", USER]
        worker = rig.worker(*flags, STSCORE_SCHEMA_REGISTRY_PASSWORD=PASSWORD).ready()
        for value in (*values[:100], b"\0\0\0\0\x63\0", *values[100:]):
            rig.send_raw(value)
        assert rig.producer.flush(60) == 0
        wait_for(lambda: "HTTP 401" in str(worker.health()["problems"]), "the registry's refusal")
        registry.fault = None
        rig.drain()
        stored = sorted((row.time, row.id, row.latitude, row.mag) for row in rig.rows("events"))
        assert stored == sorted((one.time, one.id, one.latitude, one.mag) for one in events)
        assert [(one["offset"], one["reason"][:9]) for one in rig.rejections()] == [(100, "schema 99")]
        assert PASSWORD not in worker.log
