import argparse
import csv
import gzip
from pathlib import Path

import numpy as np

from benchmarks.detection import catalogs, paper, tuning
from detector import Model
from stream_app.catalogs import read


def points(path):
    with (gzip.open if path.endswith(".gz") else open)(path, "rt") as file:
        return np.array([(float(row["longitude"]), float(row["latitude"])) for row in csv.DictReader(file)])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection")
    measures = parser.add_subparsers(dest="measure", required=True)
    measures.add_parser("paper", help=paper.__doc__).add_argument("folder", type=Path, help="for the plots")
    measures.add_parser("tuning", help=tuning.__doc__)
    on_catalogs = {
        "bursts": catalogs.quiet_bursts,
        "network": catalogs.better_network,
        "footprint": catalogs.footprint,
    }
    for name, measure in on_catalogs.items():
        command = measures.add_parser(name, help=measure.__doc__)
        command.add_argument("model", type=Model.load)
        command.add_argument("catalog")
    measures.choices["footprint"].add_argument(
        "truth", type=points, help="a CSV file with latitude and longitude"
    )
    args = parser.parse_args()
    if args.measure == "paper":
        paper.run(args.folder)
    elif args.measure == "tuning":
        tuning.run()
    else:
        truth = [args.truth] if "truth" in args else []
        on_catalogs[args.measure](args.model, read(args.catalog).events, *truth)


main()
