"""The first tables."""

import sqlalchemy as sa
from alembic import op
from geoalchemy2 import Geometry

revision = "0001"
down_revision = None

TIME = sa.DateTime(timezone=True)


def _required(**types: sa.types.TypeEngine | type) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(**types: sa.types.TypeEngine | type) -> list[sa.Column]:
    return [sa.Column(name, kind) for name, kind in types.items()]


def _create(name: str, key: list[str], *columns: sa.Column) -> None:
    op.create_table(name, *_required(monitor=sa.Text), *columns, sa.PrimaryKeyConstraint("monitor", *key))


def upgrade() -> None:
    postgis = op.get_bind().dialect.name == "postgresql"
    if postgis:
        op.execute("CREATE EXTENSION IF NOT EXISTS postgis")
    _create_for_users(postgis)
    _create_for_workers()


def _create_for_users(postgis: bool) -> None:
    region = Geometry("MULTIPOLYGON", srid=4326, spatial_index=False) if postgis else sa.LargeBinary
    for name, key in (("alarms", ["alarm_id"]), ("alarm_revisions", ["alarm_id", "revision"])):
        _create(
            name,
            key,
            *_required(alarm_id=sa.Text, revision=sa.Integer, schema=sa.Integer, status=sa.Text),
            *_optional(merged_into=sa.Text),
            *_required(time=TIME, detected_at=TIME, change_time=TIME, kind=sa.Text),
            *_optional(statistic=sa.Double, threshold=sa.Double, recurrence_days=sa.Double),
            *_optional(observed=sa.Integer, expected=sa.Double, area_km2=sa.Double, max_mag=sa.Double),
            *_required(region=region, stored_at=TIME),
        )
        op.create_index(f"{name}_by_time", name, ["monitor", "time"])
        if postgis:
            op.create_index(f"{name}_by_region", name, ["region"], postgresql_using="gist")
    _create(
        "events",
        ["key"],
        *_required(key=sa.Text),
        *_optional(id=sa.Text),
        *_required(time=TIME, latitude=sa.Double, longitude=sa.Double),
        *_optional(mag=sa.Double, depth=sa.Double, type=sa.Text, updated=TIME),
    )
    op.create_index("events_by_time", "events", ["monitor", "time"])
    if postgis:
        op.execute(
            "ALTER TABLE events ADD COLUMN point geometry(Point, 4326) "
            "GENERATED ALWAYS AS (ST_SetSRID(ST_MakePoint(longitude, latitude), 4326)) STORED"
        )
    _create("levels", ["time", "tile"], *_required(time=TIME, tile=sa.BigInteger, level=sa.Double))
    _create(
        "monitors",
        [],
        *_required(format=sa.Integer, model=sa.Text, settings=sa.JSON, horizon_ms=sa.BigInteger),
        *_optional(quiet_after_ms=sa.BigInteger, clock=TIME, last_arrival=TIME, heartbeat=TIME),
        *_required(accepted=sa.BigInteger, rejected=sa.BigInteger, late=sa.BigInteger, lost=sa.BigInteger),
        *_required(next_batch=sa.BigInteger),
        *_optional(router=sa.LargeBinary),
    )


def _create_for_workers() -> None:
    number, blob = sa.BigInteger, sa.LargeBinary
    _create("offsets", ["partition"], *_required(partition=sa.Integer, next_offset=number))
    _create("identities", ["name"], *_required(name=sa.Text, record=sa.Text), *_optional(time=number))
    op.create_index("identities_by_time", "identities", ["time"])
    _create(
        "batches",
        ["partition", "number"],
        *_required(partition=sa.Integer, number=number, checksum=number, payload=blob),
    )
    _create(
        "shards",
        ["partition"],
        *_required(partition=sa.Integer, next_offset=number, next_batch=number, checkpoint=number),
    )
    _create("tiles", ["tile"], *_required(tile=number, snapshot=blob))
    _create(
        "reports",
        ["number", "partition"],
        *_required(number=number, partition=sa.Integer, floor=number),
        *_optional(clock=number, payload=blob),
    )
    _create("ledgers", [], *_required(next_batch=number, checkpoint=number), *_optional(snapshot=blob))
    _create("relays", [], *_required(next_batch=number))
    op.create_table(
        "outbox",
        sa.Column("id", number().with_variant(sa.Integer, "sqlite"), primary_key=True),
        *_required(monitor=sa.Text, stream=sa.Text),
        *_optional(key=sa.Text),
        *_required(headers=sa.JSON, value=blob),
        sqlite_autoincrement=True,
    )
    op.create_index("outbox_in_order", "outbox", ["monitor", "stream", "id"])
