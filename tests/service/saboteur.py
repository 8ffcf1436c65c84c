"""Runs stscore with one fault planted: python -m tests.service.saboteur ACTION PLACE -- worker ...

Any of `MISHAPS` may stand beside those, or in their place.
"""

import os
import signal
import sys

from aiokafka.protocol.commit import OffsetCommitRequest

from detector.units import SECOND
from stream_app.cli import main
from stream_app.service import worker
from stream_app.service.consumer import inbox
from stream_app.service.health import probe, status
from stream_app.service.publish import lost_alerts, relay
from stream_app.service.router import routing
from stream_app.service.scanner import bookkeeper
from stream_app.store import condition

# The fault strikes just after this function, the first time that its arguments pass the test.
PLACES = {
    "routing": (routing, "store_batch", lambda _, monitor, number, batch, partitions: batch.changes),
    "detecting": (bookkeeper, "add_alerts", lambda _, monitor, features: features),
    "publishing": (relay.OutboxRelay, "_publish", lambda _, producer, rows: rows),
    "recovering": (lost_alerts, "add_alerts", lambda _, monitor, features: features),
    "agent": (inbox.Inbox, "put", lambda _, fetches: any(one.records for one in fetches)),
}


def own_up():
    """In one write. `print` makes two, and another thread's log line can come between them."""
    os.write(sys.stderr.fileno(), b'{"message": "sabotage"}\n')


def strike(action):
    own_up()
    if action == "raise":
        raise RuntimeError("sabotage")
    os.kill(os.getpid(), {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[action])


def plant(action, place):
    owner, name, applies = PLACES[place]
    original = getattr(owner, name)

    def faulty(*arguments):
        due = applies(*arguments)
        result = None if due and place == "agent" else original(*arguments)  # the agent loses its records
        if due:
            setattr(owner, name, original)
            strike(action)
        return result

    setattr(owner, name, faulty)


def outdate_commits():
    """As if a rebalance overtook every commit to the consumer group."""
    original = OffsetCommitRequest.__init__

    def outdated(self, group, generation, *rest):
        own_up()
        original(self, group, generation + 1000, *rest)

    OffsetCommitRequest.__init__ = outdated


def hurry():
    """Judge in seconds what takes minutes."""
    probe.Probe.idle_seconds, probe.REPORT_SECONDS = 0.2, 0.5
    probe.STALL_SECONDS = status.STALL_SECONDS = 3
    status.IDLE_SECONDS, condition.UNCONFIRMED = 2, 4 * SECOND


def starve():
    """As if the consumer stalled in silence: nothing reaches the stages."""
    inbox.Inbox.put = lambda *_: None


def compile_for_ever():
    def busy(_):
        own_up()
        while True:
            sum(range(10_000))

    worker.warm_up = busy


MISHAPS = {"outdate": outdate_commits, "hurry": hurry, "starve": starve, "compile": compile_for_ever}

if __name__ == "__main__":
    split = sys.argv.index("--")
    for word in sys.argv[1:split]:
        if word in MISHAPS:
            MISHAPS[word]()
        elif word in PLACES:
            plant(sys.argv[1], word)
    sys.exit(main(sys.argv[split + 1 :]))
