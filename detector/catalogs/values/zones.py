"""Time zones, by name, abbreviation or offset."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from detector.catalogs.problems import BadRow, shown

# Abbreviations with several meanings (CST, IST, BST, AST) are not here.
_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "TU", "WET"), 0),
    **{"WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "TRT": 3},
    **{"WIB": 7, "WITA": 8, "WIT": 9, "PHT": 8, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8},
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4},
    **{"CHST": 10, "GST10": 10},  # Guam's, the second as NOAA writes it
}
_HOURS_FROM_SUN = 3.5  # no country's clocks are further off
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)


@lru_cache(maxsize=256)
def find_zone(name: str) -> tzinfo | None:
    """
    >>> find_zone("JST") == find_zone("UTC+9") == find_zone("+09:00")
    True
    """
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if match := re.fullmatch(r"([A-Z]{1,2}[SD]T)([-+]\d\d?)", name):  # CST-6, as NOAA writes it
        return find_zone(match[1]) or find_zone(match[2])
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset <= timedelta(hours=14) else None
    if not re.fullmatch(r"[A-Za-z]+(/[\w+-]+){1,2}", name):
        return None
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


class _UnknownZone(tzinfo):
    """Spoils only a time that needs it: one that counts from 1970 or names its own zone does not."""

    def __init__(self, name: object):
        self._name = name

    def utcoffset(self, moment: datetime | None) -> timedelta:
        raise BadRow(f"the zone {shown(self._name)} is unknown or has several meanings: see --timezone")

    def dst(self, moment: datetime | None) -> None:
        return None

    def tzname(self, moment: datetime | None) -> None:
        return None


def row_zone(value: object, default: tzinfo | None, longitude: float | None) -> tzinfo:
    """From a column of zones.

    A bare number is hours east of Greenwich, or minutes if beyond 14. It must suit the longitude, since it
    may as well be a code, or count westward.
    """
    text = str(value).strip()[:100]
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,2})(\.\d+)?", text):
        minutes = float(text) * (60 if abs(float(text)) <= 14 else 1)
        from_sun = 0 if longitude is None or not minutes else (minutes / 60 - longitude / 15 + 12) % 24 - 12
        if minutes % 15 == 0 and abs(minutes) <= 14 * 60 and abs(from_sun) <= _HOURS_FROM_SUN:
            return timezone(timedelta(minutes=minutes))
    return find_zone(text) or default or _UnknownZone(value)
