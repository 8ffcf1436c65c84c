"""The database: PostGIS, or SQLite for one worker."""

from stream_app.store.database import connect, describe, explained

__all__ = ["connect", "describe", "explained"]
