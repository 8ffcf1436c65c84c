"""The summary's lines on what the readers assumed where a file did not say."""

from collections.abc import Sequence
from datetime import UTC, timezone

from detector.catalogs.options import Options
from detector.catalogs.problems import Rows, shown
from detector.catalogs.values.zones import has_several_meanings, stated_zone

_NAMED_FILES = 5


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMED_FILES
    return ", ".join(names[:_NAMED_FILES]) + f" and {more:,} more" * (more > 0)


def describe_assumptions(parts: Sequence[Rows], options: Options) -> list[str]:
    """The zone of times that name none, the meaning of an abbreviation like CST, and what a zip also held."""
    lines = []
    if unzoned := [rows.name for rows in parts if "" in rows.zones_used]:
        files = f", in {_listed(unzoned)}" if len(unzoned) < len(parts) else ""
        source = " (from --timezone)" if options.zone else "; --timezone sets another"
        lines.append(f"Time zone: {options.zone or UTC} is assumed for times that name none{files}{source}")
    for name in sorted({name for rows in parts for name in rows.zones_used if has_several_meanings(name)}):
        zone = stated_zone(name, options.zone)
        if isinstance(zone, timezone):
            lines.append(f"Time zone: {name} is taken as {timezone(zone.utcoffset(None))}")
    if documents := dict.fromkeys(shown(name) for rows in parts for name in rows.passed_over):
        lines.append(f"Passed over in the archive: {_listed(list(documents))}")
    return lines
