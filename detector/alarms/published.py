"""What the ledger remembers of an alarm: its latest alert, and what people have been told."""

from typing import Any, NamedTuple

from detector.alarms.alarm import View
from detector.alarms.alert import MAIN_SHOCK, OPENED, PLAIN_REASONS, UPDATED
from detector.alarms.notices import Notice, Shock

FAR_LARGER = 1.0  # magnitudes; a late or revised shock that exceeds all that was told by so much is news


class Published(NamedTuple):
    """An alarm's latest alert."""

    alarm_id: str
    revision: int
    view: View
    merged_into: str | None
    told: Notice  # the latest that people were told of. A rewind may move the view's, but never this
    reason: str
    notify: bool = False
    told_mag: float | None = None  # the largest that a notification has spoken of
    taken_back: Shock | None = None  # the shock that this revision corrects

    def has_understated(self, notice: Notice) -> bool:
        """Whether the notice's shock is far larger than any that people were told of."""
        if notice.reason != MAIN_SHOCK or notice.shock is None or self.told_mag is None:
            return False
        return notice.shock[1] >= self.told_mag + FAR_LARGER

    def having_told(self, notice: Notice, mag: float | None) -> "Published":
        """The same, once people have been told of this too."""
        told = notice if notice.time > self.told.time else self.told
        mags = (one for one in (self.told_mag, mag, notice.shock and notice.shock[1]) if one is not None)
        return self._replace(told=told, told_mag=max(mags, default=None))

    def to_plain(self) -> list[Any]:
        """As JSON values."""
        return [*self[:2], self.view.to_plain(), self.merged_into, tuple(self.told), *self[-4:]]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "Published":
        """Undoes `to_plain`. Format 1 ends with `merged_into`, and notified only when an alarm opened."""
        alarm_id, revision, plain_view, merged_into, *said = plain
        view = View.from_plain(plain_view)
        status = UPDATED if view.status == OPENED and revision > 1 else view.status
        told, *rest = said or (view.notice, PLAIN_REASONS[status], revision == 1, view.max_mag)
        return cls(alarm_id, revision, view, merged_into, Notice.from_plain(told), *rest)
