"""Detects stalls, by timing how long each stage's pending work has stayed at the same position."""

from collections.abc import Mapping
from typing import NamedTuple

from stream_app.service.health.reading import Reading

Share = tuple[str, int | str]  # a unit of work: a stage, with its partition or topic
TRANSACTION, ROUTER, DETECTOR, LEDGER, RELAY = "transaction", "router", "detector", "ledger", "relay"


class Ends(NamedTuple):
    """The end offsets of each events partition. The two differ while a producer's transaction is open."""

    committed: Mapping[int, int]
    written: Mapping[int, int]


def waiting_work(reading: Reading, ends: Ends) -> dict[Share, object]:
    """The position, such as an offset or a batch number, of each share that has work pending."""
    last = reading.monitor.next_batch
    places: dict[Share, object] = {
        (TRANSACTION, at): end for at, end in ends.committed.items() if end < ends.written[at]
    }
    places |= {(DETECTOR, at): batch for at, batch in reading.scanned.items() if batch < last}
    if any(end > reading.routed.get(at, 0) for at, end in ends.committed.items()):
        places[ROUTER, 0] = reading.routed
    if reading.unfolded:
        places[LEDGER, 0] = reading.folded
    if reading.relayed < last:
        places[RELAY, "tiles"] = reading.relayed
    return places | {(RELAY, stream): first for stream, first in reading.first_in_outbox.items()}


class _Wait(NamedTuple):
    place: object
    since: float
    has_worked: bool  # the previous check saw it idle or at another position


class Flow:
    """Compares each check of the pending work with the previous check. Times are in seconds."""

    def __init__(self) -> None:
        self._waits: dict[Share, _Wait] = {}
        self._looked_at: float | None = None

    def note(self, places: Mapping[Share, object], moment: float) -> None:
        """Record the positions at this check."""
        self._waits = {
            share: wait
            if (wait := self._waits.get(share)) and wait.place == place
            else _Wait(place, moment, self._looked_at is not None)
            for share, place in places.items()
        }
        self._looked_at = moment

    def stalled(self, seconds: float) -> set[Share]:
        """The shares that had not moved for more than `seconds` at the last check."""
        moment = self._looked_at or 0
        return {share for share, wait in self._waits.items() if moment - wait.since > seconds}

    def worked_until(self) -> float | None:
        """The latest time at which every share on the path to an alert is known to have worked.

        None if any work has been stuck since the first check, so that a restart cannot hide a stall.
        """
        waits = [wait for share, wait in self._waits.items() if share != (RELAY, "rejected")]
        if not all(wait.has_worked for wait in waits):
            return None
        return min((wait.since for wait in waits), default=self._looked_at)
