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


class _Joined(argparse.Action):
    """Joins the values of a repeated option, so that a second `--columns` does not undo the first."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: str | None = None) -> None:
        setattr(namespace, self.dest, ",".join(filter(None, [getattr(namespace, self.dest), value])) or value)


def add_options(
    parser: argparse.ArgumentParser, *, required: bool = True, types: bool = True, seismic: bool = True
) -> None:
    """CATALOG... and how to read it."""
    parser.add_argument(
        "catalogs",
        nargs="+" if required else "*",
        metavar="CATALOG",
        help="a file of events: a table, workbook, JSON, GIS layer or agency bulletin, which may be "
        "compressed; - reads standard input",
    )
    add = parser.add_argument_group("reading catalogs").add_argument
    add("--start", metavar="TIME", help="leave out events before this time (UTC), like 2016 or 2016-07-04")
    add("--end", metavar="TIME", help="leave out events at or after this time")
    if types:
        add(
            "--all-types",
            action="store_true",
            help="keep quarry blasts and other events of a seismic catalog that are not earthquakes",
        )
        add("--types", metavar="TYPE,...", help="keep only events of these types, like burglary,arson")
        add(
            "--merge-twins",
            action="store_true",
            help="count two agencies' reports of the same earthquake as one event",
        )
    if seismic:
        add(
            "--seismic",
            action=argparse.BooleanOptionalAction,
            help="whether the events are earthquakes or other incidents (default: inferred from the catalog)",
        )
    add(
        "--identical-rows",
        choices=IDENTICAL_ROWS,
        help="whether identical rows are distinct events or repeats of one event (default: repeats for "
        "earthquakes, distinct for other incidents)",
    )
    add(
        "--columns",
        action=_Joined,
        metavar="FIELD=NAME,...",
        help="which column holds each field, like time=Day+Hour,latitude=Lat,longitude=Lon",
    )
    add(
        "--timezone",
        metavar="ZONE",
        help="the time zone of times written without one, like Asia/Tokyo or +09:00 (default UTC)",
    )
    add("--date-order", choices=DATE_ORDERS, help="how to read dates like 01/02/2024")
    add("--encoding", metavar="NAME", help="the text encoding of a file that is not Unicode, like cp1252")
    add(
        "--swap-coordinates",
        action="store_true",
        help="swap latitude and longitude, for a file that has them the wrong way round",
    )
    add("--time-unit", metavar="UNIT", help="the unit of times that are plain numbers, like s or d")
    add("--time-origin", metavar="TIME", help="the date from which such numbers count (default 1970)")
    add("--crs", metavar="CODE", help="the coordinate reference system of x and y, like EPSG:2263")
    add(
        "--sheet",
        "--layer",
        metavar="NAME,...",
        help="read only these sheets of a workbook or layers of a GeoPackage",
    )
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
