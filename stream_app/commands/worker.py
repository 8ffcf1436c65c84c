"""`stscore worker`: run a monitor."""

import argparse
import os
import signal
import threading
from functools import partial
from pathlib import Path

from detector.errors import UsageError
from detector.units import parse_duration
from stream_app import monitoring, settings
from stream_app.commands import registry_option, rules_option


def partition_count(text: str) -> int:
    """Parse the value of --partitions."""
    if not text.isdecimal() or not 1 <= int(text) <= 1000:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 1000")
    return int(text)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options. Each can also be set by a STSCORE_* variable."""

    def option(flag: str, metavar: str, text: str, default: str | None = None, **more: object) -> None:
        variable = "STSCORE_" + flag[2:].upper().replace("-", "_")
        value = os.environ.get(variable) or default
        parser.add_argument(flag, metavar=metavar, default=value, help=f"{text} [{variable}]", **more)  # type: ignore[arg-type]

    option("--model", "MODEL", "the model file that `stscore fit` wrote")
    rules_option.add(parser, ", to apply to new events (default: the monitor keeps its current rules)")
    option(
        "--horizon",
        "DURATION",
        "how far behind the monitor's clock an event may be added or revised (default 7d)",
        "7d",
    )
    option(
        "--quiet-after",
        "DURATION",
        "report the feed as quiet after this long without a message (default: derived from the "
        "reference's rate of events)",
    )
    option(
        "--keep",
        "DURATION",
        "delete events and statistic levels older than this, but no alarms (default: delete nothing)",
    )
    option("--http", "[HOST:]PORT", "serve /health and /metrics at this address; HOST defaults to 127.0.0.1")
    option(
        "--partitions",
        "N",
        "how many partitions a new tiles topic gets, which limits the number of workers (default 8)",
        type=partition_count,
    )
    option("--log-level", "LEVEL", "debug, info (default), warning or error", "info", type=str.lower)
    for declared in registry_option.OPTIONS:
        option(*declared)
    settings.add_options(parser)


def run(args: argparse.Namespace) -> None:
    """Run a worker until SIGTERM or SIGINT."""
    if not args.model:
        raise UsageError("the worker needs --model MODEL; `stscore fit` writes one")
    if args.log_level not in ("debug", "info", "warning", "error"):
        raise UsageError("--log-level must be debug, info, warning or error")
    connection = settings.from_args(args)
    horizon = parse_duration(args.horizon)
    quiet_after = parse_duration(args.quiet_after) if args.quiet_after else None
    keep = parse_duration(args.keep) if args.keep else None
    if keep and keep < horizon:
        raise UsageError(f"--keep {args.keep} is shorter than --horizon {args.horizon}")
    address = monitoring.parse_address(args.http) if args.http else None
    registry = registry_option.read(args)
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))  # nothing is stored yet, and loading can be slow

    from detector.model import Model
    from stream_app.service.health import logs, status
    from stream_app.service.router.reading import read_record
    from stream_app.service.stage import log
    from stream_app.service.worker import Worker, WorkerOptions

    logs.configure(connection, args.log_level)
    model = Model.load(args.model)
    rules = rules_option.read(args.rules, model, lambda caution: log.warning("%s", caution))
    reader = partial(read_record, to_json=registry.to_json) if registry else read_record
    options = WorkerOptions(
        horizon, quiet_after, keep, args.partitions, Path(args.model).read_bytes(), rules, read_record=reader
    )
    worker = Worker(connection, model, options, stopping)
    if address:
        status.serve(worker, *address)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    worker.run()
