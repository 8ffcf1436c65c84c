"""What moves all places of a tile at once: a holiday, a better seismic network, a gap in the feed.

It works in two ways. While the tile is unusually busy or quiet, its *clock* runs on its ordinary events
rather than on time, so a day with twice the events counts as two, as in the space-time permutation scan
(Kulldorff and others 2005). And a *factor* follows the tile's background rate over months, up and down.
Both are the tile's own, so that a late event rewinds no other tile.
"""

import math
from typing import Any

import numpy as np

from detector.baseline.levels import FRESH, RECENT
from detector.compiling import compiled

_PRIOR_EVENTS = 15.0  # pull the factor towards 1
_TELLING_RATE = 1.5  # background events a detector day, at which the clock trusts them as much as time
_SURPRISE = 6.0  # squared deviations of the tile's count, at which the clock heeds two thirds of its events
_SPELLS = (FRESH, 14.0)  # detector days over which that count is taken
_MANY_PLACES = 0.15  # the concentration at which a tile's events say as much of one place as of all
_LEAST_OTHERS = 0.5  # of the clock's run, that is put down to other places than any one box
_HURRY_DAYS = 7.0  # detector days over which the clock's speed is averaged
_LONGEST_GAPS, _SHORTEST_OUTAGE = 8.0, 2.0  # a longer silence, in mean gaps and detector days, is an outage
INSTANT = 1e-9  # days; only events that share a time are closer on the clock

TILE = np.dtype(
    [
        ("started", "?"),
        ("calendar_days", "f8"),  # of the last event
        ("clock", "f8"),  # the usual days' worth of activity so far
        ("watched", "f8"),  # the same without outages; only this time teaches anything
        ("step", "f8"),  # by which one ordinary event moves the clock
        ("tick", "f8"),  # by which each of the last events moved it
        ("interval", "f8"),  # the time that they stand for
        ("seen", "f8"),  # ordinary events, fading
        ("expected", "f8"),  # the reference's number of those
        ("recent", "f8"),  # all events, fading
        ("excess", "f8", (len(_SPELLS),)),  # ordinary events beyond the usual number, fading
        ("factor", "f8"),
        ("hurry", "f8"),  # by which share the clock has lately run fast
    ],
    align=True,
)


@compiled(inline="always")
def tick(tile: Any, calendar_days: float, ordinary: float, events: int, normal: Any) -> None:
    """Move the clock and the factor to a moment that has `events`, of which `ordinary` are background."""
    days = calendar_days - tile.calendar_days if tile.started else normal.interval
    tile.started, tile.calendar_days = True, calendar_days
    ratio = (tile.seen + _PRIOR_EVENTS) / (tile.expected + _PRIOR_EVENTS)
    rate = max(normal.background * ratio, 1e-12)
    shortest = max(_SHORTEST_OUTAGE * normal.day, 2 * normal.interval)
    watched = min(days, max(_LONGEST_GAPS / max(rate, tile.recent / (RECENT * normal.day)), shortest))
    # The silence after a sequence can pass for an outage. Left out here, it would raise the factor.
    counted = min(days, max(_LONGEST_GAPS / rate, shortest))

    kept = math.exp(-counted / normal.factor_days)
    tile.seen = kept * tile.seen + ordinary
    tile.expected = kept * tile.expected + (1 - kept) * normal.factor_days * normal.background
    tile.recent = tile.recent * math.exp(-watched / (RECENT * normal.day)) + events
    breadth = 1 / (1 + (normal.concentration / _MANY_PLACES) ** 2)
    tile.factor = ratio**breadth

    # While the tile is as busy as usual, its events would only add their noise to the clock.
    surprise = 0.0
    for k, spell in enumerate(_SPELLS):
        kept, usual = math.exp(-watched / (spell * normal.day)), rate * spell * normal.day
        tile.excess[k] = kept * tile.excess[k] + ordinary - (1 - kept) * usual
        surprise = max(surprise, tile.excess[k] ** 2 / (usual / 2))
    heeded = 1 - math.exp(-surprise / _SURPRISE)
    trust = heeded * breadth / (1 + (_TELLING_RATE / (rate * normal.day)) ** 2)
    by_events = trust * ordinary / rate
    tile.interval = by_events + (1 - trust) * normal.interval if normal.interval else 0.0
    tile.step, tile.tick = trust / rate, by_events / events
    tile.clock += max(by_events + (1 - trust) * watched + days - watched, INSTANT)
    kept = math.exp(-watched / (_HURRY_DAYS * normal.day))
    tile.hurry = kept * tile.hurry + (by_events - trust * watched) / (_HURRY_DAYS * normal.day)
    tile.watched += by_events + (1 - trust) * watched


@compiled(inline="always")
def by_others(tile: Any, days: float, background: float) -> float:
    """The `days` on the clock since a box's last event, as the events outside the box tell them.

    A change would otherwise speed up the clock that it is judged by. `background` is the box's usual rate.
    """
    return max((days - tile.tick) / max(1 - tile.step * background, _LEAST_OTHERS), INSTANT) if days else 0.0
