"""Creates and checks a monitor's row, which ties its state to one model and one count of tiles partitions."""

from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Connection, Engine, Row, func, select

from detector.alarms import wording
from detector.alarms.ledger import Ledger
from detector.engine.router import Router
from detector.model import Model
from stream_app.service.stage import Mismatch
from stream_app.store.sensitivity import store_sensitivity
from stream_app.store.tables import ledgers, models, monitors, relays, shards
from stream_app.store.writes import insert, now, upsert

FORMAT = 6  # the format of a monitor's stored state. A worker exits if it sees a later one
EARLIER_DETECTOR = 2  # state up to this format must be scanned again; later formats are read as they are


def describe(model: Model) -> dict[str, object]:
    """The columns of `monitors` that follow from the model."""
    return {"format": FORMAT, "model": model.fingerprint, "settings": model.settings.to_plain()}


def register(
    engine: Engine, name: str, model: Model, partitions: int, horizon: int, quiet_after: int
) -> None:
    """Set up a new monitor, or check that this worker fits the stored one."""
    options = {"horizon_ms": horizon, "quiet_after_ms": quiet_after}
    row = describe(model) | options | {"monitor": name, "router": Router(model, horizon).snapshot()}
    ledger = Ledger(model, name)
    # This may compile, so do it before taking locks.
    sensitivity = wording.sensitivity(ledger.sensitivity(), model.interval_days)
    with engine.begin() as connection:
        if connection.execute(insert(connection, monitors).values(row).on_conflict_do_nothing()).rowcount:
            start = {"monitor": name, "next_batch": 0}
            connection.execute(relays.insert(), start)
            connection.execute(ledgers.insert(), start | {"checkpoint": 0, "snapshot": ledger.snapshot()})
            store_sensitivity(connection, name, sensitivity)
            connection.execute(
                shards.insert(),
                [start | {"checkpoint": 0, "partition": at, "next_offset": 0} for at in range(partitions)],
            )
        require(connection, name, model)
        require_partitions(name, stored_partitions(connection, name), partitions)
        mine = monitors.update().filter_by(monitor=name, model=model.fingerprint)
        connection.execute(mine.values(options))
        # Set only once, and then advanced by the probes. Resetting it on a restart would hide a fault.
        connection.execute(mine.filter_by(confirmed_at=None).values(confirmed_at=now()))


def outdated(connection: Connection) -> list[str]:
    """The monitors whose state an earlier release wrote."""
    return sorted(connection.scalars(select(monitors.c.monitor).where(monitors.c.format < FORMAT)))


def keep_model(connection: Connection, name: str, model: Model, file: bytes) -> None:
    """Store the file of the monitor's model, unless it is there."""
    row = {"monitor": name, "model": model.fingerprint}
    if not connection.execute(select(models.c.model).filter_by(**row)).first():
        upsert(connection, models, [row | {"file": file}])


def stored_model(connection: Connection, name: str) -> Model | None:
    """The monitor's model, if a worker or `migrate` has stored its file."""
    current = load(connection, name).model
    file = connection.scalar(select(models.c.file).filter_by(monitor=name, model=current))
    if file is None:
        return None
    with TemporaryDirectory() as folder:
        path = Path(folder, "stored.stscore")
        path.write_bytes(file)
        return Model.load(path)


def stored_partitions(connection: Connection, name: str) -> int:
    """How many tiles partitions the monitor's state is divided into; 0 for a new monitor."""
    return connection.execute(select(func.count()).where(shards.c.monitor == name)).scalar_one()


def load(connection: Connection, name: str) -> Row:
    """The monitor's row. Raises `Mismatch` if there is none that this release can use."""
    row = connection.execute(select(monitors).where(monitors.c.monitor == name)).first()
    if row is None:
        raise Mismatch(f"the database has no monitor {name!r}; `stscore worker` sets one up as it starts")
    if row.format > FORMAT:
        raise Mismatch(f"the state of monitor {name!r} was written by a later stscore: upgrade")
    return row


def require(connection: Connection, name: str, model: Model) -> Row:
    """The monitor's row. Raises `Mismatch` unless it runs this model."""
    row = load(connection, name)
    if row.model != model.fingerprint:
        differences = "".join(
            f", with {setting} {value:g} instead of {row.settings[setting]:g}"
            for setting in ("delta_km", "tile_km")
            if (value := getattr(model.settings, setting)) != row.settings[setting]
        )
        raise Mismatch(
            f"monitor {name!r} runs model {row.model}, and this one is {model.fingerprint}{differences}. "
            "Use the monitor's model or another --monitor, or replace the model with "
            "`stscore migrate --model MODEL`, which keeps the history and the open alarms"
        )
    return row


def require_partitions(name: str, stored: int, found: int) -> None:
    """Raise `Mismatch` unless the tiles topic has as many partitions as the stored state."""
    if found != stored:
        raise Mismatch(
            f"the tiles of monitor {name!r} are stored in {stored} partitions, and {name}.tiles has {found}. "
            f"Share them out anew with `stscore migrate --model MODEL --partitions {found}`"
        )
