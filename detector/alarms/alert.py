"""The alert: one published revision of an alarm, and its GeoJSON form."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import orjson
import shapely

from detector.alarms.present import Present
from detector.alarms.wording import Wording
from detector.events import Plane
from detector.geometry.bounds import Bounds
from detector.rules.trip import Trip
from detector.severities import WARNING
from detector.units import format_time

SCHEMA = 1
OPENED, UPDATED, CLOSED, MERGED, RETRACTED = "opened", "updated", "closed", "merged", "retracted"
NEW, SURGE, MAIN_SHOCK, GROWN, REVISED = "new", "surge", "main_shock", "grown", "revised"
ENDED, SETTLED, CORRECTED = "ended", "settled", "corrected"  # more reasons, as are MERGED and RETRACTED
RULE = "rule"  # the reason if only a fixed rule notifies, and the kind of an alarm that one has opened
PLAIN_REASONS = {OPENED: NEW, UPDATED: GROWN, CLOSED: ENDED, MERGED: MERGED, RETRACTED: RETRACTED}


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.6g}") if value is not None and math.isfinite(value) else None


def _formatted(time: int | None) -> str | None:
    return None if time is None else format_time(time)


class TakenBack(NamedTuple):
    """A notification that is taken back, because revised events no longer support it."""

    notified_at: int
    shock: tuple[int, float] | None  # its time and magnitude. None for a rise
    place: tuple[float, float] | None
    rules: tuple[str, ...] = ()  # the fixed rules that are taken back
    is_partial: bool = False  # whether the rest of the notification still holds
    trip: Trip | None = None  # a trip of those rules, if only rules are taken back

    def to_plain(self) -> list[Any]:
        """As JSON values."""
        return [*self[:-1], self.trip and tuple(self.trip)]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "TakenBack":
        """Undoes `to_plain`. An earlier format has only the first three values."""
        values: list[Any] = [tuple(one) if isinstance(one, list) else one for one in plain]
        lost = cls(*values)
        return lost._replace(trip=Trip.from_plain(plain[-1])) if lost.trip else lost

    @property
    def magnitude(self) -> float:
        """Its shock's magnitude, or -inf for a rise, so that a retraction names the largest shock first."""
        return self.shock[1] if self.shock else -math.inf


@dataclass(frozen=True)
class Alert:
    """One revision of an alarm. Times are milliseconds since 1970, UTC.

    docs/messages.md says what each field means. If no `reason` is given, the alert gets the default reason of
    its status, and notifies if it opens the alarm.
    """

    monitor: str
    alarm_id: str
    revision: int
    status: str
    time: int
    detected_at: int
    change_time: int
    kind: str
    statistic: float
    threshold: float
    recurrence_days: float
    observed: int
    expected: float
    area_km2: float
    max_mag: float | None
    region: shapely.MultiPolygon = field(repr=False)
    merged_into: str | None = None
    plane: Plane | None = field(default=None, repr=False)
    notify: bool = False
    reason: str = ""
    recent_observed: int | None = None
    recent_expected: float | None = None
    recent_since: int | None = None
    recent_max_mag: float | None = None
    notified_at: int | None = None
    priority: float = 0.0
    interval_days: float = 0.0
    place: tuple[float, float] | None = None  # longitude and latitude; None is the middle of the region
    # These three are used only to write `summary`.
    timezone: str = field(default="UTC", repr=False)
    shock: tuple[int, float] | None = field(default=None, repr=False)  # the last one notified
    news_place: tuple[float, float] | None = field(default=None, repr=False)  # of the latest surge or shock
    last_event_at: int | None = None
    recurrence_is_bound: bool = False
    # The fields of `Present`:
    trend: str | None = None
    last_hour: int | None = None
    hour_before: int | None = None
    last_day: int | None = None
    day_before: int | None = None
    last_day_max_mag: float | None = None
    depth_km: float | None = None
    moved_km: float | None = None
    moved_azimuth: float | None = None
    moved_down_km: float | None = None
    moved_days: float | None = None
    taken_back: TakenBack | None = field(default=None, repr=False)  # published as `takes_back`
    severity: str = WARNING
    rules: tuple[str, ...] = ()
    zones: tuple[str, ...] = ()
    trips: tuple[Trip, ...] = field(default=(), repr=False)  # of the `rules`; used only for `summary`

    def __post_init__(self) -> None:
        if not self.reason:
            object.__setattr__(self, "reason", PLAIN_REASONS[self.status])
            object.__setattr__(self, "notify", self.notify or self.status == OPENED)
            if self.notified_at is None:
                object.__setattr__(self, "notified_at", self.detected_at)

    @property
    def id(self) -> str:
        """`alarm_id:revision`, which is unique within the monitor."""
        return f"{self.alarm_id}:{self.revision}"

    @property
    def summary(self) -> str:
        """The place and one plain sentence. The first call loads the towns, which takes 0.4 s."""
        return self._properties()["summary"]

    def _properties(self) -> dict[str, Any]:
        x, y = self.place or Bounds.around(self.region, bool(self.plane)).centre(bool(self.plane))
        times = {name: getattr(self, name) for name in ("time", "detected_at", "change_time")}
        properties: dict[str, Any] = {
            "schema": SCHEMA,
            "monitor": self.monitor,
            "alarm_id": self.alarm_id,
            "revision": self.revision,
            "status": self.status,
            "merged_into": self.merged_into,
            **{name: format_time(time) for name, time in times.items()},
            "kind": self.kind,
            "statistic": _rounded(self.statistic),
            "threshold": _rounded(self.threshold),
            "recurrence_days": _rounded(self.recurrence_days) or None,
            "observed": self.observed,
            "expected": _rounded(self.expected),
            "area_km2": _rounded(self.area_km2),
            "max_mag": self.max_mag,
            "notify": bool(self.notify),
            "reason": self.reason,
            "recent_observed": self.recent_observed,
            "recent_expected": _rounded(self.recent_expected),
            "recent_since": _formatted(self.recent_since),
            "recent_max_mag": self.recent_max_mag,
            "notified_at": _formatted(self.notified_at),
            "takes_back": _formatted(self.taken_back and self.taken_back.notified_at),
            "priority": _rounded(self.priority),
            "interval_days": float(self.interval_days),
            "longitude": float(f"{x:.9g}"),
            "latitude": float(f"{y:.9g}"),
            "last_event_at": _formatted(self.last_event_at),
            "recurrence_is_bound": self.recurrence_is_bound,
            **{name: getattr(self, name) for name in Present._fields},
            "severity": self.severity,
            "rules": list(self.rules),
            "zones": list(self.zones),
            "rules_taken_back": list(self.taken_back.rules if self.taken_back else ()),
            "takes_back_partly": bool(self.taken_back and self.taken_back.is_partial),
        }
        shock, point = self.shock, self.news_place if self.notify else None
        trips = self.trips
        if lost := self.taken_back:
            shock, point, trips = lost.shock, lost.place, (lost.trip,) if lost.trip else ()
        elif self.reason == RULE and trips:
            point = trips[0].place
        properties["summary"] = Wording(self.timezone, self.plane).summary(properties, shock, point, trips)
        if self.plane:
            properties |= {f"{name}_value": time / self.plane.ms_per_unit for name, time in times.items()}
        return properties

    def to_feature(self) -> dict[str, Any]:
        """The alert as it is published: a GeoJSON Feature."""
        geometry = orjson.loads(shapely.to_geojson(self.region))
        return {"type": "Feature", "id": self.id, "geometry": geometry, "properties": self._properties()}

    def to_json(self) -> bytes:
        """The message on the alerts topic."""
        return orjson.dumps(self.to_feature())
