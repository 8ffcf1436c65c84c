"""Writes a catalog that reads back as the same events."""

import csv
import gzip
import sys
from pathlib import Path
from typing import IO

import orjson

from detector.events import Event
from stream_app import messages
from stream_app.catalogs.values import FORMULA_MARKS

_COLUMNS = ("time", "latitude", "longitude", "depth", "mag", "id", "type", "updated")


def spreadsheet_cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + value if isinstance(value, str) and value.startswith(FORMULA_MARKS) else value


def _write(events: list[Event], file: IO[str], as_json: bool) -> None:
    records = map(messages.encode, events)
    if as_json:
        file.writelines(orjson.dumps(record).decode() + "\n" for record in records)
    else:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS)
        writer.writerows([spreadsheet_cell(record.get(name)) for name in _COLUMNS] for record in records)


def write_catalog(events: list[Event], path: Path | None) -> None:
    """A file is replaced only once the new one is whole."""
    if path is None:
        return _write(events, sys.stdout, as_json=False)
    draft = path.with_name(path.name + ".new")
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(draft, "wt", encoding="utf-8", newline="") as file:
        _write(events, file, as_json=not {".jsonl", ".ndjson", ".json"}.isdisjoint(path.suffixes))
    draft.replace(path)
