"""`fit`: from a reference catalog to a model."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import timedelta
from typing import Any, Unpack
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from detector.baseline.reference import Columns
from detector.catalogs.sources import ReadingOptions
from detector.engine.inputs import Input
from detector.errors import InputError, UsageError
from detector.events import Plane
from detector.fitting import defaults, diagnostics, learned_facts
from detector.fitting.intake import Sample, take_in, take_in_more
from detector.fitting.learning import learn
from detector.geometry.tiles import make_grid
from detector.model import Model
from detector.scanning import channels
from detector.settings import ModelSettings
from detector.units import DAY, Time, parse_distance, parse_duration

METHODS = ("default", "paper")
MIN_EVENTS, MIN_TIMES = 50, 12
_TILE_DELTAS = (2, 500)  # the least and the greatest side of a tile, in δ
_ONE_TILE_DELTAS = 80  # incidents that span at most this many δ get a single tile
_MAX_GLOBE_DELTA_KM, _MAX_GLOBE_TILE_KM, _MIN_GLOBE_DELTA_KM = 500, 2500, 0.005


def fit(
    events: Input,
    *,
    delta: str | None = None,
    arl: str | timedelta | None = None,
    tile: str | None = None,
    min_mag: float | None = None,
    bbox: tuple[float, float, float, float] | None = None,
    all_types: bool = False,
    plane: Plane | None = None,
    seed: int = 0,
    method: str = "default",
    post_change: "Input | None" = None,
    fine_tune: bool = True,
    rounds: int = 3,
    progress: Callable[[str], None] | None = None,
    seismic: bool | None = None,
    types: str | Iterable[str] | None = None,
    region: Any = None,
    exclude: Any = None,
    merge_twins: bool = False,
    display_timezone: str | None = None,
    kinds: str | Iterable[str] | None = None,
    fixed_threshold: bool = False,
    start: "Time | None" = None,
    end: "Time | None" = None,
    **reading: Unpack[ReadingOptions],
) -> Model:
    """Learn what is normal from a reference catalog, and set thresholds for one notification per `arl`.

    For example, `fit("catalog.csv", end="2025")` learns from the years before 2025.

    Args:
        events: The path of a catalog file, a list of paths, a DataFrame, or a list of events.
        delta: About half the width of a change worth finding, like "5km". It is chosen if left out.
        arl: The mean time between notifications, like "60d" or a timedelta. It is chosen if left out.
        tile: The side of a tile, the unit of work, like "100km". It is chosen if left out.
        min_mag: Watch only events of this magnitude or more, and those without a magnitude.
        bbox: Watch only this area: west, south, east and north.
        region: Watch only inside these polygons: a GeoJSON file or dictionary, or a shapely geometry.
        exclude: Watch only outside these polygons.
        types: Watch only events of these types, given as a list or separated by commas.
        all_types: Also watch a seismic catalog's blasts and other non-earthquakes.
        seismic: Whether the events are earthquakes. By default this is inferred from the events.
        merge_twins: Count two agencies' reports of one earthquake once.
        plane: The units of data that has x, y and a numeric time.
        kinds: Watch only these kinds of change: "burst", "swarm", "sustained", "clustering" or "regional",
            given as a list or separated by commas.
        fixed_threshold: Keep the thresholds where the reference put them, as in the paper. By default they
            move slowly, so that notifications keep to the ARL.
        method: "paper" selects the paper's literal statistic.
        post_change: Events from after a change, in any form that `events` takes. They select the paper's
            offline algorithm. `start` and `end` do not apply to them.
        fine_tune: False keeps the post-change model as it starts, and does not fit it to recent events.
        rounds: The paper's K, the number of times that the region and the onset are estimated in turn.
        display_timezone: The IANA zone of times in sentences and on the page. The default is `timezone` if
            that is an IANA name, or else UTC.
        seed: The same seed gives the same model.
        progress: A function, such as `print`, that is called with each line of a progress report.
        start: Leave out earlier events. It is a datetime, a Timestamp, or text like "2016" or "2016-07-04",
            and is in UTC unless it names a zone. On a plane it is a number in the data's unit of time.
        end: Leave out events at or after this time.
        reading: How to read a file or a DataFrame, where that is not evident: `columns`, `timezone`,
            `date_order`, `encoding`, `swap_coordinates`, `time_unit`, `time_origin`, `xy_unit`, `crs`,
            `sheet`, `coordinates` and `identical_rows`. `stream_app.catalogs.read` describes each.
    """
    say = progress or (lambda _: None)
    if display_timezone is None:
        display_timezone = defaults.choose_display_timezone(reading.get("timezone"))
    _check_options(method, seed, rounds, fine_tune, display_timezone)
    watched = channels.parse_kinds(kinds, method, post_change is not None)
    taken = take_in(
        events,
        {"start": start, "end": end, **reading},
        plane=plane,
        min_mag=min_mag,
        bbox=bbox,
        all_types=all_types,
        seismic=seismic,
        types=types,
        region=region,
        exclude=exclude,
        merge_twins=merge_twins,
        say=say,
    )
    name = "reference" if start is None and end is None else "reference period"
    plane, reference, changed = taken.plane, _enough(taken, name), None
    if post_change is not None:
        changed = _enough(take_in_more(post_change, taken.selection, plane, reading), "post-change catalog")
    origin = defaults.choose_origin(reference, plane is not None)
    settings = ModelSettings(
        1, 1, 1, taken.selection, method, seed, plane, display_timezone, watched, bool(fixed_threshold)
    )
    settings = _sized(settings, reference, origin, delta, arl, tile)
    say(f"Fitting on {len(reference.time):,} events over {reference.days:,.5g} days")
    for name, given, value in (
        ("delta", delta, f"{settings.delta_km:g}km"),
        ("arl", arl, f"{settings.arl_days:g}d"),
        ("tile", tile, f"{settings.tile_km:g}km"),
    ):
        say(f"  --{name} {value}{'' if given else ' (chosen)'}")

    model, scored = learn(settings, make_grid(settings, origin), reference, changed, fine_tune, rounds, say)
    if not model.rule.watch.shares.any():
        raise InputError(
            "the area is too small, or the reference too short, to watch only for regional changes"
        )
    thinned = Columns(*(scored[name] for name in ("time", "x", "y", "mag")))
    if (complete := diagnostics.completeness(thinned.mag, scored["weight"])) is not None:
        say(f"  the magnitude of completeness is about {complete}")
    for name, threshold in zip(channels.NAMES, model.rule.thresholds, strict=True):
        if math.isfinite(threshold):
            say(f"  {name}: γ = {threshold:.1f}")
    alerts = learned_facts.reference_alerts(model, scored)
    return replace(
        model,
        warnings=taken.warnings + diagnostics.doubts(thinned, scored["weight"], settings.arl_days),
        reference_alarms=learned_facts.standing(alerts),
        diagnostics=learned_facts.for_report(model, scored, complete, alerts),
    )


def _check_options(method: str, seed: int, rounds: int, fine_tune: bool, timezone: str) -> None:
    if method not in METHODS:
        raise UsageError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if not 0 <= seed < 1 << 63:
        raise UsageError(f"the seed must be between 0 and 2^63, not {seed}")
    if rounds < 1:
        raise UsageError(f"there must be at least one round, not {rounds}")
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(
            f"{timezone!r} is not a time zone: give an IANA name, like America/Chicago"
        ) from None
    if method == "paper" and not fine_tune:
        raise UsageError("the paper's method always fine-tunes, unless it is given post-change data")


def _enough(taken: Sample, name: str) -> Columns:
    chosen, count = Columns.of(taken.events), len(taken.events)
    if count < MIN_EVENTS:
        filtered = f" after the filters, of {taken.total}" if count < taken.total else ""
        raise InputError(f"the {name} has {count} events{filtered}; fitting needs at least {MIN_EVENTS}")
    times = len(np.unique(chosen.time))
    if times < MIN_TIMES:
        raise InputError(
            f"the {name}'s {count} events have only {times} distinct times; fitting needs {MIN_TIMES}"
        )
    return chosen


def _sized(
    settings: ModelSettings,
    events: Columns,
    origin: tuple[float, float],
    delta: str | None,
    arl: str | timedelta | None,
    tile: str | None,
) -> ModelSettings:
    globe = settings.plane is None
    if delta is None:
        chosen = defaults.choose_delta_km(
            make_grid(settings, origin), events, np.random.default_rng(settings.seed)
        )
        delta_km = float(np.clip(chosen, _MIN_GLOBE_DELTA_KM, _MAX_GLOBE_DELTA_KM)) if globe else chosen
        if tile is not None:
            side = parse_distance(tile)
            delta_km = min(max(delta_km, side / _TILE_DELTAS[1]), side / _TILE_DELTAS[0])
    else:
        delta_km = parse_distance(delta)
    if globe and not _MIN_GLOBE_DELTA_KM <= delta_km <= _MAX_GLOBE_DELTA_KM:
        raise UsageError(f"on the globe δ must be between 5m and {_MAX_GLOBE_DELTA_KM}km, not {delta}")
    largest = min(_TILE_DELTAS[1] * delta_km, _MAX_GLOBE_TILE_KM if globe else math.inf)
    tile_km = (
        min(_usual_tile_km(settings, events, origin, delta_km), largest)
        if tile is None
        else parse_distance(tile)
    )
    if not _TILE_DELTAS[0] * delta_km <= tile_km <= largest:
        allowed = f"between {_TILE_DELTAS[0] * delta_km:g}km and {largest:g}km"
        raise UsageError(f"with δ = {delta_km:g}km a tile must be {allowed}, not {tile}")
    arl_days = defaults.choose_arl_days(events) if arl is None else parse_duration(arl) / DAY
    shortest = 3 * events.days / len(np.unique(events.time))
    if arl_days < shortest:
        raise UsageError(
            f"an ARL of {arl} is an alarm at almost every event; give at least {1.05 * shortest:.2g}d"
        )
    return replace(settings, delta_km=delta_km, arl_days=arl_days, tile_km=tile_km)


def _usual_tile_km(
    settings: ModelSettings, events: Columns, origin: tuple[float, float], delta_km: float
) -> float:
    """A city is best as one tile, so that its daily and weekly cycles are learned from all its events."""
    x, y = make_grid(settings, origin).to_km(events.longitude, events.latitude, *map(np.array, origin))
    across = math.ceil(2 * np.quantile(np.maximum(np.abs(x), np.abs(y)), 0.998) / delta_km)
    is_one = not settings.selection.seismic and defaults.TILE_DELTAS < across <= _ONE_TILE_DELTAS
    return float(f"{(across if is_one else defaults.TILE_DELTAS) * delta_km:.12g}")
