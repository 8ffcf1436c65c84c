import argparse

import numpy as np

from benchmarks.duty import ablation, city, earthquakes, volcano
from stream_app import catalogs
from stream_app.commands import watching


def reference_of(model, args):
    """The model's own reference, out of the same catalog."""
    selection = model.settings.selection
    kept = {"all_types": selection.keeps_non_earthquakes, "seismic": selection.seismic, "merge_twins": None}
    events = catalogs.from_args(args, plane=model.settings.plane, start=None, end=None, **kept).events
    return [event for event in events if model.reference_start <= event.time <= model.reference_end]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.duty")
    measures = parser.add_subparsers(dest="measure", required=True)
    for name, module in {"earthquakes": earthquakes, "city": city, "ablation": ablation}.items():
        command = measures.add_parser(name, help=module.__doc__)
        watching.add_options(command)
        command.add_argument("--plants", type=int, default=60, help="changes to plant (default 60)")
        command.add_argument("--seed", type=int, default=0)
    main_mag = "the least magnitude of a main shock"
    measures.choices["earthquakes"].add_argument("--main-mag", type=float, required=True, help=main_mag)
    add = measures.choices["ablation"].add_argument
    add("--main-mag", type=float, help=f"{main_mag}; without it, a city's outbreaks are planted")
    add("--rows", nargs="+", choices=ablation.CHOICES, default=list(ablation.CHOICES), help="only these")
    add = measures.add_parser("volcano", help=volcano.__doc__).add_argument
    add("--volcanoes", type=int, default=6, help="for each row (default 6)")
    add("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.measure == "volcano":
        volcano.run(range(args.seed, args.seed + args.volcanoes))
        return
    model, events, _, warm = watching.from_args(args)
    rng = np.random.default_rng(args.seed)
    if args.measure == "earthquakes":
        earthquakes.run(model, events, warm, args.plants, args.main_mag, rng)
    elif args.measure == "city":
        city.run(model, events, warm, args.plants, rng)
    elif not warm or not (reference := reference_of(model, args)):
        parser.error("the ablation needs a catalog with the model's reference, and watches what follows it")
    else:
        if args.main_mag is None:
            sorts = city.changes(model, events, args.plants, rng)
        else:
            sorts = earthquakes.changes(model, events, args.plants, args.main_mag, rng)
        ablation.run(model, reference, events, sorts, args.rows)


main()
