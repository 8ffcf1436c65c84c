"""Alarms and their events as a table for the terminal, and as CSV."""

import csv
from collections.abc import Collection, Sequence
from typing import IO

from sqlalchemy import Row

from detector.alarms import wording
from detector.geometry import towns
from detector.geometry.bounds import Bounds
from detector.units import DAY, format_time
from stream_app.exports.catalog_files import spreadsheet_cell
from stream_app.exports.features import PROPERTIES, alert_properties

_NUMBERS = {"km²", "events", "usual", "max M", "revision", "latitude", "longitude", "depth", "mag"}


def printable(text: str) -> str:
    """Escape control characters, which a terminal would otherwise act on."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _clock(time: int, alarm: Row, timezone: str) -> str:
    interval = round((alarm.interval_days or 0) * DAY)
    return wording.Wording(timezone).local(time, interval).strftime("%Y-%m-%d" + " %H:%M" * (interval < DAY))


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def aligned(lines: Sequence[dict[str, str]]) -> list[str]:
    """Format the rows as a table, with their keys as its heading. Empty columns are left out."""
    columns = []
    for heading in lines[0]:
        if any(cells := [printable(line[heading]) for line in lines]):
            width, align = max(map(len, (heading, *cells))), str.rjust if heading in _NUMBERS else str.ljust
            columns.append([align(cell, width) for cell in (heading, *cells)])
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def csv_cell(value: object) -> object:
    """A property as a CSV cell that is safe in a spreadsheet. Lists are joined with semicolons."""
    if isinstance(value, bool):
        return str(value).lower()
    return spreadsheet_cell("; ".join(value) if isinstance(value, list) else value)


def write_table(rows: Sequence[Row], file: IO[str], timezone: str, unseen: Collection[str]) -> None:
    """`unseen` are the ids of the alarms that wait to be acknowledged."""
    lines = [
        {
            "alarm": row.alarm_id,
            "status": row.status,
            "kind": row.kind,
            f"detected ({timezone})": _clock(row.detected_at, row, timezone),
            "as of": _clock(row.time, row, timezone),
            "centre": towns.position(*Bounds.around(row.region).centre()),
            "km²": wording.amount(row.area_km2),
            "events": f"{row.observed:,}",
            "usual": "" if row.expected is None else wording.amount(row.expected),
            "max M": _number(row.max_mag, ".1f"),
            "trend": row.trend or "",
            "revision": str(row.revision),
            "severity": row.severity or "",
            "rules": ", ".join(row.rules or ()),
            "zones": ", ".join(row.zones or ()),
            "seen": "no" if row.alarm_id in unseen else "",
            "place": wording.Wording().place(alert_properties(row)),
        }
        for row in rows
    ]
    print(*aligned(lines), sep="\n", file=file)


def write_case_table(alarm: Row, cases: Sequence[Row], file: IO[str], timezone: str) -> None:
    """An alarm's events, for the terminal."""
    lines = [
        {
            f"time ({timezone})": _clock(case.time, alarm, timezone),
            "id": "" if (case.id or "~").startswith("~") else case.id,  # hide generated ids
            "type": case.type or "",
            "latitude": f"{case.latitude:.5f}",
            "longitude": f"{case.longitude:.5f}",
            "depth": _number(case.depth, ".1f"),
            "mag": _number(case.mag, ".1f"),
        }
        for case in cases
    ]
    print(*aligned(lines), sep="\n", file=file)


def write_case_csv(cases: Sequence[Row], file: IO[str]) -> None:
    """An alarm's events, as a catalog that stscore reads back."""
    names = ("latitude", "longitude", "depth", "mag", "id", "type")
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time", *names])
    for case in cases:
        writer.writerow([format_time(case.time), *(spreadsheet_cell(getattr(case, name)) for name in names)])


def write_csv(rows: Sequence[Row], file: IO[str]) -> None:
    """The region is given by its box, since an outline can be longer than a spreadsheet's cell."""
    first = [*PROPERTIES[: PROPERTIES.index("max_mag") + 1], "latitude", "longitude", *Bounds._fields]
    # Newer properties go last, so that a program which reads columns by position keeps working.
    writer = csv.DictWriter(file, list(dict.fromkeys([*first, *PROPERTIES])), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        box, cells = Bounds.around(row.region), alert_properties(row)
        cells |= {name: round(x, 5) for name, x in box._replace(east=box.sides()[-1].east)._asdict().items()}
        writer.writerow({name: csv_cell(value) for name, value in cells.items()})
