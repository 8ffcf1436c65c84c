"""Real workers as child processes, and what an outsider sees of them: topics, tables and HTTP."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections import defaultdict
from pathlib import Path

import orjson
import shapely
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import select

from deploy.local.servers import HOST, free_ports
from detector.errors import StscoreError
from detector.units import format_time
from stream_app import cli, kafka, messages, store
from stream_app.service.health.reading import read
from stream_app.store import tables
from stream_app.topics import Topics

ROOT = Path(__file__).parents[2]
TIMES = ("time", "detected_at", "change_time", "recent_since", "notified_at", "last_event_at", "takes_back")


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


def comparable(features):
    """By alert id. The order of different alarms' alerts depends on batching, and is no promise."""
    return {
        feature["id"]: (
            {name: value for name, value in feature["properties"].items() if value is not None},
            shapely.geometry.shape(feature["geometry"]).wkb,
        )
        for feature in features
    }


def shared_out(*workers):
    shares = [worker.health()["partitions"] for worker in workers]
    return all(shares) and sorted(one for share in shares for one in share) == list(
        range(kafka.PARTITIONS["tiles"])
    )


class WorkerProcess:
    def __init__(self, command, environment, log):
        (self.port,) = free_ports(1)
        self._log = log
        with log.open("wb") as output:
            command = [*command, "--http", str(self.port)]
            self.process = subprocess.Popen(command, env=environment, stderr=output, cwd=ROOT)

    @property
    def log(self):
        return self._log.read_text()

    def entries(self, **fields):
        entries = (json.loads(line) for line in self.log.splitlines() if line.endswith("}"))
        return [entry for entry in entries if fields.items() <= entry.items()]

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://{HOST}:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def health(self):
        assert self.process.poll() is None, f"the worker has ended:\n{self.log}"
        try:
            status, body = self.get("/health")
        except OSError:
            return {"status": "absent", "problems": [], "partitions": [], "routing": False}
        assert (status == 200) == (json.loads(body)["status"] == "ok")
        return json.loads(body)

    def ready(self):
        wait_for(lambda: self.health()["status"] == "ok", "a healthy worker")
        return self

    def judges(self, state, cause=None):
        """Waits until this is the monitor's condition, and returns its words."""

        def words():
            found = self.health().get("condition")
            return found and (found["state"], found["cause"]) == (state, cause) and found["words"]

        return wait_for(words, f"the condition {state} ({cause})")

    def is_live(self):
        return self.get("/live")[0] == 200

    def metrics(self):
        """Summed over their labels."""
        totals = defaultdict(float)
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                totals[sample.name.removeprefix("stscore_")] += sample.value
        return dict(totals)

    def end(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)


class Rig(contextlib.AbstractContextManager):
    def __init__(self, settings, model_path, folder):
        self.settings, self.model_path, self._folder = settings, model_path, folder
        self.engine = store.connect(settings.database_url, create=True)
        self._topics = Topics(settings)
        self.producer = kafka.producer(settings, **{"message.timeout.ms": 0})
        self.workers = []
        self.all_sent = False  # by a `Feeder`

    def __exit__(self, *_):
        for worker in self.workers:
            worker.end(signal.SIGKILL)
        self.engine.dispose()
        topics = [self.settings.topic(name) for name in kafka.PARTITIONS]
        for deletion in self.admin.delete_topics(topics, request_timeout=10).values():
            deletion.exception()

    @property
    def admin(self):
        return self._topics.admin

    @property
    def environment(self):
        given = {name: value for name, value in vars(self.settings).items() if value}
        return os.environ | {f"STSCORE_{name.upper()}": value for name, value in given.items()}

    def worker(self, *flags, model=None, sabotage=(), **variables):
        program = ["tests.service.saboteur", *sabotage, "--"] if sabotage else ["stream_app"]
        command = [sys.executable, "-m", *program, "worker", "--model", str(model or self.model_path), *flags]
        log = self._folder / f"{self.settings.monitor}-{len(self.workers)}.log"
        self.workers.append(WorkerProcess(command, self.environment | variables, log))
        return self.workers[-1]

    def command(self, *words):
        command = [sys.executable, "-m", "stream_app", *map(str, words)]
        return subprocess.run(command, env=self.environment, text=True, capture_output=True, cwd=ROOT)

    def call(self, *words):
        """A command in this process, which spares the imports. Returns its exit status."""
        where = ["--database-url", self.settings.database_url, "--monitor", self.settings.monitor]
        return cli.main([*map(str, words), *where])

    def rejections(self):
        return [json.loads(message.value()) for message in self.read("rejected")]

    def topics(self, **partitions):
        kafka.ensure_topics(self.settings, kafka.PARTITIONS | partitions, timeout=60)

    def delete_topic(self, name):
        topic = self.settings.topic(name)
        self.admin.delete_topics([topic])[topic].result()
        wait_for(lambda: topic not in self.admin.list_topics(timeout=10).topics, "the topic to go")
        if name != "tiles":  # its sequence numbers were those of the old topic
            self.producer = kafka.producer(self.settings, **{"message.timeout.ms": 0})

    def recreate_topic(self, name):
        self.delete_topic(name)
        self.topics()

    def send(self, items, size=1, partitions=(0,), producer=None):
        """Arrays of `size` items, dealt out over the partitions."""
        for number, start in enumerate(range(0, len(items), size)):
            batch = [messages.encode(item) for item in items[start : start + size]]
            value = orjson.dumps(batch if size > 1 else batch[0])
            self.send_raw(value, partitions[number % len(partitions)], producer)
        assert (self.producer if producer is None else producer).flush(120) == 0

    def send_raw(self, value, partition=0, producer=None, topic="events"):
        producer = self.producer if producer is None else producer
        while len(producer) > 50_000:
            producer.poll(0.05)
        producer.produce(self.settings.topic(topic), value, partition=partition)

    def reading(self):
        with store.explained(self.engine), self.engine.connect() as connection:
            return read(connection, self.settings.monitor)

    def drained(self):
        try:
            if not (reading := self.reading()).drained:
                return False
            events = self._topics.describe("events")
            ends = self._topics.ends("events", events)
        except StscoreError:
            return False
        is_read = all(end <= reading.routed.get(partition, 0) for partition, end in ends.items())
        return is_read and reading.monitor.events_topic_id in (None, events.id)

    def drain(self, seconds=120):
        deadline = time.monotonic() + seconds
        while not self.drained():
            if time.monotonic() > deadline or all(one.process.poll() is not None for one in self.workers):
                logs = (worker.log[-3000:] for worker in self.workers)
                raise AssertionError("\n".join(["the stream did not drain", *logs]))
            time.sleep(0.1)

    def wait_for_progress(self):
        """Until a batch that is routed after this call has become alarms, or the stream has ended."""

        def reading():
            with contextlib.suppress(StscoreError):
                return self.reading()

        start = wait_for(reading, "the database").monitor.next_batch
        wait_for(
            lambda: ((now := reading()) and now.folded > start) or (self.all_sent and self.drained()),
            "progress",
        )

    def rows(self, name):
        table = getattr(tables, name)
        with self.engine.connect() as connection:
            return connection.execute(select(table).where(table.c.monitor == self.settings.monitor)).all()

    def stored(self, table="alarm_revisions"):
        features = []
        for row in self.rows(table):
            values = row._asdict()
            values |= {name: format_time(values[name]) for name in TIMES if values[name] is not None}
            del values["stored_at"]
            geometry = shapely.geometry.mapping(values.pop("region"))
            features.append(
                {"id": f"{row.alarm_id}:{row.revision}", "geometry": geometry, "properties": values}
            )
        return features

    def consumer(self, topic):
        options = {"group.id": "reader", "enable.auto.commit": False, "fetch.wait.max.ms": 50}
        consumer = Consumer(kafka.client_config(self.settings) | options | {"enable.partition.eof": True})
        consumer.assign([TopicPartition(self.settings.topic(topic), 0, OFFSET_BEGINNING)])
        return consumer

    def read(self, topic):
        found = []
        with contextlib.closing(self.consumer(topic)) as consumer:
            while not (message := consumer.poll(60)).error():
                found.append(message)
        assert message.error().code() == KafkaError._PARTITION_EOF
        return found

    def check_delivery(self):
        """Every stored revision is on the topic, in order, and a repeat is the same. Returns the repeats."""
        first, latest, repeats = {}, defaultdict(int), 0
        for message in self.read("alerts"):
            feature = json.loads(message.value())
            alarm_id, revision = feature["properties"]["alarm_id"], feature["properties"]["revision"]
            assert message.key().decode() == alarm_id
            assert dict(message.headers())["ce_id"].decode() == feature["id"] == f"{alarm_id}:{revision}"
            if feature["id"] in first:
                assert feature == first[feature["id"]]
                repeats += 1
            else:
                assert revision == latest[alarm_id] + 1
                first[feature["id"]], latest[alarm_id] = feature, revision
        assert comparable(first.values()) == comparable(self.stored())
        assert {row.alarm_id: row.revision for row in self.rows("alarms")} == latest
        return repeats
