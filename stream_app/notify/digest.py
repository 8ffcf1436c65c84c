"""The daily digest: what notified, what is open, what ended, and whether the monitor can see.

period = period_due(last_end, now(), at, timezone)  # of `digest_times`
if period:
    digest = write_digest(engine, monitor, period, timezone=timezone)
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Engine, Row, and_, func, select

from detector.alarms.alert import CORRECTED, RETRACTED, REVISED
from detector.alarms.wording import Wording, counted
from detector.errors import StscoreError
from detector.units import DAY
from stream_app.exports import attention, queries
from stream_app.exports.criteria import OPEN
from stream_app.exports.features import alert_properties
from stream_app.exports.notifications import PARTLY, WHOLLY, ToldAlert, find_notifications
from stream_app.notify.digest_times import DigestPeriod
from stream_app.store import schema
from stream_app.store.condition import WATCHING, read_condition
from stream_app.store.tables import alarm_revisions, alarms, events, monitors

MOST_CHARACTERS = 3500  # of a body: a chat message holds about 4,000
MOST_ENTRIES = 10  # of a section
MOST_OF_ONE_ALARM = 3  # if not all fit, an alarm's further notifications go after those of other alarms
STALE_STREAM = 30 * DAY  # a stream this far behind is a backfill, so the digest uses the stream's clock

_TAKEN_BACK: dict[str | None, str] = {PARTLY: "partly taken back", WHOLLY: "taken back"}


class Digest(NamedTuple):
    """A digest in plain text. The title is a summary, for services that take only one line.

    `is_watching` is false if the monitor has a problem. `is_complete` is false if the database could not be
    read. The next digest must then cover this period too.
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

    Open alarms, unacknowledged notifications and the monitor's condition are as of now. With `zones`, only
    alarms in those zones are included. `timezone` defaults to the model's. To fit `most_characters`, the
    longest sections lose their last entries but keep their counts.

    A digest also shows that the notifier is alive. So if the database is None or cannot be read, the digest
    says so.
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
            reader = _DigestReader(connection, monitor, period, wording, zones)
            notified, unseen, still_open = reader.notified(), reader.unseen(), reader.still_open()
            taken_back, ended, activity = reader.taken_back(), reader.ended(), reader.activity()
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


def _varied(told: Sequence[ToldAlert]) -> list[ToldAlert]:
    """Move each alarm's notifications after its third to the end, so that one alarm cannot fill the list."""
    counts, first, further = Counter[str](), list[ToldAlert](), list[ToldAlert]()
    for one in told:
        counts[one.alarm_id] += 1
        (first if counts[one.alarm_id] <= MOST_OF_ONE_ALARM else further).append(one)
    return first + further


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

    def _in_zones(self, rows: Sequence[Row]) -> list[Row]:
        """The rows in the wanted zones. A region moves, so the zones of its past notifications count too."""
        if not self._zones:
            return list(rows)
        told = find_notifications(self._connection, self._monitor, {row.alarm_id for row in rows})
        wanted = {one.alarm_id for one in told if self._is_wanted(one)}
        return [row for row in rows if row.alarm_id in wanted or self._is_wanted(row)]

    def _is_wanted(self, alert: Row | ToldAlert) -> bool:
        return not self._zones or not self._zones.isdisjoint(alert.zones or ())

    def _place(self, alarm: Row) -> str:
        if alarm.longitude is None:
            return f"Alarm {alarm.alarm_id}"
        return self._wording.place(alert_properties(alarm))

    def notified(self) -> _Section:
        """The period's notifications, most severe first. Those that were wholly taken back come last."""
        table = alarm_revisions.c
        query = select(table.alarm_id).where(table.monitor == self._monitor, self._in_period, table.notify)
        alarm_ids, (start, end) = set(self._connection.scalars(query)), self._period
        found = find_notifications(self._connection, self._monitor, alarm_ids)
        told = [one for one in found if start <= (one.stored_at or 0) < end and self._is_wanted(one)]
        told.sort(key=attrgetter("gravity"), reverse=True)
        if len(told) > MOST_ENTRIES:
            told = _varied(told)
        entries = [_labelled(one.summary, one.severity, _TAKEN_BACK.get(one.taken_back)) for one in told]
        return _Section("Notified", len(told), entries[:MOST_ENTRIES])

    def taken_back(self) -> _Section:
        """Corrections and retractions, newest first. A rebuild's retractions of old alarms are left out."""
        table = alarm_revisions.c
        undoes = (table.reason == CORRECTED) | ((table.status == RETRACTED) & (table.reason != REVISED))
        rows = self._in_zones(self._alerts(self._in_period, undoes))
        entries = [_labelled(row.summary or row.alarm_id) for row in rows[::-1][:MOST_ENTRIES]]
        return _Section("Taken back", len(rows), entries)

    def unseen(self) -> _Section:
        """The alarms with unacknowledged notifications from any day, each shown by the most severe."""
        entries = []
        for alarm_id, waiting in attention.find_waiting(self._connection, self._monitor).items():
            if wanted := list(filter(self._is_wanted, waiting)):
                gravest, place = wanted[0], wanted[0].summary.partition(": ")[0]
                text = f"{place}: {gravest.heading}, {self._wording.when(gravest.time, time_of_day=False)}"
                others = f", and {counted(len(wanted) - 1, 'other notification')}" * (len(wanted) > 1)
                entries.append(_labelled(f"{text}{others} (alarm {alarm_id}).", gravest.severity))
        return _Section("Not acknowledged", len(entries), entries[:MOST_ENTRIES])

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
        """Describe an open alarm. Recent events are counted here, since a calm alarm gets no new alerts."""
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
        return text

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
        closed = sorted((row for row in rows if not row.merged_into), key=lambda row: -(row.observed or 0))
        entries = [_labelled(row.summary or row.alarm_id) for row in closed]
        for heir, count in Counter(row.merged_into for row in rows if row.merged_into).items():
            place = self._place(next(row for row in rows if row.merged_into == heir))
            entries.append(f"{place}: {counted(count, 'alarm')} merged into alarm {heir}.")
        return _Section("Ended", len(entries), entries[:MOST_ENTRIES])

    def activity(self) -> str:
        """A sentence that counts the period's events, to show that a quiet day is not a dead feed."""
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
