"""The `sensitivities` table: the smallest change that would make a monitor notify."""

from typing import Any

from sqlalchemy import Connection, select

from stream_app.store.tables import sensitivities
from stream_app.store.writes import upsert


def store_sensitivity(connection: Connection, monitor: str, described: dict[str, Any]) -> None:
    """Store the result of `wording.sensitivity`."""
    upsert(connection, sensitivities, [described | {"monitor": monitor}])


def read_sensitivity(connection: Connection, monitor: str) -> dict[str, Any] | None:
    """The stored sensitivity, or None until this release has set up or upgraded the monitor."""
    row = connection.execute(select(sensitivities).filter_by(monitor=monitor)).first()
    if row is None:
        return None
    return {str(name): value for name, value in row._asdict().items() if name != "monitor"}
