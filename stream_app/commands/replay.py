"""`stscore replay`: the alerts that the service would publish for a catalog."""

import argparse
import gc
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from detector.catalogs.problems import counted
from detector.errors import UsageError
from detector.events import Event
from detector.units import DAY
from stream_app import settings
from stream_app.commands import rules_option, serve, watching
from stream_app.commands.targets import check_target
from stream_app.exports.catalog_files import write_trace

if TYPE_CHECKING:
    from detector.alarms.alert import Alert
    from detector.engine.replay import Replayed
    from detector.model import Model
    from stream_app.page.document import Basemap


def configure(parser: argparse.ArgumentParser) -> None:
    watching.add_options(parser)
    rules_option.add(parser, "", is_variable=False)
    parser.add_argument(
        "--report",
        type=Path,
        metavar="FILE.html",
        help="also write a self-contained HTML report of the alarms",
    )
    parser.add_argument(
        "--trace",
        type=Path,
        metavar="FILE",
        help="also write a CSV file with each event's increment Δ, statistic W, threshold γ and alarm",
    )
    serve.add_basemap_options(parser)
    settings.add_options(parser, kafka=False, database=False)


def run(args: argparse.Namespace) -> None:
    from detector.engine import replay, tracing

    monitor, inputs = (
        settings.from_args(args).monitor,
        [*args.catalogs, args.model, *filter(None, [args.rules])],
    )
    if args.report:
        check_target("--report", "report", args.report, inputs)
    if args.trace:
        check_target("--trace", "trace", args.trace, inputs)
        if args.report and args.report.resolve() == args.trace.resolve():
            raise UsageError(f"--trace {args.trace} would overwrite the report")
    basemap = serve.basemap_from_args(args) if args.report else None
    model, events, clock, warm = watching.from_args(args)
    rules = rules_option.read(args.rules, model)
    gc.freeze()  # the catalog lives until exit, so the garbage collector need not scan it
    outcome = replay.run(model, events, clock, monitor, warm, rules)
    sys.stdout.writelines(alert.to_json().decode() + "\n" for alert in outcome.alerts)
    print(_summary(model, events, outcome.alerts), file=sys.stderr)
    for rule in rules.rules if rules else ():
        trips = sum(rule.name in alert.rules for alert in outcome.alerts)
        print(f'The rule "{rule.name}" is in {counted(trips, "notification")}.', file=sys.stderr)
    if args.trace:
        write_trace(tracing.columns(model, events, outcome), args.trace)
        print(f"Wrote {args.trace}", file=sys.stderr)
    if args.report:
        _write_report(args, model, events, outcome, basemap)


def _summary(model: "Model", events: list[Event], alerts: "list[Alert]") -> str:
    if not events:
        return "Watched no events"
    days = (events[-1].time - events[0].time) / DAY
    statuses = Counter(alert.status for alert in alerts)
    still_open = statuses["opened"] - statuses["closed"] - statuses["merged"]
    notifying, by_rules = (
        sum(alert.notify for alert in alerts),
        sum(alert.reason == "rule" for alert in alerts),
    )
    alone = f", {by_rules:,} of them for a fixed rule alone" if by_rules else ""
    return (
        f"Watched {counted(len(events), 'event')} over {days:,.1f} days: "
        f"{counted(statuses['opened'], 'alarm')} ({statuses['merged']:,} merged, {still_open:,} still open) "
        f"in {counted(len(alerts), 'alert')}, of which {notifying:,} would notify{alone}. "
        f"A stream like the reference would notify about {days / model.settings.arl_days:,.1f} times."
    )


def _write_report(
    args: argparse.Namespace,
    model: "Model",
    events: list[Event],
    outcome: "Replayed",
    basemap: "Basemap | None",
) -> None:
    import numpy as np

    from detector.alarms import wording
    from stream_app.page import report

    report.write(
        args.report,
        alerts=[alert.to_feature() for alert in outcome.alerts],
        events=events,
        levels=np.c_[outcome.events["time"], outcome.events["statistic"] / outcome.events["threshold"]],
        title=", ".join(Path(path).name for path in args.catalogs),
        plane=model.settings.plane,
        timezone=model.settings.timezone,
        selection=model.settings.selection,
        sensitivity=wording.sensitivity(outcome.sensitivity(), model.interval_days),
        basemap=basemap,
    )
    print(f"Wrote {args.report}", file=sys.stderr)
