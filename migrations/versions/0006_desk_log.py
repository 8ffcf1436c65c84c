"""Acknowledgements and notes are kept in a log. A trigger logs what other programs write to the old table."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

ROLES_THAT_MAY = """
    SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(relacl)
    WHERE pg_class.oid = 'acknowledgements'::regclass AND grantee <> relowner AND privilege_type IN ({})
"""
# A right on the log, and the rights on `acknowledgements` that earn it. Nobody needs to change an entry.
RIGHTS = {"SELECT": "'SELECT'", "INSERT": "'INSERT', 'UPDATE'"}

# What follows is the trigger's SQL for both databases. NEW is a row of `acknowledgements`.
LATEST_NOTIFICATION = """coalesce((
    SELECT max(revision) FROM alarm_revisions
    WHERE monitor = NEW.monitor AND alarm_id = NEW.alarm_id AND notify AND revision <= NEW.revision
), NEW.revision)"""
ITS_ENTRIES = f"""
    SELECT 1 FROM desk_log
    WHERE monitor = NEW.monitor AND alarm_id = NEW.alarm_id AND revision = {LATEST_NOTIFICATION}
"""
# stscore writes to the log first, so this is false for its own rows.
IS_UNLOGGED = f"NOT EXISTS ({ITS_ENTRIES} AND action = 'acknowledged' AND time = NEW.acknowledged_at)"
OF_MERGED_ALARMS = """
    told.stored_at <= NEW.acknowledged_at
    AND told.alarm_id IN (
        WITH RECURSIVE merged (alarm_id) AS (
            SELECT alarm_id FROM alarms WHERE monitor = NEW.monitor AND merged_into = NEW.alarm_id
            UNION
            SELECT alarms.alarm_id FROM merged
            JOIN alarms ON alarms.monitor = NEW.monitor AND alarms.merged_into = merged.alarm_id
        )
        SELECT alarm_id FROM merged
    )
    AND NOT EXISTS (
        SELECT 1 FROM acknowledgements AS seen
        WHERE seen.monitor = told.monitor AND seen.alarm_id = told.alarm_id AND seen.revision >= told.revision
    )
"""
OWN_EARLIER = f"""
    told.alarm_id = NEW.alarm_id AND told.revision < {LATEST_NOTIFICATION}
    AND NOT EXISTS (
        SELECT 1 FROM desk_log
        WHERE monitor = told.monitor AND alarm_id = told.alarm_id AND revision = told.revision
          AND action = 'acknowledged'
    )
"""
NOTIFICATIONS = f"alarm_revisions AS told WHERE told.monitor = NEW.monitor AND told.notify AND {IS_UNLOGGED}"
APPEND = "INSERT INTO desk_log (monitor, alarm_id, revision, action, time, note)"
# A row covers the alarm's notifications up to its revision, and those of the alarms that it has taken in.
# A note that is changed by itself becomes an entry of its own.
STATEMENTS = f"""
    {APPEND} SELECT monitor, alarm_id, revision, 'acknowledged', NEW.acknowledged_at, NULL
    FROM {NOTIFICATIONS} AND (({OWN_EARLIER}) OR ({OF_MERGED_ALARMS}));

    INSERT INTO acknowledgements (monitor, alarm_id, revision, acknowledged_at)
    SELECT monitor, alarm_id, max(revision), NEW.acknowledged_at
    FROM {NOTIFICATIONS} AND {OF_MERGED_ALARMS} GROUP BY monitor, alarm_id
    ON CONFLICT (monitor, alarm_id) DO UPDATE
    SET revision = excluded.revision, acknowledged_at = excluded.acknowledged_at, note = NULL;

    {APPEND} SELECT NEW.monitor, NEW.alarm_id, {LATEST_NOTIFICATION}, 'acknowledged', NEW.acknowledged_at,
        nullif(NEW.note, '')
    WHERE {IS_UNLOGGED};

    {APPEND} SELECT NEW.monitor, NEW.alarm_id, {LATEST_NOTIFICATION}, 'noted', {{now}}, NEW.note
    WHERE NEW.note <> '' AND NOT EXISTS ({ITS_ENTRIES} AND note = NEW.note);
"""


def upgrade() -> None:
    op.create_table(
        "desk_log",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), sa.Identity(), primary_key=True),
        sa.Column("monitor", sa.Text, nullable=False),
        sa.Column("alarm_id", sa.Text, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("note", sa.Text),
    )
    op.create_index("desk_log_by_notification", "desk_log", ["monitor", "alarm_id", "revision"])
    connection = op.get_bind()
    if connection.dialect.name == "postgresql":
        _prepare_postgresql(connection)
    else:
        statements = STATEMENTS.format(now="strftime('%Y-%m-%d %H:%M:%f000', 'now')")
        for change in ("insert", "update"):
            trigger = f"CREATE TRIGGER log_acknowledgement_{change} AFTER {change} ON acknowledgements"
            connection.exec_driver_sql(f"{trigger} BEGIN {statements} END")
    _log_stored_rows(connection)


def _prepare_postgresql(connection: sa.Connection) -> None:
    def run(statement: str) -> None:
        op.execute(sa.DDL(statement.replace("%", "%%")))

    # It runs with its owner's rights, as a program may have none but on `acknowledgements`.
    home = connection.scalar(sa.text("SELECT quote_ident(current_schema())"))
    run(
        "CREATE FUNCTION log_acknowledgement() RETURNS trigger LANGUAGE plpgsql "
        f"SECURITY DEFINER SET search_path = {home}, pg_temp "
        f"AS $$ BEGIN {STATEMENTS.format(now='now()')} RETURN NULL; END $$"
    )
    run("REVOKE EXECUTE ON FUNCTION log_acknowledgement FROM PUBLIC")
    run(
        "CREATE TRIGGER log_acknowledgement AFTER INSERT OR UPDATE ON acknowledgements "
        "FOR EACH ROW EXECUTE FUNCTION log_acknowledgement()"
    )
    for right, earned_by in RIGHTS.items():
        for role in connection.scalars(sa.text(ROLES_THAT_MAY.format(earned_by))).all():
            run(f"GRANT {right} ON desk_log TO {role}")


def _log_stored_rows(connection: sa.Connection) -> None:
    """Passes each row through the trigger. The oldest go first, so none is covered before it is logged."""
    keys = sa.text("SELECT monitor, alarm_id FROM acknowledgements ORDER BY acknowledged_at")
    touch = "UPDATE acknowledgements SET note = note WHERE monitor = :monitor AND alarm_id = :alarm_id"
    for key in connection.execute(keys).all():
        connection.execute(sa.text(touch), key._asdict())
