"""Reads one file, whose format is told from its content."""

import re

from detector.errors import InputError
from detector.events import Event
from stream_app.catalogs import text as texts
from stream_app.catalogs.json_records import json_records
from stream_app.catalogs.listings import listing_records
from stream_app.catalogs.options import Options
from stream_app.catalogs.problems import Rows
from stream_app.catalogs.quakeml import quakeml_records
from stream_app.catalogs.records import read_records
from stream_app.catalogs.tables import NoHeader, read_table

_JSON = re.compile(r'(?:\s*(?:#|//).*\n){0,50}[\s\x1e]*(?:\{|\[\s*(?:[\[\]{"\d]|null|$))')
_XML = re.compile(r"\s*<(?!pre>)[?!\w]", re.IGNORECASE)


def read_content(raw: bytes, name: str, options: Options) -> Rows:
    rows = Rows(name)
    text = texts.decode(texts.unpack(raw), options.encoding)
    if not text or text.isspace():
        raise InputError("the file is empty")
    if _JSON.match(text):
        read_records(json_records(text), options, rows)
    elif _XML.match(text):
        read_records(quakeml_records(text), options, rows)
    else:
        _read_lines(text.split("\n"), options, rows)
    return rows


def _read_lines(lines: list[str], options: Options, rows: Rows) -> None:
    guess = not options.columns and not options.plane
    records = listing_records(lines, "JMA SCEDC") if guess else None
    if records is None:
        try:
            return read_table(lines, options, rows)
        except NoHeader:
            # Only now, because a table with a header may be all numbers too.
            if not guess or (records := listing_records(lines, "ZMAP")) is None:
                raise
    return read_records(records, options, rows)


def read_file(path: str, options: Options) -> Rows:
    name = "standard input" if path == "-" else path
    try:
        rows = read_content(texts.read_bytes(path), name, options)
    except InputError as error:
        raise InputError(
            f"{name}{', ' if re.match(r'(line|record) ', str(error)) else ': '}{error}"
        ) from None
    check_mostly_usable(rows, options)
    return rows


def check_mostly_usable(rows: Rows, options: Options) -> None:
    bad = len(rows.unusable)
    total = bad + len(rows.items) + rows.outside
    if not bad:
        return
    first = f"{rows.unusable[0].where}: {rows.unusable[0].reason}"
    # A swapped file can have many possible rows, but none with a longitude beyond 90.
    if rows.maybe_swapped * 2 > total or (
        rows.maybe_swapped > max(2, total / 10)
        and not any(isinstance(item, Event) and abs(item.longitude) > 90 for item in rows.items)
    ):
        advice = "leave out" if options.swap_coordinates else "give"
        raise InputError(
            f"{first}. Latitude and longitude look swapped in {rows.maybe_swapped:,} of {total:,} rows: "
            f"{advice} --swap-coordinates"
        )
    if bad * 2 > total:
        raise InputError(f"{bad:,} of {total:,} rows cannot be used. The first is {first}")
