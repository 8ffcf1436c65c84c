"""Judges whether a monitor is watching, quiet, blind or stopped.

A monitor is watching if usable events arrive, and the path from the events topic to the alerts topic works.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select

from detector.alarms.wording import amount, counted, duration
from detector.units import DAY, SECOND, format_time
from stream_app.store.tables import monitors
from stream_app.store.writes import now

WATCHING, QUIET, BLIND, STOPPED = "watching", "quiet", "blind", "stopped"
WATCHED = "watched"  # the outcome for a new event that is scanned. The next line has the other outcomes
REFUSED, FILTERED, OUTSIDE, OLD, REPEATED = "refused", "filtered", "outside", "old", "repeated"
BROKER, TRANSACTION, STALLED, UNPUBLISHED = "broker", "transaction", "stalled", "unpublished"  # path faults
SILENT, FEW, FEEDER = "silent", "few", "feeder"  # causes of a quiet feed

WORKER_SILENCE = 60 * SECOND  # six missed heartbeats
UNCONFIRMED = 90 * SECOND  # how long the path may go unconfirmed: enough for a failover, yet under 2 minutes
# The feed is judged on the time since the third-latest watched event, so three new events clear a fault.
WITNESSES = 3
# The feed is short of events once the model expects this many in that time. Even at a third of the mean rate,
# chance causes this for only 1 event in 100,000.
SHORTFALL = 50
# This many refused or pre-reference events, with no watched event between them, make a monitor blind.
IN_A_ROW = 20
SOME = 10  # if this many events were left out during a shortfall, the monitor is blind, not quiet

BLIND_CAUSES = (REFUSED, FILTERED, OUTSIDE, OLD, BROKER, TRANSACTION, STALLED, UNPUBLISHED)
LEFT_OUT = {
    REFUSED: "refused as unusable or too late (the rejected topic has the reasons)",
    FILTERED: "filtered out by magnitude or type",
    OUTSIDE: "outside the area",
    OLD: "old (from before the end of the model's reference)",
    REPEATED: "old (repeats and revisions of known events)",
}


class Fault(NamedTuple):
    """A fault that a worker's probe has found on the path to the alerts topic. It is stored in `monitors`."""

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
    """The interval between two new watched events: its start, and the events left out in it, by cause."""

    wall_time: int
    stream_time: int
    left_out: dict[str, int] = field(default_factory=dict)


@dataclass
class Intake:
    """Statistics on the latest incoming events. The router stores them in `monitors`."""

    mean_gap: float  # the mean time between events in the reference, in ms
    stretches: list[Stretch] = field(default_factory=list)  # the last `WITNESSES` of them
    totals: dict[str, int] = field(default_factory=dict)  # all-time counts of `WATCHED` and of each cause
    twins: str | None = None  # a warning that the feed reports earthquakes twice
    overdue: int = 0  # events that came after the horizon and wait for a rebuild
    overdue_from: int | None = None  # the time of the earliest
    # Times of the last few events filtered since the last watched one.
    filtered: list[int] = field(default_factory=list)
    feeders: dict[str, FeederSign] = field(default_factory=dict)  # by source

    @classmethod
    def of(cls, monitor: Row) -> "Intake":
        """The intake that is stored in a row of `monitors`, or an empty one."""
        plain = monitor.intake or {"mean_gap": 0.0, "stretches": []}
        fields: dict[str, Any] = plain | {"stretches": [Stretch(**one) for one in plain["stretches"]]}
        fields["feeders"] = {source: FeederSign(**one) for source, one in plain.get("feeders", {}).items()}
        return cls(**fields)


class Condition(NamedTuple):
    """A monitor's state, its cause, and a sentence that describes both.

    `cause` is None while the monitor is watching. `watched` and `expected` count the events since the
    third-latest watched event.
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
    """The blind or stopped condition, or None if workers are reading and the path was confirmed lately."""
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
    """Compare the number of events watched lately with the number that the model expects.

    The elapsed time is the longer of stream time and wall time. A backfill advances only stream time, and a
    feed that repeats itself only wall time. Filtered events such as blasts do not advance the stream's clock,
    so their times count too.
    """
    first, last = intake.stretches[0], intake.stretches[-1]
    # Use the earliest of three filtered events, since one may have a wrong year.
    filtered = min(intake.filtered) if len(intake.filtered) == WITNESSES else None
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
