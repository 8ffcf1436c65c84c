"""`stscore events`: a catalog as it is read."""

import argparse
import sys
from functools import partial

import orjson

from detector.catalogs.problems import counted
from detector.events import Event, Plane
from stream_app import catalogs, messages
from stream_app.commands import selecting


def configure(parser: argparse.ArgumentParser) -> None:
    selecting.add_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.min_mag is None and not (args.bbox or args.region or args.exclude):
        catalog = catalogs.from_args(args)
        events = catalog.events
    else:
        catalog = selecting.read(args)
        events = _watched(args, catalog)
    plane = catalog.plane
    records = (_planar(event, plane) if plane else messages.encode(event) for event in events)
    sys.stdout.writelines(orjson.dumps(record).decode() + "\n" for record in records)


def _watched(args: argparse.Namespace, catalog: catalogs.Catalog) -> list[Event]:
    """Those that `fit` would learn from."""
    from detector.fitting.intake import take_in

    say = partial(print, file=sys.stderr)
    taken = take_in(catalog.events, **selecting.keywords(args, catalog), say=say)
    flags = " and ".join(taken.selection.flags())
    say(f"Kept {counted(len(taken.events), 'event')} after {flags}")
    for warning in taken.warnings:
        say(f"Warning: {warning}")
    return taken.events


def _planar(event: Event, plane: Plane) -> dict[str, object]:
    axes = {"longitude": "x", "latitude": "y"}
    record = {axes.get(name, name): value for name, value in messages.encode(event).items()}
    return record | {"time": event.time / plane.ms_per_unit}
