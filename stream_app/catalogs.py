"""The command line's options for reading catalogs, and `read` under its released name."""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from detector.catalogs.catalog import Catalog, read
from detector.catalogs.options import IDENTICAL_ROWS, Given
from detector.catalogs.values.times import DATE_ORDERS

__all__ = ["Catalog", "add_options", "from_args", "keywords", "read"]


def add_options(
    parser: argparse.ArgumentParser, *, required: bool = True, types: bool = True, seismic: bool = True
) -> None:
    """CATALOG... and how to read it."""
    parser.add_argument(
        "catalogs",
        nargs="+" if required else "*",
        metavar="CATALOG",
        help="a table, workbook, JSON, GIS layer or agency's bulletin, packed or not; - is standard input",
    )
    add = parser.add_argument_group("reading catalogs").add_argument
    add("--start", metavar="TIME", help="leave out events before this time (UTC), like 2016 or 2016-07-04")
    add("--end", metavar="TIME", help="leave out events at or after this time")
    if types:
        add("--all-types", action="store_true", help="keep a seismic catalog's blasts and the like")
        add("--types", metavar="TYPE,...", help="keep only events of these types, like burglary,arson")
        add("--merge-twins", action="store_true", help="take two agencies' reports of an earthquake for one")
    if seismic:
        add(
            "--seismic",
            action=argparse.BooleanOptionalAction,
            help="whether these are earthquakes or other incidents (default: told from the events)",
        )
    add(
        "--identical-rows",
        choices=IDENTICAL_ROWS,
        help="what rows that agree in every column are (default: repeats if seismic, or else distinct cases)",
    )
    add("--columns", metavar="FIELD=NAME,...", help="like time=Day+Hour,latitude=Lat,longitude=Lon")
    add("--timezone", metavar="ZONE", help="of times that name none, like Asia/Tokyo or +09:00 (default UTC)")
    add("--date-order", choices=DATE_ORDERS, help="how to read dates like 01/02/2024")
    add("--encoding", metavar="NAME", help="of a file that is not Unicode, like cp1252")
    add("--swap-coordinates", action="store_true", help="the file has latitude and longitude exchanged")
    add("--time-unit", metavar="UNIT", help="of numeric times, like s or d")
    add("--time-origin", metavar="TIME", help="from which numeric times count (default 1970)")
    add("--crs", metavar="CODE", help="the reference system of x and y, like EPSG:2263")
    add("--sheet", "--layer", metavar="NAME,...", help="which sheets of a workbook or layers of a GeoPackage")
    add("--coordinates", metavar="FILE", help="the coordinates file that goes with a SaTScan case file")
    add("--xy-unit", metavar="UNIT", help="positions are x and y on a plane, in this unit, like m or km")


def keywords(args: argparse.Namespace, **overrides: Any) -> dict[str, Any]:
    """The options of `add_options` as keywords of `read`."""
    return {f.name: getattr(args, f.name) for f in fields(Given) if hasattr(args, f.name)} | overrides


def from_args(
    args: argparse.Namespace, paths: Sequence[str | os.PathLike[str]] | None = None, **overrides: Any
) -> Catalog:
    """Reads what the options of `add_options` ask for, and prints the summary."""
    catalog = read(*(args.catalogs if paths is None else paths), **keywords(args, **overrides))
    print(catalog.summary(), file=sys.stderr)
    return catalog
