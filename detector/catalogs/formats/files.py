"""Reads one file, whose format is told from its content."""

import io
import re

from detector.catalogs.columns.contents import SAMPLE_ROWS
from detector.catalogs.columns.keyed import read_listed, read_records
from detector.catalogs.formats import packing, satscan
from detector.catalogs.formats.bulletins import bulletin_format, bulletin_records
from detector.catalogs.formats.headers import NoHeader
from detector.catalogs.formats.json_records import read_json
from detector.catalogs.formats.layers import read_layers
from detector.catalogs.formats.listings import listing_format, listing_records
from detector.catalogs.formats.parquet import read_parquet
from detector.catalogs.formats.quakeml import quakeml_records
from detector.catalogs.formats.seiscomp import is_seiscomp, seiscomp_records
from detector.catalogs.formats.tables import Table, table_header
from detector.catalogs.formats.text import Text
from detector.catalogs.formats.workbooks import read_workbook
from detector.catalogs.options import Options
from detector.catalogs.problems import Rows
from detector.errors import InputError, UsageError
from detector.events import Event

_JSON = re.compile(r'(?:\s*+(?:#|//).*\n){0,50}[\s\x1e]*+(?:\{|\[\s*(?:[\[\]{"\d]|null|$))')
_XML = re.compile(r"\s*+<(?!pre>)[?!\w]", re.IGNORECASE)
_MOST_UNLOCATED = 0.9  # if a larger share of the rows has no position, the columns are likely wrong


def read_content(raw: bytes, name: str, options: Options) -> Rows:
    """The rows in a web service's answer, which must be in a text format."""
    with packing.opened(io.BytesIO(raw)) as (file, _):
        return _read_text(Text(file, options.encoding), name, options)


def _read_text(text: Text, name: str, options: Options) -> Rows:
    rows = Rows(name)
    if _JSON.match(text.head):
        read_json(text, options, rows)
    elif is_seiscomp(text.head):
        rows.format = "SeisComP XML"
        read_listed(seiscomp_records(text.pieces()), options, rows)
    elif _XML.match(text.head):
        rows.format = "QuakeML"
        read_listed(quakeml_records(text.pieces()), options, rows)
    elif options.coordinates or satscan.has_suffix(name, ".cas"):
        satscan.read_cases(text, name, options, rows)
    else:
        _read_lines(text, options, rows)
    return rows


def _read_lines(text: Text, options: Options, rows: Rows) -> None:
    guess = not options.columns and not options.plane
    if guess and (bulletin := bulletin_format(text.head)):
        rows.format = bulletin
        return read_listed(bulletin_records(text.lines(), bulletin), options, rows)
    listing = listing_format(text.head, "JMA SCEDC") if guess else None
    if listing is None:
        try:
            return Table(text, table_header(text, options), options, rows).read()
        except NoHeader:
            # ZMAP is tried last, because a table with a header may be all numbers too.
            if not guess or (listing := listing_format(text.head, "ZMAP")) is None:
                raise
    rows.format = listing
    sample = listing_records(text.some_lines(SAMPLE_ROWS), rows.format)
    return read_records(lambda: listing_records(text.lines(), rows.format), sample, options, rows)


def _read_parts(path: str, name: str, options: Options, passed_over: list[str]) -> list[Rows]:
    with packing.opened(path, passed_over) as (file, kind):
        if kind == "text":
            return [_read_text(Text(file, options.encoding), name, options)]
        if kind == "workbook":
            return list(read_workbook(file, name, options))
        if kind in ("Parquet", "Arrow"):
            read_parquet(file, kind, options, rows := Rows(name))
            return [rows]
        return list(read_layers(file, kind, path, name, options))


def read_file(path: str, options: Options) -> list[Rows]:
    """The rows of a file: one `Rows` for each sheet or layer that is read."""
    name = "standard input" if path == "-" else path
    passed_over: list[str] = []
    try:
        parts = _read_parts(path, name, options, passed_over)
    except (InputError, UsageError) as error:
        kind = UsageError if isinstance(error, UsageError) else InputError
        raise kind(f"{name}{', ' if re.match(r'(line|record|row) ', str(error)) else ': '}{error}") from None
    for rows in parts:
        rows.passed_over = passed_over
        check_mostly_usable(rows, options)
    return parts


def check_mostly_usable(rows: Rows, options: Options) -> None:
    """Raises `InputError` if most rows are unusable, or if latitude and longitude look swapped."""
    bad = len(rows.unusable)
    total = bad + len(rows.items) + rows.outside
    if not bad:
        return
    first = f"{rows.unusable[0].where}: {rows.unusable[0].reason}"
    # A swapped file can have many possible rows, but none with a longitude beyond 90.
    if rows.maybe_swapped * 2 > total - rows.unlocated or (
        rows.maybe_swapped > max(2, total / 10)
        and not any(isinstance(item, Event) and abs(item.longitude) > 90 for item in rows.items)
    ):
        advice = "leave out" if options.swap_coordinates else "give"
        raise InputError(
            f"{first}. Latitude and longitude look swapped in {rows.maybe_swapped:,} of {total:,} rows: "
            f"{advice} --swap-coordinates"
        )
    if (bad - rows.unlocated) * 2 > total - rows.unlocated or bad > _MOST_UNLOCATED * total:
        raise InputError(f"{bad:,} of {total:,} rows cannot be used. The first is {first}")
