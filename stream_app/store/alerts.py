"""Alerts as rows of `alarms` and `alarm_revisions`."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any

import shapely.geometry
from sqlalchemy import (
    Boolean,
    ColumnElement,
    Connection,
    Double,
    Integer,
    Row,
    Table,
    Text,
    bindparam,
    select,
)

from detector.units import from_datetime
from stream_app.store.columns import Time
from stream_app.store.tables import alarm_revisions, alarms
from stream_app.store.writes import among, now, upsert

_KINDS: dict[type, Any] = {Text: str, Integer: int, Double: int | float, Boolean: bool}  # the rest are lists


def _row(feature: Mapping[str, Any], stored_at: int) -> dict[str, Any]:
    row = {}
    for column in alarms.columns:
        value = feature["properties"].get(column.name)
        is_time = isinstance(column.type, Time) and value is not None
        row[column.name] = from_datetime(datetime.fromisoformat(value)) if is_time else value
    return row | {"region": shapely.geometry.shape(feature["geometry"]), "stored_at": stored_at}


def store_alerts(connection: Connection, features: Sequence[Mapping[str, Any]]) -> None:
    """Store alerts, given as GeoJSON features in publication order. A revision cannot be stored twice."""
    if features:
        stored_at = now()
        rows = [_row(feature, stored_at) for feature in features]
        connection.execute(alarm_revisions.insert(), rows)
        upsert(connection, alarms, list({(row["monitor"], row["alarm_id"]): row for row in rows}.values()))


def is_storable(value: Any) -> bool:
    """Whether an untrusted value is an alert that has every required column, with the right types."""
    try:
        row = _row(value, 0)
        region = row.pop("region")
        for name, item in row.items():
            column = alarms.c[name]
            kind = int if isinstance(column.type, Time) else _KINDS.get(type(column.type), list)
            if not (column.nullable if item is None else isinstance(item, kind)):
                return False
        is_named = row["revision"] > 0 and value["id"] == f"{row['alarm_id']}:{row['revision']}"
        return is_named and region.geom_type == "MultiPolygon"
    except (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError):
        return False


def latest_alerts(connection: Connection, monitor: str, alarm_ids: Collection[str]) -> dict[str, Row]:
    """The latest `revision` and `status` of each of these alarms. Unknown alarms are left out."""
    query = select(alarms.c.alarm_id, alarms.c.revision, alarms.c.status).filter_by(monitor=monitor)
    named = among(connection, alarms.c.alarm_id, alarm_ids)
    return {row.alarm_id: row for some in named for row in connection.execute(query.where(some))}


def stored_ids(connection: Connection, monitor: str, features: Sequence[Mapping[str, Any]]) -> set[str]:
    """The ids of the alerts that are already stored, judged by their alarm's latest revision."""
    latest = latest_alerts(connection, monitor, {one["properties"]["alarm_id"] for one in features})
    alerts = ((one["id"], one["properties"]["revision"], one["properties"]["alarm_id"]) for one in features)
    return {
        name for name, revision, alarm in alerts if alarm in latest and revision <= latest[alarm].revision
    }


def _is_alert(table: Table, monitor: str) -> ColumnElement[bool]:
    """Matches the row that `_key` names."""
    is_alarm = (table.c.monitor == monitor) & (table.c.alarm_id == bindparam("alarm"))
    return is_alarm & (table.c.revision == bindparam("number"))


def _key(feature: Mapping[str, Any]) -> dict[str, Any]:
    return {"alarm": feature["properties"]["alarm_id"], "number": feature["properties"]["revision"]}


def backdate(connection: Connection, monitor: str, times: Sequence[tuple[Mapping[str, Any], int]]) -> None:
    """Set `stored_at` back to the time of first publication, for alerts stored again after a restore."""
    rows = [_key(feature) | {"first": time} for feature, time in times]
    for table in (alarm_revisions, alarms) if rows else ():
        first = bindparam("first", type_=Time)
        update = table.update().where(_is_alert(table, monitor), table.c.stored_at > first)
        connection.execute(update.values(stored_at=first), rows)


def unstore_alerts(connection: Connection, monitor: str, features: Sequence[Mapping[str, Any]]) -> None:
    """Undo `store_alerts` for the latest revisions of their alarms, which must not have been published."""
    if not features:
        return
    keys, table = list(map(_key, features)), alarm_revisions.c
    connection.execute(alarm_revisions.delete().where(_is_alert(alarm_revisions, monitor)), keys)
    for alarm_id in {key["alarm"] for key in keys}:
        connection.execute(alarms.delete().filter_by(monitor=monitor, alarm_id=alarm_id))
        own = select(alarm_revisions).filter_by(monitor=monitor, alarm_id=alarm_id)
        latest = own.order_by(table.revision.desc()).limit(1)
        connection.execute(alarms.insert().from_select(table.keys(), latest))
