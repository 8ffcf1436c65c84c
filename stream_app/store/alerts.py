"""Alerts as rows of `alarms` and `alarm_revisions`."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import shapely.geometry
from sqlalchemy import Connection

from detector.units import from_datetime
from stream_app.store.columns import Time
from stream_app.store.tables import alarm_revisions, alarms
from stream_app.store.writes import now, upsert


def _row(feature: Mapping[str, Any], stored_at: int) -> dict[str, Any]:
    row = {}
    for column in alarms.columns:
        value = feature["properties"].get(column.name)
        is_time = isinstance(column.type, Time) and value is not None
        row[column.name] = from_datetime(datetime.fromisoformat(value)) if is_time else value
    return row | {"region": shapely.geometry.shape(feature["geometry"]), "stored_at": stored_at}


def store_alerts(connection: Connection, features: Sequence[Mapping[str, Any]]) -> None:
    """Takes GeoJSON features in the order of publication. A revision cannot be stored twice."""
    if features:
        stored_at = now()
        rows = [_row(feature, stored_at) for feature in features]
        connection.execute(alarm_revisions.insert(), rows)
        upsert(connection, alarms, list({(row["monitor"], row["alarm_id"]): row for row in rows}.values()))
