"""Fixed rules by brute force, straight from the manual, and what a reader of the alerts has been told."""

import math
import tomllib
from collections import Counter

from detector.units import parse_distance, parse_duration

RULES = """
[[zone]]
name = "date line"
centre = [0.0, 180.0]
radius = "25km"

[[zone]]
name = "far away"
centre = [0.25, -179.75]
radius = "4km"

[[rule]]
name = "Felt"
zone = "date line"
min_mag = 2.0
severity = "critical"

[[rule]]
name = "Shallow"
max_depth = "500m"
severity = "info"

[[rule]]
name = "Tremor"
types = ["volcanic_tremor"]
min_mag = 1.2

[[rule]]
name = "Swarm"
zone = "date line"
count = 8
within = "1d"

[[rule]]
name = "Pairs"
min_mag = 1.7
count = 3
within = "12h"
severity = "info"
"""


def with_depths_and_types(events, rng):
    depths = [None if rng.random() < 0.1 else round(rng.uniform(0, 12), 1) for _ in events]
    types = rng.choice([None, "earthquake", "Volcanic Tremor"], len(events), p=[0.45, 0.45, 0.1])
    return [
        event._replace(depth=depth, type=kind)
        for event, depth, kind in zip(events, depths, types, strict=True)
    ]


def km_between(event, latitude, longitude):
    north, other = math.radians(event.latitude), math.radians(latitude)
    east = math.radians(event.longitude - longitude)
    haversine = (
        math.sin((north - other) / 2) ** 2 + math.cos(north) * math.cos(other) * math.sin(east / 2) ** 2
    )
    return 2 * 6371.0088 * math.asin(math.sqrt(haversine))


def meeting(rule, zones, events):
    def plain(kind):
        return (kind or "earthquake").lower().replace("_", " ")

    for event in events:
        zone = zones.get(rule.get("zone"))
        fails = (
            zone and km_between(event, *zone["centre"]) > parse_distance(zone["radius"]),
            "min_mag" in rule and (event.mag is None or event.mag < rule["min_mag"]),
            "max_depth" in rule and (event.depth is None or event.depth > parse_distance(rule["max_depth"])),
            "types" in rule and plain(event.type) not in map(plain, rule["types"]),
        )
        if not any(fails):
            yield event.time


def expected_trips(events, text=RULES):
    """How often each rule trips at each time."""
    document, trips = tomllib.loads(text), Counter()
    zones = {zone["name"]: zone for zone in document.get("zone", [])}
    for rule in document["rule"]:
        times = list(meeting(rule, zones, events))
        if "count" not in rule:
            trips.update((rule["name"], time) for time in times)
            continue
        within, is_armed = parse_duration(rule["within"]), True
        for now in sorted({*times, *(time + within for time in times)}):  # whenever the count changes
            count = sum(now - within < time <= now for time in times)
            if is_armed and count >= rule["count"]:
                trips[rule["name"], now], is_armed = 1, False
            is_armed = is_armed or count < rule["count"] / 2
    return trips


def told_trips(alerts):
    return Counter((trip.rule, trip.time) for alert in alerts for trip in alert.trips)


def believed(alerts):
    """By rule, the notifications that a reader of the published properties holds to be true."""
    standing = Counter()
    for alert in alerts:
        said = alert.to_feature()["properties"]
        for name in said["rules_taken_back"]:
            key = alert.alarm_id, said["takes_back"], name
            assert standing[key], "it was never told"
            standing[key] -= 1
        if alert.status == "retracted":
            standing = Counter({key: count for key, count in standing.items() if key[0] != alert.alarm_id})
        standing.update((alert.alarm_id, said["notified_at"], name) for name in said["rules"])
    return Counter(name for _, _, name in standing.elements())
