"""`stscore produce --http`, between Apache Kafka and sources on loopback."""

import asyncio
import json
import urllib.error
import urllib.request
from contextlib import suppress

import pytest
from aiohttp import web as server
from aiohttp.test_utils import TestServer as LocalServer
from prometheus_client.parser import text_string_to_metric_families
from yarl import URL

from deploy.local.servers import free_ports
from detector.units import HOUR
from stream_app.cli import main
from stream_app.feeds import vitals, web, websocket
from stream_app.kafka import BrokerUnavailable
from tests.input.agencies import Agency, Quake, emsc_feature
from tests.input.test_produce import Events, producing
from tests.service.rig import wait_for


def get(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(urllib.error.URLError):
        try:
            with opener.open(f"http://127.0.0.1:{port}{path}", timeout=30) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as answer:
            return answer.code, answer.read().decode()
    return None, ""


def metrics(port):
    samples = (
        one for family in text_string_to_metric_families(get(port, "/metrics")[1]) for one in family.samples
    )
    return {
        f"{one.name.removeprefix('stscore_produce_')}{one.labels.get('side', '')}": one.value
        for one in samples
    }


@pytest.mark.parametrize("kind", ["--fdsn", pytest.param("--feed", marks=pytest.mark.slow)])
def test_a_feeder_is_unhealthy_while_its_source_keeps_failing(
    broker, monitor_name, tmp_path, monkeypatch, kind
):
    (port,), began = free_ports(1), web.now()
    monkeypatch.setenv("STSCORE_HTTP", "the worker's own")
    monkeypatch.setenv("STSCORE_PRODUCE_HTTP", str(port))
    with Agency(quakes=[Quake(f"q{n}", began - n * HOUR, began - HOUR) for n in (1, 2)]) as agency:
        url = agency.url.replace("//", "//duty:hunter2@") + "/feed.geojson" * (kind == "--feed")
        with producing(Events(broker, monitor_name), kind, url, "--state", tmp_path / "state"):
            wait_for(lambda: metrics(port).get("polls_total"), "a poll")
            assert get(port, "/health") == (200, '{"status":"ok","problems":[],"events_sent":2}')
            agency.faults += [(500, "", {})] * 100
            wait_for(lambda: get(port, "/health")[0] == 503, "failures")
            (problem,), failing = json.loads(get(port, "/health")[1])["problems"], metrics(port)
            agency.faults.clear()
            wait_for(lambda: metrics(port)["polls_total"] > failing["polls_total"], "a further poll")
            well = metrics(port)
    assert "answers HTTP 500" in problem
    assert "hunter2" not in problem
    assert failing["failures_totalsource"] >= vitals.FAILURES_IN_A_ROW
    assert (failing["healthy"], well["healthy"], well["failures_totalkafka"]) == (0, 1, 0)
    assert began / 1000 < failing["last_poll_timestamp_seconds"] < well["last_poll_timestamp_seconds"]
    assert well["events_sent_total"] == 2


def test_failed_deliveries_and_a_lost_websocket_count_until_they_are_over():
    feeder, seen = vitals.FeederVitals(), []
    answers = [True, *[False] * vitals.FAILURES_IN_A_ROW, True]

    async def push(request):
        seen.append(feeder.health()["problems"])
        if not answers.pop(0):
            return server.Response(status=502)
        socket = server.WebSocketResponse()
        await socket.prepare(request)
        if answers:
            await socket.send_json({"action": "create", "data": emsc_feature(Quake("q", web.now()))})
        else:
            await socket.receive()
        return socket

    def send(_):
        seen.append(feeder.health()["problems"])
        if len(seen) <= vitals.FAILURES_IN_A_ROW + 1:
            raise BrokerUnavailable("Kafka is away")

    async def run():
        application = server.Application()
        application.router.add_get("/", push)
        async with LocalServer(application, host="127.0.0.1") as local, web.new_session() as session:
            url = URL(f"ws://127.0.0.1:{local.port}/")
            listening = asyncio.create_task(websocket.listen(session, url, send, lambda: None, 0.001, feeder))
            async with asyncio.timeout(60):
                while answers or not feeder.is_listening:
                    await asyncio.sleep(0.01)
            listening.cancel()

    asyncio.run(run())
    assert seen[:7] == [["starting"], [], [], [], ["Kafka is away"], [], []]
    assert "answers HTTP 502" in seen[-1][0]
    assert feeder.health()["problems"] == []


def test_one_failure_counts_once_it_has_lasted(monkeypatch):
    feeder = vitals.FeederVitals()
    feeder.note_poll()
    asyncio.run(feeder.backoff(0).wait(web.Unavailable("come back in an hour")))
    assert feeder.health()["status"] == "ok"
    monkeypatch.setattr(vitals, "FAILING_SECONDS", -1)
    assert feeder.health()["problems"] == ["come back in an hour"]


def test_a_wrong_call_names_its_cause(capsys, monkeypatch):
    assert main(["produce", "a.csv", "--http", "9465"]) == 2
    assert "--http goes with a live source" in capsys.readouterr().err
    monkeypatch.setenv("STSCORE_PRODUCE_HTTP", "all")
    assert main(["produce", "--feed", "http://127.0.0.1/feed"]) == 2
    assert "STSCORE_PRODUCE_HTTP 'all' is not a port" in capsys.readouterr().err
