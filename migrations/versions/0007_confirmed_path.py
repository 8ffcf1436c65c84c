"""Workers store when they last found the whole path working, and the ids of the topics that they read."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("monitors", sa.Column("confirmed_at", sa.DateTime(timezone=True)))
    op.add_column("monitors", sa.Column("fault", sa.JSON))
    op.add_column("monitors", sa.Column("events_topic_id", sa.Text))
    op.add_column("shards", sa.Column("topic_id", sa.Text))
