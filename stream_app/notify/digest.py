"""The daily digest: what notified, what is open, what ended, and whether the monitor can see.

period = period_due(last_end, now(), at, timezone)  # of `digest_times`
if period:
    digest = write_digest(engine, monitor, period, timezone=timezone)
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Engine, Row, and_, func, select

from detector.alarms.alert import CORRECTED, RETRACTED, REVISED
from detector.alarms.severity import SEVERITIES, WARNING
from detector.alarms.wording import Wording, counted
from detector.errors import StscoreError
from detector.units import DAY
from stream_app.exports import attention, queries
from stream_app.exports.criteria import OPEN
from stream_app.exports.features import alert_properties
from stream_app.notify.digest_times import DigestPeriod
from stream_app.store import schema
from stream_app.store.condition import WATCHING, read_condition
from stream_app.store.tables import alarm_revisions, alarms, events, monitors
from stream_app.store.writes import among

MOST_CHARACTERS = 3500  # of a body: a chat message holds about 4,000
MOST_ENTRIES = 10  # of a section
STALE_STREAM = 30 * DAY  # a stream so far behind is a backfill or a replay, and is told as of its own time


class Digest(NamedTuple):
    """Plain text. The title alone gives the gist, for a service that takes only a line.

    `is_watching` is false if the monitor is in trouble. `is_complete` is false if the database could not be
    read: keep that period's start for the next digest, or its news is in none.
    """

    title: str
    body: str
    is_watching: bool
    is_complete: bool


class _Section(NamedTuple):
    heading: str
    total: int
    entries: list[str]  # the first `MOST_ENTRIES`

    def text(self, shown: int) -> str:
        lines = [f"{self.heading} ({self.total:,})", *(f"- {entry}" for entry in self.entries[:shown])]
        return "\n".join(lines + [f"- and {self.total - shown:,} more"] * (0 < shown < self.total))


def write_digest(
    engine: Engine | None,
    monitor: str,
    period: DigestPeriod,
    *,
    timezone: str | None = None,
    zones: Collection[str] = (),
    page_url: str = "",
    most_characters: int = MOST_CHARACTERS,
) -> Digest:
    """The digest of the alerts that were stored in the period, however old their events are.

    Open alarms, what is not acknowledged and the monitor's condition are as they stand now. With `zones`,
    only alarms in one of those are told. `timezone` is the model's unless given. A body that would pass
    `most_characters` loses the last entries of its longest sections, whose counts stay.

    A digest is a sign of life, so a database that cannot be read, or is None, gives one that says so.
    """
    subject = f"[{monitor}] Daily digest" + (f" for {_names(zones)}" if zones else "")
    try:
        if engine is None:
            raise StscoreError("there is no database")
        schema.require_current(engine)
        with queries.reading(engine) as connection:
            if not (condition := read_condition(connection, monitor)):
                raise StscoreError(queries.absent_monitor_note(connection, monitor) or "no worker has run it")
            wording = Wording(timezone or queries.display_zone(connection, monitor))
            desk = _DigestReader(connection, monitor, period, wording, zones)
            notified, unseen, still_open = desk.notified(), desk.unseen(), desk.still_open()
            taken_back, ended, activity = desk.taken_back(), desk.ended(), desk.activity()
    except StscoreError as error:
        trouble = f"The monitor's state cannot be read, so there may be alarms: {str(error).rstrip('.')}."
        head = f"{_span(monitor, period, Wording(timezone or 'UTC'))}\n{trouble}"
        body = _fitted(head, [], page_url, most_characters)
        return Digest(f"{subject}: the monitor's state is unknown", body, False, False)
    is_watching = condition.state == WATCHING
    gist = [] if is_watching else [f"the monitor is {condition.state}"]
    gist.append(counted(notified.total, "notification") if notified.total else "nothing notified")
    gist += [f"{taken_back.total:,} taken back"] * bool(taken_back.total)
    gist.append(counted(still_open.total, "open alarm") if still_open.total else "no open alarm")
    gist += [f"{unseen.total:,} not acknowledged"] * bool(unseen.total)
    head = (
        f"{_span(monitor, period, wording)}\nThe monitor is {condition.state}. {condition.words} {activity}"
    )
    sections = [one for one in (notified, taken_back, unseen, still_open, ended) if one.total]
    if not sections:
        head += "\nNothing notified, and no alarm is open."
    body = _fitted(head, sections, page_url, most_characters)
    return Digest(f"{subject}: {', '.join(gist)}", body, is_watching, True)


def _names(names: Iterable[str]) -> str:
    return ", ".join(" ".join(name.split()) for name in names)


def _span(monitor: str, period: DigestPeriod, wording: Wording) -> str:
    return f"Monitor {monitor}, from {wording.when(period.start)} to {wording.when(period.end)}."


def _fitted(head: str, sections: Sequence[_Section], link: str, most: int) -> str:
    shown = [len(section.entries) for section in sections]
    while True:
        parts = (head, *(section.text(count) for section, count in zip(sections, shown, strict=True)))
        text, tail = "\n\n".join(parts), f"\n\n{link}" if link and 2 * len(link) < most else ""
        if len(text + tail) <= most:
            return text + tail
        if not any(shown):
            return f"{text[: most - len(tail) - 3]}...{tail}"
        shown[max(range(len(shown)), key=lambda at: (shown[at], at))] -= 1


def _gravity(alert: Row) -> tuple[float, ...]:
    """Higher for graver news. Alerts of earlier releases have no severity."""
    magnitude = alert.max_mag if alert.recent_max_mag is None else alert.recent_max_mag
    severity = SEVERITIES.index(alert.severity if alert.severity in SEVERITIES else WARNING)
    return severity, -math.inf if magnitude is None else magnitude, alert.priority or 0, alert.time


def _labelled(text: str, *labels: str | None) -> str:
    label = ", ".join(filter(None, labels))
    return " ".join((f"[{label}] {text}" if label else text).split())


class _DigestReader:
    """Reads the sections of one digest."""

    def __init__(
        self,
        connection: Connection,
        monitor: str,
        period: DigestPeriod,
        wording: Wording,
        zones: Collection[str],
    ) -> None:
        self._connection, self._monitor, self._period = connection, monitor, period
        self._wording, self._zones = wording, set(zones)
        stored_at = alarm_revisions.c.stored_at
        self._in_period = and_(stored_at >= period.start, stored_at < period.end)
        clock = connection.scalar(select(monitors.c.clock).where(monitors.c.monitor == monitor))
        self._is_stale = clock is not None and period.end - clock > STALE_STREAM
        self._as_of = clock if clock is not None and self._is_stale else period.end

    def _alerts(self, *conditions: ColumnElement[bool]) -> Sequence[Row]:
        query = select(alarm_revisions).where(alarm_revisions.c.monitor == self._monitor, *conditions)
        order = (alarm_revisions.c.stored_at, alarm_revisions.c.time, alarm_revisions.c.revision)
        return self._connection.execute(query.order_by(*order)).all()

    def _notifications_of(self, alarm_ids: Collection[str]) -> dict[str, list[Row]]:
        found = defaultdict(list)
        for named in among(self._connection, alarm_revisions.c.alarm_id, alarm_ids):
            for row in self._alerts(named, alarm_revisions.c.notify.is_(True)):
                found[row.alarm_id].append(row)
        return found

    def _in_zones(self, rows: Sequence[Row]) -> list[Row]:
        """A region moves, so an alarm also belongs to the zones in which it has notified."""
        if not self._zones:
            return list(rows)
        told = self._notifications_of({row.alarm_id for row in rows if not row.notify})
        return [
            row
            for row in rows
            if any(self._zones.intersection(one.zones or ()) for one in (row, *told[row.alarm_id]))
        ]

    def _summary(self, alert: Row) -> str:
        """Alerts of the first release have none."""
        text = alert.summary or f"Alarm {alert.alarm_id} was {alert.status}."
        unnamed = [name for name in alert.rules or () if name not in text]
        return f"{text} {'Rule' if len(unnamed) == 1 else 'Rules'}: {_names(unnamed)}." if unnamed else text

    def _place(self, alarm: Row) -> str:
        if alarm.longitude is None:
            return f"Alarm {alarm.alarm_id}"
        return self._wording.place(alert_properties(alarm))

    def _fates(self, told: Sequence[Row]) -> dict[tuple[str, int], str]:
        """What later alerts have said of these notifications, by alarm and revision."""
        fates, table = {}, alarm_revisions.c
        undoes = table.takes_back.is_not(None) | (table.status == RETRACTED)
        by_alarm = defaultdict(list)
        for one in told:
            by_alarm[one.alarm_id].append(one)
        for later in self._alerts(undoes, table.stored_at >= self._period.start):
            earlier = [one for one in by_alarm[later.alarm_id] if one.revision < later.revision]
            if later.status != RETRACTED:
                earlier = [one for one in earlier if one.notified_at == later.takes_back][-1:]
            is_partial = later.takes_back_partly and later.status != RETRACTED
            for one in earlier:
                fates[one.alarm_id, one.revision] = "partly taken back" if is_partial else "taken back"
        return fates

    def notified(self) -> _Section:
        """The gravest first, and those that no longer stand last."""
        told = self._in_zones(self._alerts(self._in_period, alarm_revisions.c.notify.is_(True)))
        fates = self._fates(told)
        told.sort(key=lambda one: (fates.get((one.alarm_id, one.revision)) != "taken back", _gravity(one)))
        entries = [
            _labelled(self._summary(one), one.severity, fates.get((one.alarm_id, one.revision)))
            for one in told[::-1][:MOST_ENTRIES]
        ]
        return _Section("Notified", len(told), entries)

    def taken_back(self) -> _Section:
        """Corrections and retractions, the latest first. Those of a rebuild for long ago are old news."""
        table = alarm_revisions.c
        undoes = (table.reason == CORRECTED) | ((table.status == RETRACTED) & (table.reason != REVISED))
        rows = self._in_zones(self._alerts(self._in_period, undoes))
        entries = [_labelled(self._summary(row)) for row in rows[::-1][:MOST_ENTRIES]]
        return _Section("Taken back", len(rows), entries)

    def unseen(self) -> _Section:
        """The alarms that wait for a person, from whatever day."""
        times = attention.find_unseen(self._connection, self._monitor)
        query = select(alarms).where(alarms.c.monitor == self._monitor)
        named = among(self._connection, alarms.c.alarm_id, times)
        rows = self._in_zones([row for some in named for row in self._connection.execute(query.where(some))])
        entries = [
            f"{self._place(row)}: the news of {self._when(row, times[row.alarm_id])} (alarm {row.alarm_id})."
            for row in sorted(rows, key=_gravity, reverse=True)[:MOST_ENTRIES]
        ]
        return _Section("Not acknowledged", len(rows), entries)

    def still_open(self) -> _Section:
        """In the order of the page, without regard to acknowledgements."""
        query = select(alarms).where(alarms.c.monitor == self._monitor, alarms.c.status.in_(OPEN))
        rows = self._in_zones(self._connection.execute(query.order_by(alarms.c.alarm_id)).all())
        rows.sort(key=lambda row: attention.rank(row.priority, row.time, None, self._as_of))
        heading = f"Open as of {self._wording.when(self._as_of)}" if self._is_stale else "Open"
        return _Section(heading, len(rows), [self._progress(row) for row in rows[:MOST_ENTRIES]])

    def _when(self, alarm: Row, time: int, *, time_of_day: bool = True) -> str:
        return self._wording.when(time, round((alarm.interval_days or 0) * DAY), time_of_day=time_of_day)

    def _progress(self, alarm: Row) -> str:
        """An alarm that has calmed down gets no alerts, so its last days are counted here."""
        since = queries.find_events_since(self._connection, alarm)
        largest = _largest([alarm.max_mag, *(event.mag for event in since)])
        onset = self._when(alarm, alarm.change_time, time_of_day=False)
        text = (
            f"{self._place(alarm)}: {counted(alarm.observed + len(since), 'event')} since {onset}{largest}."
        )
        latest = since[-1].time if since else alarm.last_event_at
        if not alarm.interval_days and self._as_of - alarm.change_time > DAY:
            found = queries.find_within(
                self._connection, self._monitor, alarm.region, self._as_of - 2 * DAY + 1, self._as_of
            )
            last_day = [event.mag for event in found if event.time > self._as_of - DAY]
            before = len(found) - len(last_day)
            if found:
                text += f" {len(last_day):,} in the last day{_largest(last_day)}; {before:,} the day before."
                latest = None
        if latest is not None:
            text += f" The latest was on {self._when(alarm, latest)}."
        if alarm.trend and self._as_of - alarm.time <= (1 + (alarm.interval_days or 0)) * DAY:
            text += f" Activity is {alarm.trend}."
        return _labelled(text, alarm.severity)

    def ended(self) -> _Section:
        """Alarms that were closed or merged, or that a rebuild ended, and are not open again."""
        table, before = alarm_revisions.c, alarm_revisions.alias().c
        was_open = select(before.revision).where(
            before.monitor == self._monitor,
            before.alarm_id == table.alarm_id,
            before.revision == table.revision - 1,
            before.status.in_(OPEN),
        )
        over = select(alarms.c.alarm_id).where(
            alarms.c.monitor == self._monitor, alarms.c.status.not_in(OPEN)
        )
        is_end = and_(table.status.not_in(OPEN), was_open.exists(), table.alarm_id.in_(over))
        is_taken_back = (table.status == RETRACTED) & (table.reason != REVISED)
        rows = self._in_zones(self._alerts(self._in_period, is_end, ~is_taken_back))
        rows.sort(key=lambda row: (row.merged_into is None, _gravity(row)), reverse=True)
        return _Section("Ended", len(rows), [_labelled(self._summary(row)) for row in rows[:MOST_ENTRIES]])

    def activity(self) -> str:
        """The events of the period, which show that a calm is a real one."""
        start = self._as_of - (self._period.end - self._period.start)
        query = select(func.count(), func.max(events.c.mag)).where(
            events.c.monitor == self._monitor, events.c.time > start, events.c.time <= self._as_of
        )
        count, magnitude = self._connection.execute(query).one()
        when = f"as long a time up to {self._wording.when(self._as_of)}" if self._is_stale else "this time"
        return f"The whole area had {counted(count, 'event')} in {when}{_largest([magnitude])}."


def _largest(magnitudes: Iterable[float | None]) -> str:
    top = max((one for one in magnitudes if one is not None), default=None)
    return "" if top is None else f", up to M{top:.1f}"
