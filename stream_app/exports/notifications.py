"""Derives from the stored alerts each notification, its severity, and whether it was taken back."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, select

from detector.alarms import wording
from detector.alarms.alert import MAIN_SHOCK, RETRACTED, RULE
from stream_app.exports.criteria import SEVERITIES
from stream_app.store.tables import alarm_revisions
from stream_app.store.writes import among

PARTLY, WHOLLY = "partly", "wholly"

# Finds the magnitude of the event that a summary reports. An alert's other figures are the whole alarm's.
_ONE_EVENT = re.compile(r"[^:]*: (?:the )?M(-?\d+\.\d+) (?:shock|event)")
_UNRATED = "warning"  # the severity assumed for alerts that were stored without one
_DETECTOR = None  # in `Parts`, marks the part that the detector raised, not a rule
_COLUMNS = (
    *("alarm_id", "revision", "status", "time", "stored_at", "notify", "reason", "summary", "notified_at"),
    *("max_mag", "recent_max_mag", "severity", "rules", "zones"),
    *("takes_back", "takes_back_partly", "rules_taken_back"),
)

Parts = set[str | None]  # what a notification reports: the names of rules, and perhaps `_DETECTOR`
Properties = Mapping[str, Any]  # of an alert, with `time` in milliseconds


@dataclass(frozen=True)
class ToldAlert:
    """A notification: an alert with `notify`. Its alarm and its revision identify it; its time does not."""

    alarm_id: str
    revision: int
    time: int
    stored_at: int | None  # by the wall clock. A report has none
    reason: str
    heading: str
    summary: str
    severity: str | None
    magnitude: float | None  # of the event that it reports, or else the alarm's recent maximum
    rules: tuple[str, ...]
    zones: tuple[str, ...]
    taken_back: str | None = None  # PARTLY or WHOLLY
    correction: str | None = None  # the summary of the latest alert that took any of it back

    @classmethod
    def of(cls, alert: Properties) -> "ToldAlert":
        shock = _ONE_EVENT.match(alert["summary"])
        largest = alert["max_mag"] if alert.get("recent_max_mag") is None else alert["recent_max_mag"]
        return cls(
            alert["alarm_id"],
            alert["revision"],
            alert["time"],
            alert.get("stored_at"),
            alert["reason"],
            wording.heading(alert),
            alert["summary"],
            alert.get("severity"),
            float(shock[1]) if shock else largest,
            tuple(alert.get("rules") or ()),
            tuple(alert.get("zones") or ()),
        )

    @property
    def id(self) -> str:
        """The id of the alert, `ALARM:REVISION`."""
        return f"{self.alarm_id}:{self.revision}"

    @property
    def gravity(self) -> tuple:
        """A sort key that is higher for a more serious notification: by severity, then by magnitude.

        One that was wholly taken back ranks lowest. A shock ranks above the surge that follows it.
        """
        severity = SEVERITIES.index(self.severity if self.severity in SEVERITIES else _UNRATED)
        magnitude = -math.inf if self.magnitude is None else round(self.magnitude, 1)
        stands = self.taken_back != WHOLLY
        return stands, severity, magnitude, self.reason == MAIN_SHOCK, self.time, self.revision


def _of_one_alarm(alerts: Iterable[Properties]) -> Iterable[ToldAlert]:
    told: dict[int, ToldAlert] = {}
    notified_at: dict[int, Any] = {}
    standing: dict[int, Parts] = {}
    for alert in alerts:
        for revision, rest in _what_stands(alert, standing, notified_at).items():
            standing[revision], extent = rest, PARTLY if rest else WHOLLY
            told[revision] = replace(told[revision], taken_back=extent, correction=alert["summary"])
        if alert["notify"]:
            new = told[alert["revision"]] = ToldAlert.of(alert)
            notified_at[new.revision] = alert["notified_at"]
            standing[new.revision] = {*new.rules} if new.reason == RULE else {*new.rules, _DETECTOR}
    return told.values()


def _what_stands(
    alert: Properties, standing: Mapping[int, Parts], notified_at: Mapping[int, Any]
) -> dict[int, Parts]:
    """The remaining parts of each earlier notification that this alert takes back, by revision."""
    is_retraction, time = alert["status"] == RETRACTED, alert.get("takes_back")
    if time is None and not is_retraction:
        return {}
    named = {
        revision: parts
        for revision, parts in standing.items()
        if parts and (is_retraction or time == notified_at[revision])
    }
    if is_retraction or not alert.get("takes_back_partly"):
        return {revision: set() for revision in named}
    lost = set(alert["rules_taken_back"] or [_DETECTOR])
    if all(parts <= lost for parts in named.values()):  # several events tripped one rule, and some still do
        return named
    return {revision: parts - lost for revision, parts in named.items() if parts & lost}


def of_alerts(alerts: Iterable[Properties]) -> list[ToldAlert]:
    """The notifications among these alerts, by alarm and revision."""
    alarms = groupby(sorted(alerts, key=itemgetter("alarm_id", "revision")), itemgetter("alarm_id"))
    return [one for _, own in alarms for one in _of_one_alarm(own)]


def select_alerts(monitor: str) -> Select:
    """Select the alerts that `of_alerts` needs: notifications, corrections and retractions."""
    told = alarm_revisions.c
    matters: ColumnElement[bool] = told.notify | told.takes_back.is_not(None) | (told.status == RETRACTED)
    return select(*(told[name] for name in _COLUMNS)).where(told.monitor == monitor, matters)


def find_notifications(connection: Connection, monitor: str, alarm_ids: Collection[str]) -> list[ToldAlert]:
    """All notifications of these alarms."""
    return of_alerts(
        row._asdict()
        for named in among(connection, alarm_revisions.c.alarm_id, alarm_ids)
        for row in connection.execute(select_alerts(monitor).where(named))
    )
