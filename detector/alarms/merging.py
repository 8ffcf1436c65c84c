"""Decides which open alarms merge, and which of the two continues."""

from detector.alarms import following
from detector.alarms.alarm import Alarm
from detector.alarms.log import EventLog
from detector.alarms.surroundings import zone_meets
from detector.baseline.rates import inside
from detector.model import Model
from detector.units import DAY

YOUNG = 90.0  # detector days. A notice within an older alarm opens a new alarm instead
TAKEOVER_DAYS = 30.0  # an alarm replaces an older one after sharing most of its events for this long
# Magnitudes by which a shock must exceed another alarm's largest for its alarm to be the heir.
_DWARFING = 1.0


def are_one(model: Model, one: Alarm, other: Alarm) -> bool:
    """Whether two alarms opened within `YOUNG` days, and one meets the other's region or aftershock zone."""
    if abs(one.origin[0] - other.origin[0]) > YOUNG * model.day * DAY:
        return False
    first, second = one.latest.region, other.latest.region
    return first.intersects(second) or zone_meets(model, one, second) or zone_meets(model, other, first)


def heir_first(one: Alarm, other: Alarm) -> tuple[Alarm, Alarm]:
    """The heir is the one with a far larger shock, or else with more events, or else the older."""
    pairs = (one, other), (other, one)
    return min(pairs, key=lambda pair: (not _dwarfs(*pair), -pair[0].shown.observed, pair[0].origin))


def _dwarfs(alarm: Alarm, other: Alarm) -> bool:
    mag, other_mag = alarm.latest.max_mag, other.shown.max_mag
    if alarm.latest.notice.shock is None or mag is None:
        return False
    return other_mag is None or mag >= other_mag + _DWARFING


def has_taken_over(model: Model, log: EventLog, alarm: Alarm, older: Alarm) -> bool:
    """Whether most of the older alarm's events in the last `TAKEOVER_DAYS` lie in this alarm's region."""
    since, region = alarm.seen - round(TAKEOVER_DAYS * model.day * DAY), alarm.latest.region
    if not (older.origin[0] < alarm.origin[0] <= since and region.intersects(older.latest.region)):
        return False
    events = following.own_events(log.between(since, alarm.seen), older.latest)
    return 2 * int(inside(region, events["x"], events["y"]).sum()) > len(events)
