"""`stscore fetch`: saves a catalog from an FDSN event service."""

import argparse
import sys
import time
from pathlib import Path

from detector.catalogs.catalog import describe_unusable
from detector.catalogs.options import Given
from detector.catalogs.problems import Rows, counted
from detector.errors import StscoreError, UsageError
from detector.identity import resolve
from detector.units import format_time
from stream_app import catalogs
from stream_app.exports.catalog_files import write_catalog
from stream_app.feeds import query

_TRIES = 6


def configure(parser: argparse.ArgumentParser) -> None:
    query.add_options(parser, required=True)
    parser.add_argument(
        "--start",
        required=True,
        metavar="TIME",
        help="download events from this time on (UTC), like 2016 or 2016-07-04",
    )
    parser.add_argument("--end", metavar="TIME", help="leave out events at or after this time (default now)")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the file to write: CSV, or JSON Lines if named .jsonl; add .gz to compress it (default: CSV "
        "on standard output)",
    )


def run(args: argparse.Namespace) -> None:
    import asyncio

    options, wanted = Given(**catalogs.keywords(args)).checked(), query.Query.from_args(args)
    start, end = options.start or 0, round(time.time() * 1000)
    end = end if options.end is None else min(end, options.end)
    if start >= end:
        raise UsageError("--start is in the future")
    if args.out and (args.out.is_dir() or not args.out.parent.is_dir()):
        raise UsageError(f"--out {args.out} must name a file in a folder that exists")
    rows, reached = Rows(""), [start]
    try:
        asyncio.run(_download(wanted, end, rows, reached))
    except StscoreError as error:
        if not (args.out and rows.items):
            raise
        partial = args.out.with_name("partial-" + args.out.name)
        write_catalog([event for event in resolve(rows.items) if options.spans(event.time)], partial)
        raise StscoreError(
            f"{error}. What came is in {partial}; the rest has --start {format_time(reached[-1])}"
        ) from None
    events = [event for event in resolve(rows.items) if options.spans(event.time)]
    write_catalog(events, args.out)
    saved = f"Saved {counted(len(events), 'event')}" + (f" in {args.out}" if args.out else "")
    print(*describe_unusable(rows.unusable), saved, sep="\n", file=sys.stderr)


async def _download(wanted: query.Query, end: int, rows: Rows, reached: list[int]) -> None:
    from stream_app.feeds import fdsn, web

    async with web.new_session() as session:
        service = fdsn.Service(session, wanted, web.Backoff(tries=_TRIES))
        await service.negotiate(following=False)
        async for window in service.search(reached[0], end):
            rows.items += window.items
            rows.unusable += window.unusable
            reached.append(window.end)
            web.say(f"{counted(len(rows.items), 'event')} up to {format_time(window.end)[:10]}")
