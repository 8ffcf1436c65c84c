"""Keeps the messages that came after the horizon, until `stscore rebuild` applies them."""

from collections import ChainMap
from collections.abc import Sequence

from detector.engine.router import Routed
from detector.events import Event
from detector.identity import EventRecord, Item, join, names

ADVICE = "It is kept, and `stscore rebuild` takes it up"


def keep_overdue(
    items: Sequence[Item], routed: Routed, registry: dict[str, EventRecord], kept: dict[str, EventRecord]
) -> dict[str, EventRecord | None]:
    """Work out a batch's changes to the `overdue` table. `kept` holds that table's records of these items.

    - A refused item that is its event's newest version is added.
    - A refused item that adds nothing to the table counts as a repeat in `routed`, and is not reported again.
    - An accepted item removes the version in the table that it supersedes.
    """
    changes: dict[str, EventRecord | None] = {}
    reasons, routed.refused = dict(routed.refused), []
    for index in range(len(items)) if kept else reasons:
        item = items[index]
        waiting = [kept[name] for name in names(item) if name in kept]
        if index in reasons:
            record, former = join(item, ChainMap(kept, registry))
            if any(record.version is one.version for one in waiting):
                routed.outcomes[index] = "repeated"
                continue
            routed.refused.append((index, f"{reasons[index]}. {ADVICE}"))
            own = record.version.time if isinstance(record.version, Event) else None
            time = max(time for time in (own, *(one.time for one in former)) if time is not None)
            fresh = dict.fromkeys(record.names, record._replace(time=time))
            kept |= fresh
            changes |= fresh
        elif waiting and join(item, kept)[0].version is item:
            for name in {name for one in waiting for name in one.names}:
                kept.pop(name, None)
                changes[name] = None
    return changes
