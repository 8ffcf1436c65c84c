"""Alembic runs this with the connection, and inside the transaction, that `schema.upgrade` opened."""

from alembic import context

from stream_app.store.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
