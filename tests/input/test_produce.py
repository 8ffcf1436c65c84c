"""`stscore produce` against Apache Kafka."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest
from aiohttp import web as server
from aiohttp.test_utils import TestServer as LocalServer
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from detector.events import Event, Withdrawal
from detector.identity import resolve
from detector.units import DAY, HOUR, format_time
from stream_app import catalogs, messages
from stream_app.cli import main
from stream_app.feeds import topic, web
from tests.input.agencies import DIALECTS, Agency, Quake, emsc_feature

VERSIONS = """id,time,lat,lon,mag,type,updated,status
b,2016-01-03,1,2,2.0,,,
b,2016-01-02,1,2,2.5,,,
blast,2016-01-04,1,2,1,qb,,
gone,2016-01-05,1,2,1,,2016-01-06,
gone,,,,,,2016-01-07,deleted
moved,2016-01-06,1,2,1,,2016-01-06,
moved,2017-01-06,1,2,1,,2017-01-07,
,2016-01-01,1,2,1,,,
"""


class Events:
    """The events topic of a new monitor, as an ordinary consumer sees it."""

    def __init__(self, broker, monitor):
        self.flags = ["--broker", broker, "--monitor", monitor]
        self.name, self.values = f"{monitor}.events", []
        self._admin = AdminClient({"bootstrap.servers": broker})
        self._consumer = Consumer({"bootstrap.servers": broker, "group.id": monitor, "fetch.wait.max.ms": 50})

    def create(self, partitions=1, **config):
        self._admin.create_topics([NewTopic(self.name, partitions, config=config)])[self.name].result()
        self._consumer.assign([TopicPartition(self.name, p, 0) for p in range(partitions)])

    def take(self, count):
        """Waits until it has so many events in all."""
        deadline = time.monotonic() + 60
        while len(items := [item for value in self.values for item in messages.parse(value)[0]]) < count:
            assert time.monotonic() < deadline, items
            self.values += [m.value() for m in self._consumer.consume(100, 0.1) if not m.error()]
        return items


@pytest.fixture
def events(broker, monitor_name, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    events = Events(broker, monitor_name)
    yield events
    events._consumer.close()


@contextmanager
def producing(events, *options):
    command = [sys.executable, "-m", "stream_app", "produce", "--poll", "100ms", *events.flags, *options]
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.terminate()
    assert process.returncode == 0


def test_files_keep_every_version_and_type(events, write):
    events.create(partitions=3)
    path = write(VERSIONS)
    assert main(["produce", str(path), "--end", "2017", "--batch", "2", *events.flags]) == 0
    items = events.take(6)
    assert [item.id for item in items] == [None, "b", "b", "blast", "gone", "gone"]
    assert [len(json.loads(value)) for value in events.values] == [2, 2, 2]
    assert resolve(items) == catalogs.read(path, end="2017", all_types=True).events


def test_a_refused_delivery_is_loud(events, write, capsys):
    events.create(**{"max.message.bytes": "100"})
    assert main(["produce", str(write(VERSIONS)), *events.flags]) == 1
    assert "failed after 0 events: Broker: Message size too large" in capsys.readouterr().err


def test_packing():
    items = [Event(n, 1.0, 2.0, id="x" * 500) for n in range(3000)]
    packed = [value for value, _ in topic.pack(items, 10_000)]
    assert max(map(len, packed)) < 1_000_000
    assert [item for value in packed for item in messages.parse(value)[0]] == items
    assert [json.loads(value)["id"] for value, _ in topic.pack(items[:2], 1)] == ["x" * 500] * 2


def test_following_a_service_through_a_restart_and_an_outage(events):
    events.create()
    now = web.now()
    quakes = [Quake(f"q{n}", now - (40 - n) * DAY, now - HOUR) for n in range(40)]
    with Agency(quakes=quakes) as agency:
        options = ["--fdsn", agency.url, "--start", format_time(now - 50 * DAY)]
        with producing(events, *options):
            events.take(40)
            asked = len(agency.statuses)
            while len(agency.statuses) < asked + 6:  # its progress is saved before it asks again
                time.sleep(0.05)
        quakes[-1] = replace(quakes[-1], deleted=True, updated=web.now())
        agency.faults += [(503, "", {})] * 2
        with producing(events, *options):
            events.take(41)
            agency.faults += [(403, "", {}), (500, "", {})]
            quakes.append(Quake("new", now, web.now()))
            items = events.take(42)
    assert [item.id for item in items] == [f"q{n}" for n in range(40)] + ["q39", "new"]
    assert isinstance(items[40], Withdrawal)


def test_a_period_with_an_end_stops_by_itself_and_a_new_topic_gets_it_again(events):
    with Agency(quakes=[Quake("q", 1451606400000)]) as agency:
        call = ["produce", "--fdsn", agency.url, "--start", "2016", "--end", "2016-02", *events.flags]

        def sent():
            return subprocess.run(
                [sys.executable, "-m", "stream_app", *call], capture_output=True, text=True, check=True
            ).stderr.count("Sent 1 event")

        assert [sent(), sent()] == [1, 0]
        events._admin.delete_topics([events.name])[events.name].result()
        assert sent() == 1


def test_a_websocket_that_drops_and_a_service_that_fills_the_gap(events):
    events.create()
    now = web.now()
    first, missed = Quake("first", now - 2000, now), Quake("missed", now - 1000, now)
    script = [
        ["not JSON", json.dumps({"action": "create", "data": emsc_feature(first)})],
        [json.dumps({"action": "delete", "data": emsc_feature(first)})],
    ]

    async def push(request):
        socket = server.WebSocketResponse()
        await socket.prepare(request)
        for message in script.pop(0) if script else ():
            await socket.send_str(message)
        await socket.close()
        return socket

    async def run(agency):
        application = server.Application()
        application.router.add_get("/websocket", push)
        async with LocalServer(application, host="127.0.0.1") as local:
            with producing(events, "--feed", f"ws://127.0.0.1:{local.port}/websocket", "--fdsn", agency.url):
                await asyncio.to_thread(events.take, 3)
                agency.quakes.append(missed)
                return await asyncio.to_thread(events.take, 4)

    with Agency(DIALECTS["emsc"], [Quake("old", now - DAY)]) as agency:
        items = asyncio.run(run(agency))
    assert [item.id for item in items] == ["old", "first", "first", "missed"]
    assert [(event.id, event.depth) for event in resolve(items)] == [("old", 7), ("missed", 7)]


@pytest.mark.parametrize(
    "words",
    [
        "",
        "a.csv --feed http://127.0.0.1/feed",
        "a.csv --batch 0",
        "a.csv --min-mag 2",
        "a.csv --xy-unit m --time-unit d",
        "--feed feed.json",
        "--feed http://127.0.0.1/feed --name=",
        "--feed http://127.0.0.1/feed --start 2016",
        "--feed http://127.0.0.1/feed --timezone JST",
    ],
)
def test_wrong_calls(words):
    assert main(["produce", *words.split()]) == 2


def test_identical_cases_get_ids_that_a_second_run_repeats(events, write):
    events.create()
    path = write("date,lat,lon\n" + "2016-01-01,1,2\n" * 3)
    for _ in range(2):
        assert main(["produce", str(path), *events.flags]) == 0
    items = events.take(6)
    assert items[:3] == items[3:]
    assert len({item.id for item in items}) == len(resolve(items)) == 3


def test_what_is_beyond_the_horizon_is_warned_of(events, write, capsys):
    events.create()
    call = ["produce", str(write(VERSIONS)), *events.flags]
    assert main(call) == 0
    assert "horizon" not in capsys.readouterr().err
    note = json.dumps({"open_from": 1451692800000})  # as a worker leaves it with its offsets
    events._consumer.commit(offsets=[TopicPartition(events.name, 0, 0, note)], asynchronous=False)
    assert main(call) == 0
    warning = capsys.readouterr().err
    assert "1 event dated before 2016-01-02T00:00:00.000Z, beyond the monitor's horizon" in warning
    assert "stscore rebuild --from 2016-01-01T00:00:00.000Z" in warning


def test_a_broker_that_is_slow_to_tell_the_horizon_crashes_nothing(events, broker, monitor_name):
    """Each wait runs out at another step of the request. In a process of its own, since librdkafka aborts."""
    events.create()
    code = f"""if True:
        from stream_app import kafka, settings
        monitor = settings.Settings(broker={broker!r}, monitor={monitor_name!r})
        print({{kafka.open_from(monitor, timeout=(1 + k % 30) / 1000) for k in range(120)}})
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120) == "{None}\n"


def test_progress_that_was_made_in_quakeml_keeps_its_ids(events):
    events.create()
    now = web.now()
    with Agency(replace(DIALECTS["seiscomp"], formats=("xml",)), [Quake("first", now - DAY)]) as agency:
        with producing(events, "--fdsn", agency.url):
            events.take(1)
            asked = len(agency.statuses)
            while len(agency.statuses) < asked + 4:  # its progress is saved before it asks again
                time.sleep(0.05)
        agency.dialect = DIALECTS["seiscomp"]
        agency.quakes.append(Quake("second", now))
        with producing(events, "--fdsn", agency.url):
            items = events.take(2)
    assert [item.id for item in items] == [f"smi:org.gfz.de/geofon/{name}" for name in ("first", "second")]
