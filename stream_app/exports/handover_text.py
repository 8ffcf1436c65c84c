"""The handover for the terminal, and as CSV."""

import csv
from collections.abc import Sequence
from typing import IO

from detector.alarms.wording import Wording, moment
from stream_app.exports.desk_log import ACKNOWLEDGED
from stream_app.exports.handover import Record
from stream_app.exports.tabular import aligned, csv_cell, printable

_CSV_COLUMNS = (
    *("time", "published_at", "alarm_id", "revision", "severity", "reason", "heading", "summary"),
    *("magnitude", "rules", "zones", "taken_back", "correction", "waits"),
    *("acknowledged", "acknowledged_at", "acknowledged_by"),
)


def _clock(time: str, timezone: str, interval: int = 0) -> str:
    return f"{Wording(timezone).local(moment(time), interval):%Y-%m-%d %H:%M}"


def _later_entries(told: Record) -> list[Record]:
    """The log's entries, except a first acknowledgement without a note, which has its own columns."""
    first = {
        "action": ACKNOWLEDGED,
        "time": told["acknowledged_at"],
        "name": told["acknowledged_by"],
        "note": None,
    }
    return [entry for entry in told["log"] if entry != first]


def _entry(entry: Record, time: str) -> str:
    return f"{' '.join(filter(None, (time, entry['name'])))}: {entry['note'] or ACKNOWLEDGED}"


def _acknowledged(told: Record, timezone: str) -> str:
    if told["acknowledged_at"]:
        return _clock(told["acknowledged_at"], timezone)
    return "yes" if told["acknowledged"] else "WAITING" if told["waits"] else "no"


def write_table(records: Sequence[Record], file: IO[str], timezone: str, interval: int) -> None:
    """A line for each notification. Its summary, its correction and its notes are indented below it."""
    heading, *lines = aligned(
        [
            {
                f"time ({timezone})": _clock(told["time"], timezone, interval),
                "severity": told["severity"] or "",
                "news": told["heading"],
                "alarm": told["alarm_id"],
                "revision": str(told["revision"]),
                "rules": ", ".join(told["rules"]),
                "zones": ", ".join(told["zones"]),
                "taken back": told["taken_back"] or "",
                "acknowledged": _acknowledged(told, timezone),
                "by": told["acknowledged_by"] or "",
            }
            for told in records
        ]
    )
    print(heading, file=file)
    for line, told in zip(lines, records, strict=True):
        notes = [_entry(entry, _clock(entry["time"], timezone)) for entry in _later_entries(told)]
        correction = told["correction"] and f"Taken back: {told['correction']}"
        print(line, file=file)
        for remark in filter(None, (told["summary"], correction, *notes)):
            print(f"    {printable(remark)}", file=file)


def write_csv(records: Sequence[Record], file: IO[str]) -> None:
    """A row for each notification. Its notes are the lines of one cell."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([*_CSV_COLUMNS, "notes"])
    for told in records:
        notes = "\n".join(_entry(entry, entry["time"]) for entry in _later_entries(told))
        writer.writerow(map(csv_cell, [*(told[name] for name in _CSV_COLUMNS), notes]))
