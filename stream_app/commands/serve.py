"""`stscore serve`: the operator's page."""

import argparse
import os
from typing import TYPE_CHECKING

from detector.errors import UsageError
from stream_app import settings

if TYPE_CHECKING:
    from stream_app.page.document import Basemap


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port: give a number up to 65535")
    return int(text)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--host",
        default="127.0.0.1",
        help="the address to listen on (default %(default)s); the page has no login, so anyone who can "
        "reach it can read it",
    )
    add(
        "--port",
        type=_port,
        default=8080,
        help="the port to listen on; 0 picks a free one (default %(default)s)",
    )
    add_basemap_options(parser)
    parser.epilog = (
        "The page is read-only unless STSCORE_PAGE_TOKEN is set. Anyone who knows that token can "
        "acknowledge notifications and add notes."
    )
    settings.add_options(parser, kafka=False)


def add_basemap_options(parser: argparse.ArgumentParser) -> None:
    """Add --basemap and --basemap-credit, which the page and the reports share."""
    parser.add_argument(
        "--basemap",
        metavar="URL",
        default=os.environ.get("STSCORE_BASEMAP"),
        help="a URL of map tiles, with {z}, {x} and {y}, to draw over the built-in coastlines (or "
        "STSCORE_BASEMAP)",
    )
    parser.add_argument(
        "--basemap-credit",
        metavar="TEXT",
        default=os.environ.get("STSCORE_BASEMAP_CREDIT"),
        help="the attribution that the tiles' provider requires (or STSCORE_BASEMAP_CREDIT)",
    )


def basemap_from_args(args: argparse.Namespace) -> "Basemap | None":
    """The basemap that --basemap names, or None."""
    if not args.basemap:
        return None
    from stream_app.page.document import Basemap

    return Basemap(args.basemap, args.basemap_credit or "")


def run(args: argparse.Namespace) -> None:
    import asyncio

    from stream_app import store
    from stream_app.page import server

    given, basemap = settings.from_args(args), basemap_from_args(args)
    token = os.environ.get("STSCORE_PAGE_TOKEN", "").strip() or None
    if token and not (token.isascii() and token.isprintable()):
        raise UsageError("STSCORE_PAGE_TOKEN must be plain ASCII, since browsers send it in a header")
    engine = store.connect(given.database_url)
    asyncio.run(server.serve(engine, given.monitor, basemap, token, args.host, args.port))
