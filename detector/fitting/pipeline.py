"""`fit`: from a reference catalog to a model."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from detector.baseline.reference import Columns
from detector.errors import InputError, UsageError
from detector.events import Plane
from detector.fitting import defaults, diagnostics, learned_facts
from detector.fitting.intake import Sample, take_in, take_in_more
from detector.fitting.learning import learn
from detector.geometry.tiles import make_grid
from detector.identity import Item
from detector.model import Model
from detector.scanning import channels
from detector.settings import ModelSettings
from detector.units import DAY, parse_distance, parse_duration

if TYPE_CHECKING:
    from pandas import DataFrame

METHODS = ("default", "paper")
MIN_EVENTS, MIN_TIMES = 50, 12
_TILE_DELTAS = (2, 500)  # the least and the greatest side of a tile
_ONE_TILE_DELTAS = 80  # an area of incidents that is no wider is one tile
_MAX_GLOBE_DELTA_KM, _MAX_GLOBE_TILE_KM, _MIN_GLOBE_DELTA_KM = 500, 2500, 0.005


def fit(
    events: "Iterable[Item] | DataFrame",
    *,
    delta: str | None = None,
    arl: str | None = None,
    tile: str | None = None,
    min_mag: float | None = None,
    bbox: tuple[float, float, float, float] | None = None,
    all_types: bool = False,
    plane: Plane | None = None,
    seed: int = 0,
    method: str = "default",
    post_change: "Iterable[Item] | DataFrame | None" = None,
    fine_tune: bool = True,
    rounds: int = 3,
    progress: Callable[[str], None] | None = None,
    seismic: bool | None = None,
    types: str | Iterable[str] | None = None,
    region: Any = None,
    exclude: Any = None,
    merge_twins: bool = False,
    display_timezone: str = "UTC",
    kinds: str | Iterable[str] | None = None,
    fixed_threshold: bool = False,
) -> Model:
    """Learn normal behaviour from `events`, and set thresholds for one notification per `arl`.

    `delta`, `tile` and `arl` carry units ("5km", "60d") and are chosen from the events when absent.
    `post_change` events, from after a change, select the paper's offline algorithm. `rounds` is the paper's
    K. `progress` is called with each line of a report. The same seed gives the same model.
    `kinds` are the only kinds of change to watch. With `fixed_threshold` the thresholds stay where the
    reference put them, as in the paper; else they move to hold the promise.
    """
    say = progress or (lambda _: None)
    _check_options(method, seed, rounds, fine_tune, display_timezone)
    watched = channels.parse_kinds(kinds, method, post_change is not None)
    taken = take_in(
        events,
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
    reference, changed = _enough(taken, "reference"), None
    if post_change is not None:
        changed = _enough(take_in_more(post_change, taken.selection, plane), "post-change catalog")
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
    arl: str | None,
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
    """A city is best as one tile, whose rhythm then rests on all its events."""
    x, y = make_grid(settings, origin).to_km(events.longitude, events.latitude, *map(np.array, origin))
    across = math.ceil(2 * np.quantile(np.maximum(np.abs(x), np.abs(y)), 0.998) / delta_km)
    is_one = not settings.selection.seismic and defaults.TILE_DELTAS < across <= _ONE_TILE_DELTAS
    return float(f"{(across if is_one else defaults.TILE_DELTAS) * delta_km:.12g}")
