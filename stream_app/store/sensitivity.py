"""What it takes a monitor to notify, as its row of `sensitivities`."""

from typing import Any

from sqlalchemy import Connection, select

from stream_app.store.tables import sensitivities
from stream_app.store.writes import upsert


def store_sensitivity(connection: Connection, monitor: str, described: dict[str, Any]) -> None:
    """Takes the figures and words of `wording.sensitivity`."""
    upsert(connection, sensitivities, [described | {"monitor": monitor}])


def read_sensitivity(connection: Connection, monitor: str) -> dict[str, Any] | None:
    """The figures and words. None until this release has set the monitor up, or upgraded it."""
    row = connection.execute(select(sensitivities).filter_by(monitor=monitor)).first()
    if row is None:
        return None
    return {str(name): value for name, value in row._asdict().items() if name != "monitor"}
