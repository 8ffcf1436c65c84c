"""After a rewind, matches published alarms that were undone to the alarms of the new fold."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from detector.alarms.alarm import Alarm, Origin
from detector.alarms.published import Published
from detector.alarms.told import Told
from detector.geometry.tiles import Grid
from detector.scanning.channels import REGIONAL


class Orphan(NamedTuple):
    """A published alarm whose opening a rewind has undone, in its state before the rewind."""

    published: Published
    alarm: Alarm

    @classmethod
    def from_plain(cls, plain: list) -> "Orphan":
        """From the JSON values of its two parts."""
        return cls(Published.from_plain(plain[0]), Alarm.from_plain(plain[1]))


def adopt(
    told: Told, orphans: Sequence[Orphan], unnamed: Sequence[Alarm], within: float
) -> tuple[dict[Origin, Published], list[Orphan]]:
    """Pass each orphan's id to the unnamed alarm that is most like it. Also returns the orphans left over.

    The two must have opened no more than `within` milliseconds apart.
    """
    pairs = sorted(
        (old.is_rule + new.is_rule, old.merged + new.merged, apart, -_shared(old, new), at, new.origin)
        for at, (_, old) in enumerate(orphans)
        for new in unnamed
        if (apart := abs(old.origin[0] - new.origin[0])) <= within
        # A shared trip is not enough for a detector's alarm: with an old id, its opening would not notify.
        if _carries_on(told, orphans[at], new) or (new.is_rule and _holds_trip(told, orphans[at], new))
    )
    adopted, left = {}, dict(enumerate(orphans))
    for *_, at, origin in pairs:
        if at in left and origin not in adopted:
            adopted[origin] = left.pop(at).published
    return adopted, list(left.values())


def heir(told: Told, orphan: Orphan, alarms: Mapping[Origin, Alarm]) -> Origin | None:
    """The alarm that now has the evidence of an orphan that was not adopted, if any."""
    going_on = [alarms[origin] for origin in sorted(alarms) if not alarms[origin].merged]
    heirs = [alarm for alarm in going_on if _carries_on(told, orphan, alarm)]
    holders = (one.holder for one in told.trips.of(orphan.published.alarm_id) if one.holder in alarms)
    if heirs:
        return heirs[0].origin
    origin = next(holders, None)
    while origin and alarms[origin].merged:
        origin = alarms[origin].latest.merged_into
    return origin


def _carries_on(told: Told, orphan: Orphan, alarm: Alarm) -> bool:
    """Whether an alarm overlaps the orphan, or now holds a notice that the orphan sent."""
    has_news = any(one.holder == alarm.origin for one in told.notices.of(orphan.published.alarm_id))
    return has_news or _overlap(told.model.grid, orphan.alarm, alarm)


def _holds_trip(told: Told, orphan: Orphan, alarm: Alarm) -> bool:
    return any(one.holder == alarm.origin for one in told.trips.of(orphan.published.alarm_id))


def _overlap(grid: Grid, one: Alarm, other: Alarm) -> bool:
    """Whether two alarms of one sort (local, regional or rule) overlap in time and lie within δ."""
    first, second = one.latest, other.latest
    if first.change_time > other.until or second.change_time > one.until:
        return False
    if (first.kind == REGIONAL, one.is_rule) != (second.kind == REGIONAL, other.is_rule):
        return False
    return first.region.intersects(second.region) or grid.near(first.region, second.region, grid.delta_km)


def _shared(one: Alarm, other: Alarm) -> float:
    first, second = one.latest.region, other.latest.region
    return (first & second).area / max(first.area, second.area)
