"""Writes catalogs that stscore reads back unchanged, and the CSV file of `replay --trace`."""

import csv
import gzip
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

import orjson

from detector.catalogs.values.scalars import FORMULA_MARKS
from detector.events import Event
from detector.units import format_time
from stream_app import messages

if TYPE_CHECKING:
    import numpy as np

_COLUMNS = ("time", "latitude", "longitude", "depth", "mag", "id", "type", "updated")


def spreadsheet_cell(value: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula."""
    return "'" + value if isinstance(value, str) and value.startswith(FORMULA_MARKS) else value


def _write(events: list[Event], file: IO[str], as_json: bool) -> None:
    records = map(messages.encode, events)
    if as_json:
        file.writelines(orjson.dumps(record).decode() + "\n" for record in records)
    else:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS)
        writer.writerows([spreadsheet_cell(record.get(name)) for name in _COLUMNS] for record in records)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[str]]:
    """Write to a temporary file, and replace `path` only once the writing has succeeded."""
    draft = path.with_name(path.name + ".new")
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(draft, "wt", encoding="utf-8", newline="") as file:
        yield file
    draft.replace(path)


def write_catalog(events: list[Event], path: Path | None) -> None:
    if path is None:
        return _write(events, sys.stdout, as_json=False)
    with _replacing(path) as file:
        _write(events, file, as_json=not {".jsonl", ".ndjson", ".json"}.isdisjoint(path.suffixes))


def write_trace(columns: "dict[str, np.ndarray]", path: Path) -> None:
    """The columns are those of `detector.trace`."""
    with _replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*map(_cells, columns.values()), strict=True))


def _cells(column: "np.ndarray") -> Iterator[object]:
    if column.dtype.kind == "M":
        return map(format_time, column.astype("int64").tolist())
    # numpy prints a float32 with only the digits that it has.
    return (spreadsheet_cell(value) if value == value else None for value in column)
