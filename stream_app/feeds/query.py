"""The options that select a live source and its area."""

import argparse
import math
from contextlib import suppress
from typing import NamedTuple

from yarl import URL

from detector.errors import UsageError

_PAGING = {"starttime", "start", "endtime", "end", "limit", "offset", "orderby", "updatedafter", "nodata"}

Parameters = dict[str, str]


def parse_url(text: str, option: str, schemes: tuple[str, ...]) -> URL:
    with suppress(ValueError):
        if (url := URL(text)).scheme in schemes and url.host:
            return url
    raise UsageError(f"{option} needs a URL that starts with {' or '.join(f'{s}://' for s in schemes)}")


def add_options(parser: argparse.ArgumentParser, *, required: bool) -> None:
    add = parser.add_argument_group("FDSN event service").add_argument
    add(
        "--fdsn",
        metavar="URL",
        required=required,
        help="the service's address, like https://earthquake.usgs.gov/fdsnws/event/1",
    )
    add(
        "--bbox",
        metavar="W,S,E,N",
        help="ask only for this box, in degrees, like -121,32,-114,37; W > E crosses 180°",
    )
    add("--min-mag", type=float, metavar="M", help="ask only for events of at least this magnitude")


def _areas(bbox: str | None) -> list[Parameters]:
    """Services disagree on how to ask across 180°, so each side is asked for by itself."""
    if bbox is None:
        return [{}]
    try:
        west, south, east, north = map(float, bbox.split(","))
    except ValueError:
        raise UsageError(f"--bbox {bbox!r} must be four numbers: west,south,east,north") from None
    if east - west == 360:
        west, east = -180, 180
    west, east = (x - math.copysign(360, x) if abs(x) > 180 else x for x in (west, east))
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180 and west != east):
        raise UsageError(f"--bbox {bbox!r} is no area: the order is west,south,east,north, in degrees")
    names = ("minlongitude", "maxlongitude", "minlatitude", "maxlatitude")
    sides = [(west, east)] if west < east else [(west, 180), (-180, east)]
    return [
        {name: f"{x:.10g}" for name, x in zip(names, (*side, south, north), strict=True)} for side in sides
    ]


def without_whole_circle(area: Parameters) -> Parameters:
    """Drop the longitudes if they span the globe, since GeoNet reads -180 to 180 as one meridian."""
    is_whole = (area.get("minlongitude"), area.get("maxlongitude")) == ("-180", "180")
    return {name: edge for name, edge in area.items() if not (is_whole and name.endswith("longitude"))}


class Query(NamedTuple):
    """A service's query URL, and the parameters of each area to ask for."""

    url: URL
    areas: list[Parameters]

    @classmethod
    def from_args(cls, args: argparse.Namespace) -> "Query":
        given = parse_url(args.fdsn, "--fdsn", ("https", "http"))
        if paging := _PAGING & set(given.query):
            raise UsageError(
                f"take {min(paging)} out of the URL: stscore sets the period, by --start and --end"
            )
        path = given.path.rstrip("/").removesuffix("/query").removesuffix("/fdsnws")
        if path.endswith("/event"):
            path += "/1"
        elif not path.endswith("/1") and not given.path.rstrip("/").endswith("/query"):
            path += "/fdsnws/event/1"
        url = given.with_path(path + "/query").with_query(given.query)
        if args.min_mag is not None:
            url = url.update_query(minmagnitude=f"{args.min_mag:g}")
        return cls(url, _areas(args.bbox))
