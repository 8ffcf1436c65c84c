"""The JSON Schemas: what they accept, and what they must not."""

import json
import re

import pytest

from stream_app import cli, messages
from tests.page import scene
from tests.page.tools import ALERT, EVENT, ROOT

PLAIN = {"time": "2016-01-01T00:12:50Z", "latitude": 34.2, "longitude": -117.4}


def test_the_schemas_are_well_formed_and_name_every_property():
    for validator in (EVENT, ALERT):
        validator.check_schema(validator.schema)
    assert set(scene.ALERTS[0]["properties"]) <= set(ALERT.schema["properties"]["properties"]["properties"])


def test_the_manual_has_valid_examples_and_every_field():
    page = (ROOT / "docs/messages.md").read_text()
    *events, alert, rejected = re.findall(r"```json\n(.*?)```", page, re.DOTALL)
    ALERT.validate(json.loads(alert))
    report = json.loads(rejected)
    assert [one.reason for one in messages.parse(report["message"].encode())[1]] == [report["reason"]]
    for text in events:
        EVENT.validate(json.loads(text))
        assert [len(part) for part in messages.parse(text.encode())] == [1, 0]
    fields = (
        EVENT.schema["$defs"]["item"]["properties"] | ALERT.schema["properties"]["properties"]["properties"]
    )
    assert [name for name in fields if not re.search(f'[`"]{name}[`"]', page)] == []


def test_the_output_of_stscore_events_is_valid(tmp_path, capsys):
    path = tmp_path / "catalog.csv"
    path.write_text(
        'time,lat,lon,mag,id,ids\n2016-01-01 00:12,34,242.5,,a,"a,b"\n2016-01-02 00:00,-90,180,-1,,\n'
    )
    assert cli.main(["events", str(path)]) == 0
    printed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert len(printed) == 2
    EVENT.validate(printed)


@pytest.mark.parametrize(
    "message",
    [
        {"latitude": 1, "longitude": 1},
        {"deleted": True},
        PLAIN | {"latitude": 91},
        PLAIN | {"time": "yesterday"},
        PLAIN | {"id": "a\x00b"},
        PLAIN | {"id": "a" * 513},
        [PLAIN, 7],
    ],
)
def test_the_schema_and_the_reader_refuse_alike(message):
    assert EVENT.is_valid(PLAIN)
    assert not EVENT.is_valid(message)
    assert messages.parse(json.dumps(message).encode())[1]


@pytest.mark.parametrize(
    "change",
    [
        {"status": "open"},
        {"status": "merged"},
        {"merged_into": "a"},
        {"revision": 0},
        {"time": 0},
        {"schema": 2},
    ],
)
def test_a_broken_alert_is_invalid(change):
    alert = scene.ALERTS[0]
    assert ALERT.is_valid(alert)
    assert not ALERT.is_valid(alert | {"properties": alert["properties"] | change})
