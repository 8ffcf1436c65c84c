"""Which open alarms are about the same activity, and which of two goes on for both."""

from detector.alarms import following
from detector.alarms.alarm import Alarm
from detector.alarms.log import EventLog
from detector.alarms.surroundings import zone_meets
from detector.baseline.rates import inside
from detector.model import Model
from detector.units import DAY

YOUNG = 90.0  # detector days. News in an older alarm opens one of its own
TAKEOVER_DAYS = 30.0  # for which an alarm must have had most events of an older one, to go on in its place
_DWARFING = 1.0  # magnitudes by which a shock must exceed the events of an alarm, to take it in


def are_one(model: Model, one: Alarm, other: Alarm) -> bool:
    """Whether two alarms of about one age meet, or one reaches into the other's aftershock zone."""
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
    """Whether most events of an older alarm have lately been this one's too."""
    since, region = alarm.seen - round(TAKEOVER_DAYS * model.day * DAY), alarm.latest.region
    if not (older.origin[0] < alarm.origin[0] <= since and region.intersects(older.latest.region)):
        return False
    events = following.own_events(log.between(since, alarm.seen), older.latest)
    return 2 * int(inside(region, events["x"], events["y"]).sum()) > len(events)
