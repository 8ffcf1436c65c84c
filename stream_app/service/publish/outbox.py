"""Messages that are stored in the transaction which caused them, for the relay to publish."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection

from stream_app.service.publish.numbering import numbered
from stream_app.store.alerts import store_alerts
from stream_app.store.tables import outbox


class Rejection(NamedTuple):
    """An unusable message: why, its text, and where it is in the events topic."""

    reason: str
    message: str
    partition: int
    offset: int


def add_alerts(connection: Connection, monitor: str, features: Sequence[Mapping[str, Any]]) -> None:
    """Store alerts, and queue them for the alerts topic with their CloudEvents headers.

    The caller holds the lock on the ledger's row.
    """
    features = numbered(connection, monitor, features)
    store_alerts(connection, features)
    rows = []
    for feature in features:
        properties = feature["properties"]
        headers = {
            "ce_specversion": "1.0",
            "ce_id": feature["id"],
            "ce_source": f"/stscore/{monitor}",
            "ce_type": f"stscore.alarm.{properties['status']}",
            "ce_subject": properties["alarm_id"],
            "ce_time": properties["time"],
            "content-type": "application/geo+json",
        }
        rows.append({"key": properties["alarm_id"], "headers": headers, "value": orjson.dumps(feature)})
    _add(connection, monitor, "alerts", rows)


def add_rejections(connection: Connection, monitor: str, rejections: Sequence[Rejection]) -> None:
    """Queue messages for the rejected topic."""
    values = (
        orjson.dumps({"schema": 1, "monitor": monitor} | rejection._asdict()) for rejection in rejections
    )
    rows = [{"headers": {"content-type": "application/json"}, "value": value} for value in values]
    _add(connection, monitor, "rejected", rows)


def _add(connection: Connection, monitor: str, stream: str, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        connection.execute(outbox.insert().values(monitor=monitor, stream=stream), rows)
