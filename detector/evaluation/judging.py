"""Finds when a detector first notified a change, and summarises that over many changes."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from detector.alarms.alert import Alert
from detector.evaluation.hits import Hits
from detector.evaluation.planting import Plant, square
from detector.model import Model
from detector.units import DAY

LARGEST = 10  # an alert counts if its area is at most 10 times the change's square, widened by δ


class Recall(NamedTuple):
    """The share of changes found, and medians over all changes.

    Those are None unless over half were found.
    """

    found: float
    median_events: float | None
    median_delay_days: float | None


def local_notifications(alerts: Sequence[Alert]) -> list[Alert]:
    """The notifications that are not `regional`."""
    return [alert for alert in alerts if alert.notify and alert.kind != "regional"]


def first_alert(model: Model, alerts: Sequence[Alert], plant: Plant) -> float:
    """The time of the first of the alerts that touches the change while it lasts, or infinity."""
    delta = model.settings.delta_km
    place = square(model, plant.site, plant.half_width * delta)
    largest = LARGEST * (2 * (plant.half_width + 1) * delta) ** 2
    during = (one for one in alerts if plant.site.onset <= one.time <= plant.end)
    return min(
        (one.time for one in during if one.area_km2 <= largest and one.region.intersects(place)),
        default=math.inf,
    )


def first_hit(model: Model, hits: Hits, plant: Plant) -> float:
    """Like `first_alert`, for a rival. A circle counts as the square around it."""
    longitude, latitude, onset = plant.site
    during = hits.take(slice(hits.time.searchsorted(onset), hits.time.searchsorted(plant.end, "right")))
    x, y = model.grid.to_km(during.longitude, during.latitude, np.array(longitude), np.array(latitude))
    touching = np.maximum(np.abs(x), np.abs(y)) <= (plant.half_width + during.reach) * model.settings.delta_km
    return float(during.time[touching].min(initial=math.inf))


def recall(plants: Sequence[Plant], reported: Sequence[float], anyway: Sequence[float]) -> Recall:
    """A change is found if it is `reported` earlier than its place is `anyway`, with nothing planted."""
    events, delays = [], []
    for plant, time, otherwise in zip(plants, reported, anyway, strict=True):
        needed = sum(event.time <= time for event in plant.events)
        found = time < otherwise and needed > 0
        events.append(needed if found else math.inf)
        delays.append((time - plant.site.onset) / DAY if found else math.inf)
    medians = [value if math.isfinite(value := median(values)) else None for values in (events, delays)]
    return Recall(sum(map(math.isfinite, events)) / len(plants), *medians)
