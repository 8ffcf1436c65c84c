"""A notification that was sent, and the test of whether revised events still support it."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import shapely

from detector.alarms.alarm import Origin, View, with_tuples
from detector.alarms.alert import MAIN_SHOCK, TakenBack
from detector.alarms.notices import SAME_SHOCK, Notice, Shock
from detector.alarms.outlining import Frame, enclosing
from detector.baseline.rates import inside
from detector.geometry.bounds import Bounds
from detector.geometry.tiles import Point
from detector.model import Model
from detector.scanning.bar import rupture_km
from detector.scanning.channels import REGIONAL
from detector.scanning.shocks import NEIGHBOURHOOD
from detector.severities import SEVERITIES

FAR = 1.0  # a magnitude that is revised by this much no longer counts as the notified shock


class Notification(NamedTuple):
    """A notice that was sent. Its methods take `events` in time order, with `time`, `x`, `y` and `mag`."""

    alarm_id: str
    notice: Notice
    place: Point
    region: shapely.MultiPolygon
    is_regional: bool
    is_opening: bool
    max_mag: float | None  # the largest magnitude that it reported
    since: int  # the onset of a rise
    held_at: int  # the time of the notice that last matched it in the fold
    holder: Origin | None = None  # the alarm that has that notice, unless a rewind has undone it
    fewest: tuple[float, float] = (0, 0)  # events that a rise must keep: in the region, or within δ of it
    is_taken_back: bool = False
    severity: str | None = None  # None if it predates severities, and so went to everybody

    @classmethod
    def of(cls, model: Model, alarm_id: str, view: View, holder: Origin | None = None) -> "Notification":
        """The notification of a view's notice. For a rise, call `counted` next."""
        notice, is_flat = view.notice, model.grid.is_flat
        place = view.news_place or view.place or Bounds.around(view.region, is_flat).centre(is_flat)
        is_regional, is_opening = view.kind == REGIONAL, notice.time == view.detected_at
        since = view.change_time if is_opening else view.recent_since or view.change_time
        return cls(
            alarm_id,
            notice,
            place,
            view.region,
            is_regional,
            is_opening,
            view.max_mag,
            since,
            notice.time,
            holder,
            severity=view.severity,
        )

    @property
    def shock(self) -> Shock | None:
        """None for a rise."""
        return self.notice.shock if self.notice.reason == MAIN_SHOCK else None

    @property
    def taken_back(self) -> TakenBack:
        """The record with which an alert takes it back."""
        return TakenBack(self.notice.time, self.shock, None if self.is_regional else self.place)

    def is_graver_than(self, told: "Notification") -> bool:
        """Whether it is a larger and more severe shock, which may reach people whom `told` did not."""
        if not (self.shock and self.severity and told.severity):
            return False
        largest = told.shock[1] if told.shock else told.max_mag
        is_larger = largest is None or self.shock[1] > largest
        return is_larger and SEVERITIES.index(self.severity) > SEVERITIES.index(told.severity)

    def counted(self, model: Model, events: np.ndarray, expected: float | None) -> "Notification":
        """A copy with `fewest` set: the events that a rise must keep, or else be taken back.

        It may lose half of its excess over `expected`, or a quarter of its events if that is more. With 40
        events where 4 were expected, 22 must remain.
        """
        if self.shock:
            return self
        own, around = self._counts(model, events)
        spare = max(own - (expected or 0), own / 2) / 2
        return self._replace(fewest=(own - spare, around - spare))

    def stands(self, model: Model, events: np.ndarray, others: Iterable["Notification"]) -> bool:
        """Whether the events still support it. A shock that better matches one of `others` does not count."""
        if not self.shock:
            return any(np.greater_equal(self._counts(model, events), self.fewest))
        rivals = [one for one in others if one.shock]
        found = between(events, self.shock[0] - SAME_SHOCK, self.shock[0] + SAME_SHOCK)
        for time, x, y, mag in found[["time", "x", "y", "mag"]].tolist():
            own, *theirs = (one.mismatch(model, (time, mag), (x, y)) for one in (self, *rivals))
            if own < math.inf and own <= min(theirs, default=own):
                return True
        return False

    def mismatch(self, model: Model, shock: Shock, place: Point) -> float:
        """How far a shock is from the notified one in time, magnitude and place, as a sum of tolerances.

        It is infinite if the shock is too far in time or place, or `FAR` smaller.
        """
        assert self.shock
        late, larger = abs(shock[0] - self.shock[0]) / SAME_SHOCK, round(shock[1] - self.shock[1], 6) / FAR
        if late > 1 or not larger > -1:
            return math.inf
        apart = self.km_to(model, place) / reach_km(model, self.shock[1])
        return math.inf if apart > 1 else late + abs(larger) + apart

    def km_to(self, model: Model, place: Point) -> float:
        """The distance from its own place."""
        return float(np.hypot(*Frame(model.grid, self.place).km(*np.array([place]).T))[0])

    def meets(self, model: Model, other: "Notification") -> bool:
        """Whether their regions come within δ of each other. A regional one never meets a local one."""
        return self.is_regional == other.is_regional and (
            self.region.intersects(other.region)
            or model.grid.near(self.region, other.region, model.grid.delta_km)
        )

    def _counts(self, model: Model, events: np.ndarray) -> tuple[int, int]:
        events = between(events, self.since - SAME_SHOCK, self.notice.time + SAME_SHOCK)
        own, frame = int(inside(self.region, events["x"], events["y"]).sum()), Frame(model.grid, self.place)
        if self.is_regional:
            return own, own
        return own, len(
            frame.within(enclosing(frame.bounds(self.region), margin=model.grid.delta_km), events)
        )

    def to_plain(self) -> dict[str, Any]:
        """As JSON values."""
        return self._asdict() | {
            "notice": tuple(self.notice),
            "region": shapely.to_wkb(self.region, hex=True),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Notification":
        """Undoes `to_plain`."""
        fields = with_tuples(plain)
        fields["notice"], fields["region"] = (
            Notice.from_plain(plain["notice"]),
            shapely.from_wkb(plain["region"]),
        )
        return cls(**fields)


def reach_km(model: Model, mag: float | None) -> float:
    """How far a revision can move an event of this magnitude, with it still counting as the same event."""
    return max(NEIGHBOURHOOD * model.grid.delta_km, 0 if mag is None else 2 * rupture_km(model.settings, mag))


def between(events: np.ndarray, first: int, last: int) -> np.ndarray:
    """The events from the first time to the last, both included."""
    return events[events["time"].searchsorted(first) : events["time"].searchsorted(last, "right")]
