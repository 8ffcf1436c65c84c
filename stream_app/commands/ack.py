"""`stscore ack`: acknowledge an alarm's notifications."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from detector.errors import StscoreError
from stream_app import settings

if TYPE_CHECKING:
    from sqlalchemy import Connection, Row

    from stream_app.exports.notifications import ToldAlert


def add_entry_options(parser: argparse.ArgumentParser, revision_help: str) -> None:
    """Add the options that `stscore ack` and `stscore note` share."""
    parser.add_argument(
        "alarm", metavar="ALARM", help="the alarm's id, as `stscore alarms` and the page show it"
    )
    parser.add_argument("--revision", metavar="N", type=int, help=revision_help)
    parser.add_argument("--name", metavar="TEXT", help="your name, for the log")
    settings.add_options(parser, kafka=False)


@contextmanager
def writing_about(args: argparse.Namespace) -> "Iterator[tuple[Connection, Row]]":
    """Open a transaction, and yield it with the alert that ALARM and --revision select."""
    from stream_app import store
    from stream_app.exports import queries, revisions
    from stream_app.store import schema

    given = settings.from_args(args)
    engine = store.connect(given.database_url)
    try:
        schema.require_current(engine)
        with store.explained(engine), engine.begin() as connection:
            if (alert := revisions.find_alert(connection, given.monitor, args.alarm, args.revision)) is None:
                note = queries.absent_monitor_note(connection, given.monitor)
                raise StscoreError(note or f"monitor {given.monitor} has no alarm {args.alarm!r}")
            yield connection, alert
    finally:
        engine.dispose()


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--note", metavar="TEXT", help="a note to keep in the log and show on the page")
    add_entry_options(parser, "acknowledge only the notifications up to this revision (default: all so far)")


def run(args: argparse.Namespace) -> None:
    from detector.alarms.wording import counted
    from stream_app.exports import acknowledging, attention

    with writing_about(args) as (connection, alert):
        cleared = acknowledging.acknowledge(
            connection, alert.monitor, args.alarm, args.note, args.revision, args.name
        )
        left = attention.find_waiting(connection, alert.monitor).get(args.alarm)
    if cleared:
        _list(f"Marked as seen until it notifies again: {counted(len(cleared), 'notification')}.", cleared)
    else:
        print("There was nothing left to clear. Your acknowledgement is in the log.", file=sys.stderr)
    if left:
        _list(f"Still waiting: {counted(len(left), 'notification')}.", left)


def _list(title: str, notifications: "list[ToldAlert]") -> None:
    from stream_app.exports.tabular import printable

    print(title, file=sys.stderr)
    for one in notifications:
        words = one.id, one.severity, one.taken_back and f"({one.taken_back} taken back)", one.summary
        print(f"  {printable('  '.join(filter(None, words)))}", file=sys.stderr)
