"""`stscore notify` between Apache Kafka and an SMTP server and webhooks on loopback."""

import email
import email.policy
import json
import re
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller
from confluent_kafka import Consumer, TopicPartition

from deploy.local.servers import free_ports
from detector.units import DAY, HOUR
from stream_app import cli, kafka
from stream_app.notify import lookout
from stream_app.notify.destination import parse
from stream_app.notify.progress import Progress
from stream_app.settings import Settings
from stream_app.store import tables
from stream_app.store.writes import now
from tests.page import scene
from tests.page.tools import STSCORE
from tests.service.rig import Rig, wait_for

SECRET = "hunter2hunter2"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body, hook = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server
        hook.tries += 1
        status = hook.status
        if status == 200:
            hook.got.append(body)
        hook.answering.wait(60)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def webhook():
    started = []

    def start(status=200):
        hook = ThreadingHTTPServer(("127.0.0.1", 0), Hook)
        hook.got, hook.tries, hook.status, hook.answering = [], 0, status, threading.Event()
        hook.url = f"json://duty:{SECRET}@127.0.0.1:{hook.server_port}/{SECRET}"
        hook.handle_error = lambda *_: None  # a sender that was killed reads no answer
        hook.answering.set()
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        started.append(hook)
        return hook

    yield start
    for hook in started:
        hook.answering.set()
        hook.shutdown()
        hook.server_close()


class Mailbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@pytest.fixture
def mailbox():
    box, (port,) = Mailbox(), free_ports(1)
    box.url = f"mailto://127.0.0.1:{port}?from=monitor@example.org&to=duty@example.org"
    server = Controller(box, hostname="127.0.0.1", port=port)
    server.start()
    yield box
    server.stop()


@pytest.fixture
def rig(broker, monitor_name, tmp_path):
    with Rig(Settings(broker, f"sqlite:///{tmp_path / 'stscore.db'}", monitor_name), None, tmp_path) as made:
        made.topics()
        yield made


@pytest.fixture
def notify(rig, tmp_path):
    started = []

    def start(*flags, **variables):
        with (tmp_path / "log").open("a") as log:
            command = [*STSCORE, "notify", *flags]
            started.append(subprocess.Popen(command, env=rig.environment | variables, stderr=log))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def alert(alarm_id, revision=1, status="opened", age=HOUR, **fields):
    step = status, 1, scene.GROWING[0]
    (made,) = scene.history(alarm_id, now() - age - HOUR, step, events=[], observed=14, **fields)
    return made | {"properties": made["properties"] | {"revision": revision}}


def publish(rig, *alerts):
    for one in alerts:
        rig.send_raw(one if isinstance(one, str) else json.dumps(one), topic="alerts")
    assert rig.producer.flush(60) == 0


def told(hook):
    """The alarm and the reason of each message."""
    lines = (message["message"].splitlines() for message in hook.got)
    return [(re.search("#alarm=(.*)&", link)[1], reason.split()[1].rstrip(".")) for _, reason, link in lines]


def test_news_and_its_retraction_reach_everyone_although_one_destination_is_dead(
    rig, notify, webhook, mailbox, tmp_path
):
    hook, dead = webhook(), webhook(status=500)
    first_release = alert("c")
    for name in ("notify", "reason", "summary", "longitude", "latitude"):
        del first_release["properties"][name]
    publish(
        rig,
        *(alert("old", age=3 * DAY), alert("a"), alert("a", 2, "updated"), alert("a"), "no alert"),
        *(alert("a", 3, "updated", notify=True, reason="surge"), alert("old", 2, "retracted")),
        *(alert("a", 4, "retracted"), first_release, alert("c", 2, "closed"), alert("z")),
        *(alert(one, 5, "updated", reason="corrected", shock=(now(), 6.8)) for one in ("old", "z")),
    )
    wanted = [("a", "new"), ("a", "surge"), ("a", "retracted"), ("c", "new"), ("z", "new")]
    wanted.append(("z", "corrected"))
    urls = f"{dead.url}, {hook.url} {mailbox.url}"
    process = notify("--max-age", "2d", "--page-url", "https://example.org/etna/", STSCORE_NOTIFY_TO=urls)
    wait_for(lambda: len(hook.got) >= 6 and len(mailbox) >= 6 and dead.tries >= 2, "the messages")
    assert told(hook) == wanted
    assert hook.got[0]["message"].startswith("10 km NE of Ridgecrest, California: new activity since ")
    assert mailbox[1]["Subject"].startswith(f"[{rig.settings.monitor}] Surge: ")
    assert "https://example.org/etna/#alarm=a&revision=3" in mailbox[1].get_body(["plain"]).get_content()
    dead.status = 200
    wait_for(lambda: len(dead.got) >= 6, "the retries")
    process.terminate()
    assert process.wait(30) == 0
    assert told(dead) == told(hook) == wanted
    log = (tmp_path / "log").read_text()
    assert re.search(r"destination 1 \(JSON\) failed: [^;]*error=500", log)
    assert SECRET not in log


def test_a_kill_loses_nothing_and_repeats_only_the_message_in_flight(rig, notify, webhook):
    hook = webhook()
    process = notify("--to", hook.url)
    publish(rig, alert("a"), alert("b"))
    wait_for(lambda: len(hook.got) == 2, "the first messages")
    hook.answering.clear()
    publish(rig, alert("c"), alert("d"))
    wait_for(lambda: hook.tries == 3, "a message in flight", 20)
    process.send_signal(signal.SIGKILL)
    process.wait()
    hook.answering.set()
    publish(rig, alert("b"), alert("a", 2, "retracted"))
    notify("--to", hook.url)
    wait_for(lambda: ("a", "retracted") in told(hook), "the rest")
    assert [alarm_id for alarm_id, _ in told(hook)] == ["a", "b", "c", "c", "d", "a"]


@pytest.mark.slow
def test_a_monitor_that_stops_is_told_once_and_so_is_its_return(rig, notify, webhook):
    hook, engine = webhook(), scene.fill(rig.settings.database_url, [], monitor=rig.settings.monitor)

    def beat(time):
        with engine.begin() as connection:
            connection.execute(tables.monitors.update().values(heartbeat=time))
        engine.dispose()

    beat(now() - HOUR)
    process = notify("--to", hook.url)
    wait_for(lambda: hook.got, "word that it has stopped")
    process.terminate()
    assert process.wait(30) == 0
    beat(now() + HOUR)
    notify("--to", hook.url)
    wait_for(lambda: len(hook.got) == 2, "word that it is back")
    assert [(one["type"], one["title"].partition("] ")[2]) for one in hook.got] == [
        ("failure", "Monitor has stopped"),
        ("success", "Monitor is watching again"),
    ]


def test_a_flicker_is_not_told_but_a_database_that_stays_unknown_is(tmp_path):
    engine = scene.fill(f"sqlite:///{tmp_path / 'stscore.db'}", [])
    known, mistyped = lookout.Lookout(engine, "stscore"), lookout.Lookout(engine, "stscor")
    for seconds, heartbeat in ((0, HOUR), (20, HOUR), (22, -HOUR), (24, -HOUR), (26, HOUR), (60, HOUR)):
        with engine.begin() as connection:
            connection.execute(tables.monitors.update().values(heartbeat=now() + heartbeat))
        known.look(seconds)
        mistyped.look(seconds)
        assert seconds == 0 or known.condition[0] == "watching"
    assert mistyped.condition is None
    mistyped.look(lookout.UNKNOWN_SECONDS)
    assert mistyped.condition[0] == "blind"
    assert "It has stscore" in mistyped.condition[1]
    engine.dispose()


def test_progress_fits_an_offset_and_still_retracts_what_it_forgot(rig):
    progress, ids = Progress(), [f"{20190000 + day}-0ba8ad1b44" for day in range(1000)]
    for alarm_id in ids:
        progress.note_sent({"alarm_id": alarm_id, "revision": 1})
    progress.note_passed({"alarm_id": ids[-1], "status": "merged", "merged_into": "20200101-heir"})
    consumer = Consumer(kafka.client_config(rig.settings) | {"group.id": rig.settings.monitor})
    position = TopicPartition(rig.settings.topic("alerts"), 0, 0, progress.to_metadata())
    consumer.commit(offsets=[position], asynchronous=False)
    (stored,) = consumer.committed([position], timeout=30)
    consumer.close()
    restored = Progress.from_metadata(stored.offset, stored.metadata)
    assert restored == progress
    asked = [*ids, "20200101-heir", "20200102-never-sent"]
    assert [
        one for one in asked if not restored.takes_back({"alarm_id": one, "status": "retracted"})
    ] == asked[-1:]


def test_a_sample_goes_to_each_destination_and_a_failure_is_named(webhook, mailbox, capsys):
    hook, dead = webhook(), webhook(status=403)
    assert cli.main(["notify", "--test", "--to", hook.url, mailbox.url]) == 0
    assert hook.got[0]["title"] == mailbox[0]["Subject"] == "[stscore] Test message"
    assert cli.main(["notify", "--test", "--to", dead.url, "--to", hook.url]) == 1
    assert len(hook.got) == 2
    assert "destination 1 (JSON) failed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--to URL"),
        ([f"json://127.0.0.1/{SECRET}"], "--to URL"),
        (["--to", f"nosuch://{SECRET}"], "destination 1 is not a URL"),
        (["--to", "json://127.0.0.1/", "--max-age", "2"], "a number and a unit"),
        (["--to", "json://127.0.0.1/", "--page-url", "etna"], "--page-url"),
    ],
)
def test_a_wrong_call_names_its_cause_and_no_secret(capsys, flags, cause):
    assert cli.main(["notify", "--test", *flags]) == 2
    error = capsys.readouterr().err
    assert cause in error
    assert SECRET not in error


def test_commas_inside_a_url_do_not_split_it():
    mail = "mailto://127.0.0.1?from=a@example.org&to=b@example.org,c@example.org"
    assert [one.name for one in parse([f"{mail},json://127.0.0.1/a", mail])] == [
        "destination 1 (E-Mail)",
        "destination 2 (JSON)",
    ]
