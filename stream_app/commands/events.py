"""`stscore events`: a catalog as it is read."""

import argparse
import sys

import orjson

from detector.events import Event, Plane
from stream_app import catalogs, messages


def configure(parser: argparse.ArgumentParser) -> None:
    catalogs.add_options(parser)


def run(args: argparse.Namespace) -> None:
    catalog = catalogs.from_args(args)
    plane = catalog.plane
    records = (_planar(event, plane) if plane else messages.encode(event) for event in catalog.events)
    sys.stdout.writelines(orjson.dumps(record).decode() + "\n" for record in records)


def _planar(event: Event, plane: Plane) -> dict[str, object]:
    axes = {"longitude": "x", "latitude": "y"}
    record = {axes.get(name, name): value for name, value in messages.encode(event).items()}
    return record | {"time": event.time / plane.ms_per_unit}
