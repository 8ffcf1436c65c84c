"""An `updated` that cannot be believed costs that field, and hides no later version."""

import json

import pytest

from detector.catalogs.updates import TOLERANCE
from detector.events import Event, Withdrawal
from detector.identity import EventRecord, join, resolve
from detector.units import DAY, HOUR, SECOND, format_time
from stream_app.feeds import websocket
from stream_app.service.consumer.inbox import Fetched, Record
from stream_app.service.router import reading
from stream_app.store.writes import now

NOW = now()
EVENT = {"id": "a", "time": "2016-01-01T00:00:00Z", "latitude": 1.0, "longitude": 2.0, "mag": 2.0}
REVISION = EVENT | {"mag": 5.0, "updated": "2016-01-02T00:00:00Z"}
WITHDRAWAL = {"id": "a", "deleted": True, "updated": "2016-01-03T00:00:00Z"}
UNUSABLE = {
    "far": "8999-01-01T00:00:00Z",
    "the last day": "9999-12-31T23:59:59Z",
    "a wrong zone": format_time(NOW + 2 * HOUR),
    "a number": NOW + 400 * DAY,
    "no time": "soon",
}
unusable = pytest.mark.parametrize("updated", UNUSABLE.values(), ids=UNUSABLE)


def on_topic(*documents):
    record = Record(0, json.dumps(documents).encode())
    return reading.read_record(record, Fetched(0, 0, 1, [], 1, 0.0), now() + HOUR)


def mags(items):
    return [event.mag for event in resolve(items)]


@unusable
@pytest.mark.parametrize("more", [{}, {"note": "unusual, so read the long way"}], ids=["usual", "unusual"])
def test_an_event_stands_without_it(updated, more):
    message = on_topic(EVENT | more | {"updated": updated})
    [rejection] = message.rejections
    assert rejection.reason.startswith("updated ")
    assert json.loads(rejection.message)["updated"] == updated
    assert reading.count_refused(message) == 0
    assert [(event.mag, event.updated) for event in message.items] == [(2, None)]
    assert mags(message.items + on_topic(REVISION).items) == [5]
    assert mags(message.items + on_topic(WITHDRAWAL).items) == []


@unusable
def test_a_withdrawal_takes_effect_and_is_not_final(updated):
    message = on_topic(REVISION, WITHDRAWAL | {"updated": updated}, 7)
    assert (mags(message.items), len(message.rejections), reading.count_refused(message)) == ([], 2, 1)
    restored = on_topic(EVENT | {"updated": format_time(now() + SECOND)})
    assert mags(message.items + restored.items) == [2]


def test_a_clock_that_is_a_little_ahead_is_believed():
    ahead = now() + TOLERANCE - SECOND
    message = on_topic(EVENT | {"updated": format_time(ahead)})
    assert ([event.updated for event in message.items], message.rejections) == ([ahead], [])


def test_a_websocket_dates_the_version_itself(capsys):
    [event] = websocket._read(json.dumps(EVENT | {"updated": UNUSABLE["far"]}))
    assert NOW <= event.updated <= now()
    assert "Warning: updated 8999" in capsys.readouterr().err


def as_table(rows):
    names = [*EVENT, "updated", "deleted"]
    return "\n".join([",".join(names), *(",".join(str(row.get(name, "")) for name in names) for row in rows)])


@pytest.mark.parametrize("updated", list(UNUSABLE.values())[:3], ids=list(UNUSABLE)[:3])
@pytest.mark.parametrize("spell", [json.dumps, as_table])
def test_in_a_file(read, spell, updated):
    catalog = read(spell([EVENT | {"updated": updated}, REVISION]))
    assert [event.mag for event in catalog.events] == [5]
    assert "Kept 1 event without the updated" in catalog.summary()
    assert read(spell([REVISION, WITHDRAWAL | {"updated": updated}])).events == []
    restored = EVENT | {"updated": format_time(now() + TOLERANCE - SECOND)}
    assert len(read(spell([REVISION, WITHDRAWAL | {"updated": updated}, restored])).events) == 1


def test_a_simulation_of_the_future_keeps_its_versions(read):
    rows = [EVENT | {"time": "2150-01-01", "mag": day, "updated": f"2150-01-0{day}"} for day in (3, 2)]
    assert [event.mag for event in read(as_table(rows)).events] == [3]


@pytest.mark.parametrize("stored", [Event(0, 1, 2, id="a"), Withdrawal("a")])
def test_what_an_earlier_release_has_stored(stored):
    sound = EventRecord("b", ("b",), Withdrawal("b", NOW))
    registry = {"a": EventRecord("a", ("a",), stored._replace(updated=NOW + 400 * DAY)), "b": sound}
    reading.drop_future_updates(registry, NOW)
    for item in on_topic(REVISION, WITHDRAWAL).items:
        assert join(item, registry)[0].version is item
    assert registry["b"] is sound
