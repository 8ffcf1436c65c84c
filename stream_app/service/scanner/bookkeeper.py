"""Folds each batch's reports into alarms, once every partition has scanned that batch."""

import time
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

import numpy as np
from sqlalchemy import Connection, func, select

from detector.alarms import wording
from detector.alarms.alert import Alert
from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report, unpack_reports
from detector.model import Model
from stream_app.service.publish.outbox import add_alerts
from stream_app.store.levels import LevelChanges
from stream_app.store.sensitivity import store_sensitivity
from stream_app.store.tables import ledgers, reports, shards

BATCHES_AT_ONCE = 20  # so that the ledger's lock is soon free again
# A checkpoint is written with every alert, and else when a successor would have this much to redo.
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
        mine = ledgers.c.monitor == self._monitor
        query = select(ledgers.c.next_batch, ledgers.c.checkpoint).where(mine).with_for_update()
        stored = connection.execute(query).one()
        # Read under the lock, so that if two workers finish a batch together, the second one folds it.
        slowest = select(func.min(shards.c.next_batch)).where(shards.c.monitor == self._monitor)
        scanned = connection.execute(slowest).scalar_one()
        stop = min(scanned, stored.next_batch + BATCHES_AT_ONCE)
        self.unfinished = stop < scanned
        if stop == (stored.checkpoint if checkpoint else stored.next_batch):
            return []
        if self._ledger is None or not stored.checkpoint <= self._next_batch <= stored.next_batch:
            snapshot = connection.execute(select(ledgers.c.snapshot).where(mine)).scalar_one()
            self._ledger, self._next_batch = Ledger.restore(self._model, snapshot), stored.checkpoint
        began = time.thread_time()
        for batch in self._batches_until(connection, stored.next_batch):
            self._ledger.fold(*batch)  # another worker has stored all that follows from these
        alerts = self._fold_new(connection, self._ledger, stop)
        self._redo_seconds += time.thread_time() - began
        update = ledgers.update().where(mine).values(next_batch=stop)
        # With every alert, so that a worker which redoes batches never has to issue an alert again.
        if (
            alerts
            or checkpoint
            or self._redo_seconds > REDO_SECONDS
            or stop - stored.checkpoint > REDO_BATCHES
        ):
            update = update.values(checkpoint=stop, snapshot=self._ledger.snapshot())
            connection.execute(
                reports.delete().where(reports.c.monitor == self._monitor, reports.c.number < stop)
            )
            self._redo_seconds = 0.0
        connection.execute(update)
        add_alerts(connection, self._monitor, [alert.to_feature() for alert in alerts])
        return alerts

    def _fold_new(self, connection: Connection, ledger: Ledger, stop: int) -> list[Alert]:
        """Fold batches that nobody has yet. Stores the levels, and the sensitivity if the bar has moved."""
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
