"""`stscore notify` between Apache Kafka and stand-ins: as a process, and its couriers as threads."""

import base64
import json
import re
import shutil
import signal
import subprocess
import threading
import urllib.error
import urllib.request
import uuid
from contextlib import closing, contextmanager
from datetime import time

import pytest
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.cimpl import NewPartitions
from sqlalchemy import make_url, text

from deploy.local.servers import free_ports
from detector.units import DAY, HOUR
from stream_app import kafka, store
from stream_app.notify import alerts_topic, board, courier
from stream_app.notify.copies import Copies
from stream_app.notify.destination import Destination
from stream_app.notify.letters import Letters
from stream_app.notify.progress import Progress
from stream_app.notify.subscriptions import DigestHour, Interest, Subscription
from stream_app.settings import Settings
from stream_app.store import schema, tables
from stream_app.store.writes import now
from tests.notify.alerts import alert, merged, shock
from tests.notify.stand_ins import SECRET, MailServer, Ntfy, PagerDuty, Switch, Webhook
from tests.page import scene
from tests.page.tools import STSCORE
from tests.service.rig import Rig, wait_for


@pytest.fixture
def rig(broker, monitor_name, tmp_path, start):
    with Rig(Settings(broker, f"sqlite:///{tmp_path / 'stscore.db'}", monitor_name), None, tmp_path) as made:
        kafka.ensure_topics(made.settings, {"alerts": 1}, timeout=60)
        yield made


@pytest.fixture
def notify(rig, tmp_path):
    started = []

    def launch(*flags, **variables):
        with (tmp_path / "log").open("a") as log:
            command = [*STSCORE, "notify", *flags]
            started.append(subprocess.Popen(command, env=rig.environment | variables, stderr=log))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def couriers(rig, monkeypatch):
    """Runs them for URLs or subscriptions, and gives their board."""
    for name in ("POLL_SECONDS", "FIRST_RETRY_SECONDS", "SLOWEST_RETRY_SECONDS"):
        monkeypatch.setattr(courier, name, 0.05)

    @contextmanager
    def running(*given, engine=None):
        chosen = [subscribed(one, at) if isinstance(one, str) else one for at, one in enumerate(given, 1)]
        shown, copies = board.Board(rig.settings, chosen), Copies(engine, rig.settings.monitor)
        depot = courier.Depot(rig.settings, Letters("etna", "http://e/"), None, shown, copies, engine)
        stopping, jobs = threading.Event(), [courier.Courier(depot, tally).run for tally in shown.tallies]
        threads = [threading.Thread(target=job, args=[stopping]) for job in jobs]
        for thread in threads:
            thread.start()
        try:
            yield shown
        finally:
            stopping.set()
            for thread in threads:
                thread.join()
            copies.write()

    return running


def subscribed(url, number=1, severity="info", **options):
    return Subscription(Destination(url, number), (Interest(severity),), **options)


def publish(rig, *alerts, partition=0):
    for one in alerts:
        rig.send_raw(one if isinstance(one, str) else json.dumps(one), partition, topic="alerts")
    assert rig.producer.flush(60) == 0


def group(rig, url):
    return f"{rig.settings.monitor}.notify.{Destination(url, 1).key}"


def commit(rig, url, offset, metadata):
    """Returns what Kafka then has."""
    with closing(Consumer(kafka.client_config(rig.settings) | {"group.id": group(rig, url)})) as consumer:
        position = TopicPartition(rig.settings.topic("alerts"), 0, offset, metadata)
        consumer.commit(offsets=[position], asynchronous=False)
        return consumer.committed([position], timeout=30)[0]


def expire(rig, url):
    """As the broker does with a group that has been empty for `offsets.retention.minutes`."""
    for deletion in rig.admin.delete_consumer_groups([group(rig, url)], request_timeout=30).values():
        deletion.result()


def get(port, path):
    try:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def test_news_and_its_retraction_reach_everyone_although_one_destination_is_dead(
    rig, notify, start, tmp_path
):
    hook, dead, mail, switch = start(Webhook()), start(Webhook(500)), start(MailServer()), start(Switch())
    first_release, (port,) = alert("c"), free_ports(1)
    for name in ("notify", "reason", "summary", "longitude", "latitude", "severity", "rules", "zones"):
        del first_release["properties"][name]
    publish(
        rig,
        *(alert("old", age=3 * DAY), alert("a"), alert("a", 2, "updated"), alert("a"), "no alert"),
        *(alert("a", 3, "updated", notify=True, reason="surge"), alert("old", 2, "retracted")),
        *(alert("a", 4, "retracted"), first_release, alert("c", 2, "closed"), alert("z")),
        *(alert(one, 5, "updated", reason="corrected", shock=(now(), 6.8)) for one in ("old", "z")),
    )
    wanted = [("a", "new"), ("a", "surge"), ("a", "retracted"), ("c", "new"), ("c", "ended"), ("z", "new")]
    wanted.append(("z", "corrected"))
    flags = "--max-age", "2d", "--page-url", "https://example.org/etna/", "--http", str(port)
    urls = f"{dead.url}, {hook.url} {mail.url}"
    process = notify(*flags, STSCORE_NOTIFY_TO=urls, STSCORE_NOTIFY_PING=switch.url, no_proxy="127.0.0.1")
    wait_for(lambda: len(hook.got) >= 7 and dead.tries >= 2, "the messages")
    assert hook.told == wanted
    assert hook.got[0]["message"].startswith("10 km NE of Ridgecrest, California: new activity since ")
    status, health = get(port, "/health")
    assert (status, json.loads(health)["can_deliver"]) == (503, False)
    assert re.search(r'notify_failing\{[^}]*"destination 1 \(JSON\)"\} 1', get(port, "/metrics")[1])
    dead.status = None
    wait_for(lambda: len(dead.got) >= 7 and len(mail.got) >= 7 and switch.got, "the retries, and a ping")
    assert mail.got[1]["Subject"].startswith(f"[{rig.settings.monitor}] Surge: ")
    assert "https://example.org/etna/#alarm=a&revision=3" in mail.got[1].get_body(["plain"]).get_content()
    assert get(port, "/health")[0] == 200
    process.terminate()
    assert process.wait(30) == 0
    assert dead.told == hook.told == wanted
    log = (tmp_path / "log").read_text()
    assert re.search(r"destination 1 \(JSON\) failed: [^;]*error=500", log)
    assert "skipped a:1 for destination 2 (JSON): it is a repeat" in log
    assert SECRET not in log + health


def test_a_kill_loses_nothing_and_repeats_only_the_message_in_flight(rig, notify, start):
    hook = start(Webhook())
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
    wait_for(lambda: ("a", "retracted") in hook.told, "the rest")
    assert [alarm_id for alarm_id, _ in hook.told] == ["a", "b", "c", "c", "d", "a"]


def test_a_bad_recipient_holds_up_nobody_and_is_reported_once(rig, couriers, start):
    ntfy, hook, pager = start(Ntfy()), start(Webhook()), start(PagerDuty())
    ntfy.refusing = {"locked": 403, "busy": 503}
    urls = f"{ntfy.url}/duty/locked/busy", hook.url, subscribed(pager.url, 3, "critical")
    publish(rig, alert("a"), alert("b"))
    with couriers(*urls) as shown:
        wait_for(lambda: len(hook.got) == 3 and pager.open and shown.tallies[1].refused == 2, "the report")
        wait_for(lambda: len(ntfy.got) == 2 and shown.tallies[2].retried, "the alerts")
        assert [one.partition(" failed: ")[0] for one in shown.health()["problems"]] == [
            f"recipient {number} of destination 1 (ntfy)" for number in (2, 3)
        ]
        assert shown.can_deliver()
    del ntfy.refusing["busy"]
    publish(rig, alert("c"))
    with couriers(*urls) as shown:
        wait_for(lambda: shown.tallies[1].refused, "another refusal")
        ntfy.refusing = {}
        publish(rig, alert("d"))
        wait_for(lambda: len(ntfy.got) == 9 and len(hook.told) == 4 and not pager.open, "the recovery")
        wait_for(lambda: shown.health()["status"] == "ok", "health")
    assert [ntfy.alarms(topic) for topic in ("duty", "busy", "locked")] == [[*"abcd"], [*"abcd"], ["d"]]
    assert [one["topic"] for one in ntfy.got if "refused 3 earlier messages" in one["message"]] == ["locked"]
    reports = [title for title in hook.titles if not title.startswith("New alarm")]
    assert (reports, len(pager.pages)) == (["Messages do not reach recipient 2 of destination 1 (ntfy)"], 1)


def test_a_long_outage_is_reported_and_stops_the_pings(rig, couriers, start, monkeypatch):
    monkeypatch.setattr(courier, "LONG_OUTAGE_SECONDS", 0)
    dead, hook = start(Webhook(503)), start(Webhook())
    publish(rig, alert("a"))
    with couriers(dead.url, hook.url) as shown:
        wait_for(lambda: len(hook.got) == 2 and dead.tries > 3, "the report")
        assert not shown.can_deliver()
        dead.status = None
        wait_for(shown.can_deliver, "the recovery")
    assert (dead.told, len(hook.got)) == ([("a", "new")], 2)
    assert any("error=503. Its messages wait" in one["message"] for one in hook.got)


def test_nothing_can_be_delivered_while_kafka_is_away(start, monkeypatch):
    monkeypatch.setattr(board, "PROBE_SECONDS", 0.1)
    shown = board.Board(Settings(f"127.0.0.1:{free_ports(1)[0]}"), [subscribed(start(Webhook()).url)])
    assert not shown.can_deliver()
    shown.tallies[0].last_step, stopping = board.time.monotonic(), threading.Event()
    assert shown.can_deliver()
    threading.Thread(target=shown.watch_kafka, args=[stopping]).start()
    try:
        wait_for(lambda: not shown.can_deliver(), "the probe")
    finally:
        stopping.set()
    assert shown.health()["problems"][0].startswith("stscore.alerts cannot be read: ")


def test_each_recipient_goes_on_from_the_released_progress_and_a_reused_number_is_no_repeat(
    rig, couriers, start
):
    ntfy = start(Ntfy())
    url = f"{ntfy.url}/duty/chief"
    publish(rig, shock("a", 1, 6.4), shock("a", 2, 7.1), shock("a", 1, 6.4), shock("a", 2, 7.8), alert("z"))
    commit(rig, url, 2, '[1,{"a":2},"","watching"]')
    with couriers(url):
        wait_for(lambda: sum("#alarm=z" in one["message"] for one in ntfy.got) == 2, "the last alert")
    assert ntfy.alarms("duty") == ntfy.alarms("chief") == ["a", "z"]
    assert "M7.8 shock" in ntfy.got[0]["title"]


@pytest.mark.parametrize("copy", ["file", "table"])
def test_offsets_that_kafka_forgot_and_a_changed_filter_bring_no_old_news(
    rig, couriers, start, request, tmp_path, copy
):
    hook, engine = start(Webhook()), None
    if copy == "table":
        schema.upgrade(engine := store.connect(request.getfixturevalue("postgis_url")))
    publish(rig, alert("lesser"), shock("a", 1, 6.4))
    with couriers(subscribed(hook.url, severity="critical"), engine=engine):
        wait_for(lambda: hook.got, "the shock")
    expire(rig, hook.url)
    if copy == "table":
        shutil.rmtree(tmp_path / "state")
    publish(rig, alert("meanwhile"), alert("lesser", 2, "closed"), alert("a", 2, "closed"))
    with couriers(hook.url, engine=engine):
        wait_for(lambda: ("a", "ended") in hook.told, "what came meanwhile")
    assert hook.told == [("a", "main_shock"), ("meanwhile", "new"), ("a", "ended")]


@pytest.mark.slow
def test_a_copy_skips_nothing_of_a_topic_that_was_made_anew(rig, couriers, start):
    hook, topic = start(Webhook()), rig.settings.topic("alerts")
    publish(rig, alert("a"), alert("b"))
    with couriers(hook.url):
        wait_for(lambda: len(hook.got) == 2, "the first alerts")
    expire(rig, hook.url)
    rig.admin.delete_topics([topic])[topic].result()
    wait_for(lambda: topic not in rig.admin.list_topics(timeout=30).topics, "the deletion")
    kafka.ensure_topics(rig.settings, {"alerts": 1}, timeout=60)
    rig.producer = kafka.producer(rig.settings)
    publish(rig, alert("c"), alert("d"), alert("e"))
    with couriers(hook.url):
        wait_for(lambda: ("e", "new") in hook.told, "the new topic's alerts")
    assert [name for name, _ in hook.told] == [*"abcde"]


@pytest.mark.slow
def test_alerts_go_out_with_a_role_that_may_only_read(rig, couriers, start, postgis_url, caplog):
    hook, role, owner = start(Webhook()), f"reader_{uuid.uuid4().hex[:8]}", store.connect(postgis_url)
    schema.upgrade(owner)
    with owner.begin() as connection:
        connection.execute(text(f"CREATE ROLE {role} LOGIN PASSWORD '{SECRET}' IN ROLE pg_read_all_data"))
    reader = store.connect(make_url(postgis_url).set(username=role, password=SECRET).render_as_string(False))
    try:
        publish(rig, alert("a"))
        with couriers(hook.url, engine=reader):
            wait_for(lambda: hook.got, "the alert")
    finally:
        reader.dispose()
        with owner.begin() as connection:
            connection.execute(text(f"DROP ROLE {role}"))
    assert re.search("not copied to the table deliveries: .*permission denied", caplog.text)


@pytest.mark.slow
def test_an_end_reaches_those_told_of_an_alarm_that_merged_in_another_partition(rig, couriers, start):
    pager = start(PagerDuty())
    rig.admin.create_partitions([NewPartitions(topic := rig.settings.topic("alerts"), 2)])[topic].result()
    rig.producer = kafka.producer(rig.settings)
    publish(rig, shock("a", 1, 7.1), merged("a", 2, "b"), shock("z", 1, 7.1), partition=1)
    with couriers(pager.url):
        wait_for(lambda: len(pager.open) == 2, "the pages")
        publish(rig, alert("b", 5, "closed"))
        wait_for(lambda: list(pager.open) == ["etna/alarm/z"], "the end")


def test_a_digest_that_is_overdue_is_sent_once_across_a_restart(rig, couriers, start):
    hook = start(Webhook())
    daily = subscribed(hook.url, digest=DigestHour(time((now() // HOUR + 12) % 24)))
    engine = scene.fill(rig.settings.database_url, [alert("a")], monitor=rig.settings.monitor)
    commit(rig, hook.url, 0, Progress(digest_end=now() - 3 * DAY).to_metadata())
    with couriers(daily, engine=engine):
        wait_for(lambda: hook.got, "the digest")
    with couriers(daily, engine=engine):
        for count, name in enumerate("bc", 2):
            publish(rig, alert(name))
            wait_for(lambda count=count: len(hook.got) >= count, "an alert")
    assert [title.partition(":")[0] for title in hook.titles] == ["Daily digest", "New alarm", "New alarm"]
    assert "1 open alarm" in hook.titles[0]


@pytest.mark.slow
def test_a_rules_file_a_digest_and_pictures_work_in_the_process(rig, notify, start, tmp_path):
    everything, caldera = start(Webhook()), start(Webhook())
    settings = {"timezone": "Asia/Tokyo"}
    scene.fill(rig.settings.database_url, monitor=rig.settings.monitor, settings=settings)
    (tmp_path / "rules.toml").write_text(
        '[[zone]]\nname = "caldera"\ncentre = [40.83, 14.14]\nradius = "20km"\n'
        '[[destination]]\nname = "volcano"\nurl_env = "VOLCANO"\nzones = ["caldera"]\ndigest = "off"\n'
    )
    commit(rig, everything.url, 0, Progress(digest_end=now() - 3 * DAY).to_metadata())
    hour = f"{(now() // HOUR + 21) % 24}:00"
    notify("--to", everything.url, "--rules", tmp_path / "rules.toml", "--digest", hour, VOLCANO=caldera.url)
    wait_for(lambda: everything.got, "the digest")
    assert " JST to " in everything.got[0]["message"]
    stored = scene.LATEST[scene.OPEN]
    stored = stored | {"properties": stored["properties"] | {"notify": True}}

    def has_pictures():
        """The first may come before they can be drawn in time."""
        stored["properties"]["summary"] += "."
        count = len(everything.got)
        publish(rig, stored)
        return wait_for(lambda: everything.got[count:], "the alert")[0]["attachments"]

    assert [base64.b64decode(one["base64"])[:4] for one in wait_for(has_pictures, "pictures")] == [
        b"\x89PNG"
    ] * 2
    publish(rig, alert("unstored", zones=("caldera",)))
    wait_for(lambda: caldera.got, "the zone's alert")
    assert (caldera.told, caldera.got[0]["attachments"], len(caldera.got)) == ([("unstored", "new")], [], 1)


@pytest.mark.slow
def test_a_monitor_that_stops_is_told_once_and_so_is_its_return(rig, notify, start):
    hook, engine = start(Webhook()), scene.fill(rig.settings.database_url, [], monitor=rig.settings.monitor)

    def beat(time):
        with engine.begin() as connection:
            connection.execute(tables.monitors.update().values(heartbeat=time))
        engine.dispose()

    beat(now() - HOUR)
    process, standby = notify("--to", hook.url), notify("--to", hook.url)
    wait_for(lambda: hook.got, "word that it has stopped")
    process.terminate()
    standby.terminate()
    assert (process.wait(30), standby.wait(30)) == (0, 0)
    beat(now() + HOUR)
    notify("--to", hook.url)
    wait_for(lambda: len(hook.got) == 2, "word that it is back")
    assert [one["type"] for one in hook.got] == ["failure", "success"]
    assert hook.titles == ["Monitor has stopped", "Monitor is watching again"]


@pytest.mark.parametrize("count", [2, 3])  # the new topic ends at the old offset, or beyond it
def test_an_alerts_topic_that_is_created_again_is_read_from_its_start(
    rig, couriers, start, monkeypatch, count
):
    monkeypatch.setattr(alerts_topic, "CHECK_SECONDS", 1)
    hook, names = start(Webhook()), [f"new{at}" for at in range(count)]
    with couriers(hook.url):
        publish(rig, alert("old0"), alert("old1"))
        wait_for(lambda: len(hook.got) == 2, "the first alerts")
        rig.recreate_topic("alerts")
        publish(rig, *map(alert, names))
        wait_for(lambda: (names[-1], "new") in hook.told, "the last alert")
    assert [name for name, _ in hook.told] == ["old0", "old1", *names]


def test_recipients_hear_when_the_alerts_cannot_be_read_even_without_a_database(
    rig, couriers, start, monkeypatch
):
    monkeypatch.setattr(board, "PROBE_SECONDS", 0.5)
    monkeypatch.setattr(board, "CUT_OFF_SECONDS", 1)
    hook, stopping = start(Webhook()), threading.Event()
    with couriers(hook.url) as shown:
        threading.Thread(target=shown.watch_kafka, args=[stopping], daemon=True).start()
        wait_for(shown.can_deliver, "the courier")
        rig.delete_topic("alerts")
        wait_for(lambda: hook.got, "word of it")
        rig.topics()
        wait_for(lambda: len(hook.got) == 2, "word that it is over")
        stopping.set()
    assert hook.titles == ["Monitor has gone blind", "Monitor is watching again"]


def test_progress_fits_an_offset_and_still_retracts_what_it_forgot(rig):
    progress, ids = Progress(), [f"{20190000 + day}-0ba8ad1b44" for day in range(1000)]
    for alarm_id in ids:
        progress.note_sent({"alarm_id": alarm_id, "revision": 1})
    progress.note_passed({"alarm_id": ids[-1], "status": "merged", "merged_into": "20200101-heir"})
    stored = commit(rig, "json://127.0.0.1/", 0, progress.to_metadata())
    restored = Progress.from_metadata(stored.offset, stored.metadata)
    assert restored == progress
    asked = [*ids, "20200101-heir", "20200102-never-sent"]
    assert [
        one for one in asked if not restored.takes_back({"alarm_id": one, "status": "retracted"})
    ] == asked[-1:]
