"""Replaces a model, or the state of an earlier release. The history and open alarms stay."""

from dataclasses import asdict, replace
from typing import NamedTuple

from sqlalchemy import Connection, Engine, Row, func, select

from detector.alarms import carrying
from detector.alarms.alert import OPENED, UPDATED
from detector.alarms.ledger import Ledger
from detector.engine.router import Router, or_beginning
from detector.errors import InputError, StscoreError
from detector.model import Model
from detector.rules.feasibility import obstacle
from stream_app.service.admin import registration, takeover
from stream_app.service.batch import Batch, store_batch
from stream_app.service.publish.outbox import add_alerts
from stream_app.store.condition import Intake
from stream_app.store.levels import replace_levels
from stream_app.store.tables import alarms, ledgers, monitors, reports


class Replacement(NamedTuple):
    """The former model's fingerprint, and the counts of events scanned and of alarms carried over."""

    former_model: str
    events: int
    open_alarms: int


def replace_model(
    engine: Engine, name: str, model: Model, partitions: int | None = None, file: bytes | None = None
) -> Replacement:
    """Give the monitor another model, whose `file` is stored too, in one transaction."""
    with engine.begin() as connection:
        old = takeover.seize(connection, name)
        if (old.settings["plane"] and tuple(old.settings["plane"])) != model.settings.plane:
            raise StscoreError("the two models' coordinates have different units: use another --monitor")
        done = _take_over(connection, old, model, partitions)
        if file:
            registration.keep_model(connection, name, model, file)
    return done


def upgrade_monitor(engine: Engine, name: str, model: Model) -> Replacement | None:
    """Upgrade a monitor's state to the current format, keeping its model. None if it is current already."""
    with engine.connect() as connection:
        if name not in registration.outdated(connection):
            return None
        old = takeover.seize(connection, name)
        if old.format == registration.FORMAT:  # another process upgraded it; returning rolls back
            return None
        registration.require(connection, name, model)
        upgrade = _take_over if old.format <= registration.EARLIER_DETECTOR else _raise_format
        done = upgrade(connection, old, model)
        connection.commit()
    return done


def _raise_format(connection: Connection, old: Row, model: Model) -> Replacement:
    """Mark a locked monitor's state as the current format, without a rescan. Older workers then exit."""
    name, router = old.monitor, Router.restore(model, old.router)
    skipped, partitions = (
        Batch({}, router.clock, router.floor),
        registration.stored_partitions(connection, name),
    )
    store_batch(connection, name, old.next_batch - 1, skipped, partitions)
    connection.execute(monitors.update().filter_by(monitor=name).values(format=registration.FORMAT))
    is_open = (alarms.c.monitor == name) & alarms.c.status.in_([OPENED, UPDATED])
    return Replacement(old.model, 0, connection.execute(select(func.count()).where(is_open)).scalar_one())


def _take_over(connection: Connection, old: Row, model: Model, partitions: int | None = None) -> Replacement:
    """Rebuild the state of a locked monitor. Workers of another model or format then exit.

    1. Scan the stored events after the model's reference, replacing the tiles and all pending batches.
    2. Carry the alarms over into a new ledger, with the events that the old one had seen.
    3. Fold the events that were still on their way to it, and queue the alerts.
    4. Store the ledger, the levels since the floor, the router, and the model's fingerprint and settings.
    """
    name, router = old.monitor, Router.inherit(model, old.router)
    snapshot, folded_until = _former_ledger(connection, name)
    for rule in carrying.rules_of(snapshot).present.rules:
        if cause := obstacle(model, rule):
            raise InputError(
                f"the monitor's rule {rule.name!r} could not be kept under this model: {cause}. "
                "To change the rule, first start a worker with another --rules"
            )
    events = takeover.to_scan(connection, name, router, takeover.watch_anew(connection, old, router))
    seen, unseen = carrying.split(takeover.scan(connection, old, router, events, partitions), folded_until)

    floor = min(router.floor, folded_until + 1)
    ledger = Ledger.inherit(model, snapshot, seen, floor)
    carried = len(ledger.alarms())
    alerts = ledger.fold(unseen, router.clock, router.floor)
    add_alerts(connection, name, [alert.to_feature() for alert in alerts])

    since = max(floor, model.reference_end + 1)
    replace_levels(connection, name, since, ledger.levels(since))
    takeover.store_ledger(connection, old, ledger)
    intake = replace(Intake.of(old), mean_gap=model.mean_gap, stretches=[])
    state = {"router": router.snapshot(), "intake": asdict(intake)}
    connection.execute(monitors.update().filter_by(monitor=name).values(state))
    return Replacement(old.model, len(events), carried)


def _former_ledger(connection: Connection, name: str) -> tuple[bytes, int]:
    """The stored ledger's snapshot, and the time up to which the monitor has processed events.

    That time may be later than the snapshot's, but the batches in between produced no alert.
    """
    ledger = connection.execute(select(ledgers).filter_by(monitor=name)).one()
    clock = connection.scalar(select(reports.c.clock).filter_by(monitor=name, number=ledger.next_batch - 1))
    return ledger.snapshot, max(carrying.spoken_until(ledger.snapshot), or_beginning(clock))
