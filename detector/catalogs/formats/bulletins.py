"""Nordic, ndk and ISF, through ObsPy. It gets a few lines at a time, so one bad event spoils no other."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from detector.catalogs.columns.keyed import Placed, Record
from detector.catalogs.problems import BadRow, missing_extra

Lines = Iterable[tuple[int, str]]

_NORDIC = re.compile(r" \d{4} [ \d]\d[ \d]\d[ F][ \d]{4} [-\d .]{4}.[LRD ].[-\d .]{20}")
_NDK = re.compile(r".{4} \S+/\S+ +\S+:")
_ISF_EVENT = re.compile(r"event +(\S+)", re.IGNORECASE)
_ISF_ORIGIN = re.compile(r"\d{4}/\d\d/\d\d \d\d:\d\d")
_NDK_BATCH = 500  # events, since each call loads a table of regions


def _is_nordic_origin(line: str) -> bool:
    return len(line) <= 82 and line[79:80] in ("1", " ", "") and bool(_NORDIC.match(line.ljust(80)))


def bulletin_format(head: str) -> str | None:
    lines = [line for line in head.split("\n", 200)[:200] if line.strip()]
    # A list of numbers may look alike, but has no letter for the distance.
    if any(_is_nordic_origin(line) and (line[21:22].isalpha() or line[79:] == "1") for line in lines[:5]):
        return "Nordic"
    if any(line.startswith("CENTROID:") for line in lines[:10]):
        return "ndk"
    has_origins = any(re.match(r" +Date +Time +Err +RMS +Latitude", line) for line in lines)
    return "ISF" if has_origins and any(map(_ISF_EVENT.match, lines)) else None


def _groups(lines: Lines, starts: Callable[[int, str, int], object]) -> Iterator[tuple[int, list[str]]]:
    """Each event's lines, with the number of the first.

    `starts(number, line, previous number)` says whether a line begins an event.
    """
    first, last = 0, -1
    group: list[str] = []
    for number, line in lines:
        if starts(number, line, last):
            if first:
                yield first, group
            first, group = number, []
        group.append(line)
        last = number
    if first:
        yield first, group


def _record(origin: Any, magnitude: Any, kind: str | None, name: str | None = None) -> Record:
    return {
        "id": name,
        "time": str(origin.time),
        "latitude": origin.latitude,
        "longitude": origin.longitude,
        "depth (m)": origin.depth,
        "mag": magnitude.mag if magnitude else None,
        "type": kind and str(kind),
    }


def _parsed(parse: Callable[[], Any]) -> Any:
    with warnings.catch_warnings(action="ignore"):
        try:
            return parse()
        except MemoryError:
            raise
        except Exception:  # ObsPy's parsers raise whatever a line happens to cause
            return None


def _nordic(lines: Lines) -> Iterator[Placed]:
    from obspy.io.nordic.core import read_nordic

    def one(group: list[str]) -> Record:
        kept = [line.ljust(79)[:79] + "1" for line in group if _is_nordic_origin(line)]
        kept += [line for line in group if line[79:80] == "H"]
        # The line of comment keeps ObsPy from taking each origin for an event.
        event = read_nordic(io.StringIO("\n".join([*kept, "3".rjust(80), "", ""])))[0]
        return _record(event.origins[0], event.preferred_magnitude(), event.event_type)

    groups = list(_groups(lines, lambda number, _, last: number > last + 1))
    if len(groups) == 1 and all(map(_is_nordic_origin, groups[0][1])):  # compact: one line for each event
        groups = [(number, [line]) for number, line in enumerate(groups[0][1], groups[0][0])]
    for number, group in groups:
        yield f"line {number}", _parsed(partial(one, group)) or BadRow("not an event in the Nordic format")


def _ndk(lines: Lines) -> Iterator[Placed]:
    """The hypocentre, as other catalogs have it, with the moment magnitude."""
    from obspy.io.ndk.core import _read_ndk

    groups = _groups(lines, lambda _, line, last: last < 0 or _NDK.match(line))
    while batch := list(islice(groups, _NDK_BATCH)):
        text = "".join(f"{line}\n" for _, group in batch if len(group) == 5 for line in group)
        events = _parsed(partial(_read_ndk, io.StringIO(text))) or []
        by_name = {event.event_descriptions[1].text: event for event in events}
        for number, group in batch:
            name = group[1][:16].strip() if len(group) == 5 else None
            if event := by_name.get(name):
                yield f"line {number}", _record(event.origins[0], event.magnitudes[0], "earthquake", name)
            else:
                yield f"line {number}", BadRow("not an event in the ndk format")


def _isf(lines: Lines) -> Iterator[Placed]:
    """The prime origin, or else the last, with its own magnitude if it has one."""
    from obspy.io.iaspei.core import ISFReader

    def one(group: list[str]) -> Record:
        kept, block = ["DATA_TYPE BULLETIN IMS1.0:short", "Bulletin", group[0]], ""
        for line in group[1:]:
            if title := re.match(r" *(Date +Time|Magnitude +Err|Sta +Dist|Year +Volume|Effects|STOP)", line):
                block = title[1][:3]
            is_entry = _ISF_ORIGIN.match(line) if block == "Dat" else re.match(r".{6}[ \-\d]\d\.\d", line)
            if block in ("Dat", "Mag") and (title or is_entry or "#PRIME" in line):
                kept.append(line.ljust(136) + "." * bool(is_entry))
        event = ISFReader(io.StringIO("\n".join([*kept, "STOP"]))).deserialize()[0]
        prime = [origin for origin in event.origins if origin.resource_id == event.preferred_origin_id]
        origin = (prime or event.origins)[-1]
        sized = [magnitude for magnitude in event.magnitudes if magnitude.mag is not None]
        own = [magnitude for magnitude in sized if magnitude.origin_id == origin.resource_id]
        return _record(origin, next(iter(own + sized), None), event.event_type, group[0].split()[1])

    for number, group in _groups(lines, lambda _, line, __: _ISF_EVENT.match(line)):
        yield f"line {number}", _parsed(partial(one, group)) or BadRow("not an event in the ISF format")


def bulletin_records(lines: Lines, name: str) -> list[Placed]:
    try:
        with warnings.catch_warnings(action="ignore"):
            import obspy  # noqa: F401
    except ImportError:
        raise missing_extra(f"a bulletin in the {name} format", "obspy") from None
    return list({"Nordic": _nordic, "ndk": _ndk, "ISF": _isf}[name](lines))
