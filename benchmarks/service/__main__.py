import argparse
from functools import partial
from pathlib import Path

from benchmarks.measuring import noting_steal
from benchmarks.service.measures import ALL
from benchmarks.service.servers import fresh_monitor, servers
from detector.model import Model
from stream_app import catalogs


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.service")
    parser.add_argument(
        "measure", choices=ALL, help="; ".join(f"{name}: {one.__doc__}" for name, one in ALL.items())
    )
    parser.add_argument("model", type=Path)
    parser.add_argument("catalog", help="its events after the model's reference are streamed")
    args = parser.parse_args()
    model = Model.load(args.model)
    events = [event for event in catalogs.read(args.catalog).events if event.time > model.reference_end]
    with servers() as (broker, url), noting_steal():
        ALL[args.measure](partial(fresh_monitor, broker, url, args.model.resolve()), model, events)


main()
