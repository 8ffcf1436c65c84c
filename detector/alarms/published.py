"""What the ledger remembers of an alarm: its latest alert."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from detector.alarms.alarm import View
from detector.alarms.alert import CORRECTED, OPENED, PLAIN_REASONS, RULE, UPDATED, Alert, TakenBack
from detector.model import Model
from detector.rules.trip import Trip
from detector.rules.zone import NamedZone
from detector.severities import WARNING, gravest
from detector.units import DAY


class Published(NamedTuple):
    """An alarm's latest alert."""

    alarm_id: str
    revision: int
    view: View
    merged_into: str | None
    reason: str
    notify: bool = False
    taken_back: TakenBack | None = None
    trips: tuple[Trip, ...] = ()  # highest severity first

    def followed_by(self, reason: str, **changes: Any) -> "Published":
        """The next revision. It neither notifies nor takes anything back, unless `changes` say so."""
        plain = self._replace(
            revision=self.revision + 1, reason=reason, notify=False, taken_back=None, trips=()
        )
        return plain._replace(**changes)

    def to_plain(self) -> list[Any]:
        """As JSON values."""
        lost = self.taken_back and self.taken_back.to_plain()
        return [*self[:2], self.view.to_plain(), *self[3:-2], lost, list(map(tuple, self.trips))]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "Published":
        """Undoes `to_plain`, and reads the earlier forms."""
        alarm_id, revision, plain_view, merged_into, *said = plain
        view = View.from_plain(plain_view)
        if not said:  # format 1, which notified only when an alarm opened
            status = UPDATED if view.status == OPENED and revision > 1 else view.status
            said = [PLAIN_REASONS[status], revision == 1, None]
        elif not isinstance(said[0], str):  # an older form, which also held the last notice and a magnitude
            _, reason, notify, _, *shock = said
            said = [reason, notify, (shock[0][0], shock[0], None) if reason == CORRECTED else None]
        reason, notify, lost = said[:3]
        trips = said[3] if len(said) > 3 else []
        taken_back = TakenBack.from_plain(lost) if lost else None
        return cls(
            alarm_id,
            revision,
            view,
            merged_into,
            reason,
            notify,
            taken_back,
            tuple(map(Trip.from_plain, trips)),
        )

    def to_alert(self, model: Model, monitor: str, zones: Iterable[NamedZone]) -> Alert:
        """The full `Alert`, as it is sent."""
        view = self.view
        fields: dict[str, Any] = view._asdict() | {"merged_into": self.merged_into}
        del fields["notice"], fields["settled"], fields["present"], fields["last_trip_at"], fields["gravest"]
        fields["notified_at"], fields["severity"] = self._notification()
        if view.status in (OPENED, UPDATED):
            fields |= view.present._asdict()
            fields["status"] = OPENED if self.revision == 1 else UPDATED
        if view.expected is None:
            days = (view.time - view.change_time) / DAY + model.interval_days
            fields["expected"] = float(model.usual_per_day(view.region)) * days
        return Alert(
            **fields,
            monitor=monitor,
            alarm_id=self.alarm_id,
            revision=self.revision,
            notify=self.notify,
            reason=self.reason,
            recurrence_is_bound=model.rule.watch.is_bound(view.recurrence_days),
            shock=view.notice.shock,
            taken_back=self.taken_back,
            rules=tuple(dict.fromkeys(trip.rule for trip in self.trips)),
            trips=self.trips,
            zones=tuple(zone.name for zone in zones if zone.meets(model.grid, view.region)),
            area_km2=model.grid.area_km2(view.region),
            interval_days=model.interval_days,
            plane=model.settings.plane,
            timezone=model.settings.timezone,
        )

    def _notification(self) -> tuple[int, str]:
        """This notification's time and severity, or else the alarm's latest time and highest severity."""
        view = self.view
        if not self.notify:
            return max(view.notice.time, view.last_trip_at or view.notice.time), view.gravest or WARNING
        told = [(trip.time, trip.severity) for trip in self.trips]
        told += [] if self.reason == RULE else [(view.notice.time, view.severity or WARNING)]
        return max(time for time, _ in told), gravest(severity for _, severity in told)
