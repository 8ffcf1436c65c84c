"""Whether work moves: for each share of it, how long it has waited in one place."""

from collections.abc import Mapping
from typing import NamedTuple

from stream_app.service.health.reading import Reading

Share = tuple[str, int | str]  # a stage, with its partition or its stream
TRANSACTION, ROUTER, DETECTOR, LEDGER, RELAY = "transaction", "router", "detector", "ledger", "relay"


class Ends(NamedTuple):
    """The end of each events partition. They differ while a producer's transaction is open."""

    committed: Mapping[int, int]
    written: Mapping[int, int]


def waiting_work(reading: Reading, ends: Ends) -> dict[Share, object]:
    """The shares that have work, each with the place that it has reached."""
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
    has_worked: bool  # it was seen idle, or somewhere else, just before


class Flow:
    """Compares each look at the waiting work with the one before. Times are in seconds."""

    def __init__(self) -> None:
        self._waits: dict[Share, _Wait] = {}
        self._looked_at: float | None = None

    def note(self, places: Mapping[Share, object], moment: float) -> None:
        """Take another look."""
        self._waits = {
            share: wait
            if (wait := self._waits.get(share)) and wait.place == place
            else _Wait(place, moment, self._looked_at is not None)
            for share, place in places.items()
        }
        self._looked_at = moment

    def stalled(self, seconds: float) -> set[Share]:
        """The shares that had waited for longer than this at the last look."""
        moment = self._looked_at or 0
        return {share for share, wait in self._waits.items() if moment - wait.since > seconds}

    def worked_until(self) -> float | None:
        """The latest time up to which every share on the way to an alert is known to have worked.

        Work that has waited ever since the first look proves nothing, so a restart cannot hide a stall.
        """
        waits = [wait for share, wait in self._waits.items() if share != (RELAY, "rejected")]
        if not all(wait.has_worked for wait in waits):
            return None
        return min((wait.since for wait in waits), default=self._looked_at)
