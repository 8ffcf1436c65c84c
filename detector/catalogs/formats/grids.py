"""Tables of typed cells, as in workbooks, Parquet files, GIS layers and DataFrames.

Each is spelled out as CSV, so that titles, units, columns and values follow the same rules in every format.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import chain, islice
from typing import Any

import orjson

from detector.catalogs import limits
from detector.catalogs.formats.packing import scratch_file, too_large
from detector.catalogs.formats.tables import Table, table_header
from detector.catalogs.formats.text import Text
from detector.catalogs.options import Options
from detector.catalogs.problems import Rows, shown
from detector.errors import InputError, UsageError

Grid = Iterable[Sequence[Any]]

_BATCH = 2000  # rows
_LONGEST_CELL = 2000  # characters; no field that is used is as long


def _cell(value: Any) -> object:
    if isinstance(value, float):
        return None if value != value else int(value) if value.is_integer() and abs(value) < 2**63 else value
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, bytes):
        value = value.hex() if value[:2] == b"\x01\x01" else value.decode(errors="replace")  # a point in WKB
    elif isinstance(value, dict):
        value = orjson.dumps(value, default=str, option=orjson.OPT_NON_STR_KEYS).decode()
    elif isinstance(value, list | tuple):
        is_pair = len(value) == 2 and all(isinstance(number, float) for number in value)
        value = f"[{value[0]}, {value[1]}]" if is_pair else ",".join(map(str, value))
    text = str(value)[:_LONGEST_CELL]
    return text if text.isprintable() else " ".join(text.split())


@contextmanager
def as_text(grid: Grid) -> Iterator[Text]:
    """The grid as CSV, with one line for each row."""
    rows = iter(grid)
    with scratch_file() as file:
        while batch := list(islice(rows, _BATCH)):
            lines = io.StringIO()
            csv.writer(lines, lineterminator="\n").writerows([map(_cell, row) for row in batch])
            file.write(lines.getvalue().encode(errors="replace"))
            if file.tell() > limits.FILE_BYTES:
                raise too_large()
        yield Text(file, "utf-8")


def read_grid(names: Sequence[str], grid: Grid, options: Options, rows: Rows) -> None:
    """Reads a grid with these headings into `rows`. Messages number its rows from 1."""
    with as_text(chain([names], grid)) as text:
        Table(text, table_header(text, options, ","), options, rows, "row", offset=1).read()


def choose_parts(noun: str, every: Sequence[str], likely: Sequence[str], options: Options) -> list[str]:
    """The sheets or layers that `--sheet` names, or else the only likely one."""
    if options.sheets:
        wanted = [options.sheets] if options.sheets in every else options.sheets.split(",")
        if absent := [name for name in wanted if name not in every]:
            raise UsageError(f"no {noun} {absent[0]!r} among {', '.join(map(shown, every))}")
        return wanted
    if len(likely) > 1:
        raise InputError(
            f"the {noun}s {', '.join(map(shown, likely))} may each be a catalog: "
            f"name one or more with --{noun} NAME,..."
        )
    return list(likely or every[:1])
