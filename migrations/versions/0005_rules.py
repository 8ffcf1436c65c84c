"""Alerts have a severity, and name their rules and zones. `notify` can keep its progress here."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

NAMES = sa.JSON(none_as_null=True).with_variant(sa.ARRAY(sa.Text), "postgresql")
ALERT_COLUMNS = {
    "severity": sa.Text,
    "rules": NAMES,
    "zones": NAMES,
    "rules_taken_back": NAMES,
    "takes_back_partly": sa.Boolean,
}


def upgrade() -> None:
    for name in ("alarms", "alarm_revisions"):
        for column, kind in ALERT_COLUMNS.items():
            op.add_column(name, sa.Column(column, kind))
    op.add_column("ledgers", sa.Column("rule_changes", sa.Integer))
    op.create_table(
        "deliveries",
        sa.Column("monitor", sa.Text, primary_key=True),
        sa.Column("destination", sa.Text, primary_key=True),
        sa.Column("partition", sa.Integer, primary_key=True),
        sa.Column("next_offset", sa.BigInteger, nullable=False),
        sa.Column("progress", sa.Text, nullable=False),
    )
