"""Reads the zones and rules of a TOML file."""

import os

from detector.errors import InputError, warn_caller
from detector.events import LARGEST_MAGNITUDE
from detector.geometry.zones import Zone
from detector.model import Model
from detector.rules.entries import Entry, advice, read_entries
from detector.rules.feasibility import cautions, obstacle
from detector.rules.rule import FixedRule, Rules
from detector.rules.zone import NamedZone
from detector.severities import SEVERITIES, WARNING
from detector.units import parse_distance, parse_duration

LARGEST_COUNT = 50_000  # fewer than the ledger's log holds
LARGEST_RADIUS_KM = 5000.0  # on the globe
DEEPEST_KM = 1000.0  # a larger depth is probably in metres

RulesSource = str | os.PathLike[str]


def rules_for(model: Model, source: RulesSource | None) -> Rules | None:
    """For `rules=` in Python: the file's rules, with a warning for each likely mistake."""
    if source is None:
        return None
    rules = read_rules(source, model)
    for caution in cautions(model, rules):
        warn_caller(caution)
    return rules


def read_rules(source: RulesSource, model: Model | None = None) -> Rules:
    """Read a rules file. Raises `InputError` for a bad entry, or a rule that cannot work under `model`."""
    entries = read_entries(source)
    zones: dict[str, NamedZone] = {}
    for entry in entries["zone"]:
        zone = _zone(entry, entry.name(taken=zones), is_globe=bool(model and not model.settings.plane))
        zones[zone.name] = zone
    rules: dict[str, FixedRule] = {}
    for entry in entries["rule"]:
        rule = _rule(entry, entry.name(taken=rules), zones)
        if model and (cause := obstacle(model, rule)):
            raise entry.error(cause)
        rules[rule.name] = rule
    return Rules(tuple(zones.values()), tuple(rules.values()))


def _zone(entry: Entry, name: str, is_globe: bool) -> NamedZone:
    entry.allow("name", "centre", "radius", "file")
    file, centre = entry.text("file"), entry.pair("centre", "[40.83, 14.14]")
    radius = entry.parsed("radius", parse_distance)
    if file and not (centre or radius):
        try:
            return NamedZone(name, Zone.read(entry.path.parent / file, plane=not is_globe).wkt)
        except InputError as error:
            raise entry.error(str(error)) from None
    if file or not (centre and radius):
        raise entry.error("it needs either a centre and a radius, or a file")
    latitude, longitude = centre
    if is_globe and (abs(latitude) > 90 or abs(longitude) > 180):
        raise entry.error(f"centre {list(centre)} is not a latitude and a longitude, in that order")
    if is_globe and radius > LARGEST_RADIUS_KM:
        raise entry.error(f"a radius is at most {LARGEST_RADIUS_KM:g}km; give a larger zone as a file")
    return NamedZone(name, centre=(longitude, latitude), radius_km=radius)


def _rule(entry: Entry, name: str, zones: dict[str, NamedZone]) -> FixedRule:
    entry.allow("name", "zone", "min_mag", "max_depth", "types", "count", "within", "severity")
    if (zone := entry.text("zone")) and zone not in zones:
        raise entry.error(f"no zone is named {zone!r:.70}; {advice(zone, zones)}")
    min_mag, types = entry.number("min_mag"), entry.texts("types")
    if min_mag is not None and abs(min_mag) > LARGEST_MAGNITUDE:
        raise entry.error(f"min_mag {min_mag:g} is not a magnitude")
    max_depth = entry.parsed("max_depth", _depth)
    count, within = entry.number("count"), entry.parsed("within", parse_duration)
    if count is not None and not (count.is_integer() and 1 <= count <= LARGEST_COUNT):
        raise entry.error(f"count must be a whole number from 1 to {LARGEST_COUNT:,}")
    if (count is None) != (within is None):
        raise entry.error('count and within go together, like count = 12 and within = "1d"')
    if not (zone or types or count or min_mag is not None or max_depth is not None):
        raise entry.error("it would trip on every event: give a zone, min_mag, max_depth, types or count")
    return FixedRule(
        name,
        entry.choice("severity", SEVERITIES) or WARNING,
        zones[zone] if zone else None,
        min_mag,
        max_depth,
        types or (),
        None if count is None else int(count),
        within or 0,
    )


def _depth(text: str) -> float:
    """A depth in km, from a number or from a distance with a unit. It is negative above sea level."""
    try:
        km = float(text)
    except ValueError:
        size = text.strip().removeprefix("-")
        is_zero = size.rstrip("kmfti ").strip("0.") == "" and size.startswith("0")
        km = 0.0 if is_zero else parse_distance(size) * (-1 if text.strip().startswith("-") else 1)
    if not abs(km) <= DEEPEST_KM:
        raise InputError(f'{text!r:.60} is not a depth in kilometres; for metres write "500m"')
    return km
