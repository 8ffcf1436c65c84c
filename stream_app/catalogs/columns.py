"""Finds which columns of a table, or keys of a record, hold what."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache
from itertools import takewhile

from detector.errors import InputError
from stream_app.catalogs.options import Options
from stream_app.catalogs.problems import BadRow, shown
from stream_app.catalogs.zones import find_zone

# In order of preference, as `_plain` spells them.
_NAMES = {
    "time": "time origintime datetime timestamp eventtime origindatetime timestring acqtime hhmm ot t "
    "occurredat decimalyear decyear epoch hora ora heure uhrzeit zeit 地震の発生時刻",
    "date": "date origindate eventdate acqdate fecha data datum 地震の発生日",
    "year": "year yr yyyy",
    "month": "month mo mon",
    "day": "day dy dd",
    "hour": "hour hr hh",
    "minute": "minute min mi mn",
    "second": "second seconds sec ss sc",
    "latitude": "latitude lat evla latitud latitudine breite enlem 緯度",
    "longitude": "longitude lon long lng evlo longitud longitudine länge boylam 経度",
    "x": "x easting",
    "y": "y northing",
    "mag": "mag magnitude prefmag mw ml m mb ms md mj magnitud magnitudo",
    "depth": "depth dep evdp profundidad profondità profondeur tiefe 深さ",
    "id": "id eventid publicid unid evid objectid",
    "type": "eventtype evtype etype type et",
    "updated": "updated lastupdate lastupdated updatedat updatetime modificationtime modified lastmodified",
    "deleted": "deleted",
    "status": "status evaluationstatus quality",
    "aliases": "aliases ids",
    "zone": "timezone",
}
# Failing those, the one column that has such a word in its name.
_WORDS = {
    "time": {"time", "datetime", "timestamp"},
    "date": {"date"},
    "latitude": {"latitude", "lat"},
    "longitude": {"longitude", "lon", "lng", "long"},
    "mag": {"magnitude", "mag"},
}
_ABOUT_ANOTHER = re.compile(
    r"err|unc|sigma|std|type|author|source|count|nst|station|zone|updat|modif|creat|end|method|agency|status"
)
_CLOCK_PARTS = ("hour", "minute", "second")
_UNITS = re.compile(r"[(\[].*?[)\]]|/k?m\b|(?<=[\W_])(?:utc|gmt|jst|local|k?m|deg(?:rees)?|dd|ms|iso)$")


class MissingColumns(BadRow):
    def __init__(self, message: str, found: int):
        super().__init__(message)
        self.found = found


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    index: dict[str, int]  # of each field but the time
    time: tuple[int, ...]  # one column; a date and a time of day; or year, month, day and so on
    zone: tzinfo | None = None  # that the time's heading names
    depth_in_metres: bool = False
    west_positive: bool = False
    south_positive: bool = False
    date_only: bool = False


def _plain(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    return re.sub(r"[\W_]", "", _UNITS.sub("", name)) or name


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _recognise(names: Sequence[str], taken: set[int], wanted: set[str]) -> dict[str, int]:
    plain = [None if i in taken else _plain(name[:100]) for i, name in enumerate(names)]
    found = {}
    for field, spellings in _NAMES.items():
        spelling = next((spelling for spelling in spellings.split() if spelling in plain), None)
        if spelling and field in wanted:
            same = [i for i, name in enumerate(plain) if name == spelling]
            found[field] = _choose(field, same, names)
    for field, words in _WORDS.items():
        dated = field in ("time", "date") and found.keys() & {"time", "date", "year"}
        if field in found or field not in wanted or dated:
            continue
        free = [i for i, name in enumerate(plain) if name and not _ABOUT_ANOTHER.search(name)]
        likely = [i for i in free if i not in found.values() and words & set(_words(names[i][:100]))]
        if len(likely) == 1:
            found[field] = likely[0]
    for field, other in (("time", "date"), ("date", "time")):  # `Report Date` beside `Report Time`
        twin = (plain[found[field]] or "").replace(field, other) if field in found else None
        if other not in found and twin and twin in plain and plain.index(twin) != found[field]:
            found[other] = plain.index(twin)
    return found


def _choose(field: str, same: list[int], names: Sequence[str]) -> int:
    """Between `Time (UTC)` and `Time (local)`, say."""
    best = [i for i in same if {"utc", "gmt", "km"} & set(_words(names[i]))] or same
    exact = [i for i in best if names[i] == field]
    if len(best) > 1 and len(exact) != 1 and field in ("time", "latitude", "longitude", "mag"):
        raise InputError(
            f"columns {best[0] + 1} and {best[1] + 1} both look like the {field}: "
            f"choose one, like --columns {field}={best[0] + 1}"
        )
    return (exact or best)[0]


def _named(column: str, names: Sequence[str]) -> int:
    for spell in (str.strip, lambda name: name.strip("#\ufeff \t").casefold()):
        if spell(column) in (spelled := [spell(name) for name in names]):
            return spelled.index(spell(column))
    if column.isdecimal() and 0 < int(column) <= len(names):
        return int(column) - 1
    raise MissingColumns(f"no column {column!r} among {_listed(names)}", 0)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(shown(name, 30) for name in names[:25]) + (", …" if len(names) > 25 else "") or "none"


def _time_columns(found: dict[str, int]) -> tuple[int, ...]:
    clock = [found[part] for part in takewhile(found.__contains__, _CLOCK_PARTS)]
    if "time" in found and len(clock) < 3:
        clock = [found["time"]]
    if "date" in found:
        return (found["date"], found["time"]) if "time" in found else (found["date"], *clock)
    if {"year", "month", "day"} <= found.keys():
        return (found["year"], found["month"], found["day"], *clock)
    if "time" in found:
        return (found["time"],)
    return (found["year"],) if "year" in found and "month" not in found else ()


def _heading_zone(headings: list[str], options: Options) -> tzinfo | None:
    for heading in headings:
        if heading.startswith("地震の発生"):  # the JMA's tables do not say so
            return find_zone("JST")
        offset = re.search(r"(?:UTC|GMT) ?[-+][\d:]+", heading, re.IGNORECASE)
        for word in [offset[0]] if offset else [word for word in _words(heading) if len(word) > 2]:
            if zone := find_zone(word):
                return zone
        if "local" in _words(heading) and not options.zone:
            raise InputError(f"the column {shown(heading)} is in local time: name the zone with --timezone")
    return None


@lru_cache(maxsize=64)
def find_layout(names: tuple[str, ...], options: Options) -> Layout:
    """Its `time`, latitude or longitude may be absent: a withdrawal needs none. See `require_event`."""
    given = dict(options.columns)
    time_name = given.pop("time", "")
    whole = time_name in map(str.strip, names)
    time = tuple(_named(part, names) for part in ([time_name] if whole else time_name.split("+")) if part)
    index = {field: _named(column, names) for field, column in given.items() if column}
    wanted = set(_NAMES) - set(given) - ({"time", "date", "year", "month", "day"} if time else set())
    found = _recognise(names, {*time, *index.values()}, wanted)
    if options.plane:
        found |= {
            field: found[axis] for field, axis in (("longitude", "x"), ("latitude", "y")) if axis in found
        }
    index = found | index
    date_only = not time and "date" in found and not found.keys() & {"time", "hour"}
    time = time or _time_columns(found)
    if options.swap_coordinates and {"latitude", "longitude"} <= index.keys():
        index["latitude"], index["longitude"] = index["longitude"], index["latitude"]

    def heading(field: str) -> set[str]:
        return set(_words(names[index[field]])) if field in index else set()

    return Layout(
        names,
        index,
        time,
        zone=_heading_zone([names[i] for i in time], options),
        depth_in_metres=bool(heading("depth") & {"m", "metres", "meters"}),
        west_positive=bool(heading("longitude") & {"w", "west"} and not heading("longitude") & {"e", "east"}),
        south_positive=bool(
            heading("latitude") & {"s", "south"} and not heading("latitude") & {"n", "north"}
        ),
        date_only=date_only,
    )


def require_event(layout: Layout, options: Options) -> None:
    missing = [] if layout.time else ["time"]
    missing += [field for field in ("latitude", "longitude") if field not in layout.index]
    if not missing:
        return
    if options.plane:
        missing = [{"latitude": "y", "longitude": "x"}.get(field, field) for field in missing]
    advice = "name them, like --columns " + ",".join(f"{field}=NAME" for field in missing)
    if {"x", "y"} <= layout.index.keys() and not options.plane and missing != ["time"]:
        advice = (
            "for x and y on a plane give their units, like --xy-unit m --time-unit d; "
            "if they are degrees, give --columns longitude=x,latitude=y"
        )
    found = len(layout.index) + len(layout.time)
    raise MissingColumns(f"no {' or '.join(missing)} among {_listed(layout.names)}; {advice}", found)
