"""An alarm, as it stands after some event."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from detector.alarms.alert import CLOSED, MERGED, NEW, RULE
from detector.alarms.notices import Notice
from detector.alarms.present import Present
from detector.geometry.shapes import identical
from detector.geometry.tiles import Grid, Point
from detector.scanning.channels import PAPER, REGIONAL
from detector.severities import gravest
from detector.units import DAY

GROWTH = 1.2  # an alarm is drawn anew, and worth an update, once its events have grown so much
_FLOATS = ("statistic", "threshold", "recurrence_days")  # JSON has no infinity, so these travel as text
_VIEWS = ("latest", "shown", "at_trip")

Origin = tuple[int, int, int]  # when an alarm opened, and two numbers for its anchor
Disc = tuple[float, float, float]  # kilometres east and north of an alarm's anchor, and a radius


class View(NamedTuple):
    """What there is to say about an alarm at `time`. Most fields are those of an `Alert`."""

    status: str
    time: int
    detected_at: int
    change_time: int
    kind: str
    statistic: float
    threshold: float
    recurrence_days: float
    observed: int
    max_mag: float | None
    region: shapely.MultiPolygon
    notice: Notice  # the latest
    merged_into: Origin | None = None
    expected: float | None = None  # None, in format 1, leaves it to the reference's rates
    recent_since: int | None = None
    recent_observed: int | None = None
    recent_expected: float | None = None
    recent_max_mag: float | None = None
    priority: float = 0.0
    place: Point | None = None
    settled: bool = False
    news_place: Point | None = None  # of the latest notice
    last_event_at: int | None = None
    present: Present = Present()
    severity: str | None = None  # of the detector's latest notice. Earlier formats lack this and the next
    gravest: str | None = None  # the highest severity of its notices and trips so far
    last_trip_at: int | None = None  # of a fixed rule

    def having_told(self, severity: str) -> "View":
        """The same, after news of this severity."""
        return self._replace(gravest=gravest([severity, self.gravest or severity]))

    def is_news_after(self, shown: "View") -> bool:
        """Whether it is worth an alert."""
        return (
            (self.kind, self.max_mag, self.notice) != (shown.kind, shown.max_mag, shown.notice)
            or not shown.observed / GROWTH < self.observed < shown.observed * GROWTH
            or not identical(self.region, shown.region)
        )

    def to_plain(self) -> dict[str, Any]:
        """As JSON values, exactly."""
        plain = self._asdict() | {name: repr(float(getattr(self, name))) for name in _FLOATS}
        tuples = {"notice": tuple(self.notice), "present": tuple(self.present)}
        return plain | tuples | {"region": shapely.to_wkb(self.region, hex=True)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "View":
        """A view of format 1 has notified only when it opened."""
        fields: dict[str, Any] = with_tuples(plain) | {name: float(plain[name]) for name in _FLOATS}
        fields["notice"] = Notice.from_plain(plain.get("notice") or (plain["detected_at"], NEW, None))
        fields["present"] = Present(*plain.get("present", ()))
        fields["region"] = shapely.from_wkb(plain["region"])
        return cls(**fields)


class Rectangle(NamedTuple):
    """In kilometres from an alarm's anchor."""

    west: float
    south: float
    east: float
    north: float

    def holds(self, km: np.ndarray) -> np.ndarray:
        """Which points lie in it. They are given as two rows, east and north."""
        return (self.west <= km[0]) & (km[0] <= self.east) & (self.south <= km[1]) & (km[1] <= self.north)


class Lease(NamedTuple):
    """How long activity keeps an alarm open. Each event adds `step` to `until`, up to the alarm's `hold`."""

    until: int
    step: int


class Alarm(NamedTuple):
    """Its events are those in `latest.region` since `latest.change_time`."""

    origin: Origin
    anchor: Point  # the shock that opened it, or the middle of its first events
    latest: View  # as of its last event
    shown: View  # the last view that was worth an alert
    until: int  # when it closes, or when it was merged
    seen: int  # it has taken in all events up to this time
    first_kind: str
    news_since: int  # the onset of what it last told of
    urgency: tuple[int, float]  # when its priority was last set, and to what
    marks: tuple[Disc, ...]  # where its news was, with half the length of each shock's rupture
    # These are set whenever the region is drawn:
    usual: float = 0.0  # events a day in the region
    surroundings: Rectangle = Rectangle(0, 0, 0, 0)
    elevated: float = 0.0  # times that, at which events keep it open
    hold: int = 0
    leases: tuple[Lease, Lease] = (Lease(0, 0), Lease(0, 0))  # of the region, and of its surroundings
    due: tuple[int, int] = (0, 0)  # events in the region, and beside it, until it is drawn again
    is_dated: bool = False  # whether τ̂ stands, whatever the O-step says
    carried_until: int | None = None  # up to this time another model has spoken for it
    former_rate: float = 0.0  # if its latest news is a tripling: the events a day that it is against
    zone: Disc | None = None  # the aftershock zone of its largest event
    at_trip: View | None = None  # when a fixed rule last tripped in it. Only the ledger reads this
    episodes: tuple[tuple[str, int], ...] = ()  # of the counts that keep an alarm of the kind `rule` open

    @property
    def merged(self) -> bool:
        """Whether another alarm goes on in its place."""
        return self.latest.status == MERGED

    @property
    def is_local(self) -> bool:
        """Whether it can take in news and other alarms. The kinds `regional`, `score` and `rule` cannot."""
        return self.latest.kind not in (REGIONAL, PAPER, RULE)

    @property
    def is_rule(self) -> bool:
        """Whether a fixed rule has opened it, and not the detector."""
        return self.latest.kind == RULE

    def is_spoken_for(self, time: int) -> bool:
        """Whether an earlier model was still watching at this time, and has told of its news."""
        return self.carried_until is not None and time <= self.carried_until

    def is_open(self, time: int) -> bool:
        """Whether an event of this time can still be one of its own."""
        return time <= self.until and not self.merged

    def standing(self, clock: int) -> View:
        """What people should have been told last, at this time."""
        if self.until < clock and not self.merged:
            view = self.latest
            expected = view.expected and view.expected + self.usual * (self.until - view.time) / DAY
            return view._replace(status=CLOSED, time=self.until, expected=expected, priority=0.0)
        is_later = self.at_trip and self.at_trip.time >= self.shown.time and not self.merged
        return self.at_trip if self.at_trip and is_later else self.shown

    def to_plain(self) -> dict[str, Any]:
        """As JSON values."""
        views = {name: view.to_plain() for name in _VIEWS if (view := getattr(self, name))}
        tuples = {"surroundings": tuple(self.surroundings), "leases": list(map(tuple, self.leases))}
        return self._asdict() | views | tuples

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Alarm":
        """Undoes `to_plain`."""
        fields: dict[str, Any] = with_tuples(plain) | {
            name: View.from_plain(plain[name]) for name in _VIEWS if plain.get(name)
        }
        fields["surroundings"] = Rectangle(*plain["surroundings"])
        fields["leases"] = tuple(Lease(*one) for one in plain["leases"])
        fields |= {name: tuple(map(tuple, plain.get(name, ()))) for name in ("marks", "episodes")}
        return cls(**fields)


def origin_of(grid: Grid, time: int, anchor: Point, kind: str) -> Origin:
    """Of an alarm that opens at this time and place. Three sorts of alarm can open on one event."""
    east, north = (round(one * grid.km_per_unit * 1000) for one in anchor)  # metres, roughly
    return time, east, north + {REGIONAL: 1, RULE: 2}.get(kind, 0)


def with_tuples(plain: dict[str, Any]) -> dict[str, Any]:
    """JSON's lists as the tuples that they were."""
    return {name: tuple(value) if isinstance(value, list) else value for name, value in plain.items()}
