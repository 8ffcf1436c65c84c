"""`stscore note`: add a note to a notification, without acknowledging it."""

import argparse
import sys

from stream_app.commands.ack import add_entry_options, writing_about


def configure(parser: argparse.ArgumentParser) -> None:
    add_entry_options(parser, "the revision of the notification that the note is about (default: the latest)")
    parser.add_argument("note", metavar="TEXT", help="the note, of up to 1,000 characters")


def run(args: argparse.Namespace) -> None:
    from stream_app.exports import desk_log
    from stream_app.exports.tabular import printable

    with writing_about(args) as (connection, alert):
        told = desk_log.add_note(connection, alert.monitor, args.alarm, args.note, alert.revision, args.name)
    assert told
    print(printable(f"Added to the log of revision {told.revision}. {told.summary}"), file=sys.stderr)
