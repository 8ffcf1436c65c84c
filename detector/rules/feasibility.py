"""Checks that rules can work under a model. Rules see only the events that the model watches."""

import shapely

from detector.model import Model
from detector.rules.rule import FixedRule, Rules
from detector.rules.zone import NamedZone
from detector.units import DAY

_SHORT = 0.9  # `within` must be at least this fraction of the observation interval; months differ in length
_NEGLIGIBLE = 0.001  # fraction of a zone's area that is ignored, for rounding at borders


def obstacle(model: Model, rule: FixedRule) -> str | None:
    """The reason why the rule cannot work as written under this model, or None."""
    selection, has_magnitudes = model.settings.selection, model.parameters.median_mag is not None
    if rule.min_mag is not None and not has_magnitudes:
        return "it has a min_mag, and the events that the model was fitted on have no magnitudes"
    if rule.max_depth is not None and not (has_magnitudes or selection.seismic):
        return "it has a max_depth, and the model was fitted on incidents, which have no depths"
    if rule.min_mag is not None and selection.min_mag is not None and rule.min_mag < selection.min_mag:
        return (
            f"min_mag {rule.min_mag:g} is below the model's --min-mag {selection.min_mag:g}, so the events "
            "between would be missed. Raise it, or fit the model with a lower --min-mag"
        )
    if rule.count and rule.within < _SHORT * model.interval_days * DAY:
        return (
            f"the events' times are only known to {model.interval_days * 24:g} hours, so it would count for "
            "longer than its within says. Give at least that much"
        )
    for kind in rule.types:
        if not selection.accepts_type(kind):
            mend = "add it to the model's --types" if selection.types else "fit the model with --all-types"
            return f"the model leaves out events of the type {kind!r:.60}: {mend}"
    if rule.zone and _watched_share(model, rule.zone) < _NEGLIGIBLE:
        return f"the model's {_area_flags(model)} leaves out all of the zone {rule.zone.name!r}"
    return None


def cautions(model: Model, rules: Rules) -> list[str]:
    """Warnings about zones that are allowed, but may be mistakes."""
    found = []
    for zone in rules.zones:
        if (share := _watched_share(model, zone)) < 1 - _NEGLIGIBLE:
            part = f"{1 - share:.0%}" if share < 0.99 else "a little"
            found.append(f"the model's {_area_flags(model)} leaves out {part} of the zone {zone.name!r}")
        elif not zone.holds(model.grid, model.rates.longitude, model.rates.latitude).any():
            order = "a centre is latitude, longitude" if zone.centre else "GeoJSON has longitude, latitude"
            found.append(f"the model's reference has no event in the zone {zone.name!r}. Note that {order}")
    return found


def _area_flags(model: Model) -> str:
    flags = model.settings.selection.flags()
    return " or ".join(flag for flag in flags if flag in ("--bbox", "--region", "--exclude"))


def _watched_share(model: Model, zone: NamedZone) -> float:
    selection, whole = model.settings.selection, zone.shape(model.grid)
    watched: shapely.Geometry = whole
    if selection.bbox:
        west, south, east, north = selection.bbox
        spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
        watched &= shapely.union_all([shapely.box(left, south, right, north) for left, right in spans])
    if selection.region:
        watched &= selection.region.shape
    if selection.exclude:
        watched -= selection.exclude.shape
    return float(watched.area / whole.area)
