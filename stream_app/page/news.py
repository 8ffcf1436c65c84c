"""What the page shows of notifications: in its banner, its list, its strip and an alarm's view."""

from collections.abc import Mapping, Sequence
from operator import attrgetter, itemgetter
from typing import Any

from sqlalchemy import Connection, select

from detector.alarms.alert import CORRECTED
from detector.alarms.wording import heading
from stream_app.exports import desk_log, handover
from stream_app.exports.attention import Waiting
from stream_app.exports.notifications import WHOLLY, ToldAlert, find_notifications
from stream_app.exports.revisions import find_merged
from stream_app.store.tables import alarm_revisions
from stream_app.store.writes import among

IN_BANNER = 3  # alarms
_BRIEF = ("alarm_id", "revision", "reason", "summary", "time", "severity", "rules")

Brief = dict[str, Any]  # the few fields of a notification or a correction that the page shows


def brief(alert: Mapping[str, Any]) -> Brief:
    """The brief of an alert whose `time` is in milliseconds."""
    return {name: alert.get(name) for name in _BRIEF} | {"heading": heading(alert)}


def _as_it_stands(told: ToldAlert) -> Brief:
    """The brief of a notification, or of its correction if it was wholly taken back."""
    corrected = (
        {"reason": CORRECTED, "summary": told.correction, "rules": ()} if told.taken_back == WHOLLY else {}
    )
    return brief(vars(told) | corrected)


def gravest(waiting: Waiting) -> list[Brief]:
    """For the banner: the most severe waiting notification of each of the first `IN_BANNER` alarms."""
    first = list(waiting.items())[:IN_BANNER]
    return [_as_it_stands(news[0]) | {"waits_under": alarm_id} for alarm_id, news in first]


def of_card(latest: Brief | None, waiting: Sequence[ToldAlert]) -> dict[str, Any]:
    """For an alarm's card: its most severe waiting notification or else its latest, and any correction."""
    named = _as_it_stands(waiting[0]) if waiting else latest
    is_corrected = latest and named and latest["reason"] == CORRECTED != named["reason"]
    return {
        "notification": named,
        "correction": latest if is_corrected else None,
        "unseen": bool(waiting),
        "waiting": len(waiting),
    }


def in_view(
    told: Sequence[ToldAlert], records: Sequence[handover.Record], joined_at: Mapping[str, int | None]
) -> list[handover.Record]:
    """The records of the notifications of an alarm, and of the alarms in `joined_at` that merged into it.

    Each record gets `gravity`, its rank from least to most severe, and `shown_from`, the first revision whose
    view shows it. If that is None, only the latest revision shows it.
    """
    gravity = {one.id: at for at, one in enumerate(sorted(told, key=attrgetter("gravity")))}
    added = [
        record | {"gravity": gravity[one.id], "shown_from": joined_at.get(one.alarm_id, one.revision)}
        for one, record in zip(told, records, strict=True)
    ]
    return sorted(added, key=itemgetter("time", "revision"))


def find_briefs(
    connection: Connection, monitor: str, *conditions: Any, most: int | None = None
) -> list[Brief]:
    """Notifications and corrections, the newest first."""
    told = alarm_revisions.c
    query = select(*(told[name] for name in _BRIEF))
    query = query.where(told.monitor == monitor, told.notify | (told.reason == CORRECTED), *conditions)
    rows = connection.execute(query.order_by(told.time.desc(), told.revision.desc()).limit(most))
    return [brief(row._asdict()) for row in rows]


def find_cards(
    connection: Connection, monitor: str, alarm_ids: Sequence[str], waiting: Waiting
) -> dict[str, dict[str, Any]]:
    """For each alarm, all of `of_card` and its `last_entry` in the log."""
    latest = {
        one["alarm_id"]: one
        for named in among(connection, alarm_revisions.c.alarm_id, alarm_ids)
        for one in sorted(find_briefs(connection, monitor, named), key=itemgetter("revision"))
    }
    logs = desk_log.find_entries(connection, monitor, alarm_ids).values()
    last = {
        entry.alarm_id: entry for entry in sorted((log[-1] for log in logs), key=attrgetter("time", "id"))
    }
    return {
        one: of_card(latest.get(one), waiting.get(one, ()))
        | {"last_entry": handover.entry_record(last[one]) if one in last else None}
        for one in alarm_ids
    }


def find_log(connection: Connection, monitor: str, alarm_id: str, waiting: Waiting) -> dict[str, Any]:
    """For an alarm's view: its `notifications`, and the `loose_entries` that were made before it had any."""
    joined_at = find_merged(connection, monitor, alarm_id)
    told = find_notifications(connection, monitor, [alarm_id, *joined_at])
    keys, logs = (
        {(one.alarm_id, one.revision) for one in told},
        desk_log.find_entries(connection, monitor, [alarm_id]),
    )
    return {
        "notifications": in_view(told, handover.records(connection, monitor, told, waiting), joined_at),
        "loose_entries": [
            handover.entry_record(one) for key, log in logs.items() if key not in keys for one in log
        ],
    }
