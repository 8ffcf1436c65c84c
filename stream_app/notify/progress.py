"""What has been sent to one recipient from one partition of the alerts topic.

It is stored as the metadata of the consumer group's offset. So the two are committed together, and no
database is needed.
"""

import math
from dataclasses import astuple, dataclass, field
from typing import Any

import orjson

from detector.alarms.alert import CLOSED, CORRECTED, ENDED, MERGED, RETRACTED, REVISED, RULE, SETTLED
from detector.alarms.wording import Properties, moment
from detector.severities import SEVERITIES
from detector.units import SECOND
from stream_app.notify.letters import severity_of
from stream_app.store.writes import now

FORMAT = 2  # the first four items are those of format 1, so that the earlier release can read them
MOST_BYTES = 4000  # a broker takes 4,096 by default (offset.metadata.max.bytes)
MOST_MERGED = 20  # the most incidents of merged alarms that stay open until one alarm ends
ESCALATION_MINUTES = 30  # a rule does not page again for this long, so that PagerDuty can escalate

_OVER, _PERHAPS_OPEN = 0, 1  # stored instead of a `ToldAlarm`
_LATER_FIELDS = ("read_until", "digest_end", "digest_start", "timezone", "refused", "is_reported")


def _minutes(alert: Properties) -> list[int]:
    return [time // (60 * SECOND) for time in (moment(alert["time"]), now())]


@dataclass
class ToldAlarm:
    """An alarm that the recipient knows of, and believes to be open."""

    severity: str | None = None  # of its incident. None if it is known only through a merge
    magnitude: float | None = None  # the alarm's largest, when it last paged
    merged: list[str] = field(default_factory=list)  # alarms whose incidents are resolved with this one's
    paged_at: list[int] = field(default_factory=list)  # in minutes, by event time and by the wall clock
    is_certain: bool = True  # format 1 did not record which alarms had ended

    @property
    def rank(self) -> int:
        return SEVERITIES.index(self.severity) if self.severity else -1

    @property
    def gravity(self) -> tuple[int, float]:
        return self.rank, -math.inf if self.magnitude is None else self.magnitude

    def is_paged_anew_by(self, alert: Properties) -> bool:
        """Whether this notification should page again, which resolves the open incident and opens a new one.

        A lower severity never does. After a large shock a rule may trip every minute. So a rule at the same
        severity pages again only for a larger magnitude, or after `ESCALATION_MINUTES`.
        """
        news = ToldAlarm(severity_of(alert), alert.get("max_mag"))
        if news.rank != self.rank or alert["reason"] != RULE or news.gravity > self.gravity:
            return news.rank >= self.rank
        passed = (late - early for late, early in zip(_minutes(alert), self.paged_at, strict=False))
        return max(passed, default=ESCALATION_MINUTES) >= ESCALATION_MINUTES


@dataclass
class Progress:
    """A recipient's progress in one partition. `sent` has the highest revision sent of each alarm.

    The fields from `condition` on apply to the recipient as a whole, and are stored with partition 0.
    """

    offset: int = 0
    sent: dict[str, int] = field(default_factory=dict)
    forgotten: str = ""  # the greatest id dropped from `sent` to save space. Ids sort by date
    open: dict[str, ToldAlarm] = field(default_factory=dict)
    read_until: int = 0  # no record before `offset` has a later timestamp
    condition: str = "watching"  # the monitor's state, as last reported
    digest_end: int | None = None  # of the last digest's period
    digest_start: int | None = None  # of a period whose digest could not be read from the database
    timezone: str = "UTC"  # the model's, as last seen
    refused: int = 0  # messages refused since the last delivery
    is_reported: bool = False  # whether its failure was reported to the other destinations

    def may_repeat(self, alert: Properties) -> bool:
        """Whether this revision may have been sent already.

        It may be a duplicate after a fault, or a different alert that reuses the number after a restore.
        """
        return alert["revision"] <= self.sent.get(alert["alarm_id"], 0)

    def may_have_forgotten(self, alarm_id: str) -> bool:
        return alarm_id not in self.sent and alarm_id <= self.forgotten

    def takes_back(self, alert: Properties) -> bool:
        """Whether it retracts or corrects an alarm that was sent, or so old that it may have been."""
        alarm_id, reason = alert["alarm_id"], alert.get("reason")
        # A rebuild retracts long-ended alarms with the reason `revised`. Those are not sent.
        is_undoing = reason == CORRECTED or (alert["status"] == RETRACTED and reason != REVISED)
        return is_undoing and (alarm_id in self.sent or alarm_id <= self.forgotten)

    def ends(self, alert: Properties) -> bool:
        """Whether the alert closes or retracts an alarm that the recipient believes to be open."""
        told = self.open.get(alert["alarm_id"])
        is_over = alert["status"] in (CLOSED, RETRACTED)
        return bool(told and is_over and (told.is_certain or alert["reason"] in (ENDED, SETTLED)))

    def incidents_ended_by(self, alert: Properties) -> list[str]:
        """The ids of the alarms whose incidents this alert resolves.

        A merge leaves an incident open if the surviving alarm has paged at a lower severity or magnitude.
        """
        alarm_id = alert["alarm_id"]
        if alert.get("notify") or alert.get("status") not in (CLOSED, RETRACTED, MERGED):
            return []
        if (told := self.open.get(alarm_id)) is None:
            return [alarm_id] if self.may_have_forgotten(alarm_id) else []
        own, heir_id = [alarm_id] if told.severity else [], str(alert.get("merged_into"))
        if alert["status"] != MERGED or (heir_id in self.sent and heir_id not in self.open):
            return own + told.merged
        heir = self.open.get(heir_id, ToldAlarm())
        if len(heir.merged) + len(told.merged) >= MOST_MERGED:
            return own + told.merged
        return own if heir.gravity >= told.gravity else []

    def note_sent(self, alert: Properties) -> None:
        """Remember that the recipient has been sent the alert."""
        alarm_id, told = alert["alarm_id"], self.open.get(alert["alarm_id"])
        rank = SEVERITIES.index(severity_of(alert))
        if alert.get("notify"):
            told = self.open[alarm_id] = told or ToldAlarm()
            if told.is_paged_anew_by(alert):
                told.severity, told.magnitude = SEVERITIES[rank], alert.get("max_mag")
                told.paged_at, told.is_certain = _minutes(alert), True
        elif told and told.severity and alert.get("reason") == CORRECTED:
            told.severity, told.magnitude = SEVERITIES[min(rank, told.rank)], alert.get("max_mag")
        self.note_passed(alert)  # a correction may also report a merge
        self.sent[alarm_id] = max(alert["revision"], self.sent.pop(alarm_id, 0))

    def note_passed(self, alert: Properties) -> None:
        """Track an alarm's end or merge. After a merge, the recipient follows the surviving alarm."""
        alarm_id, status, ended = alert["alarm_id"], alert.get("status"), self.incidents_ended_by(alert)
        if status == MERGED and (alarm_id in self.sent or alarm_id in self.open):
            heir_id, told = str(alert.get("merged_into")), self.open.pop(alarm_id, None)
            if told and (heir_id in self.open or heir_id not in self.sent):
                heir = self.open.setdefault(heir_id, ToldAlarm(is_certain=told.is_certain))
                waiting = [alarm_id] * bool(told.severity) + told.merged
                heir.merged += [one for one in waiting if one not in ended]
                heir.is_certain |= told.is_certain
            self.sent.setdefault(heir_id, 0)
        elif status in (CLOSED, RETRACTED) and not alert.get("notify"):
            self.open.pop(alarm_id, None)

    def take_over(self, alarm_id: str, other: "Progress") -> None:
        """Move an alarm's state here from another partition's progress, where a merge recorded it."""
        del other.sent[alarm_id]
        self.sent.setdefault(alarm_id, 0)
        if told := other.open.pop(alarm_id, None):
            self.open.setdefault(alarm_id, ToldAlarm()).merged += told.merged

    def _stored(self, alarm_id: str) -> Any:
        told = self.open.get(alarm_id)
        return _OVER if told is None else astuple(told)[:-1] if told.is_certain else _PERHAPS_OPEN

    def to_metadata(self) -> str:
        """Serialize all but the offset.

        To fit `MOST_BYTES`, the oldest alarms are dropped, open ones last.
        """
        later = {name: getattr(self, name) for name in _LATER_FIELDS}
        while True:
            states = [self._stored(alarm_id) for alarm_id in self.sent]
            text = orjson.dumps([FORMAT, self.sent, self.forgotten, self.condition, states, later])
            if len(text) <= MOST_BYTES:
                return text.decode()
            oldest = min(self.sent, key=lambda one: one in self.open and self.open[one].is_certain)
            del self.sent[oldest]
            self.open.pop(oldest, None)
            self.forgotten = max(self.forgotten, oldest[:100])

    @classmethod
    def from_metadata(cls, offset: int, metadata: str | None) -> "Progress":
        """Parse the metadata. It is empty for a new group, or if the offsets were set by hand."""
        if not metadata:
            return cls(max(offset, 0))
        _, sent, forgotten, condition, *rest = orjson.loads(metadata)
        states: list[Any] = rest[0] if rest else [_PERHAPS_OPEN] * len(sent)
        later: dict[str, Any] = rest[1] if rest else {}
        still_open = {
            alarm_id: ToldAlarm(is_certain=False) if state == _PERHAPS_OPEN else ToldAlarm(*state)
            for alarm_id, state in zip(sent, states, strict=True)
            if state != _OVER
        }
        known = {name: later[name] for name in _LATER_FIELDS if name in later}
        return cls(max(offset, 0), sent, forgotten, still_open, condition=condition, **known)
