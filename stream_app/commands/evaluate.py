"""`stscore evaluate`: what the model would catch in this catalog, beside simple rivals."""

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
    from detector.evaluation.judging import Score
    from detector.evaluation.trials import Evaluation

SCHEMA = 1
MOST_PLANTS = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    watching.add_options(parser)
    add = parser.add_argument
    add("--plants", type=int, default=20, metavar="N", help="changes of each kind and strength (default 20)")
    add("--seed", type=int, default=0, help="of the places, times and events that are planted (default 0)")
    add("--json", action="store_true", help="print one JSON object instead of a table")


def run(args: argparse.Namespace) -> None:
    from detector.evaluation.trials import evaluate

    if not 1 <= args.plants <= MOST_PLANTS:
        raise UsageError(f"--plants must be between 1 and {MOST_PLANTS}, not {args.plants}")
    if not 0 <= args.seed < 1 << 63:
        raise UsageError(f"--seed must be between 0 and 2^63, not {args.seed}")
    model, events, _, warm = watching.from_args(args)
    gc.freeze()  # the catalog stays to the end, and every collection would walk through it
    say = partial(print, file=sys.stderr)
    result = evaluate(model, events, warm=warm, plants=args.plants, seed=args.seed, progress=say)
    if args.json:
        settings = {"schema": SCHEMA, "model": model.fingerprint, "seed": args.seed, "plants": args.plants}
        print(orjson.dumps(settings | asdict(result), default=_fields, option=orjson.OPT_INDENT_2).decode())
    else:
        print(table(result, args.plants))


def _fields(score: "Score") -> dict[str, Any]:
    return score._asdict()


def _duration(days: float) -> str:
    for unit, per_day in (("d", 1), ("h", 24), ("min", 1440)):
        if days * per_day >= 1:
            return f"{days * per_day:.{0 if days * per_day >= 10 else 1}f}{unit}"
    return f"{days * 86400:.2g}s"


def _cell(score: "Score") -> str:
    if score.median_events is None or score.median_delay_days is None:
        return f"{score.found:4.0%}"
    return f"{score.found:4.0%} {score.median_events:5g} {_duration(score.median_delay_days):>6}"


def table(result: "Evaluation", plants: int) -> str:
    rows = [["", *(name.replace("_", " ") for name in result.alarms)]]
    rows.append(
        [f"alarms ({result.promised_alarms:.1f} promised)", *(f"{n:4}" for n in result.alarms.values())]
    )
    for trial in result.trials:
        size = f"{trial.strength:g} events" if trial.change == "burst" else f"{trial.strength:g} × usual"
        rows.append(
            [f"{trial.change}, {size} in {_duration(trial.days)}", *map(_cell, trial.scores.values())]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    legend = (
        f"Share found of {plants} planted; then the median events needed and the median delay, "
        "where more than half were found."
    )
    return "\n".join([*lines, "", legend])
