"""Passes each batch's scored events to the ledger, once every partition has scanned that batch.

The ledger *folds* them: it applies them in time order to the alarms, which yields the alerts.
"""

import time
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

import numpy as np
from sqlalchemy import Connection, Engine, Row, func, select

from detector.alarms import carrying, wording
from detector.alarms.alert import Alert
from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report, unpack_reports
from detector.engine.clock import witness_reach
from detector.model import Model
from detector.rules.rule import Rules
from stream_app.service.publish.outbox import add_alerts
from stream_app.store.levels import LevelChanges
from stream_app.store.sensitivity import store_sensitivity
from stream_app.store.tables import ledgers, reports, shards

BATCHES_AT_ONCE = 20  # so that the ledger's lock is soon free again
# A checkpoint is written with every alert, and whenever a worker that took over would have this much to redo.
REDO_SECONDS = 1
REDO_BATCHES = 500


class Bookkeeper:
    """Keeps the monitor's ledger.

    Any worker may fold, under the lock on the ledger's row. Each first redoes what others have folded.
    """

    def __init__(self, monitor: str, model: Model) -> None:
        self._monitor, self._model = monitor, model
        self._ledger: Ledger | None = None
        self._next_batch = 0
        self._rule_changes: int | None = None
        self._redo_seconds = 0.0
        self.unfinished = True  # there may be batches to fold although no shard has moved

    def fold(self, connection: Connection, checkpoint: bool) -> list[Alert]:
        """Fold the batches that all partitions have scanned, and store their alerts, which it returns.

        1. Lock the ledger's row, and read how far the slowest partition has come.
        2. Load the ledger's checkpoint, unless the ledger in memory can be brought up to date.
        3. Fold the reports of up to `BATCHES_AT_ONCE` new batches, and store the levels and the sensitivity.
        4. Save the ledger if that is due or `checkpoint` asks for it, and delete the reports that it covers.
        5. Store the alerts, and queue them in the outbox.
        """
        stored = self._lock(connection)
        # Read under the lock, so that if two workers finish a batch together, the second one folds it.
        slowest = select(func.min(shards.c.next_batch)).where(shards.c.monitor == self._monitor)
        scanned = connection.execute(slowest).scalar_one()
        stop = min(scanned, stored.next_batch + BATCHES_AT_ONCE)
        self.unfinished = stop < scanned
        if stop == (stored.checkpoint if checkpoint else stored.next_batch):
            return []
        ledger = self._load(connection, stored)
        began = time.thread_time()
        self._redo(connection, ledger, stored)
        alerts = self._fold_new(connection, ledger, stop)
        self._redo_seconds += time.thread_time() - began
        # With every alert, so that a worker which redoes batches never has to issue an alert again.
        if (
            alerts
            or checkpoint
            or self._redo_seconds > REDO_SECONDS
            or stop - stored.checkpoint > REDO_BATCHES
        ):
            self._save(connection, ledger, stop)
        else:
            connection.execute(ledgers.update().filter_by(monitor=self._monitor).values(next_batch=stop))
        add_alerts(connection, self._monitor, [alert.to_feature() for alert in alerts])
        return alerts

    def put_in_force(self, engine: Engine, rules: Rules | None, horizon: int) -> Rules:
        """Put these rules in force for later events.

        None keeps the current ones. Returns the rules in force.
        """
        with engine.connect() as connection:
            snapshot = self._snapshot(connection)
        present = carrying.rules_of(snapshot).present
        if rules is None or rules == present:
            return present
        Ledger.restore(self._model, snapshot)  # this may compile, which must not happen under the lock
        with engine.begin() as connection:
            stored = self._lock(connection)
            ledger = self._load(connection, stored)
            self._redo(connection, ledger, stored)
            ledger.change_rules(rules, witness_reach(self._model, horizon))
            self._rule_changes = (stored.rule_changes or 0) + 1
            self._save(connection, ledger, stored.next_batch)
        return rules

    def _snapshot(self, connection: Connection) -> bytes:
        return connection.execute(select(ledgers.c.snapshot).filter_by(monitor=self._monitor)).scalar_one()

    def _lock(self, connection: Connection) -> Row:
        query = select(ledgers.c.next_batch, ledgers.c.checkpoint, ledgers.c.rule_changes)
        return connection.execute(query.filter_by(monitor=self._monitor).with_for_update()).one()

    def _load(self, connection: Connection, stored: Row) -> Ledger:
        """The ledger in memory if it can be brought up to date, and else the checkpoint's."""
        is_current = stored.checkpoint <= self._next_batch <= stored.next_batch
        if self._ledger is None or not is_current or self._rule_changes != stored.rule_changes:
            self._ledger = Ledger.restore(self._model, self._snapshot(connection))
            self._next_batch, self._rule_changes = stored.checkpoint, stored.rule_changes
        return self._ledger

    def _redo(self, connection: Connection, ledger: Ledger, stored: Row) -> None:
        """Catch up with the batches that other workers have folded. Their alerts are already stored."""
        for batch in self._batches_until(connection, stored.next_batch):
            ledger.fold(*batch)

    def _save(self, connection: Connection, ledger: Ledger, stop: int) -> None:
        """Write a checkpoint of all batches before `stop`, and delete their reports."""
        progress = {"next_batch": stop, "checkpoint": stop, "rule_changes": self._rule_changes}
        update = ledgers.update().filter_by(monitor=self._monitor)
        connection.execute(update.values(snapshot=ledger.snapshot(), **progress))
        connection.execute(
            reports.delete().where(reports.c.monitor == self._monitor, reports.c.number < stop)
        )
        self._redo_seconds = 0.0

    def _fold_new(self, connection: Connection, ledger: Ledger, stop: int) -> list[Alert]:
        """Fold new batches. Store the levels, and the sensitivity if the thresholds have moved."""
        alerts, levels, thresholds = [], LevelChanges(), ledger.present_thresholds
        for found, clock, floor in self._batches_until(connection, stop):
            alerts += ledger.fold(found, clock, floor)
            if found:
                since = min(report.since for report in found)
                levels.replace(since, ledger.levels(since))
        levels.store(connection, self._monitor)
        if not np.array_equal(thresholds, ledger.present_thresholds):
            described = wording.sensitivity(ledger.sensitivity(), self._model.interval_days)
            store_sensitivity(connection, self._monitor, described)
        return alerts

    def _batches_until(
        self, connection: Connection, stop: int
    ) -> Iterator[tuple[list[Report], int | None, int]]:
        """The reports, the clock and the floor of each batch that the ledger in memory is to fold next."""
        if self._next_batch == stop:
            return
        rows = connection.execute(
            select(reports)
            .where(reports.c.monitor == self._monitor, reports.c.number.between(self._next_batch, stop - 1))
            .order_by(reports.c.number)
        )
        for _, group in groupby(rows.all(), attrgetter("number")):
            shares = list(group)
            found = [report for share in shares if share.payload for report in unpack_reports(share.payload)]
            yield sorted(found, key=attrgetter("tile")), shares[0].clock, shares[0].floor
        self._next_batch = stop
