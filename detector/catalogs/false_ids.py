"""Finds ids that distinct events share, which would otherwise replace one another as versions."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from detector.catalogs.problems import Rows, counted, shown
from detector.events import Event
from detector.identity import names, repeated
from detector.units import DAY, HOUR, SECOND

# What agencies write for an event that has no id yet: 0, -1, 9999999, 2024p000000, TBD and the like.
_PLACEHOLDER = re.compile(
    r"0+|-\d+|9{2,}|.*\D(?:0{6,}|9{6,})|\D{1,12}(?:0{4,}|9{4,})|\W+|x{2,}|(?:no|not|sin)[ _]?[a-z]+"
    r"|tb[acd]|pending|missing|undefined|unassigned|temp|tmp|new|auto|manual|dummy|nil|s/n",
    re.IGNORECASE,
)
_RELOCATION_TIME, _RELOCATION_DEGREES = 60 * SECOND, 1  # a new location seldom moves an origin further
_SAME_ORIGIN_TIME = 10 * SECOND  # rows that share a false id are still one earthquake if this close


class _Row(NamedTuple):
    event: Event
    file: Rows
    at: int


def _degrees(one: Event, other: Event) -> float:
    return max(abs(one.latitude - other.latitude), abs((one.longitude - other.longitude + 180) % 360 - 180))


def _is_placeholder(name: str, events: list[Event], ids: set[str | None]) -> bool:
    """0 and 99 are also ordinary ids, where events are numbered in turn and the rows are close in time."""
    is_in_turn = name.isdecimal() and str(abs(int(name) - 1)) in ids
    return bool(_PLACEHOLDER.fullmatch(name)) and not (is_in_turn and events[-1].time - events[0].time < HOUR)


def _is_shared(name: str, events: list[Event], ids: set[str | None], seismic: bool) -> bool:
    """Whether the events of one id, in time order, differ by more than revisions would explain."""
    steps = [(later.time - earlier.time, _degrees(earlier, later)) for earlier, later in pairwise(events)]
    if _is_placeholder(name, events, ids):
        furthest = _RELOCATION_DEGREES if seismic else 0
        return any(gap > _RELOCATION_TIME or degrees > furthest for gap, degrees in steps)
    if not seismic:
        return False
    if len({event.updated for event in events}) > 1:  # dated versions may correct a wrong date, but only once
        return sum(gap > DAY and degrees > 0 for gap, degrees in steps) > 1
    # At the very same position, a shift of some hours is a corrected time zone.
    return any(
        gap > (_RELOCATION_TIME if degrees > _RELOCATION_DEGREES else HOUR if degrees else DAY)
        for gap, degrees in steps
    )


def _rename(sharers: list[_Row], seismic: bool) -> None:
    """Takes the id from each row. Versions of one earthquake get a common id, made from the first one."""
    origins: list[list[_Row]] = []
    for row in sharers:
        first = origins[-1][0].event if origins and seismic and not row.file.interval_days else None
        if (
            first
            and row.event.time - first.time <= _SAME_ORIGIN_TIME
            and _degrees(first, row.event) <= _RELOCATION_DEGREES
        ):
            origins[-1].append(row)
        else:
            origins.append([row])
    for versions in origins:
        name = names(versions[0].event._replace(id=None))[0] if len(versions) > 1 else None
        for event, file, at in versions:
            file.items[at] = event._replace(id=name)


def drop_shared_ids(parts: Sequence[Rows], seismic: bool) -> list[str]:
    """Changes the items, and returns warnings. Of incidents, only placeholders are dropped here."""
    shared = repeated(item.id for rows in parts for item in rows.items if item.id)
    by_id: dict[str, list[_Row]] = defaultdict(list)
    withdrawn = set()
    ids = {item.id for rows in parts for item in rows.items} if shared else set()
    for rows in parts if shared else ():
        for at, item in enumerate(rows.items):
            if item.id and item.id in shared:
                if isinstance(item, Event):
                    by_id[item.id].append(_Row(item, rows, at))
                else:
                    withdrawn.add(item.id)
    false_ids = []
    for name, sharers in by_id.items():
        sharers.sort(key=lambda row: row.event.time)
        if name not in withdrawn and _is_shared(name, [row.event for row in sharers], ids, seismic):
            false_ids.append(name)
            _rename(sharers, seismic)
    if not false_ids:
        return []
    others = f" or {counted(len(false_ids) - 1, 'other')}" if len(false_ids) > 1 else ""
    sharing = counted(sum(len(by_id[name]) for name in false_ids), "row")
    return [
        f"{sharing} share the id {shown(false_ids[0])}{others}, but are too far apart to be versions of one "
        "event, so they were kept as separate events without it. "
        "If the column holds no event ids, give --columns id="
    ]
