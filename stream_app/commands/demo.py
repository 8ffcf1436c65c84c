"""`stscore demo`: run the whole pipeline on a simulated stream."""

import argparse
from pathlib import Path

from detector.errors import UsageError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report",
        type=Path,
        default="stscore-demo.html",
        metavar="FILE.html",
        help="the HTML report to write (default %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    if args.report.is_dir() or not args.report.parent.is_dir():
        raise UsageError(f"--report {args.report} must name a file in a folder that exists")
    from stream_app import demo

    demo.run(args.report)
