"""Alerts say what is happening now. On PostGIS, a view gives the events of each revision."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

ALERT_COLUMNS = {
    "last_event_at": sa.DateTime(timezone=True),
    "recurrence_is_bound": sa.Boolean,
    "trend": sa.Text,
    "last_hour": sa.Integer,
    "hour_before": sa.Integer,
    "last_day": sa.Integer,
    "day_before": sa.Integer,
    "last_day_max_mag": sa.Double,
    "depth_km": sa.Double,
    "moved_km": sa.Double,
    "moved_azimuth": sa.Double,
    "moved_down_km": sa.Double,
    "moved_days": sa.Double,
    "takes_back": sa.DateTime(timezone=True),
}
ALARM_EVENTS = """
    CREATE VIEW alarm_events AS
    SELECT alert.monitor, alert.alarm_id, alert.revision,
           key, id, events.time, events.latitude, events.longitude, mag, depth, type, updated, point
    FROM alarm_revisions AS alert
    JOIN events ON events.monitor = alert.monitor
               AND events.time BETWEEN alert.change_time AND alert.time
               AND ST_Intersects(alert.region, events.point)
"""
READERS_OF = """
    SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(relacl)
    WHERE pg_class.oid = '{}'::regclass AND grantee <> relowner AND privilege_type = 'SELECT'
"""


def upgrade() -> None:
    for name in ("alarms", "alarm_revisions"):
        for column, kind in ALERT_COLUMNS.items():
            op.add_column(name, sa.Column(column, kind))
    connection = op.get_bind()
    if connection.dialect.name == "postgresql":
        op.execute(ALARM_EVENTS)
        of_both = " INTERSECT ".join(map(READERS_OF.format, ("alarm_revisions", "events")))
        for role in connection.scalars(sa.text(of_both)).all():
            op.execute(sa.DDL(f"GRANT SELECT ON alarm_events TO {role}".replace("%", "%%")))
