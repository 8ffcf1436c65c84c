"""`stscore migrate`: upgrades the schema and the monitors' state, and can replace a monitor's model."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from detector.errors import StscoreError, UsageError
from stream_app import settings
from stream_app.commands.worker import partition_count

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from stream_app.service.admin.replacement import Replacement


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", help="also replace the monitor's model with this file, keeping its history and open alarms"
    )
    parser.add_argument(
        "--partitions",
        type=partition_count,
        metavar="N",
        help="with --model, the number of partitions that the tiles topic now has",
    )
    parser.add_argument(
        "--new-area", action="store_true", help="with --model, accept a model that watches a different area"
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="with --model, show how the new model differs, and change nothing",
    )
    settings.add_options(parser, kafka=False)


def run(args: argparse.Namespace) -> None:
    """Upgrade the schema, replace the model if one is given, and upgrade what an earlier release stored."""
    if args.partitions and not args.model:
        raise UsageError("--partitions needs --model, since the tiles are rebuilt")
    if (args.new_area or args.dry_run) and not args.model:
        raise UsageError("--new-area and --dry-run need --model")
    from stream_app import store
    from stream_app.store import schema

    connection = settings.from_args(args)
    engine = store.connect(connection.database_url, create=not args.model)
    if args.dry_run:
        schema.require_current(engine)
    else:
        outcome = "already has" if schema.upgrade(engine) == schema.HEAD else "now has"
        print(f"The database {store.describe(engine)} {outcome} schema {schema.HEAD}.", file=sys.stderr)
    with store.explained(engine):
        if args.model:
            _replace(engine, connection.monitor, args)
        if not args.dry_run:
            _upgrade_monitors(engine)
    engine.dispose()


def _upgrade_monitors(engine: "Engine") -> None:
    from stream_app.service.admin import registration
    from stream_app.service.admin.replacement import upgrade_monitor

    with engine.connect() as connection:
        names = registration.outdated(connection)
    for name in names:
        with engine.connect() as connection:
            model = registration.stored_model(connection, name)
        if model is None:
            print(
                f"The database lacks the model of monitor {name}, so its first worker will upgrade it.",
                file=sys.stderr,
            )
        elif done := upgrade_monitor(engine, name, model):
            print(f"Monitor {name} is upgraded. {_outcome(done)}", file=sys.stderr)


def _outcome(done: "Replacement") -> str:
    scanned = f" Scanned the {done.events:,} stored events after the model's reference."
    return f"Open alarms carried over: {done.open_alarms}.{scanned if done.events else ''}"


def _replace(engine: "Engine", monitor: str, args: argparse.Namespace) -> None:
    from detector.model import Model
    from stream_app.service.admin.comparison import compare
    from stream_app.service.admin.replacement import replace_model

    model = Model.load(args.model)
    with engine.connect() as connection:
        differences = compare(connection, monitor, model)
    heading = "differs from the monitor's:" if differences.lines else "has the settings of the monitor's."
    print(f"The model {args.model} {heading}", *differences.lines, sep="\n  ", file=sys.stderr)
    if args.dry_run:
        return
    if differences.area and not args.new_area:
        raise StscoreError(
            f"the model watches another area, so monitor {monitor} keeps its own. "
            "If this is the right file and the right --monitor, add --new-area"
        )
    done = replace_model(engine, monitor, model, args.partitions, Path(args.model).read_bytes())
    print(
        f"Monitor {monitor} now runs {model.fingerprint} instead of {done.former_model}. {_outcome(done)}",
        file=sys.stderr,
    )
