"""What one destination has been told of one partition of the alerts topic.

It is the metadata of the consumer group's offset, so both are stored at once and no database is needed.
"""

from dataclasses import dataclass, field

import orjson

from detector.alarms.alert import CORRECTED, MERGED, RETRACTED, REVISED
from detector.alarms.wording import Properties

FORMAT = 1
MOST_BYTES = 3500  # a broker takes 4,096 by default (offset.metadata.max.bytes)


@dataclass
class Progress:
    """`sent` has each alarm's latest revision that was sent, the most recent last."""

    offset: int = 0
    sent: dict[str, int] = field(default_factory=dict)
    forgotten: str = ""  # the greatest id that has left `sent` for want of room; an id starts with its date
    condition: str = "watching"  # the monitor's, as last told

    def is_repeat(self, alert: Properties) -> bool:
        """The topic may hold an alert twice after a fault."""
        return alert["revision"] <= self.sent.get(alert["alarm_id"], 0)

    def takes_back(self, alert: Properties) -> bool:
        """Whether it retracts or corrects an alarm that was sent, or so old that it may have been."""
        alarm_id, reason = alert["alarm_id"], alert.get("reason")
        # A rebuild retracts an alarm that ended long ago with the reason `revised`. That is old news.
        is_undoing = reason == CORRECTED or (alert["status"] == RETRACTED and reason != REVISED)
        return is_undoing and (alarm_id in self.sent or alarm_id <= self.forgotten)

    def note_sent(self, alert: Properties) -> None:
        """Remember that the destination has taken the alert."""
        self.sent.pop(alert["alarm_id"], None)
        self.sent[alert["alarm_id"]] = alert["revision"]
        self.note_passed(alert)  # a correction may also tell of a merge

    def note_passed(self, alert: Properties) -> None:
        """An alarm that was sent lives on in the one that took it in."""
        if alert.get("status") == MERGED and alert["alarm_id"] in self.sent:
            self.sent.setdefault(str(alert.get("merged_into")), 0)

    def to_metadata(self) -> str:
        """All but the offset. Forgets the oldest alarms where they do not fit."""
        while len(text := orjson.dumps([FORMAT, self.sent, self.forgotten, self.condition])) > MOST_BYTES:
            oldest = next(iter(self.sent))
            del self.sent[oldest]
            self.forgotten = max(self.forgotten, oldest[:100])
        return text.decode()

    @classmethod
    def from_metadata(cls, offset: int, metadata: str | None) -> "Progress":
        """A new group has no metadata, nor has one whose offsets were set by hand."""
        return cls(max(offset, 0), *(orjson.loads(metadata)[1:4] if metadata else ()))
