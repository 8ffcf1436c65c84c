"""Faults at random moments, under load, for minutes: `make faults`. The name keeps it out of `make test`."""

import random
import signal
import time

import pytest

from tests.service import scene
from tests.service.rig import wait_for
from tests.service.saboteur import PLACES
from tests.service.scene import Feeder, assert_equals_replay


class Mischief:
    def __init__(self, rig, servers, seed):
        self.rig, self.servers, self.rng = rig, servers, random.Random(seed)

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
            self.rig.worker().ready()

    def freeze(self):
        process = self.victim().process
        process.send_signal(signal.SIGSTOP)
        time.sleep(self.rng.uniform(5, 25))
        process.send_signal(signal.SIGCONT)

    def kill_at_the_worst_moment(self):
        for worker in self.workers:
            assert worker.end() == 0
        doomed = self.rig.worker(sabotage=["kill", self.rng.choice(list(PLACES))])
        assert doomed.process.wait(180) == -signal.SIGKILL

    def restart_kafka(self):
        self._restart(self.servers[0])

    def restart_postgresql(self):
        self._restart(self.servers[1])

    def _restart(self, server):
        server.stop(crash=self.rng.random() < 0.5)
        time.sleep(self.rng.uniform(0, 5))
        server.start()

    def play(self):
        faults = [self.kill, self.kill, self.kill_all, self.terminate, self.join, self.join, self.freeze]
        faults += [self.kill_at_the_worst_moment, self.restart_kafka, self.restart_postgresql]
        for fault in self.rng.sample(faults, len(faults)):
            while len(self.workers) < 2:
                self.rig.worker()
            wait_for(lambda: all(one.health()["status"] != "absent" for one in self.workers), "the workers")
            self.rig.wait_for_progress()
            time.sleep(self.rng.uniform(0, 2))
            print(fault.__name__, "at event", self.rig.reading().monitor.accepted, flush=True)
            fault()
        self.rig.worker()


@pytest.mark.parametrize("seed", range(3))
def test_every_fault_in_a_random_order(own_rig, kafka_server, postgis_server, model, seed):
    events = scene.stream(days=1100, seed=10 + seed)
    own_rig.topics()
    with Feeder(own_rig, events):
        Mischief(own_rig, (kafka_server, postgis_server), seed).play()
    own_rig.drain(600)
    assert_equals_replay(own_rig, model, events)
    assert own_rig.reading().monitor.accepted == len(events)
    ended = {worker.process.poll() for worker in own_rig.workers}
    assert ended <= {None, 0, -signal.SIGKILL}, "a worker gave up"
