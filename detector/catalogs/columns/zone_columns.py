"""Finds where a table names its time zone: in a column of zones, or in the heading of the time."""

import re
from collections.abc import Sequence
from datetime import tzinfo

from detector.catalogs.columns.contents import NUMBERS, Column, Kind
from detector.catalogs.problems import shown
from detector.catalogs.values.zones import find_zone, is_abbreviation, stated_zone
from detector.errors import InputError

_AMBIGUOUS = ("cst", "ist", "bst", "ast")  # taken for zones even without brackets, as in `time_cst`
_IN_BRACKETS = re.compile(
    r"[(\[]([A-Z]{2,3}T|MES?Z|(?!(?i:origin|event|date|universal))[A-Z][a-z]+(?: [A-Z]\w+)? [Tt]ime)[)\]]"
)


def _holds_abbreviations(column: Column) -> bool:
    """A `zone` may also be a district, such as Z or WEST."""
    names = {str(value).strip().upper() for value in column.present}
    return all(map(is_abbreviation, names)) and bool(names - {"Z", "WEST", "WET"})


def zone_column(columns: Sequence[Column], free: Sequence[int]) -> int | None:
    """The column that names the zone of each row's time, if there is one."""
    for i in free:
        about = columns[i].heading
        is_named = about.field == "zone" or about.has("tz") or "timezone" in "".join(about.words)
        is_named |= about.has("utc", "gmt") and about.has("offset") and columns[i].kind in NUMBERS
        is_named |= about.has("zone", "tzone", "zona", "zeitzone") and _holds_abbreviations(columns[i])
        if is_named and columns[i].fill:
            return i
    return next((i for i in free if columns[i].kind is Kind.ZONE), None)


def heading_zone(columns: list[Column], given: tzinfo | None, has_zone_column: bool) -> tzinfo | None:
    """The zone in the headings of the time's columns. `given` is from `--timezone`.

    Raises `InputError` if a heading says that the times are local, and nothing says where.
    """
    for column in reversed(columns):  # the time of day's heading counts for more than the date's
        label, words = column.label or column.name, column.heading.words
        if label.startswith("地震の発生"):  # the JMA's tables are in JST, and do not say so
            return find_zone("JST")
        if offset := re.search(r"(?:UTC|GMT) ?[-+][\d:]+", label, re.IGNORECASE):
            words = (offset[0],)
        if known := next((word for word in words if len(word) > 2 and find_zone(word)), None):
            return stated_zone(known, given)
        unclear = [word for word in words if word in _AMBIGUOUS] + _IN_BRACKETS.findall(label)
        if has_zone_column or not (unclear or column.heading.has("local")):
            continue
        if given and unclear:
            return stated_zone(unclear[0], given)
        has_offsets = column.present and re.search(r":\d\d(\.\d+)?[-+][\d:]+$", str(column.present[0]))
        if not given and not has_offsets:
            raise InputError(f"the column {shown(label)} is in local time: name the zone with --timezone")
    return None
