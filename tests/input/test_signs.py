"""Signs of life, from `stscore produce` through Apache Kafka to the router's reader."""

import asyncio
import math
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from aiohttp import web as server
from aiohttp.test_utils import TestServer as LocalServer
from yarl import URL

from deploy.local.servers import free_ports
from detector.units import DAY, HOUR, SECOND
from stream_app import kafka
from stream_app.feeds import follow, signs, web, websocket
from stream_app.feeds.topic import EventsTopic
from stream_app.feeds.vitals import FeederVitals
from stream_app.service.consumer.inbox import Fetched, Record
from stream_app.service.router.reading import read_record
from stream_app.settings import Settings
from stream_app.sign_of_life import HEADER, SignOfLife, read_sign
from tests.input.agencies import Agency, Quake
from tests.input.test_produce import Events
from tests.service.rig import wait_for

SIGN = SignOfLife("agency", 300 * SECOND)
EVENT = b'{"time": "2016-01-01T00:00:00Z", "latitude": 1, "longitude": 2}'


def read(value, headers):
    return read_record(Record(7, value, headers or ()), Fetched(0, 7, 8, [], 8, 0.0), math.inf)


def test_a_sign_follows_the_events_and_only_a_follower_sends_any(broker, monitor_name, tmp_path):
    events, seen = Events(broker, monitor_name), []
    events.create(partitions=5)

    def has(count):
        seen.extend(one for one in events._consumer.consume(100, 0.1) if not one.error())
        return len(seen) >= count

    def start(state, *options):
        url = agency.url.replace("//", "//duty:hunter2@")
        words = ["produce", "--fdsn", url, "--state", tmp_path / state, *events.flags, *options]
        return subprocess.Popen([sys.executable, "-m", "stream_app", *words])

    with Agency(quakes=[Quake("old", 1451606400000), Quake("new", web.now() - HOUR)]) as agency:
        assert start("past", "--start", "2016", "--end", "2016-02").wait() == 0
        for count, options in ((2, ["--no-signs-of-life"]), (4, [])):
            with start(f"live{count}", *options) as feeder:
                try:
                    wait_for(lambda count=count: has(count), "the messages")
                finally:
                    feeder.send_signal(signal.SIGINT if options else signal.SIGTERM)
            assert feeder.returncode == (130 if options else 0)
    wait_for(lambda: has(5), "the last sign")
    events._consumer.close()
    sign = SignOfLife(agency.url.removeprefix("http://"), 300 * SECOND)
    messages = [read(one.value(), one.headers()) for one in seen]
    assert [([item.id for item in one.items], one.rejections, one.sign) for one in messages] == [
        (["old"], [], None),
        (["new"], [], None),
        (["new"], [], None),
        ([], [], sign),
        ([], [], sign._replace(is_last=True)),
    ]
    assert len({one.partition() for one in seen}) == 1


class NotedTopic:
    """Notes what it is given, and refuses the first events."""

    def __init__(self):
        self.given = []

    def identity(self):
        return "topic"

    def send(self, items):
        self.given.append("events" if self.given else "refused")
        if self.given == ["refused"]:
            raise kafka.BrokerUnavailable("Kafka is away")

    def send_sign(self, sign):
        self.given.append("sign")


async def until(condition, job):
    task = asyncio.create_task(job)
    async with asyncio.timeout(60):
        while not (condition() or task.done()):
            await asyncio.sleep(0.005)
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


@pytest.mark.parametrize(("pause", "count"), [(0, 3), (3600, 1)])
def test_no_sign_for_a_failed_poll_or_soon_after_another(tmp_path, monkeypatch, pause, count):
    monkeypatch.setattr(signs, "PAUSE_SECONDS", pause)
    topic, faults = NotedTopic(), [(500, "", {}), None, None, None, None, *[(500, "", {})] * 100]
    with Agency(quakes=[Quake("q", web.now())], faults=faults) as agency:
        feed = URL(f"{agency.url}/feed.geojson")
        plan = follow.Plan(None, feed, None, None, None, 1, DAY, tmp_path / "s")
        job = follow.follow(plan, lambda: topic, FeederVitals(), signs.SignSender(SIGN))
        asyncio.run(until(lambda: len(agency.statuses) > 8, job))
    assert topic.given == ["refused", "events", *["sign"] * count]


@pytest.mark.parametrize("answers_pings", [True, False])
def test_a_silent_websocket_is_alive_while_it_answers_pings(monkeypatch, answers_pings):
    monkeypatch.setattr(websocket, "_PING_SECONDS", 0.05)
    sent, connections = [], []

    async def accept(request):
        socket = server.WebSocketResponse(autoping=answers_pings)
        await socket.prepare(request)
        connections.append(socket)
        async for _ in socket:
            pass
        return socket

    async def run():
        application = server.Application()
        application.router.add_get("/", accept)
        async with LocalServer(application, host="127.0.0.1") as local, web.new_session() as session:
            url = URL(f"ws://127.0.0.1:{local.port}/")
            job = websocket.listen(session, url, print, lambda: sent.append(1), 0.001, FeederVitals())
            await until(lambda: len(sent if answers_pings else connections) > 2, job)

    asyncio.run(run())
    assert bool(sent) == answers_pings


def test_the_last_sign_gives_up_when_kafka_is_away(monkeypatch):
    monkeypatch.setattr(kafka, "ensure_topics", lambda *_: None)
    topic = EventsTopic(Settings(broker=f"127.0.0.1:{free_ports(1)[0]}"), 1)
    assert not topic.offer_sign(SIGN, 0.05)
    assert len(topic._producer) == 0


def test_what_a_sign_says():
    url = URL("https://duty:hunter2@example.org/key/query?token=secret")
    assert signs.sign_for(url, 60 * SECOND, None) == SignOfLife("example.org", 300 * SECOND)
    assert signs.sign_for(url, HOUR, "north") == SignOfLife("north", 3 * HOUR + 120 * SECOND)
    assert read_sign([signs.sign_for(url, 20 * DAY, None).header()]).within == 30 * DAY


@pytest.mark.parametrize(("value", "count"), [(b"[]", 0), (None, 0), (EVENT, 1)])
def test_the_header_is_read_with_or_without_events(value, count):
    message = read(value, [("other", None), SIGN.header()])
    assert (len(message.items), message.rejections, message.sign) == (count, [], SIGN)


@pytest.mark.parametrize("header", [None, b"yes", b"[]", b'{"source": "a", "within_seconds": 0}'])
def test_an_unusable_header_is_rejected_and_the_events_are_kept(header):
    message = read(EVENT, [(HEADER, header)])
    assert (len(message.items), message.sign) == (1, None)
    assert [(HEADER in one.reason, one.offset) for one in message.rejections] == [(True, 7)]
