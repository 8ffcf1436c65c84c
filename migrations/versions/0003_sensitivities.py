"""A monitor says what it takes to notify."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

RIGHTS_ON_MONITORS = """
    SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, privilege_type
    FROM pg_class, aclexplode(relacl) WHERE pg_class.oid = 'monitors'::regclass AND grantee <> relowner
"""


def upgrade() -> None:
    op.create_table(
        "sensitivities",
        sa.Column("monitor", sa.Text, primary_key=True),
        sa.Column("magnitude", sa.Double),
        sa.Column("events", sa.Integer),
        sa.Column("days", sa.Double, nullable=False),
        sa.Column("words", sa.Text),
    )
    connection = op.get_bind()
    if connection.dialect.name == "postgresql":  # the roles of the page and of the workers keep working
        for role, privilege in connection.execute(sa.text(RIGHTS_ON_MONITORS)).all():
            op.execute(sa.DDL(f"GRANT {privilege} ON sensitivities TO {role}".replace("%", "%%")))
