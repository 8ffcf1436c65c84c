"""Runs stscore with one fault planted: python -m tests.service.saboteur ACTION PLACE -- worker ..."""

import os
import signal
import sys

from aiokafka.protocol.commit import OffsetCommitRequest

from stream_app.cli import main
from stream_app.service.consumer import inbox
from stream_app.service.publish import lost_alerts, relay
from stream_app.service.router import routing
from stream_app.service.scanner import bookkeeper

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


if __name__ == "__main__":
    split = sys.argv.index("--")
    if sys.argv[1] == "outdate":
        outdate_commits()
    for place in sys.argv[2:split]:
        plant(sys.argv[1], place)
    sys.exit(main(sys.argv[split + 1 :]))
