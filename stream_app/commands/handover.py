"""`stscore handover`: each notification of a period, with what was done about it."""

import argparse
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import orjson

from detector.errors import UsageError
from detector.units import DAY, parse_duration
from stream_app import settings

_LONGEST = 1000 * 365 * DAY  # a period that begins earlier could not be written as a date


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--last",
        metavar="DURATION",
        help="list this much time, counted back from the monitor's clock (default 24h)",
    )
    add(
        "--start",
        metavar="TIME",
        help="instead of --last, list from this time on, like 2019-07-04T06:00-07:00 (UTC if it has no "
        "offset)",
    )
    add("--end", metavar="TIME", help="instead of --last, list only notifications before this time")
    add(
        "--severity",
        metavar="LIST",
        help="only these severities, separated by commas: info, warning, critical",
    )
    add("--zone", metavar="NAME", help="only notifications whose region overlaps this zone")
    add("--limit", metavar="N", help="only the newest N notifications")
    add(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="the output format (default table)",
    )
    settings.add_options(parser, kafka=False)


def run(args: argparse.Namespace) -> None:
    from stream_app import store
    from stream_app.exports import attention, criteria, handover, handover_text, queries
    from stream_app.store import schema

    wanted, given = criteria.parse(vars(args), "--"), settings.from_args(args)
    has_ends = wanted.start is not None or wanted.end is not None
    if args.last is not None and has_ends:
        raise UsageError("--last goes with neither --start nor --end")
    last = DAY if args.last is None else min(parse_duration(args.last), _LONGEST)
    engine = store.connect(given.database_url)
    schema.require_current(engine)
    with queries.reading(engine) as connection:
        if not has_ends:
            wanted = replace(wanted, start=attention.stream_clock(connection, given.monitor) - last)
        found = handover.find_handover(connection, given.monitor, wanted)
        note = None if found["matched"] else queries.why_none(connection, given.monitor, wanted)
        timezone = queries.display_zone(connection, given.monitor)
        interval = round((queries.interval_days(connection, given.monitor) or 0) * DAY)
    engine.dispose()
    if args.format == "json":
        print(orjson.dumps(found).decode())
    elif args.format == "csv":
        handover_text.write_csv(found["notifications"], sys.stdout)
    elif found["notifications"]:
        handover_text.write_table(found["notifications"], sys.stdout, timezone, interval)
    print(note or _closing_line(found, timezone), file=sys.stderr)


def _closing_line(found: Mapping[str, Any], timezone: str) -> str:
    from detector.alarms.wording import Wording, counted, moment

    listed, others = found["notifications"], found["others_waiting"]
    shown = "" if len(listed) == found["matched"] else f"{len(listed):,} of "
    ends = (("from", found["start"]), ("before", found["end"]))
    period = "".join(f" {word} {Wording(timezone).when(moment(time))}" for word, time in ends if time)
    waiting = f"{sum(one['waits'] for one in listed):,} waiting to be acknowledged"
    rest = f", and {others:,} more not listed here" if others else ""
    return f"{shown}{counted(found['matched'], 'notification')}{period}; {waiting}{rest}."
