"""The burden of alarms on the person on duty: how long they stay open, and how much of the map they cover."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from detector.alarms.alert import OPENED, UPDATED, Alert
from detector.model import Model
from detector.units import DAY

MOMENTS = 600  # times at which the map is sampled; a multiple of three
MOST_PLACES = 5000  # reference events that are sampled to represent the map


@dataclass(frozen=True)
class Upkeep:
    """The burden of one stream's alerts. A share of the map is weighted by usual activity, not by area."""

    alarms_opened: int
    regional_notifications: int
    over_promised_by_third: list[float]  # notifications over the target number, in each third
    longest_alarm_days: float
    largest_alarm_km2: float
    time_under_alarm: float  # the share of the period with any alarm open
    map_under_alarm: float  # the mean share of the map inside an open alarm
    map_under_alarm_last_third: float


def measure(model: Model, alerts: Sequence[Alert], start: int, end: int) -> Upkeep:
    """The upkeep of all the alerts from `start` to `end`. Regional alarms count for time, not area."""
    longitude, latitude, weight = model.usual_map()
    every = -(-len(weight) // MOST_PLACES)
    longitude, latitude, weight = longitude[::every], latitude[::every], weight[::every].astype(float)
    moments = start + (np.arange(MOMENTS) + 0.5) * (end - start) / MOMENTS
    covered, alarmed = np.zeros((MOMENTS, len(weight)), bool), np.zeros(MOMENTS, bool)
    days: dict[str, float] = defaultdict(float)
    largest, until = 0.0, dict[str, int]()
    for alert in reversed(alerts):
        stop, until[alert.alarm_id] = until.get(alert.alarm_id, end), alert.time
        if alert.status in (OPENED, UPDATED):
            during = slice(*moments.searchsorted([alert.time, stop]))
            days[alert.alarm_id] += (stop - alert.time) / DAY
            alarmed[during] = True
            if alert.kind != "regional":
                largest = max(largest, alert.area_km2)
                covered[during] |= shapely.intersects_xy(alert.region, longitude, latitude)
    share = covered @ weight / weight.sum()
    notified = [alert for alert in alerts if alert.notify]
    by_third = np.histogram([alert.time for alert in notified], 3, (start, end))[0]
    return Upkeep(
        alarms_opened=sum(alert.status == OPENED for alert in alerts),
        regional_notifications=sum(alert.kind == "regional" for alert in notified),
        over_promised_by_third=(3 * by_third * model.settings.arl_days * DAY / (end - start)).tolist(),
        longest_alarm_days=max(days.values(), default=0.0),
        largest_alarm_km2=largest,
        time_under_alarm=float(alarmed.mean()),
        map_under_alarm=float(share.mean()),
        map_under_alarm_last_third=float(share[-MOMENTS // 3 :].mean()),
    )
