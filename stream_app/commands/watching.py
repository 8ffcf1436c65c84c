"""What `replay` and `evaluate` share: a model, and the part of a catalog that it is to watch."""

import argparse
import sys
from bisect import bisect_right
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from detector.catalogs.problems import counted
from detector.errors import UsageError
from detector.events import Event
from detector.twins import describe_twins
from detector.units import format_time
from stream_app import catalogs

if TYPE_CHECKING:
    from detector.model import Model


class Watching(NamedTuple):
    model: "Model"
    events: list[Event]
    clock: int
    warm: bool


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", required=True, help="the model file that `stscore fit` wrote")
    catalogs.add_options(parser, types=False, seismic=False)


def from_args(args: argparse.Namespace) -> Watching:
    from detector.engine import replay
    from detector.model import Model

    model = Model.load(args.model)
    plane, selection = model.settings.plane, model.settings.selection
    if args.xy_unit and not plane:
        raise UsageError("the model was fitted on latitudes and longitudes, so --xy-unit does not apply")
    kept: dict[str, Any] = {
        "all_types": selection.keeps_non_earthquakes,
        "seismic": selection.seismic,
        "merge_twins": None,
    }
    events = catalogs.from_args(args, plane=plane, **kept).events
    early = bisect_right(events, model.reference_end, key=attrgetter("time"))
    warm = not early or (args.start is None and early < len(events))
    end = f"t = {model.reference_end / plane.ms_per_unit:g}" if plane else format_time(model.reference_end)
    if not warm:
        _say(f"Starting cold, with no history: the period begins before the end of the reference, {end}")
    elif early:
        _say(
            f"Skipped {counted(early, 'event')} up to the end of the reference, {end}; --start includes them"
        )
    watched = replay.watched(model, events, warm)
    if filtered := len(events) - len(watched) - (early if warm else 0):
        _say(f"Skipped {counted(filtered, 'event')} outside the model's {' and '.join(selection.flags())}")
    if selection.seismic and not plane and not selection.merge_twins and (twins := describe_twins(watched)):
        _say(f"Warning: {twins}, as an option of `stscore fit`")
    return Watching(model, watched, replay.final_clock(model, events), warm)


def _say(line: str) -> None:
    print(line, file=sys.stderr)
