"""Alembic migrations, installed as `stscore_migrations` and run by `stscore migrate`."""
