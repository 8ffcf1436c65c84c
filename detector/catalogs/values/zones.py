"""Time zones, by name, abbreviation or offset."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from detector.catalogs.problems import BadRow, shown
from detector.catalogs.values.scalars import tidy

# Hours east of Greenwich, for the abbreviations that are read without `--timezone`.
_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "TU", "WET"), 0),
    **{"WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "TRT": 3},
    **{"WIB": 7, "WITA": 8, "WIT": 9, "PHT": 8, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8},
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4},
    **{"CHST": 10, "GST10": 10},  # Guam's, the second as NOAA writes it
}
# These need `--timezone`, and have the meaning that is nearest to it.
_MEANINGS: dict[str, tuple[float, ...]] = {
    **{"CST": (-6, 8), "IST": (1, 2, 5.5), "BST": (1, 6), "AST": (-4, 3), "GST": (4, 10), "SST": (-11, 8)},
    **{"ADT": (-3,), "NST": (-3.5,), "NDT": (-2.5,), "ACST": (9.5,), "ACDT": (10.5,)},
    **{"MEZ": (1,), "MESZ": (2,), "IRST": (3.5,), "IRDT": (4.5,)},
    **{"CLT": (-4,), "CLST": (-3,), "BRT": (-3,), "BRST": (-2,)},
}
# The meanings in Cuba, the Philippines and Australia count only if `--timezone` is that very zone or offset.
_RARE_MEANINGS = {"CST": (-5, 9.5), "CDT": (-4, 10.5), "PST": (8,), "EST": (10,), "EDT": (11,)}
_FURTHEST_MEANING = 5  # hours from `--timezone`: Samoa's SST in a file that is read with America/Chicago
_HOURS_FROM_SUN = 3.5  # the most by which a country's clocks differ from solar time
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
# CST-6, as NOAA writes it, or CST (UTC-06:00).
_WITH_OFFSET = re.compile(rf"([A-Z]{{1,2}}[SD]T) ?\(?({_OFFSET.pattern})\)?", re.IGNORECASE)


@lru_cache(maxsize=256)
def find_zone(name: str) -> tzinfo | None:
    """
    >>> find_zone("JST") == find_zone("UTC+9") == find_zone("+09:00")
    True
    """
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset <= timedelta(hours=14) else None
    if match := _WITH_OFFSET.fullmatch(name):
        return find_zone(match[1]) or find_zone(match[2])
    if not re.fullmatch(r"[A-Za-z]+(/[\w+-]+){1,2}", name):
        return None
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def is_abbreviation(name: str) -> bool:
    """Whether this is a known abbreviation of a zone."""
    return name.upper() in _HOURS or name.upper() in _MEANINGS


def has_several_meanings(name: str) -> bool:
    """Whether this abbreviation stands for different offsets in different countries."""
    return name in _RARE_MEANINGS or len(_MEANINGS.get(name, ())) > 1


def _hours_meant(abbreviation: str, given: tzinfo) -> float | None:
    """The meaning of an abbreviation that `--timezone` points to, if it points to one."""
    seasons = [datetime(2020, month, 15, tzinfo=given) for month in (1, 7)]
    hours = [(moment.utcoffset() or timedelta()) / timedelta(hours=1) for moment in seasons]
    prefix = "A" if str(given).startswith("Australia/") else ""  # AEST is written EST at home
    for moment, offset in zip(seasons, hours, strict=True):
        if moment.tzname() in (abbreviation, prefix + abbreviation):
            return offset
    standard = min(hours)
    if isinstance(given, timezone) and standard in _RARE_MEANINGS.get(abbreviation, ()):
        return standard
    near = [one for one in _MEANINGS.get(abbreviation, ()) if abs(one - standard) <= _FURTHEST_MEANING]
    return min(near, key=lambda one: abs(one - standard), default=None)


@lru_cache(maxsize=256)
def stated_zone(name: str, given: tzinfo | None) -> tzinfo | None:
    """The zone that a file names, or None if the name is unknown and the `given` zone applies in its place.

    An abbreviation is a fixed offset all year. `given`, from `--timezone`, only chooses among its meanings.

    >>> stated_zone("CST", ZoneInfo("America/Chicago")) == find_zone("-06:00")
    True
    """
    short = name.upper().replace(".", "")
    hours = _hours_meant(short, given) if given else None
    hours = _HOURS.get(short) if hours is None else hours
    if hours is not None:
        return timezone(timedelta(hours=hours), short)
    zone = find_zone(name)
    return zone or (None if given and short not in _MEANINGS else _UnknownZone(name))


class _UnknownZone(tzinfo):
    """Raises `BadRow` when it is used. A time with its own offset, or counted from 1970, never uses it."""

    def __init__(self, name: str):
        self._name = name

    def utcoffset(self, moment: datetime | None) -> timedelta:
        meanings = [str(timezone(timedelta(hours=one))) for one in _MEANINGS.get(self._name.upper(), ())]
        choices = " or ".join(f"--timezone {meaning}" for meaning in meanings)
        raise BadRow(
            f"the zone {shown(self._name)} is unknown or has several meanings: "
            + (f"give {choices}" if choices else "name the zone that is meant with --timezone")
        )

    def dst(self, moment: datetime | None) -> None:
        return None

    def tzname(self, moment: datetime | None) -> None:
        return None


def row_zone(value: object, given: tzinfo | None, longitude: float | None) -> tzinfo | None:
    """The zone in a cell of a column of zones, as `stated_zone` gives it.

    A bare number is hours east of Greenwich, or minutes if beyond 14. It must suit the longitude, since it
    may as well be a code, or count westward.
    """
    text = tidy(str(value)[:100])
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,2})(\.\d+)?", text):
        minutes = float(text) * (60 if abs(float(text)) <= 14 else 1)
        from_sun = 0 if longitude is None or not minutes else (minutes / 60 - longitude / 15 + 12) % 24 - 12
        if minutes % 15 == 0 and abs(minutes) <= 14 * 60 and abs(from_sun) <= _HOURS_FROM_SUN:
            return timezone(timedelta(minutes=minutes))
    return stated_zone(text, given)
