"""A process's /health and /metrics endpoints, and its pings to a dead man's switch."""

import base64
import logging
import re
import socket
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import orjson
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from yarl import URL

from detector.errors import StscoreError, UsageError

OK, FAILING = "ok", "failing"
PING_SECONDS = 60
PING_TIMEOUT_SECONDS = 10
PING_RETRY_SECONDS = 10  # short, so that one lost ping does not trigger the switch
CHECK_SECONDS = 1  # between health checks while the process is unhealthy

log = logging.getLogger("stscore.monitoring")


def parse_address(text: str, flag: str = "--http") -> tuple[str, int]:
    """The host and the port of `[HOST:]PORT`. Without a host it is loopback.

    >>> parse_address("9464"), parse_address("0.0.0.0:80"), parse_address("[::1]:80")
    (('127.0.0.1', 9464), ('0.0.0.0', 80), ('::1', 80))
    """
    match = re.fullmatch(r"(?:\[?([\w.:%-]*)\]?:)?([0-9]{1,5})", text)
    if not match or not 0 < int(match[2]) < 65536:
        raise UsageError(f"{flag} {text!r} is not a port or HOST:PORT")
    return match[1] or "127.0.0.1", int(match[2])


def metric(
    monitor: str, name: str, text: str, values: float | Mapping[Any, float], label: str = ""
) -> Metric:
    """`stscore_<name>{monitor=...}`: a counter if the name ends in `_total`, and else a gauge.

    With a `label`, `values` has a number for each of that label's values.
    """
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"stscore_{name}", text, labels=["monitor", label] if label else ["monitor"])
    for key, value in values.items() if isinstance(values, Mapping) else [("", values)]:
        family.add_metric([monitor, str(key)], value)
    return family


def health_report(problems: Iterable[str], **details: Any) -> dict[str, Any]:
    """A body for /health. Anyone who reaches the port reads it, so it must hold no secret.

    >>> health_report(["Kafka is away"], sent=3)
    {'status': 'failing', 'problems': ['Kafka is away'], 'sent': 3}
    """
    found = list(problems)
    return {"status": FAILING if found else OK, "problems": found, **details}


class _GivenMetrics(Collector):
    def __init__(self, metrics: Callable[[], Iterable[Metric]]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics()


def serve(
    address: tuple[str, int],
    health: Callable[[], Mapping[str, Any]],
    metrics: Callable[[], Iterable[Metric]],
    checks: Mapping[str, Callable[[Mapping[str, Any]], bool]] | None = None,
) -> ThreadingHTTPServer:
    """Answer /health and /metrics from a thread that ends with the process, or with the result's `shutdown`.

    `health` gives the JSON body, as `health_report` does. /health answers 200 if its `status` is `ok`, and
    else 503. `checks` adds other paths with that body, each with the test by which it answers 200.
    `metrics` gives what `metric` makes; those of the process are added. Both are called in the server's
    threads for each request, and if one raises the answer is 500.
    """
    paths = {"/health": lambda report: report["status"] == OK, **(checks or {})}
    registry = CollectorRegistry()
    registry.register(_GivenMetrics(metrics))
    ProcessCollector(registry=registry)

    def answer(path: str) -> tuple[int, str, bytes]:
        if path == "/metrics":
            return 200, CONTENT_TYPE_PLAIN_0_0_4, generate_latest(registry)
        if path in paths:
            report = health()
            return 200 if paths[path](report) else 503, "application/json", orjson.dumps(report)
        return 404, "text/plain", f"There are {', '.join(paths)} and /metrics.\n".encode()

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            try:
                status, kind, body = answer(self.path.partition("?")[0])
            except Exception:
                log.exception("the process could not tell how it is")
                status, kind, body = 500, "text/plain", b"The log has the cause.\n"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(body)

        do_HEAD = do_GET

        def log_message(self, *_: Any) -> None:
            pass

    host, port = address

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: Any) -> None:
            log.debug("a request failed", exc_info=True)

    try:
        server = Server(address, Handler)
    except OSError as error:
        raise StscoreError(f"cannot serve --http {host}:{port}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, name="status", daemon=True).start()
    return server


class DeadMansSwitch:
    """Requests a URL every `seconds` while `holds()` is true. The service there raises an alarm if pings
    stop.

    Any 2xx answer to a GET counts, as at healthchecks.io. A user and password in the URL are sent as basic
    authentication. The URL is a secret, so logs and errors name `flag` instead. `last_ping` (seconds since
    1970, or None) and `failures` are for metrics.
    """

    def __init__(
        self, url: str, holds: Callable[[], bool], seconds: float = PING_SECONDS, flag: str = "--ping"
    ) -> None:
        try:
            parsed = URL(url.strip())
        except ValueError:
            parsed = URL()
        if parsed.scheme not in ("http", "https") or not parsed.raw_host:
            raise UsageError(
                f"{flag} must be a URL like https://HOST/PATH. It is not shown, as it may hold a secret"
            )
        self._url, self._holds, self._seconds = parsed, holds, seconds
        self._trouble: str | None = None  # the last problem logged
        self.last_ping: float | None = None
        self.failures = 0

    def run(self, stopping: threading.Event) -> None:
        """Ping until `stopping` is set. It never raises: an error in `holds()` counts as false."""
        while not stopping.is_set():
            stopping.wait(min(self._seconds, self.step()))

    def step(self) -> float:
        """Ping if `holds()` is true. Returns the seconds until the next step."""
        try:
            holds = self._holds()
        except Exception as error:
            self._note(f"its check raised {type(error).__name__}")
            return CHECK_SECONDS
        if not holds:
            if self.last_ping is not None:  # a process that is starting is not in trouble
                self._note("pings are held back while this process is not healthy")
            return CHECK_SECONDS
        try:
            self._ping()
        except Exception as error:
            self.failures += 1
            self._note(self._cause(error))
            return PING_RETRY_SECONDS
        self.last_ping = time.time()
        self._note(None)
        return self._seconds

    def _ping(self) -> None:
        request = urllib.request.Request(str(self._url.with_user(None)), headers={"User-Agent": "stscore"})
        if self._url.user or self._url.password:
            login = base64.b64encode(f"{self._url.user or ''}:{self._url.password or ''}".encode())
            request.add_unredirected_header("Authorization", f"Basic {login.decode()}")
        urllib.request.urlopen(request, timeout=PING_TIMEOUT_SECONDS).close()

    def _cause(self, error: Exception) -> str:
        """Describe the error with the system's text only, since other texts may contain the secret URL."""
        if isinstance(error, urllib.error.HTTPError):
            return f"it answers HTTP {error.code}"
        reason = error.reason if isinstance(error, urllib.error.URLError) else error
        words = reason.strerror if isinstance(reason, OSError) else None
        return (words or type(reason).__name__).replace(str(self._url.raw_host), "***")

    def _note(self, trouble: str | None) -> None:
        if trouble != self._trouble:
            log.warning(
                "the dead man's switch %s", f"got no ping: {trouble}" if trouble else "is pinged again"
            )
        self._trouble = trouble
