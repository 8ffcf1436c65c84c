"""Puts the rows of files in the order in which to send them."""

import heapq
import math
from collections import defaultdict
from operator import attrgetter, itemgetter

from detector.catalogs.options import Options
from detector.catalogs.problems import Item
from detector.events import Event
from detector.identity import EventRecord, join, names, part_contested


def in_sending_order(items: list[Item], options: Options) -> list[Item]:
    """Sort events by time, keeping all versions of an event together and in the files' order.

    As in `replay`, an event's final version decides whether it is between --start and --end.
    """
    alone, contested = part_contested(items)
    registry: dict[str, EventRecord] = {}
    for item in contested:
        record, _ = join(item, registry)
        registry.update(dict.fromkeys(record.names, record))
    versions: dict[str, list[Item]] = defaultdict(list)
    for item in contested:
        versions[registry[names(item)[0]].key].append(item)
    timed: list[tuple[float, Item]] = []
    for key, group in versions.items():
        known = (
            version for version in (registry[key].version, *reversed(group)) if isinstance(version, Event)
        )
        event = next(known, None)
        if event is None:  # a lone withdrawal goes first, before the clock advances
            timed += [(-math.inf, item) for item in group]
        elif options.spans(event.time):
            timed += [(event.time, item) for item in group]
    timed.sort(key=itemgetter(0))
    alone.sort(key=attrgetter("time"))
    single = ((event.time, event) for event in alone if options.spans(event.time))
    return [item for _, item in heapq.merge(timed, single, key=itemgetter(0))]
