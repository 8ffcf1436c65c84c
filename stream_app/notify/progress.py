"""What one recipient has been told of one partition of the alerts topic.

It is the metadata of the consumer group's offset, so both are stored at once and no database is needed.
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
MOST_MERGED = 20  # incidents that wait for the end of one alarm
ESCALATION_MINUTES = 30  # for which a page stands against lesser events, so that PagerDuty can escalate it

_OVER, _PERHAPS_OPEN = 0, 1  # as stored, in the place of a `ToldAlarm`
_LATER_FIELDS = ("read_until", "digest_end", "digest_start", "timezone", "refused", "is_reported")


def _minutes(alert: Properties) -> list[int]:
    return [time // (60 * SECOND) for time in (moment(alert["time"]), now())]


@dataclass
class ToldAlarm:
    """An alarm whose end the recipient has yet to hear of."""

    severity: str | None = None  # of its incident. None if it has none, as when it only took another in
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
        """Lesser news must not call off a page. After a large shock, a rule may trip every minute."""
        news = ToldAlarm(severity_of(alert), alert.get("max_mag"))
        if news.rank != self.rank or alert["reason"] != RULE or news.gravity > self.gravity:
            return news.rank >= self.rank
        passed = (late - early for late, early in zip(_minutes(alert), self.paged_at, strict=False))
        return max(passed, default=ESCALATION_MINUTES) >= ESCALATION_MINUTES


@dataclass
class Progress:
    """`sent` has each alarm's highest revision that was sent, the most recent last.

    The fields from `condition` on are the recipient's own, and are kept with partition 0.
    """

    offset: int = 0
    sent: dict[str, int] = field(default_factory=dict)
    forgotten: str = ""  # the greatest id that has left `sent` for want of room; an id starts with its date
    open: dict[str, ToldAlarm] = field(default_factory=dict)
    read_until: int = 0  # no record before `offset` has a later timestamp
    condition: str = "watching"  # the monitor's, as last told
    digest_end: int | None = None  # of the last digest's period
    digest_start: int | None = None  # of a period whose digest could not be read from the database
    timezone: str = "UTC"  # the model's, as last seen
    refused: int = 0  # messages since the last that it took
    is_reported: bool = False  # whether the other destinations have heard that it fails

    def may_repeat(self, alert: Properties) -> bool:
        """The topic may hold an alert twice after a fault, and a restored backup may use a number again."""
        return alert["revision"] <= self.sent.get(alert["alarm_id"], 0)

    def may_have_forgotten(self, alarm_id: str) -> bool:
        return alarm_id not in self.sent and alarm_id <= self.forgotten

    def takes_back(self, alert: Properties) -> bool:
        """Whether it retracts or corrects an alarm that was sent, or so old that it may have been."""
        alarm_id, reason = alert["alarm_id"], alert.get("reason")
        # A rebuild retracts an alarm that ended long ago with the reason `revised`. That is old news.
        is_undoing = reason == CORRECTED or (alert["status"] == RETRACTED and reason != REVISED)
        return is_undoing and (alarm_id in self.sent or alarm_id <= self.forgotten)

    def ends(self, alert: Properties) -> bool:
        """Whether it closes or retracts an alarm that the recipient takes to be open."""
        told = self.open.get(alert["alarm_id"])
        is_over = alert["status"] in (CLOSED, RETRACTED)
        return bool(told and is_over and (told.is_certain or alert["reason"] in (ENDED, SETTLED)))

    def incidents_ended_by(self, alert: Properties) -> list[str]:
        """By their alarms. A page is not called off by a merge into an alarm that has paged for less."""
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
        self.note_passed(alert)  # a correction may also tell of a merge
        self.sent[alarm_id] = max(alert["revision"], self.sent.pop(alarm_id, 0))

    def note_passed(self, alert: Properties) -> None:
        """An alarm that was sent lives on in the one that took it in."""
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
        """From another partition, in which an alarm has merged into this one."""
        del other.sent[alarm_id]
        self.sent.setdefault(alarm_id, 0)
        if told := other.open.pop(alarm_id, None):
            self.open.setdefault(alarm_id, ToldAlarm()).merged += told.merged

    def _stored(self, alarm_id: str) -> Any:
        told = self.open.get(alarm_id)
        return _OVER if told is None else astuple(told)[:-1] if told.is_certain else _PERHAPS_OPEN

    def to_metadata(self) -> str:
        """All but the offset. Where the alarms do not fit it forgets the oldest, and open ones last."""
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
        """A new group has no metadata, nor has one whose offsets were set by hand."""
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
