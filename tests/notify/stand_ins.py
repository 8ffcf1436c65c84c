"""The services on loopback. Each checks a request as its documentation describes it."""

import base64
import email
import email.policy
import json
import re
import threading
from email.header import decode_header, make_header
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from aiosmtpd.controller import Controller

from deploy.local.servers import free_ports

SECRET = "hunter2hunter2"


class _Request(BaseHTTPRequestHandler):
    def do_POST(self):
        service, address = self.server, urlsplit(self.path)
        self.body = self.rfile.read(int(self.headers["Content-Length"]))
        self.route, self.query = address.path, dict(parse_qsl(address.query))
        service.tries += 1
        try:
            status, answer = (service.status, "") if service.status else service.answer(self)
        except (AssertionError, LookupError, ValueError) as fault:
            service.faults.append(fault)
            status, answer = 400, ""
        service.answering.wait(60)
        self.send_response(status)
        self.end_headers()
        self.wfile.write((answer if isinstance(answer, str) else json.dumps(answer)).encode())

    def json(self):
        assert self.headers.get_content_type() == "application/json"
        return json.loads(self.body)

    def log_message(self, *_):
        pass


class WebService(ThreadingHTTPServer):
    """While `status` is set, it answers only that. `host` is the real service's, where that is fixed."""

    host = None

    def __init__(self, status=None):
        super().__init__(("127.0.0.1", 0), _Request)
        self.status, self.got, self.faults, self.tries = status, [], [], 0
        self.answering = threading.Event()
        self.answering.set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def handle_error(self, *_):
        """A sender that was killed reads no answer."""

    def __exit__(self, *_):
        self.answering.set()
        self.shutdown()
        self.server_close()
        assert self.faults == []


class Webhook(WebService):
    takes_pictures = True

    @property
    def url(self):
        return f"json://duty:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}"

    def answer(self, request):
        body = request.json()
        assert (
            request.headers["Authorization"]
            == f"Basic {base64.b64encode(f'duty:{SECRET}'.encode()).decode()}"
        )
        assert body["type"] in ("info", "success", "warning", "failure")
        if body["attachments"] and not self.takes_pictures:
            return 413, ""
        self.got.append(body)
        return 200, ""

    @property
    def titles(self):
        return [one["title"].partition("] ")[2] for one in self.got]

    @property
    def told(self):
        """The alarm and the reason of each message about one."""
        found = (re.search(r"\nReason: (\w+)\..*\n.*#alarm=(.*)&", one["message"]) for one in self.got)
        return [(one[2], one[1]) for one in found if one]


class Switch(WebService):
    """A dead man's switch."""

    def __init__(self):
        super().__init__()
        self.url = f"http://127.0.0.1:{self.server_port}/{SECRET}"

        class Ping(_Request):
            def do_GET(self):
                self.server.got.append(self.path)
                self.send_response(200)
                self.end_headers()

        self.RequestHandlerClass = Ping


class Slack(WebService):
    """An incoming webhook. It takes &, < and > only as entities, since <...> is a link or a mention."""

    host, url = "hooks.slack.com", f"slack://T0123/B0123/{SECRET}"

    def answer(self, request):
        assert request.route == f"/services/T0123/B0123/{SECRET}"
        body = request.json()
        if body.get("channel") == "#archived":
            return 410, "channel_is_archived"
        (shown,) = body["attachments"]
        assert not body["mrkdwn"]
        assert "mrkdwn_in" not in shown
        texts = shown["title"], shown["text"]
        assert not any(re.search(r"[<>]|&(?!amp;|lt;|gt;)", text) for text in texts)
        self.got.append(
            [one.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&") for one in texts]
        )
        return 200, "ok"


class Teams(WebService):
    """The trigger "When a Teams webhook request is received", which takes Adaptive Cards."""

    host = "default0a1b.2c.environment.api.powerplatform.com"

    def __init__(self, unit=""):
        super().__init__()
        self._route = f"/powerautomate/automations/direct{unit}/workflows/0f1e2d/triggers/manual/paths/invoke"
        query = f"api-version=1&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig={SECRET}"
        self.url = f"https://{self.host}:443{self._route}?{query}"

    def answer(self, request):
        assert request.route == self._route
        assert request.query == {"api-version": "1", "sp": "/triggers/manual/run", "sv": "1.0", "sig": SECRET}
        assert len(request.body) < 28_000
        body = request.json()
        (attachment,) = body["attachments"]
        assert (body["type"], attachment["contentType"]) == (
            "message",
            "application/vnd.microsoft.card.adaptive",
        )
        card = attachment["content"]
        assert (card["type"], card["version"] <= "1.5") == ("AdaptiveCard", True)
        assert "entities" not in card["msteams"]
        self.got.append([block["text"] for block in card["body"] if block["type"] == "TextBlock"])
        return 202, ""


class Ntfy(WebService):
    """JSON goes to the root. A file goes to its topic, with the text in headers or else in the query.

    Headers may be encoded as in RFC 2047. `refusing` is by topic.
    """

    takes_pictures = True

    def __init__(self):
        super().__init__()
        self.url, self.refusing = f"ntfy://127.0.0.1:{self.server_port}", {}

    def answer(self, request):
        if request.route == "/":
            message = request.json()
        elif self.takes_pictures:
            message = request.query | {"topic": request.route[1:], "file": request.body}
            for name in ("title", "message"):
                if header := request.headers[f"X-{name}"]:
                    message[name] = str(make_header(decode_header(header)))
        else:
            return 400, {"code": 40014, "http": 400, "error": "invalid request: attachments not allowed"}
        if status := self.refusing.get(message["topic"]):
            return status, {"code": status * 100 + 1, "http": status, "error": "not now"}
        assert re.fullmatch(r"[-_A-Za-z0-9]{1,64}", message["topic"])
        assert len(message["message"].encode()) <= 4096
        priority = request.headers.get("X-Priority", "default")
        assert priority in ("min", "low", "default", "high", "max")
        self.got.append(message | {"priority": priority, "click": request.headers["X-Click"]})
        return 200, {"id": "a1", "event": "message", "topic": message["topic"]}

    def alarms(self, topic):
        return [re.search("#alarm=(.*)&", one["message"])[1] for one in self.got if one["topic"] == topic]


class PagerDuty(WebService):
    """Events API v2. Only a trigger whose key has no open incident pages, and so is in `pages`."""

    host, url = "events.pagerduty.com", f"pagerduty://{'a1' * 16}@unused"

    def __init__(self):
        super().__init__()
        self.open, self.pages = {}, []

    def answer(self, request):
        event = request.json()
        assert (request.route, event["routing_key"]) == ("/v2/enqueue", "a1" * 16)
        key = event["dedup_key"]
        assert 0 < len(key) <= 255
        if event["event_action"] == "resolve":
            self.open.pop(key, None)
        else:
            payload = event["payload"]
            assert event["event_action"] == "trigger"
            assert 0 < len(payload["summary"]) <= 1024
            assert payload["source"]
            assert payload["severity"] in ("critical", "error", "warning", "info")
            assert all(link["href"].startswith("http") for link in event.get("links", ()))
            if key not in self.open:
                self.open[key] = payload
                self.pages.append((key.partition("/")[2], payload["severity"]))
        self.got.append(event)
        return 202, {"status": "success", "message": "Event processed", "dedup_key": key}


class Twilio(WebService):
    """The Messages resource. It insists on one segment, and knows no number that ends in 0."""

    host, account = "api.twilio.com", "AC" + "0f" * 16
    url = f"twilio://{account}:{'ab' * 16}@15005550006"

    def answer(self, request):
        assert request.route == f"/2010-04-01/Accounts/{self.account}/Messages.json"
        login = base64.b64decode(request.headers["Authorization"].removeprefix("Basic ")).decode()
        assert login == f"{self.account}:{'ab' * 16}"
        assert request.headers.get_content_type() == "application/x-www-form-urlencoded"
        form = dict(parse_qsl(request.body.decode()))
        assert all(re.fullmatch(r"\+[1-9]\d{1,14}", form[name]) for name in ("From", "To"))
        if form["To"].endswith("0"):
            return 400, {"code": 21211, "message": "Invalid 'To' Phone Number", "status": 400}
        assert re.fullmatch(r"[ -_a-~àèéìòùäöüñ]+", form["Body"]), "outside GSM-7"
        assert len(re.sub(r"[][{}\\^~|]", "..", form["Body"])) <= 160
        self.got.append((form["To"], form["Body"]))
        return 201, {"sid": "SM" + "0f" * 16, "status": "queued", "num_segments": "1"}


class MailServer:
    """`refusing` has the reply for an address. `options` are aiosmtpd's."""

    def __init__(self, **options):
        self.got, self.envelopes, self.refusing = [], [], {}
        (self.port,) = free_ports(1)
        self.url = f"mailto://127.0.0.1:{self.port}?from=monitor@example.org&to=duty@example.org"
        self._server = Controller(self, hostname="127.0.0.1", port=self.port, **options)

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusing:
            envelope.rcpt_tos.append(address)
        return self.refusing.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        self.got.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        self.envelopes += envelope.rcpt_tos
        return "250 OK"
