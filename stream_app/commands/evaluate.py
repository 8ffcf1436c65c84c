"""`stscore evaluate`: count the simulated changes that a model finds, compared with simpler detectors."""

import argparse
import gc
import sys
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import orjson

from detector.errors import UsageError
from stream_app.commands import watching

if TYPE_CHECKING:
    from detector.evaluation.judging import Recall
    from detector.evaluation.shuffling import FalseAlarms
    from detector.evaluation.trials import Evaluation
    from detector.evaluation.upkeep import Upkeep

SCHEMA = 1
MOST_PLANTS = MOST_SHUFFLES = 1000
STRENGTHS = {"burst": "events", "swarm": "× usual", "surge": "× recent"}


def configure(parser: argparse.ArgumentParser) -> None:
    watching.add_options(parser)
    add = parser.add_argument
    add(
        "--plants",
        type=int,
        default=20,
        metavar="N",
        help="how many simulated changes to add of each kind and strength (default 20)",
    )
    add(
        "--shuffles",
        type=int,
        default=2,
        metavar="N",
        help="how many replays to run with the positions shuffled, to count false alarms (default 2)",
    )
    add("--seed", type=int, default=0, help="the random seed for the simulated changes (default 0)")
    add("--json", action="store_true", help="print one JSON object instead of a table")


def run(args: argparse.Namespace) -> None:
    from detector.evaluation.trials import evaluate

    if not 1 <= args.plants <= MOST_PLANTS:
        raise UsageError(f"--plants must be between 1 and {MOST_PLANTS}, not {args.plants}")
    if not 0 <= args.shuffles <= MOST_SHUFFLES:
        raise UsageError(f"--shuffles must be between 0 and {MOST_SHUFFLES}, not {args.shuffles}")
    if not 0 <= args.seed < 1 << 63:
        raise UsageError(f"--seed must be between 0 and 2^63, not {args.seed}")
    model, events, _, warm = watching.from_args(args)
    gc.freeze()  # the catalog lives until exit, so the garbage collector need not scan it
    say = partial(print, file=sys.stderr)
    options = {"seed": args.seed, "plants": args.plants, "shuffles": args.shuffles}
    result = evaluate(model, events, warm=warm, progress=say, **options)
    if args.json:
        settings = {"schema": SCHEMA, "model": model.fingerprint} | options
        print(orjson.dumps(settings | asdict(result), default=_fields, option=orjson.OPT_INDENT_2).decode())
    else:
        print(table(result))


def _fields(figures: "Recall | FalseAlarms") -> dict[str, Any]:
    return figures._asdict()


def _duration(days: float) -> str:
    for unit, per_day in (("d", 1), ("h", 24), ("min", 1440)):
        if days * per_day >= 1:
            return f"{days * per_day:.{0 if days * per_day >= 10 else 1}f}{unit}"
    return f"{days * 86400:.2g}s"


def _cell(score: "Recall") -> str:
    if score.median_events is None or score.median_delay_days is None:
        return f"{score.found:4.0%}"
    return f"{score.found:4.0%} {score.median_events:5g} {_duration(score.median_delay_days):>6}"


def table(result: "Evaluation") -> str:
    """A column for each detector, and a row for each trial."""
    rows = [["", *(name.replace("_", " ") for name in result.alarms)]]
    rows.append(
        [
            f"notifications ({result.promised_alarms:.1f} promised)",
            *(f"{n:4}" for n in result.alarms.values()),
        ]
    )
    for trial in result.trials:
        change = f"{trial.plants} {trial.change}s, {trial.strength:g} {STRENGTHS[trial.change]}"
        rows.append([f"{change} in {_duration(trial.days)}", *map(_cell, trial.scores.values())])
    if nulls := result.shuffled.values():
        rows.append(["shuffled, over promised", *(f"{null.over_promised:4.2f}" for null in nulls)])
        biases = ("" if null.rhythm_bias is None else f"{null.rhythm_bias:4.2f}" for null in nulls)
        rows.append(["shuffled, rhythm bias", *biases])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    legend = "Share found; then the median events needed and the median delay, where over half were found."
    return "\n".join([*lines, "", legend, "", _burden(result.upkeep)])


def _burden(upkeep: "Upkeep") -> str:
    thirds = ", ".join(f"{ratio:.2f}" for ratio in upkeep.over_promised_by_third)
    return (
        f"Alarms opened: {upkeep.alarms_opened}. Regional notifications: {upkeep.regional_notifications}. "
        f"Notifications over promised, by third: {thirds}.\n"
        f"Under alarm: {upkeep.time_under_alarm:.0%} of the time, and {upkeep.map_under_alarm:.1%} "
        f"of the map ({upkeep.map_under_alarm_last_third:.1%} in the last third).\n"
        f"Longest alarm: {_duration(upkeep.longest_alarm_days)}. "
        f"Largest: {upkeep.largest_alarm_km2:,.5g} km²."
    )
