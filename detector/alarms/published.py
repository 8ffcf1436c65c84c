"""What the ledger remembers of an alarm: its latest alert."""

from typing import Any, NamedTuple

from detector.alarms.alarm import View
from detector.alarms.alert import CORRECTED, OPENED, PLAIN_REASONS, UPDATED, TakenBack


class Published(NamedTuple):
    """An alarm's latest alert."""

    alarm_id: str
    revision: int
    view: View
    merged_into: str | None
    reason: str
    notify: bool = False
    taken_back: TakenBack | None = None

    def followed_by(self, reason: str, **changes: Any) -> "Published":
        """The next revision, which neither notifies nor takes back unless the changes say so."""
        plain = self._replace(revision=self.revision + 1, reason=reason, notify=False, taken_back=None)
        return plain._replace(**changes)

    def to_plain(self) -> list[Any]:
        """As JSON values."""
        return [*self[:2], self.view.to_plain(), *self[3:-1], self.taken_back and tuple(self.taken_back)]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "Published":
        """Undoes `to_plain`, and reads the earlier forms."""
        alarm_id, revision, plain_view, merged_into, *said = plain
        view = View.from_plain(plain_view)
        if not said:  # format 1, which notified only when an alarm opened
            status = UPDATED if view.status == OPENED and revision > 1 else view.status
            said = [PLAIN_REASONS[status], revision == 1, None]
        elif not isinstance(said[0], str):  # the last notice that was told, and a magnitude, came too
            _, reason, notify, _, *shock = said
            said = [reason, notify, (shock[0][0], shock[0], None) if reason == CORRECTED else None]
        reason, notify, lost = said
        taken_back = lost and TakenBack(lost[0], lost[1] and tuple(lost[1]), lost[2] and tuple(lost[2]))
        return cls(alarm_id, revision, view, merged_into, reason, notify, taken_back)
