"""Whether a monitor is watching. That takes a working path to the alerts topic, and events that count."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select

from detector.alarms.wording import amount, counted, duration
from detector.units import DAY, SECOND, format_time
from stream_app.store.tables import monitors
from stream_app.store.writes import now

WATCHING, QUIET, BLIND, STOPPED = "watching", "quiet", "blind", "stopped"
WATCHED = "watched"  # what becomes of a new event, unless it is left out for one of these causes:
REFUSED, FILTERED, OUTSIDE, OLD, REPEATED = "refused", "filtered", "outside", "old", "repeated"
BROKER, TRANSACTION, STALLED, UNPUBLISHED = "broker", "transaction", "stalled", "unpublished"  # of the path
SILENT, FEW, FEEDER = "silent", "few", "feeder"  # causes of a quiet feed

WORKER_SILENCE = 60 * SECOND  # six missed heartbeats
UNCONFIRMED = 90 * SECOND  # long enough for a failover, and short enough to be told within two minutes
WITNESSES = 3  # the judgement is about the time since the third-latest watched event, so three clear it
SHORTFALL = 50  # events expected in that time. At a third of the mean rate, 1 event in 100,000 comes so late
IN_A_ROW = 20  # events refused or from before the reference, which no sound feed sends
SOME = 10  # left out during a shortfall: enough to be its cause

BLIND_CAUSES = (REFUSED, FILTERED, OUTSIDE, OLD, BROKER, TRANSACTION, STALLED, UNPUBLISHED)
LEFT_OUT = {
    REFUSED: "refused as unusable or too late (the rejected topic has the reasons)",
    FILTERED: "filtered out by magnitude or type",
    OUTSIDE: "outside the area",
    OLD: "old (from before the end of the model's reference)",
    REPEATED: "old (repeats and revisions of known events)",
}


class Fault(NamedTuple):
    """What a worker has found wrong on the path. Its probe keeps it in the monitor's row."""

    cause: str
    words: str
    seen_at: int  # by the wall clock


@dataclass
class FeederSign:
    """The latest sign of life from one source."""

    heard_at: int  # by the wall clock
    within: int  # milliseconds after which the next is overdue
    is_last: bool = False  # the feeder was told to stop

    def overdue_by(self, time: int) -> int:
        return max(0, time - self.heard_at - self.within)


@dataclass
class Stretch:
    """From one new watched event to the next: when it began, and how many were left out for each cause."""

    wall_time: int
    stream_time: int
    left_out: dict[str, int] = field(default_factory=dict)


@dataclass
class Intake:
    """What became of the latest events. The router keeps it in the monitor's row."""

    mean_gap: float  # the model's milliseconds between events
    stretches: list[Stretch] = field(default_factory=list)  # the latest `WITNESSES`
    totals: dict[str, int] = field(default_factory=dict)  # of all messages: `WATCHED`, and each cause
    twins: str | None = None  # a warning that the feed reports earthquakes twice
    overdue: int = 0  # events that came after the horizon and wait for a rebuild
    overdue_from: int | None = None  # the time of the earliest
    filtered: list[int] = field(default_factory=list)  # times of the latest, since the last watched event
    feeders: dict[str, FeederSign] = field(default_factory=dict)  # by source

    @classmethod
    def of(cls, monitor: Row) -> "Intake":
        """The one in a row of `monitors`, as `dataclasses.asdict` left it there, or else an empty one."""
        plain = monitor.intake or {"mean_gap": 0.0, "stretches": []}
        fields: dict[str, Any] = plain | {"stretches": [Stretch(**one) for one in plain["stretches"]]}
        fields["feeders"] = {source: FeederSign(**one) for source, one in plain.get("feeders", {}).items()}
        return cls(**fields)


class Condition(NamedTuple):
    """A monitor's state, with its cause, and both in words.

    `cause` is None while it is watching. The counts are since the third-latest watched event.
    """

    state: str  # watching, quiet, blind or stopped
    cause: str | None  # silent, few or feeder; one of `BLIND_CAUSES`; no_worker
    words: str
    watched: int = 0
    expected: float = 0.0


def read_condition(connection: Connection, monitor: str) -> Condition | None:
    """The monitor's condition now. None if no worker has ever run it."""
    row = connection.execute(select(monitors).where(monitors.c.monitor == monitor)).first()
    return judge(row, now()) if row else None


def judge(row: Row, time: int) -> Condition:
    """The condition that a row of `monitors` shows at this time by the wall clock."""
    if broken := _judge_path(row, time):
        return broken
    intake = Intake.of(row)
    found = _judge_feed(row, intake, time)
    remarks = [f"{intake.twins}."] if intake.twins else []
    if intake.overdue_from is not None:
        remarks.append(
            f"{counted(intake.overdue, 'event')} came after the horizon: "
            f"run `stscore rebuild --from {format_time(intake.overdue_from)[:10]}`."
        )
    return found._replace(words=" ".join([found.words, *remarks]))


def _judge_path(row: Row, time: int) -> Condition | None:
    """None only while workers keep showing that they read the feed, and that the path works."""
    fault = Fault(**row.fault) if row.fault and time - row.fault["seen_at"] <= WORKER_SILENCE else None
    unconfirmed = time - (row.confirmed_at or time)
    is_unread = row.heartbeat is None or time - row.heartbeat > WORKER_SILENCE
    if fault and (fault.cause == BROKER if is_unread else unconfirmed > UNCONFIRMED):
        words = f"{fault.words} The monitor last worked {duration(unconfirmed)} ago."
        return Condition(BLIND, fault.cause, words)
    if is_unread:
        since = "" if row.heartbeat is None else f" for {duration(time - row.heartbeat)}"
        return Condition(STOPPED, "no_worker", f"No worker has read the feed{since}.")
    if unconfirmed > UNCONFIRMED:
        words = f"No worker has seen the events through to the alerts topic for {duration(unconfirmed)}."
        return Condition(STOPPED, "no_worker", words)
    return None


def _judge_feed(row: Row, intake: Intake, time: int) -> Condition:
    found = (
        _weigh(row, intake) if intake.stretches else Condition(WATCHING, None, "Events are being watched.")
    )
    if found.state == BLIND:
        return found
    if overdue := [_missed(*one, time) for one in intake.feeders.items() if one[1].overdue_by(time)]:
        return found._replace(state=QUIET, cause=FEEDER, words=" ".join(overdue))
    if row.last_arrival is None:
        return Condition(QUIET, SILENT, "No event has come yet.")
    if time - row.last_arrival > (row.quiet_after_ms or DAY):
        words = f"No event has come for {duration(time - row.last_arrival)}"
        words += ", though the source answers its feeder." if intake.feeders else "."
        return found._replace(state=QUIET, cause=SILENT, words=words)
    lag = 0 if row.clock is None or row.settings.get("plane") else time - row.clock
    if lag > max(row.horizon_ms, SHORTFALL * intake.mean_gap):
        found = found._replace(
            words=f"{found.words} They are old: the stream is {duration(lag)} behind the present."
        )
    return found


def _missed(source: str, sign: FeederSign, time: int) -> str:
    silence = duration(time - sign.heard_at)
    if sign.is_last:
        return f"The feeder of {source} was stopped {silence} ago."
    return f"The feeder of {source} has given no sign of life for {silence}: it or its source is down."


def _weigh(row: Row, intake: Intake) -> Condition:
    """Compare the events that were watched lately with the number that the model expects.

    Time counts by the stream's clock or the wall's, whichever ran further: a backfill moves only the first,
    and a feed that repeats itself only the second. Blasts do not move the stream's clock, so the times of
    filtered events count too.
    """
    first, last = intake.stretches[0], intake.stretches[-1]
    filtered = (
        min(intake.filtered) if len(intake.filtered) == WITNESSES else None
    )  # one may have a wrong year
    passed = (
        (row.clock, first.stream_time),
        (filtered, first.stream_time),
        (row.last_arrival, first.wall_time),
    )
    span = max([0, *(end - start for end, start in passed if end is not None)])
    watched, expected = len(intake.stretches) - 1, span / intake.mean_gap
    lacking = expected >= SHORTFALL and span >= (row.quiet_after_ms or 0)
    shortfall = (
        f"{counted(watched, 'event')} watched in {duration(span)}, where the model expects {amount(expected)}"
    )
    left_out = sum((Counter(one.left_out) for one in intake.stretches), Counter[str]())
    latest = Counter({cause: last.left_out.get(cause, 0) for cause in (REFUSED, OLD)})
    if lacking and left_out.total() >= SOME:
        words = f"{shortfall}. {_listed(left_out)}"
    elif latest.total() >= IN_A_ROW:
        left_out, words = latest, f"None of the latest events is watched. {_listed(Counter(last.left_out))}"
    elif lacking:
        return Condition(QUIET, FEW, f"{shortfall}.", watched, expected)
    else:
        return Condition(WATCHING, None, "Events are being watched.", watched, expected)
    ((cause, _),) = left_out.most_common(1)
    return Condition(BLIND, OLD if cause == REPEATED else cause, words, watched, expected)


def _listed(left_out: Counter[str]) -> str:
    return (
        "Left out: "
        + "; ".join(f"{count:,} {LEFT_OUT[cause]}" for cause, count in left_out.most_common())
        + "."
    )
