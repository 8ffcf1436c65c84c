"""The tables. `migrations/` also adds a trigger, and on PostGIS `events.point`, GiST indexes and a view."""

from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
    text,
)

from stream_app.store.columns import Region, Time

metadata = MetaData()

_NAMES = JSON(none_as_null=True).with_variant(ARRAY(Text), "postgresql")


def _table(name: str, *columns: Column | Index) -> Table:
    return Table(name, metadata, Column("monitor", Text, primary_key=True), *columns)


def _alert_table(name: str, *, every_revision: bool) -> Table:
    return _table(
        name,
        Column("alarm_id", Text, primary_key=True),
        Column("revision", Integer, primary_key=every_revision, nullable=False),
        Column("schema", Integer, nullable=False),
        Column("status", Text, nullable=False),
        Column("merged_into", Text),
        Column("time", Time, nullable=False),
        Column("detected_at", Time, nullable=False),
        Column("change_time", Time, nullable=False),
        Column("kind", Text, nullable=False),
        Column("statistic", Double),
        Column("threshold", Double),
        Column("recurrence_days", Double),
        Column("observed", Integer),
        Column("expected", Double),
        Column("area_km2", Double),
        Column("max_mag", Double),
        Column("region", Region, nullable=False),
        Column("stored_at", Time, nullable=False),  # by the wall clock
        Column("notify", Boolean),
        Column("reason", Text),
        Column("summary", Text),
        Column("recent_observed", Integer),
        Column("recent_expected", Double),
        Column("recent_since", Time),
        Column("notified_at", Time),
        Column("priority", Double),
        Column("interval_days", Double),
        Column("longitude", Double),  # of the point by which the alarm's place is named
        Column("latitude", Double),
        Column("recent_max_mag", Double),
        Column("last_event_at", Time),
        Column("recurrence_is_bound", Boolean),
        Column("trend", Text),
        Column("last_hour", Integer),
        Column("hour_before", Integer),
        Column("last_day", Integer),
        Column("day_before", Integer),
        Column("last_day_max_mag", Double),
        Column("depth_km", Double),
        Column("moved_km", Double),
        Column("moved_azimuth", Double),
        Column("moved_down_km", Double),
        Column("moved_days", Double),
        Column("takes_back", Time),
        Column("severity", Text),
        Column("rules", _NAMES),
        Column("zones", _NAMES),
        Column("rules_taken_back", _NAMES),
        Column("takes_back_partly", Boolean),
        Index(f"{name}_by_time", "monitor", "time"),
    )


alarms = _alert_table("alarms", every_revision=False)
alarm_revisions = _alert_table("alarm_revisions", every_revision=True)

# The last acknowledged revision of each alarm. A trigger copies other programs' writes to `desk_log`.
acknowledgements = _table(
    "acknowledgements",
    Column("alarm_id", Text, primary_key=True),
    Column("revision", Integer, nullable=False),
    Column("acknowledged_at", Time, nullable=False),  # by the wall clock
    Column("note", Text),
)

# The acknowledgements and notes on each notification. Rows are never changed or deleted.
desk_log = Table(
    "desk_log",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), Identity(), primary_key=True),
    Column("monitor", Text, nullable=False),
    Column("alarm_id", Text, nullable=False),
    Column("revision", Integer, nullable=False),  # of the notification
    Column("action", Text, nullable=False),  # acknowledged or noted
    Column("time", Time, nullable=False),  # by the wall clock
    Column("name", Text),
    Column("note", Text),
    Index("desk_log_by_notification", "monitor", "alarm_id", "revision"),
)

# The latest version of each event that the model watches.
events = _table(
    "events",
    Column("key", Text, primary_key=True),  # stable across revisions, and set even if there is no id
    Column("id", Text),
    Column("time", Time, nullable=False),
    Column("latitude", Double, nullable=False),
    Column("longitude", Double, nullable=False),
    Column("mag", Double),
    Column("depth", Double),
    Column("type", Text),
    Column("updated", Time),
    Index("events_by_time", "monitor", "time"),
    Index(
        "events_renamed", "monitor", "id", postgresql_where=text("id <> key"), sqlite_where=text("id <> key")
    ),
)

# The highest W/γ of a tile in the hour that starts at `time`. Hours in which it stayed at 0 have no row.
levels = _table(
    "levels",
    Column("time", Time, primary_key=True),
    Column("tile", BigInteger, primary_key=True),
    Column("level", Double, nullable=False),
)

# The smallest change that would notify at the current thresholds. See `detector.scanning.sensitivity`.
sensitivities = _table(
    "sensitivities",
    Column("magnitude", Double),
    Column("events", Integer),
    Column("days", Double, nullable=False),
    Column("words", Text),
)

monitors = _table(
    "monitors",
    Column("format", Integer, nullable=False),  # of the state in the tables below
    Column("model", Text, nullable=False),  # its fingerprint
    Column("settings", JSON, nullable=False),
    Column("horizon_ms", BigInteger, nullable=False),
    Column("quiet_after_ms", BigInteger),  # a feed that sends nothing for so long has gone quiet
    Column("clock", Time),  # how far the stream has come, in event time
    Column("last_arrival", Time),  # when a usable message last came, by the wall clock
    Column("heartbeat", Time),  # when a worker last showed that it was reading, by the wall clock
    Column("accepted", BigInteger, nullable=False, default=0),
    Column("rejected", BigInteger, nullable=False, default=0),
    Column("late", BigInteger, nullable=False, default=0),
    Column("lost", BigInteger, nullable=False, default=0),
    Column("next_batch", BigInteger, nullable=False, default=0),
    Column("router", LargeBinary),
    Column("open_from", Time),  # the floor: events from before this time go to `overdue`
    Column("pruned_before", Time),  # earlier levels, and events outside alarms, have been deleted
    # Unused, but earlier workers select it along with `format`, from which they learn that they must exit.
    Column("stalled_since", Time),
    Column("intake", JSON(none_as_null=True)),  # a `condition.Intake`
    Column("confirmed_at", Time),  # when the path to the alerts topic last worked, by the wall clock
    Column("fault", JSON(none_as_null=True)),  # a `condition.Fault` found on that path since then
    Column("events_topic_id", Text),  # Kafka's id of the topic that `offsets` refer to
)

# The model file that the workers run. `rebuild` uses it, and `migrate` compares a new model with it.
models = _table("models", Column("model", Text, nullable=False), Column("file", LargeBinary, nullable=False))

# The progress of `stscore notify` for each destination. Kafka's own copy expires after some idle days.
deliveries = _table(
    "deliveries",
    Column("destination", Text, primary_key=True),  # a hash of its URL
    Column("partition", Integer, primary_key=True),  # of the alerts topic
    Column("next_offset", BigInteger, nullable=False),
    Column("progress", Text, nullable=False),
)

# The remaining tables are the workers' internal state.

offsets = _table(
    "offsets",
    Column("partition", Integer, primary_key=True),  # of the events topic
    Column("next_offset", BigInteger, nullable=False),
)

# The registry: the router's record of each recent or `lasting` event, with one row for each of its ids.
identities = _table(
    "identities",
    Column("name", Text, primary_key=True),
    Column("time", BigInteger),
    Column("record", Text, nullable=False),
    # Never expires; see `router.registry`.
    Column("lasting", Boolean, nullable=False, server_default=false()),
    Index(
        "identities_to_forget", "time", postgresql_where=text("NOT lasting"), sqlite_where=text("NOT lasting")
    ),
)

# Events, revisions and withdrawals that came after the horizon, as registry records. `rebuild` applies them.
overdue = _table(
    "overdue",
    Column("name", Text, primary_key=True),
    Column("time", BigInteger),
    Column("record", Text, nullable=False),
)

# What the router sends to each tiles partition. It is kept until a checkpoint covers it.
batches = _table(
    "batches",
    Column("partition", Integer, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("checksum", BigInteger, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)

shards = _table(
    "shards",
    Column("partition", Integer, primary_key=True),  # of the tiles topic
    Column("next_offset", BigInteger, nullable=False),
    Column("next_batch", BigInteger, nullable=False),
    Column("checkpoint", BigInteger, nullable=False),  # `tiles` holds all batches before this one
    Column("topic_id", Text),  # Kafka's id of the topic that `next_offset` refers to
)

tiles = _table(
    "tiles",
    Column("tile", BigInteger, primary_key=True),
    Column("snapshot", LargeBinary, nullable=False),
)

# The events that a shard has scored in a batch. Partition 0 always writes a row, for the clock.
reports = _table(
    "reports",
    Column("number", BigInteger, primary_key=True),
    Column("partition", Integer, primary_key=True),
    Column("clock", BigInteger),
    Column("floor", BigInteger, nullable=False),
    Column("payload", LargeBinary),
)

ledgers = _table(
    "ledgers",
    Column("next_batch", BigInteger, nullable=False),
    Column("checkpoint", BigInteger, nullable=False),  # `snapshot` holds all batches before this one
    Column("snapshot", LargeBinary),
    Column("rule_changes", Integer),  # counts changes of rules, so that workers know to reload the ledger
)

relays = _table(
    "relays",
    Column("next_batch", BigInteger, nullable=False),  # Kafka has acknowledged all earlier batches
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("monitor", Text, nullable=False),
    Column("stream", Text, nullable=False),  # alerts or rejected
    Column("key", Text),
    Column("headers", JSON, nullable=False),
    Column("value", LargeBinary, nullable=False),
    Index("outbox_in_order", "monitor", "stream", "id"),
    sqlite_autoincrement=True,
)
