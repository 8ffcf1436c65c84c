"""Faults at random moments, under load, for minutes: `make faults`. The name keeps it out of `make test`."""

import random
import signal
import time
from collections import Counter
from itertools import pairwise

import pytest

from deploy.local import throwaway
from detector.events import Withdrawal
from detector.units import DAY
from stream_app import kafka
from stream_app.settings import Settings
from tests.service import scene
from tests.service.rig import Rig, wait_for
from tests.service.rights import NEEDED, GuardedCluster, GuardedKafka, Rights, stranger_in_the_group
from tests.service.saboteur import PLACES
from tests.service.scene import Feeder, assert_equals_replay, assert_stands_as_replay, days
from tests.service.test_path import set_read_only

FAULTS = ["kill", "kill", "kill_all", "terminate", "join", "join", "freeze", "kill_at_the_worst_moment"]
FAULTS += [
    "restart_kafka",
    "restart_postgresql",
    "deny_the_group",
    "deny_a_topic",
    "stranger_takes_the_group",
    "freeze_kafka",
    "make_the_database_read_only",
    "recreate_the_tiles_topic",
    "leave_a_transaction_open",
    "terminate_while_starting",
]
DAYS, SPELL = 1600, 50  # of the stream, and of each part of it that has one fault of the feed


class Mischief:
    """Strikes at workers and servers. `FAULTS` names its methods."""

    def __init__(self, rig, servers, seed):
        self.rig, self.servers, self.rng = rig, servers, random.Random(seed)
        self.rights = Rights(rig, servers[0])
        self.struck = Counter()

    @property
    def workers(self):
        return [worker for worker in self.rig.workers if worker.process.poll() is None]

    def victim(self):
        return self.rng.choice(self.workers)

    def kill(self):
        self.victim().end(signal.SIGKILL)

    def kill_all(self):
        for worker in self.workers:
            worker.end(signal.SIGKILL)

    def terminate(self):
        assert self.victim().end() == 0

    def join(self):
        if len(self.workers) < 3:
            self.rights.worker().ready()

    def freeze(self):
        process = self.victim().process
        process.send_signal(signal.SIGSTOP)
        time.sleep(self.rng.uniform(5, 25))
        process.send_signal(signal.SIGCONT)

    def kill_at_the_worst_moment(self):
        for worker in self.workers:
            assert worker.end() == 0
        places = [place for place in PLACES if place != "recovering"]  # only a restore gets there
        doomed = self.rights.worker(sabotage=["kill", self.rng.choice(places)])
        assert doomed.process.wait(180) == -signal.SIGKILL

    def restart_kafka(self):
        self._restart(self._broker())

    def _broker(self):
        return self.rng.choice(getattr(self.servers[0], "brokers", self.servers[:1]))

    def freeze_kafka(self):
        broker = self._broker()
        broker.freeze()
        time.sleep(self.rng.uniform(5, 25))
        broker.thaw()

    def lose_each_broker(self):
        """The alarms must go on while it is away."""
        for broker in self.servers[0].brokers:
            wait_for(self._is_in_sync, "all replicas to catch up")
            broker.stop(crash=True)
            self.rig.wait_for_progress()
            broker.start()

    def _is_in_sync(self):
        topics = self.rig.admin.list_topics(timeout=60).topics.values()
        return all(len(one.isrs) == 3 for topic in topics for one in topic.partitions.values())

    def make_the_database_read_only(self):
        set_read_only(self.rig.settings.database_url, "on")
        time.sleep(self.rng.uniform(3, 15))
        set_read_only(self.rig.settings.database_url, "off")
        self.rig.engine.dispose()

    def recreate_the_tiles_topic(self):
        self.rig.recreate_topic("tiles")

    def leave_a_transaction_open(self):
        holder = kafka.producer(self.rig.settings, **{"transactional.id": self.rig.settings.monitor})
        holder.init_transactions(60)
        holder.begin_transaction()
        self.rig.send_raw(b"never committed", producer=holder)
        holder.flush(60)
        time.sleep(self.rng.uniform(3, 15))
        holder.abort_transaction(60)

    def terminate_while_starting(self):
        worker = self.rights.worker()
        wait_for(lambda: worker.health()["status"] != "absent", "the worker")
        assert worker.end() == 0

    def restart_postgresql(self):
        self._restart(self.servers[1])

    def _restart(self, server):
        server.stop(crash=self.rng.random() < 0.5)
        time.sleep(self.rng.uniform(0, 5))
        server.start()

    def deny_the_group(self):
        self._deny(NEEDED[0])

    def deny_a_topic(self):
        self._deny(self.rng.choice(NEEDED[1:]))

    def _deny(self, right):
        self.rights.revoke(right)
        time.sleep(self.rng.uniform(3, 15))
        self.rights.grant(right)

    def stranger_takes_the_group(self):
        for worker in self.workers:
            assert worker.end() == 0
        with stranger_in_the_group(self.rig):
            worker = self.rights.worker()
            wait_for(lambda: "another kind of client" in str(worker.health()["problems"]), "a complaint")

    def rebuild(self):
        assert self.rig.call("rebuild", "--from", "2017") == 0

    def play(self, faults):
        for fault in self.rng.sample(faults, len(faults)):
            while len(self.workers) < 2:
                self.rights.worker()
            wait_for(lambda: all(one.health()["status"] != "absent" for one in self.workers), "the workers")
            self.rig.wait_for_progress()
            time.sleep(self.rng.uniform(0, 2))
            print(fault, "at event", self.rig.reading().monitor.accepted, flush=True)
            getattr(self, fault)()
            self.struck[fault] += 1
        self.rights.worker()


def spoil(events, faults, rng, struck):
    """The stream as a feed would deliver it that has one of these faults in every `SPELL` days."""
    delivered = []
    for first in range(0, DAYS, SPELL):
        edges = [first, first + 15, first + 15 + rng.uniform(8, 14), first + 35, first + SPELL]
        before, backlog, live, after = (days(events, *span) for span in pairwise(edges))
        strays = [one._replace(id=f"stray-{one.id}", time=one.time + 365 * DAY) for one in before[-3:]]
        fault = faults[first // SPELL % len(faults)]
        delivered += (
            before
            + {
                "live_before_the_backlog": live[:3] + backlog + live[3:] + after,
                "backlog_newest_first": backlog[::-1] + live + after,
                "gap_filled_later": live + backlog + after,
                "wrong_year": strays + backlog + live + [Withdrawal(one.id) for one in strays] + after,
                "beyond_the_horizon": backlog[::2] + live + after + backlog[1::2],
            }[fault]
        )
        struck[fault] += 1
    return delivered


MENDED_ALONE = ["live_before_the_backlog", "backlog_newest_first", "gap_filled_later", "wrong_year"]
RUNS = {
    "sound feed": ([], FAULTS),
    "three brokers": ([], [*FAULTS, "lose_each_broker"]),
    "gaps and wrong years": (MENDED_ALONE, FAULTS),
    "late events and rebuilds": ([*MENDED_ALONE, "beyond_the_horizon"], [*FAULTS, *["rebuild"] * 3]),
}


@pytest.mark.parametrize(("seed", "run"), list(enumerate(RUNS)))
def test_every_fault_in_a_random_order(
    postgis_server, monitor_name, model, model_path, tmp_path, capsys, seed, run
):
    events, (of_the_feed, faults) = days(scene.stream(DAYS, seed=10 + seed), 0, DAYS), RUNS[run]
    with (
        throwaway.local(GuardedCluster if "lose_each_broker" in faults else GuardedKafka) as broker,
        Rig(Settings(broker.address(), postgis_server.url, monitor_name), model_path, tmp_path) as rig,
    ):
        mischief = Mischief(rig, (broker, postgis_server), seed)
        sent = spoil(events, of_the_feed, mischief.rng, mischief.struck) if of_the_feed else events
        rig.topics()
        mischief.rights.grant(*NEEDED)
        with Feeder(rig, sent):
            mischief.play(faults)
        rig.drain(600)
        if "rebuild" in faults:
            assert rig.rejections()
            mischief.rebuild()
        else:
            assert rig.reading().monitor.accepted == len(sent)
        (assert_stands_as_replay if of_the_feed else assert_equals_replay)(rig, model, events)
        ended = {worker.process.poll() for worker in rig.workers}
        assert ended <= {None, 0, -signal.SIGKILL}, "a worker gave up"
    with capsys.disabled():
        listed = ", ".join(f"{count} {fault}" for fault, count in sorted(mischief.struck.items()))
        print(f"\n{run}: survived {mischief.struck.total()} faults in {len(sent):,} messages: {listed}")
