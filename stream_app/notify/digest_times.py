"""When a daily digest is due, and which period it covers. Times are milliseconds since 1970."""

import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from detector.units import DAY, SECOND, from_datetime, to_datetime
from stream_app.store.database import LOCK_HOLD_SECONDS

COMMIT_LAG = LOCK_HOLD_SECONDS * SECOND  # the longest time from an alert's `stored_at` to its commit


class DigestPeriod(NamedTuple):
    """From `start` up to, but not at, `end`, by the wall clock."""

    start: int
    end: int


def latest_hour(time: int, at: datetime.time, timezone: str) -> int:
    """The last moment, up to `time`, at which the zone's clocks showed `at`. There is one each local day.

    An hour that daylight saving skips counts an hour later, and one that it repeats counts the first time.
    """
    zone = ZoneInfo(timezone)
    today = to_datetime(time).astimezone(zone).date()
    days = (today + datetime.timedelta(days=shift) for shift in range(-2, 2))
    moments = (from_datetime(datetime.datetime.combine(day, at, zone)) for day in days)
    return max(moment for moment in moments if moment <= time)


def period_due(last_end: int, now: int, at: datetime.time, timezone: str) -> DigestPeriod | None:
    """The period of the digest to send now, or None if none is due.

    `last_end` is the end of the last digest's period. Before the first, store `latest_hour(now, ...)` as
    that: the first digest then comes at the next such hour, and covers a whole day. A digest is due
    `COMMIT_LAG` after the hour. After downtime one digest is due at once, and covers all the time missed.
    """
    end = now - COMMIT_LAG
    hour = latest_hour(end, at, timezone)
    if last_end > now + DAY:  # the clock was wrong; waiting for that time would stop the digests
        return DigestPeriod(latest_hour(hour - 1, at, timezone), end)
    return DigestPeriod(last_end, end) if last_end < hour else None
