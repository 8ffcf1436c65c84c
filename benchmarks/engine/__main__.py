"""`python -m benchmarks.engine --help` lists the measures. Each runs on one core."""

import argparse
import inspect
import os

from benchmarks.engine import commands, growth, peer

MEASURES = (commands.replay, commands.start, growth.load, growth.memory, peer.stcd)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.engine")
    measures = parser.add_subparsers(required=True)
    for measure in MEASURES:
        command = measures.add_parser(measure.__name__, help=measure.__doc__)
        command.set_defaults(measure=measure)
        for name in inspect.signature(measure).parameters:
            command.add_argument(name, metavar=name.upper())
    arguments = vars(parser.parse_args())
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    arguments.pop("measure")(**arguments)


main()
