"""`stscore serve`: the operator's page."""

import argparse
import os

from stream_app import settings


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port: give a number up to 65535")
    return int(text)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--host",
        default="127.0.0.1",
        help="the page has no login, so think before changing this from %(default)s",
    )
    add("--port", type=_port, default=8080, help="0 takes any free one (default %(default)s)")
    add(
        "--basemap",
        metavar="URL",
        default=os.environ.get("STSCORE_BASEMAP"),
        help="map tiles to draw over the built-in coastlines, with {z}, {x} and {y} (or STSCORE_BASEMAP)",
    )
    add(
        "--basemap-credit",
        metavar="TEXT",
        default=os.environ.get("STSCORE_BASEMAP_CREDIT"),
        help="the credit that their provider asks for (or STSCORE_BASEMAP_CREDIT)",
    )
    settings.add_options(parser, kafka=False)


def run(args: argparse.Namespace) -> None:
    import asyncio

    from stream_app import store
    from stream_app.page import server
    from stream_app.page.document import Basemap

    given = settings.from_args(args)
    basemap = Basemap(args.basemap, args.basemap_credit or "") if args.basemap else None
    engine = store.connect(given.database_url)
    asyncio.run(server.serve(engine, given.monitor, basemap, args.host, args.port))
