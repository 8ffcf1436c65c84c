"""The options of `stscore fit` and `stscore events` that say which events are watched."""

import argparse
from typing import Any

from detector.errors import UsageError
from detector.event_types import is_non_earthquake
from stream_app import catalogs


def add_options(parser: argparse.ArgumentParser) -> None:
    """CATALOG..., how to read it, and what to watch of it."""
    add = parser.add_argument_group("what to watch").add_argument
    add("--min-mag", type=float, metavar="M", help="watch only events of this magnitude or more")
    add(
        "--bbox",
        metavar="W,S,E,N",
        help="watch only this box, in degrees, like -121,32,-114,37; W > E crosses 180°",
    )
    add("--region", metavar="FILE", help="watch only inside the polygons of this GeoJSON file")
    add("--exclude", metavar="FILE", help="leave out events inside the polygons of this GeoJSON file")
    catalogs.add_options(parser)


def read(args: argparse.Namespace, paths: list[str] | None = None, **overrides: Any) -> catalogs.Catalog:
    """The catalog, with its summary printed. Types and twins are left for `fit`, which records them."""
    _bbox(args.bbox)  # a wrong call should fail before a long read
    named = any(map(is_non_earthquake, (args.types or "").split(",")))
    kept = {"all_types": args.all_types or named, "types": None, "merge_twins": None}
    return catalogs.from_args(args, paths, **kept | overrides)


def keywords(args: argparse.Namespace, reference: catalogs.Catalog) -> dict[str, Any]:
    """For `detector.fit`."""
    names = ("min_mag", "all_types", "types", "region", "exclude", "merge_twins")
    told = {"bbox": _bbox(args.bbox), "plane": reference.plane, "seismic": reference.seismic}
    return {name: getattr(args, name) for name in names} | told


def _bbox(text: str | None) -> tuple[float, float, float, float] | None:
    if text is None:
        return None
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise UsageError(f"--bbox {text!r} is not four numbers: write it like -121,32,-114,37") from None
    return west, south, east, north
