"""`stscore alarms`: list or export the stored alarms."""

import argparse
import io
import sys
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING

import orjson

from detector.errors import StscoreError, UsageError
from stream_app import settings

if TYPE_CHECKING:
    from sqlalchemy import Connection, Row


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--start", metavar="TIME", help="only alarms that were open at this time or later, like 2019-07-04")
    add("--end", metavar="TIME", help="only alarms that were detected before this time")
    add(
        "--status",
        metavar="LIST",
        help="only these statuses, separated by commas: open, closed, merged, retracted",
    )
    add(
        "--severity",
        metavar="LIST",
        help="only these severities, separated by commas: info, warning, critical",
    )
    add("--zone", metavar="NAME", help="only alarms whose region overlaps this zone of the rules file")
    add("--bbox", metavar="W,S,E,N", help="only alarms whose region overlaps this box; W > E crosses 180°")
    add("--near", metavar="LAT,LON", help="only alarms whose region is near this point")
    add("--within", metavar="DISTANCE", help="the greatest distance from the point of --near (default 10km)")
    add("--id", metavar="ALARM", help="only this alarm")
    add("--limit", metavar="N", help="only the first N alarms: open ones come first, then the newest")
    add(
        "--order",
        choices=("latest", "priority"),
        help="how to sort the open alarms: by their latest alert (default), or most urgent first",
    )
    add(
        "--events",
        action="store_true",
        help="with --id, print the events that are counted in the alarm's alert",
    )
    add(
        "--up-to-now",
        action="store_true",
        help="with --events, include an open alarm's events since its latest alert",
    )
    add(
        "--revision",
        metavar="N",
        type=int,
        help="with --id, use the alert with this revision number instead of the latest",
    )
    add("--revisions", action="store_true", help="print every alert of each alarm, not just the latest")
    add(
        "--format",
        choices=("table", "geojson", "csv", "cap"),
        default="table",
        help="the output format (default table); cap is an Atom feed of CAP 1.2 messages, or a single "
        "message with --id",
    )
    settings.add_options(parser, kafka=False)


def run(args: argparse.Namespace) -> None:
    from stream_app import store
    from stream_app.exports import criteria, queries, revisions
    from stream_app.store import schema

    wanted, given = criteria.parse(vars(args), "--"), settings.from_args(args)
    _check_call(args)
    engine = store.connect(given.database_url)
    schema.require_current(engine)
    # Buffer the output, so that a slow reader such as a pager does not hold the transaction open.
    out = io.StringIO()
    with queries.reading(engine) as connection:
        rows, matched = queries.find_alarms(connection, given.monitor, wanted)
        note = None if rows else queries.why_none(connection, given.monitor, wanted)
        if args.id is not None and not rows:
            raise StscoreError(note or f"monitor {given.monitor} has no alarm {args.id!r} that matches")
        if args.revision is not None:
            alert = revisions.find_alert(connection, given.monitor, args.id, args.revision)
            rows = [alert] if alert else []
        if args.events:
            count = _write_events(connection, rows[0], args, out)
        else:
            count = _write_alarms(connection, given.monitor, rows, matched, args, out)
    engine.dispose()
    sys.stdout.write(out.getvalue())
    print(note or count, file=sys.stderr)


def _check_call(args: argparse.Namespace) -> None:
    if args.events and (args.id is None or args.revisions or args.format == "cap"):
        raise UsageError("--events needs --id ALARM, and goes with neither --revisions nor --format cap")
    if args.revision is not None and (args.id is None or args.revisions):
        raise UsageError("--revision needs --id ALARM, and does not go with --revisions")
    if args.up_to_now and (not args.events or args.revision is not None):
        raise UsageError("--up-to-now needs --events, and does not go with --revision")


def _write_alarms(
    connection: "Connection",
    monitor: str,
    rows: "Sequence[Row]",
    matched: int,
    args: argparse.Namespace,
    out: IO[str],
) -> str:
    """Write the alarms to `out`, and return the summary line for standard error."""
    from detector.alarms import wording
    from stream_app.exports import attention, cap, features, queries, revisions, tabular
    from stream_app.store import writes
    from stream_app.store.tables import alarm_revisions

    ids = [row.alarm_id for row in rows]
    if args.revisions:
        rows = [row for own in revisions.find_revisions(connection, monitor, ids).values() for row in own]
    if args.format == "geojson":
        alerts = [features.alert_feature(row) for row in rows]
        print(
            orjson.dumps(features.collection(alerts, len(rows) if args.revisions else matched)).decode(),
            file=out,
        )
    elif args.format == "csv":
        tabular.write_csv(rows, out)
    elif args.format == "cap":
        columns = alarm_revisions.c.revision, alarm_revisions.c.stored_at, alarm_revisions.c.max_mag
        history = revisions.find_revisions(connection, monitor, ids, *columns)
        messages = [cap.message(row, history[row.alarm_id]) for row in rows]
        bare = args.id is not None and not args.revisions
        print(cap.to_xml(messages[0] if bare else cap.feed(monitor, rows, messages, writes.now())), file=out)
    elif rows:
        unseen = () if args.revisions or args.revision else attention.find_unseen(connection, monitor)
        tabular.write_table(rows, out, queries.display_zone(connection, monitor), unseen)
    shown = "" if len(ids) == matched else f"{len(ids):,} of "
    return f"{shown}{wording.counted(matched, 'alarm')}."


def _write_events(connection: "Connection", alert: "Row", args: argparse.Namespace, out: IO[str]) -> str:
    """Write the alert's events to `out`, and return the summary line for standard error."""
    from stream_app.exports import features, queries, tabular

    own = queries.find_alert_events(connection, alert)
    later = queries.find_events_since(connection, alert) if args.revision is None else []
    cases = own + later if args.up_to_now else own
    if args.format == "geojson":
        points = [features.event_feature(case) for case in cases]
        print(orjson.dumps(features.collection(points, len(points))).decode(), file=out)
    elif args.format == "csv":
        tabular.write_case_csv(cases, out)
    elif cases:
        tabular.write_case_table(alert, cases, out, queries.display_zone(connection, alert.monitor))
    line = _counts(len(own), len(later), args.up_to_now)
    if len(own) == alert.observed:
        return line
    pruned = queries.pruned_before(connection, alert.monitor)
    if len(own) < alert.observed and pruned is not None and pruned > alert.change_time:
        cause = "the rest were pruned or revised"
    else:
        cause = "the stored events have changed since"
    return f"{line} {'That' if args.revision else 'Its latest'} alert counted {alert.observed:,}: {cause}."


def _counts(own: int, later: int, up_to_now: bool) -> str:
    from detector.alarms.wording import counted

    if not later:
        return f"{counted(own, 'event')}."
    if up_to_now:
        return f"{counted(own + later, 'event')}, {later:,} of them since the latest alert."
    return f"{counted(own, 'event')}, and {later:,} more since the latest alert, which --up-to-now adds."
