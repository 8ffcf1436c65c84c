"""Chooses which of a batch's records the registry keeps, and for how long.

Past the horizon, a record can usually be recreated from the event's row in `events`. That row does not show
aliases, twins, or a version that withdrew the event or put it outside the filters. Records with those are
*lasting*: they do not expire.
"""

from typing import NamedTuple

from detector.engine.router import Routed, Router
from detector.events import Withdrawal
from detector.identity import EventRecord


class Entries(NamedTuple):
    """Records to store by name, and the names of the lasting ones."""

    records: dict[str, EventRecord]
    lasting: set[str]


def entries(router: Router, routed: Routed, loaded: set[str]) -> Entries:
    """The rows for `identities`, which held the names in `loaded` before this batch."""
    merges_twins, since = router.model.settings.selection.merge_twins, router.forget_before
    chosen = Entries({}, set())
    for name, record in routed.records.items():
        if len(record.names) > 1:
            lasting = True
        elif record.watched:
            lasting = merges_twins
        else:
            lasting = record.key in routed.events or name in loaded or isinstance(record.version, Withdrawal)
        if lasting:
            chosen.lasting.add(name)
        # Most records of a backfill are past the horizon by the end of their own batch, and need no row.
        if lasting or name in loaded or record.time is None or record.time >= since:
            chosen.records[name] = record
    return chosen
