"""Numbers alerts to follow the stored revisions. After a restore, the ledger's own numbers may differ."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection

from detector.alarms.alert import OPENED, RETRACTED, UPDATED
from stream_app.exports.features import Feature
from stream_app.store.alerts import latest_alerts


def _successor(alarm_id: str) -> str:
    return f"{alarm_id.partition('-')[0]}-{hashlib.blake2b(alarm_id.encode(), digest_size=5).hexdigest()}"


def new_ids(connection: Connection, monitor: str, alarm_ids: Collection[str]) -> dict[str, str]:
    """New ids for those alarms that are stored as retracted, since a retracted id is never used again."""
    found: dict[str, str] = {}
    pending = {alarm_id: alarm_id for alarm_id in alarm_ids}
    while pending:
        stored = latest_alerts(connection, monitor, pending.values())
        pending = {
            first: _successor(last)
            for first, last in pending.items()
            if last in stored and stored[last].status == RETRACTED
        }
        found |= pending
    return found


def _as(feature: Mapping[str, Any], **changes: Any) -> Feature:
    alert = feature["properties"] | changes
    return {**feature, "id": f"{alert['alarm_id']}:{alert['revision']}", "properties": alert}


def renamed(features: Iterable[Mapping[str, Any]], ids: Mapping[str, str]) -> list[Feature]:
    """The alerts with `alarm_id` and `merged_into` replaced according to `ids`."""
    names = ("alarm_id", "merged_into")
    return [
        _as(one, **{name: ids[old] for name in names if (old := one["properties"].get(name)) in ids})
        for one in features
    ]


def numbered(connection: Connection, monitor: str, features: Sequence[Mapping[str, Any]]) -> list[Feature]:
    """The alerts, each renumbered as the next revision of its alarm."""
    named = {one["properties"][name] for one in features for name in ("alarm_id", "merged_into")} - {None}
    ids = new_ids(connection, monitor, named)
    stored = latest_alerts(connection, monitor, {ids.get(name, name) for name in named})
    latest = {alarm_id: row.revision for alarm_id, row in stored.items()}
    own = {one["properties"]["alarm_id"] for one in features}
    ids = {old: new for old, new in ids.items() if old in own or new in latest}  # `merged_into` must exist
    found = []
    for feature in renamed(features, ids):
        alarm_id, status = feature["properties"]["alarm_id"], feature["properties"]["status"]
        # If someone has deleted an alarm's rows, use the ledger's revision number.
        first = 1 if alarm_id in ids.values() else feature["properties"]["revision"]
        revision = latest[alarm_id] = latest.get(alarm_id, first - 1) + 1
        if status in (OPENED, UPDATED):
            status = OPENED if revision == 1 else UPDATED
        found.append(_as(feature, revision=revision, status=status))
    return found
