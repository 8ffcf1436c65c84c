"""The server of /health and /metrics, and the dead man's switch, on loopback."""

import base64
import json
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from prometheus_client.parser import text_string_to_metric_families

from deploy.local.servers import free_ports
from detector.errors import StscoreError, UsageError
from stream_app import monitoring
from tests.service.rig import wait_for

SECRET = "f618072a7bde"


def fetch(server, path, method="GET"):
    request = urllib.request.Request(f"http://127.0.0.1:{server.server_port}{path}", method=method)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as answer:
        return answer.code, answer.read().decode()


@pytest.mark.parametrize(
    "text", ["", "0", "65536", "host", "host:", "http://host:80", "a b:80", "８０", "9" * 5000]
)
def test_a_bad_address_is_named(text):
    with pytest.raises(UsageError, match="is not a port or HOST:PORT"):
        monitoring.parse_address(text)


def test_an_address_is_loopback_unless_it_names_a_host():
    found = map(monitoring.parse_address, ("9465", ":9465", "localhost:1", "[::1]:2", "::1:3"))
    assert list(found) == [("127.0.0.1", 9465)] * 2 + [("localhost", 1), ("::1", 2), ("::1", 3)]


def test_health_and_metrics_follow_the_process():
    problems = []

    def metrics():
        yield monitoring.metric("etna", "sent_total", "Sent", {'a "b"': 2}, "destination")
        yield monitoring.metric("etna", "share", "Fails without problems", 1 / len(problems))

    server = monitoring.serve(("127.0.0.1", 0), lambda: monitoring.health_report(problems), metrics)
    assert fetch(server, "/health?x") == (200, '{"status":"ok","problems":[]}')
    assert fetch(server, "/health", "HEAD") == (200, "")
    assert fetch(server, "/metrics")[0] == 500
    problems.append("Kafka is away")
    status, body = fetch(server, "/health")
    assert (status, json.loads(body)) == (503, {"status": "failing", "problems": problems})
    families = {one.name: one for one in text_string_to_metric_families(fetch(server, "/metrics")[1])}
    assert (families["stscore_sent"].type, families["stscore_share"].type) == ("counter", "gauge")
    assert families["stscore_sent"].samples[0][1:3] == ({"monitor": "etna", "destination": 'a "b"'}, 2)
    assert fetch(server, "/") == (404, "There are /health and /metrics.\n")
    with pytest.raises(StscoreError, match=r"cannot serve --http 127.0.0.1:\d+: Address already in use"):
        monitoring.serve(server.server_address, dict, list)
    server.shutdown()
    server.server_close()


class Pinged(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.pings.append((self.path, self.headers["Authorization"]))
        if self.server.status:
            self.send_response(self.server.status, f"No check at {self.path}")
            self.end_headers()
        else:
            self.wfile.write(f"no HTTP at {self.path}\r\n".encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    server = ThreadingHTTPServer(("127.0.0.1", 0), Pinged)
    server.pings, server.status = [], 200
    server.url = f"http://duty:p%40{SECRET}@127.0.0.1:{server.server_port}/{SECRET}?key={SECRET}"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_the_switch_is_pinged_only_while_the_check_holds(service, caplog):
    checks = iter([False, True, False, False, True])
    switch = monitoring.DeadMansSwitch(service.url, lambda: next(checks), 300)
    steps = [(switch.step(), len(service.pings)) for _ in range(6)]  # the last check raises
    soon = monitoring.CHECK_SECONDS
    assert steps == [(soon, 0), (300, 1), (soon, 1), (soon, 1), (300, 2), (soon, 2)]
    login = base64.b64encode(f"duty:p@{SECRET}".encode()).decode()
    assert service.pings[0] == (f"/{SECRET}?key={SECRET}", f"Basic {login}")
    assert [message.removeprefix("the dead man's switch ") for message in caplog.messages] == [
        "got no ping: pings are held back while this process is not healthy",
        "is pinged again",
        "got no ping: its check raised StopIteration",
    ]


@pytest.mark.parametrize(
    ("status", "cause"), [(404, "it answers HTTP 404"), (0, "BadStatusLine"), (None, "Connection refused")]
)
def test_a_failed_ping_is_logged_once_without_the_url_and_soon_tried_again(service, caplog, status, cause):
    service.status = status
    url = f"http://127.0.0.1:{free_ports(1)[0]}/{SECRET}" if status is None else service.url
    switch = monitoring.DeadMansSwitch(url, lambda: True)
    assert [switch.step(), switch.step()] == [monitoring.PING_RETRY_SECONDS] * 2
    assert (switch.failures, switch.last_ping) == (2, None)
    assert caplog.messages == [f"the dead man's switch got no ping: {cause}"]


def test_the_switch_runs_until_it_is_stopped(service):
    stopping = threading.Event()
    thread = threading.Thread(
        target=monitoring.DeadMansSwitch(service.url, lambda: True, 0.01).run, args=[stopping]
    )
    thread.start()
    wait_for(lambda: len(service.pings) > 2, "three pings")
    stopping.set()
    thread.join()


@pytest.mark.parametrize("url", [SECRET, f"file:///{SECRET}", f"https:///{SECRET}", f"http://h:{SECRET}/"])
def test_a_bad_url_is_refused_and_not_shown(url):
    with pytest.raises(UsageError, match="--ping must be a URL") as error:
        monitoring.DeadMansSwitch(url, lambda: True)
    assert SECRET not in str(error.value)
