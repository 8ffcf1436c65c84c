"""`stscore rebuild`: recompute the alarms from all stored events, including late ones."""

import argparse
import os
import sys
from functools import partial

from detector.errors import UsageError
from detector.units import format_time
from stream_app import settings
from stream_app.commands import rules_option


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from",
        dest="since",
        required=True,
        metavar="TIME",
        help="add the late events and correct the alarms from this time on, like 2019-07-01",
    )
    parser.add_argument(
        "--model",
        default=os.environ.get("STSCORE_MODEL") or None,
        help="the monitor's model file (or STSCORE_MODEL; default: the copy in the database)",
    )
    rules_option.add(
        parser,
        ", to apply from --from on (default: the rules that were in force at the time)",
        is_variable=False,
    )
    settings.add_options(parser)


def run(args: argparse.Namespace) -> None:
    """Rebuild, and say what has changed."""
    from detector.alarms.wording import counted
    from detector.catalogs.options import parse_moment
    from detector.model import Model
    from stream_app import store
    from stream_app.service.rebuild.rebuilding import rebuild
    from stream_app.store import schema

    since, given = parse_moment(args.since, "--from"), settings.from_args(args)
    if since is None:
        raise UsageError("--from needs a time, like 2019-07-01")
    model = Model.load(args.model) if args.model else None
    engine = store.connect(given.database_url)
    schema.require_current(engine)
    with store.explained(engine):
        done = rebuild(engine, given.monitor, since, model, partial(rules_option.read, args.rules))
    engine.dispose()

    fates = ", ".join(f"{count:,} {fate}" for fate, count in done.outcome.fates.most_common()) or "none"
    lines = [
        f"Took up {counted(done.taken_up, 'late message')}, and scanned {counted(done.scanned, 'event')}.",
        f"Alarms since {format_time(done.since)}: {fates}.",
    ]
    if done.since > since:
        lines.append("Earlier events are part of the model's reference, or have been pruned.")
    if done.left:
        lines.append(f"Still kept from before then: {counted(done.left, 'late message')}.")
    if done.outcome.alerts:
        lines.append(f"A worker will publish {counted(len(done.outcome.alerts), 'alert')}.")
    print(*lines, sep="\n", file=sys.stderr)
