"""The state of an alarm after some event."""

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

GROWTH = 1.2  # an alarm is redrawn, and an update published, when its event count grows by this factor
_FLOATS = ("statistic", "threshold", "recurrence_days")  # stored as text, since JSON has no infinity
_VIEWS = ("latest", "shown", "at_trip")

Origin = tuple[int, int, int]  # an alarm's key: when it opened, and its anchor in about metres
Disc = tuple[float, float, float]  # kilometres east and north of an alarm's anchor, and a radius


class View(NamedTuple):
    """An alarm's figures at `time`. Most fields are those of an `Alert`."""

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
    expected: float | None = None  # None in format 1, where the reference's rates are used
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
    severity: str | None = None  # of the detector's latest notice; None in older formats, as is `gravest`
    gravest: str | None = None  # the highest severity of its notices and trips so far
    last_trip_at: int | None = None  # of a fixed rule

    def having_told(self, severity: str) -> "View":
        """A copy with `gravest` raised to at least this severity."""
        return self._replace(gravest=gravest([severity, self.gravest or severity]))

    def is_news_after(self, shown: "View") -> bool:
        """Whether it differs enough from the last `shown` view to be published."""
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
        """Which points lie in it. `km` has two rows, east and north."""
        return (self.west <= km[0]) & (km[0] <= self.east) & (self.south <= km[1]) & (km[1] <= self.north)


class Lease(NamedTuple):
    """The time until which activity keeps an alarm open.

    Each event extends `until` by `step`, but to no more than the alarm's `hold` after that event.
    """

    until: int
    step: int


class Alarm(NamedTuple):
    """The state of one alarm. Its events are those in `latest.region` since `latest.change_time`."""

    origin: Origin
    anchor: Point  # the shock that opened it, or the middle of its first events
    latest: View  # as of its last event
    shown: View  # the last view that was to be published
    until: int  # when it closes, or when it was merged
    seen: int  # all events up to this time have been processed
    first_kind: str
    news_since: int  # the onset of the change in its latest notice
    urgency: tuple[int, float]  # when its priority was last set, and to what
    marks: tuple[Disc, ...]  # where its notices were; a shock's radius is half its rupture length
    # These are set whenever the region is drawn:
    usual: float = 0.0  # expected events per day in the region
    surroundings: Rectangle = Rectangle(0, 0, 0, 0)
    elevated: float = 0.0  # it stays open while its rate is above this multiple of `usual`
    hold: int = 0
    leases: tuple[Lease, Lease] = (Lease(0, 0), Lease(0, 0))  # of the region, and of its surroundings
    due: tuple[int, int] = (0, 0)  # events left until it is redrawn: in the region, and around it
    is_dated: bool = False  # whether τ̂ is fixed, so that the O-step is skipped
    carried_until: int | None = None  # an earlier model handled it up to this time
    former_rate: float = 0.0  # if its latest notice is a tripling: the events per day before that
    zone: Disc | None = None  # the aftershock zone of its largest event
    at_trip: View | None = None  # its view at the last trip of a fixed rule; for the ledger only
    episodes: tuple[tuple[str, int], ...] = ()  # (conditions, start) of the rule counts that keep it open

    @property
    def merged(self) -> bool:
        """Whether it has been merged into another alarm."""
        return self.latest.status == MERGED

    @property
    def is_local(self) -> bool:
        """Whether it can absorb later crossings and other alarms. `regional`, `score` and `rule` cannot."""
        return self.latest.kind not in (REGIONAL, PAPER, RULE)

    @property
    def is_rule(self) -> bool:
        """Whether a fixed rule has opened it, and not the detector."""
        return self.latest.kind == RULE

    def is_spoken_for(self, time: int) -> bool:
        """Whether an earlier model was still watching at this time, and so has sent its notifications."""
        return self.carried_until is not None and time <= self.carried_until

    def is_open(self, time: int) -> bool:
        """Whether it is open at this time: neither closed nor merged."""
        return time <= self.until and not self.merged

    def standing(self, clock: int) -> View:
        """The view that should be its latest alert when the stream's clock is at `clock`."""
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
    """The key of an alarm that opens at this time and place.

    A local, a regional and a rule's alarm can open on the same event, so each gets its own offset.
    """
    east, north = (round(one * grid.km_per_unit * 1000) for one in anchor)  # metres, roughly
    return time, east, north + {REGIONAL: 1, RULE: 2}.get(kind, 0)


def with_tuples(plain: dict[str, Any]) -> dict[str, Any]:
    """A copy with JSON's lists turned back into tuples."""
    return {name: tuple(value) if isinstance(value, list) else value for name, value in plain.items()}
