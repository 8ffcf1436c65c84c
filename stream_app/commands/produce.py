"""`stscore produce`: feeds the events topic."""

import argparse
import os
import signal
import sys
from functools import partial
from pathlib import Path

from detector.catalogs.catalog import no_garbage_collection, read_all
from detector.catalogs.options import Given, Options
from detector.catalogs.problems import counted
from detector.errors import UsageError
from detector.units import parse_duration
from stream_app import catalogs, settings
from stream_app.feeds import query
from stream_app.sign_of_life import LONGEST_NAME


def configure(parser: argparse.ArgumentParser) -> None:
    catalogs.add_options(parser, required=False, types=False)
    parser.add_argument(
        "--batch",
        type=int,
        default=500,
        metavar="N",
        help="the most events in one Kafka message; 1 sends each as an object, not in an array (default 500)",
    )
    query.add_options(parser, required=False)
    add = parser.add_argument_group("following a live source").add_argument
    add(
        "--feed",
        metavar="URL",
        help="a GeoJSON feed like the USGS's, or a websocket (wss://) like the EMSC's",
    )
    add("--poll", default="60s", metavar="DURATION", help="the time between polls (default 60s)")
    add(
        "--lookback",
        default="7d",
        metavar="DURATION",
        help="how far back --fdsn is read again, to find late and revised events (default 7d)",
    )
    add(
        "--state",
        type=Path,
        metavar="FILE",
        help="the file that records progress, for a restart (default: under ~/.local/state)",
    )
    add(
        "--name",
        metavar="NAME",
        help="this feeder's name in the monitor's status (default: the source's host)",
    )
    add(
        "--no-signs-of-life",
        action="store_true",
        help="send no heartbeats, so that the monitor does not report this feeder when it stops",
    )
    add(
        "--http",
        metavar="[HOST:]PORT",
        help="serve /health and /metrics at this address; HOST defaults to 127.0.0.1 (or "
        "STSCORE_PRODUCE_HTTP)",
    )
    settings.add_options(parser, database=False)


def run(args: argparse.Namespace) -> None:
    options, connection = Given(**catalogs.keywords(args)).checked(), settings.from_args(args)
    if bool(args.catalogs) == bool(args.fdsn or args.feed):
        raise UsageError("give either catalog files or a live source (--fdsn URL, --feed URL)")
    if args.batch < 1:
        raise UsageError("--batch must be at least 1")
    if args.http is not None and args.catalogs:
        raise UsageError("--http goes with a live source: for files, the exit status says how it went")
    if args.name is not None and not (0 < len(args.name) <= LONGEST_NAME and args.name.isprintable()):
        raise UsageError(f"--name must be 1 to {LONGEST_NAME} printable characters")
    if options.plane:
        raise UsageError("the service watches places on Earth: planar data works in fit and replay")
    if not args.fdsn and (args.bbox or args.min_mag is not None):
        raise UsageError(
            "--bbox and --min-mag go with --fdsn; the worker applies the model's own to all events"
        )
    (_send_files if args.catalogs else _follow)(args, options, connection)


def _send_files(args: argparse.Namespace, options: Options, connection: settings.Settings) -> None:
    from stream_app.feeds.backlog import in_sending_order
    from stream_app.feeds.topic import EventsTopic

    with no_garbage_collection():
        rows = read_all(args.catalogs, options)
        items = in_sending_order(rows.items, options)
    for line in rows.taken + rows.losses():
        print(line, file=sys.stderr)
    topic = EventsTopic(connection, args.batch)
    if late := topic.describe_overdue(items):
        print(f"Warning: {late}", file=sys.stderr)
    topic.send(items)
    outside = rows.outside + len(rows.items) - len(items)
    left_out = f"; left out {outside:,} outside --start and --end" if outside else ""
    print(f"Sent {counted(len(items), 'event')} to {topic.name}{left_out}", file=sys.stderr)


def _follow(args: argparse.Namespace, options: Options, connection: settings.Settings) -> None:
    import asyncio

    from stream_app import monitoring
    from stream_app.feeds.follow import Plan, follow
    from stream_app.feeds.signs import SignSender, sign_for
    from stream_app.feeds.topic import EventsTopic
    from stream_app.feeds.vitals import FeederVitals

    feed = query.parse_url(args.feed, "--feed", ("https", "http", "wss", "ws")) if args.feed else None
    pushed = feed is not None and feed.scheme.startswith("ws")
    if args.fdsn and feed and not pushed:
        raise UsageError("--fdsn goes with a websocket only: run a second `stscore produce` for the feed")
    if (options.start is not None and not args.fdsn) or (options.end is not None and feed):
        raise UsageError("a feed has only the latest events: --start and --end go with files or --fdsn")
    if options != Options(start=options.start, end=options.end):
        raise UsageError("the options on columns, zones, units and encodings go with files")
    plan = Plan(
        query=query.Query.from_args(args) if args.fdsn else None,
        feed=None if pushed else feed,
        socket=feed if pushed else None,
        start=options.start,
        end=options.end,
        interval=parse_duration(args.poll),
        lookback=parse_duration(args.lookback),
        state=args.state,
    )
    vitals, flag = FeederVitals(), "--http" if args.http else "STSCORE_PRODUCE_HTTP"
    if http := args.http or os.environ.get("STSCORE_PRODUCE_HTTP"):
        address = monitoring.parse_address(http, flag)
        monitoring.serve(address, vitals.health, partial(vitals.metrics, connection.monitor))
    source = plan.query.url if plan.query else feed
    assert source
    signs = SignSender(None if args.no_signs_of_life else sign_for(source, plan.interval, args.name))
    # Progress is saved only after delivery, so it is safe to exit at any moment.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))  # asyncio's own handler would wait for a delivery
    try:
        asyncio.run(follow(plan, lambda: EventsTopic(connection, args.batch), vitals, signs))
    except SystemExit:
        signs.send_last()
        raise
    signs.send_last()  # --end has passed. After a failure none is sent, so the monitor reports it
