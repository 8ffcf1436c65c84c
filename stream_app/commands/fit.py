"""`stscore fit`: learn normal behaviour from a catalog, and write the model."""

import argparse
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from detector.errors import UsageError
from detector.units import DAY, parse_distance, parse_duration
from stream_app.commands import selecting, serve
from stream_app.commands.targets import check_target

if TYPE_CHECKING:
    from detector.model import Model

_LISTED_ALARMS = 60


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="MODEL", help="the model file to write")
    add(
        "--delta",
        metavar="DISTANCE",
        help="about half the width of a change worth finding, like 5km (default: chosen from the catalog)",
    )
    add(
        "--arl",
        metavar="DURATION",
        help="average run length: the mean time between notifications that you want, like 60d for about "
        "six a year (default: chosen from the catalog)",
    )
    add(
        "--tile",
        metavar="DISTANCE",
        help="the side of the square tiles into which the map is divided for scanning (default: 24 times "
        "--delta, or one tile for a city's incidents)",
    )
    add("--seed", type=int, help="the random seed; the same seed gives the same model (default: 0)")
    add(
        "--post-change",
        metavar="CATALOG",
        help="a catalog of events from after a known change, for the paper's offline algorithm",
    )
    add(
        "--method",
        choices=("default", "paper"),
        help="`paper` uses the statistic exactly as the paper defines it, for comparison",
    )
    add(
        "--display-timezone",
        metavar="ZONE",
        help="the time zone in which summaries and the page show times, like America/Chicago (default: "
        "--timezone, or UTC)",
    )
    add(
        "--kinds",
        metavar="KIND,...",
        help="look only for these kinds of change: burst, swarm, sustained, clustering or regional",
    )
    add(
        "--fixed-threshold",
        action="store_true",
        help="keep the thresholds fixed, as in the paper (default: adjust them slowly, so that "
        "notifications keep to the ARL)",
    )
    add(
        "--report", type=Path, metavar="FILE.html", help="also write an HTML report of what the model learned"
    )
    add("--like", metavar="MODEL", help="copy this model's settings, except those that you give as options")
    selecting.add_options(parser)
    serve.add_basemap_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.like:
        _take_settings(args)
    for text, parse in (
        (args.delta, parse_distance),
        (args.tile, parse_distance),
        (args.arl, parse_duration),
    ):
        if text is not None:
            parse(text)
    sources = [*args.catalogs, *filter(None, [args.post_change])]
    check_target("--out", "model", args.out, sources)
    if args.report:
        check_target("--report", "report", args.report, sources)
        if args.report.resolve() == args.out.resolve():
            raise UsageError("--report and --out name the same file")
    basemap = serve.basemap_from_args(args) if args.report else None
    reference = selecting.read(args)
    whole = {"start": None, "end": None, "seismic": reference.seismic}
    changed = args.post_change and selecting.read(args, [args.post_change], **whole)
    started = time.monotonic()

    def say(line: str) -> None:
        print(
            line if line.startswith(" ") else f"{line} [{time.monotonic() - started:.0f} s]", file=sys.stderr
        )

    from detector.alarms import wording
    from detector.alarms.ledger import Ledger
    from detector.fitting.defaults import choose_display_timezone
    from detector.fitting.pipeline import fit

    model = fit(
        reference.events,
        delta=args.delta,
        arl=args.arl,
        tile=args.tile,
        **selecting.keywords(args, reference),
        seed=args.seed or 0,
        method=args.method or "default",
        display_timezone=args.display_timezone or choose_display_timezone(args.timezone),
        post_change=changed.events if changed else None,
        kinds=args.kinds,
        fixed_threshold=args.fixed_threshold,
        progress=say,
    )
    model.save(args.out)
    print(*_alarm_table(model), sep="\n", file=sys.stderr)
    if words := wording.sensitivity(Ledger(model).sensitivity(), model.interval_days)["words"]:
        print(f"To notify, it now takes {words}.", file=sys.stderr)
    for warning in model.warnings:
        print(f"Warning: {warning}.", file=sys.stderr)
    say(f"Wrote {args.out}")
    if args.report:
        from detector.fitting.learned_facts import notifications_by_arl
        from stream_app.page import fit_report

        title = ", ".join(Path(path).name for path in args.catalogs)
        by_arl = notifications_by_arl(model, reference.events)
        fit_report.write(args.report, model, title=title, basemap=basemap, by_arl=by_arl)
        say(f"Wrote {args.report}")


def _take_settings(args: argparse.Namespace) -> None:
    """Fill the options that were not given from the model of `--like`."""
    from detector.model import Model

    settings = Model.load(args.like).settings
    selection = settings.selection
    stored = vars(selection) | {
        "delta": f"{settings.delta_km!r}km",
        "arl": f"{settings.arl_days!r}d",
        "tile": None if args.delta else f"{settings.tile_km!r}km",
        "bbox": selection.bbox and ",".join(map(repr, selection.bbox)),
        "types": ",".join(selection.types) or None,
        "kinds": ",".join(settings.kinds) or None,
        "fixed_threshold": settings.fixed_threshold,
        "seed": settings.seed,
        "method": settings.method,
        "display_timezone": settings.timezone,
    }
    for name, value in stored.items():
        given = getattr(args, name, value)
        if given is None or (given is False and name != "seismic"):
            setattr(args, name, value)


def _alarm_table(model: "Model") -> list[str]:
    from detector.alarms.wording import Wording, moment

    alarms, plane = model.reference_alarms, model.settings.plane
    promised = (model.reference_end - model.diagnostics["judged_from"]) / DAY / model.settings.arl_days
    count = len(model.diagnostics["notifications"])
    lines = [f"Alarms in the reference: {len(alarms)}, with {count} notifications of {promised:.1f} promised"]
    if len(alarms) > _LISTED_ALARMS:
        lines[0] += f". The {_LISTED_ALARMS} rarest:"
        rarest = sorted(alarms, key=lambda alarm: -alarm["recurrence_days"])[:_LISTED_ALARMS]
        alarms = [alarm for alarm in alarms if alarm in rarest]
    words, interval = Wording(model.settings.timezone, plane), round(model.interval_days * DAY)
    has_magnitudes = any(alarm["max_mag"] is not None for alarm in alarms)
    if alarms:
        east, north = ("x", "y") if plane else ("longitude", "latitude")
        heading = f"  {'detected':24}{'kind':12}{north:>10}{east:>11}{'events':>8}{'usual':>9}"
        lines.append(heading + "  max mag" * has_magnitudes)
    for alarm in alarms:
        when = words.when(moment(alarm["detected_at"]), interval)
        mag = "" if alarm["max_mag"] is None else f"{alarm['max_mag']:9.1f}"
        place = f"{alarm['latitude']:10.6g}{alarm['longitude']:11.6g}"
        lines.append(
            f"  {when:24}{alarm['kind']:12}{place}{alarm['observed']:8,}{alarm['expected']:9.1f}{mag}"
        )
    return lines
