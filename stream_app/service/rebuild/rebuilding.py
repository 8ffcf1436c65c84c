"""Scans all stored events again, those that came after the horizon too, and corrects the alarms."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection, Engine, Row, func, select

from detector.alarms import carrying
from detector.alarms.ledger import Ledger
from detector.engine.router import Router, or_beginning
from detector.errors import UsageError
from detector.events import Event
from detector.identity import EventRecord, supersedes
from detector.model import Model
from detector.rules.rule import Rules
from detector.units import BEGINNING
from stream_app.exports import queries
from stream_app.service.admin import registration, takeover
from stream_app.service.publish.outbox import add_alerts
from stream_app.service.rebuild.evidence import find_losses, find_told, stored_events
from stream_app.service.rebuild.reconciling import Outcome, Reconciler, Scope
from stream_app.service.rebuild.rule_news import RuleNews
from stream_app.service.router.intake import review_stored
from stream_app.service.router.reading import drop_future_updates
from stream_app.store import events as stored
from stream_app.store.condition import Intake
from stream_app.store.levels import replace_levels
from stream_app.store.tables import alarms, events, ledgers, monitors, overdue
from stream_app.store.writes import now


class Rebuilt(NamedTuple):
    """What a rebuild has done."""

    since: int  # later than was asked for, if the reference ends later or earlier events were pruned
    taken_up: int  # events, revisions and withdrawals that had come after the horizon
    left: int  # late messages that still wait, because they are from before `since`
    scanned: int
    outcome: Outcome


def rebuild(
    engine: Engine,
    name: str,
    since: int,
    model: Model | None = None,
    rules_for: Callable[[Model], Rules | None] = lambda _: None,
) -> Rebuilt:
    """Bring the alarms from `since` on in line with the stored events. It is one transaction.

    1. Lock the monitor. Its workers wait, and afterwards start again from the database.
    2. Move what came after the horizon into `events`.
    3. Set the clock and the floor from the current events.
    4. Scan every tile from the end of the reference, and store it.
    5. Fold them into a new ledger, give its alarms the stored ones' ids, and queue what differs.

    `rules_for` gives any rules that are to replace the monitor's from `since` on.
    """
    with engine.begin() as connection:
        monitor = takeover.seize(connection, name)
        model = model or registration.stored_model(connection, name)
        if model is None:
            raise UsageError(f"the database does not hold the model of monitor {name!r} yet: give --model")
        registration.require(connection, name, model)
        rules = rules_for(model)
        router, pruned = Router(model, monitor.horizon_ms), or_beginning(monitor.pruned_before)
        first_stored = connection.scalar(select(func.min(events.c.time)).filter_by(monitor=name))
        since = max(since, pruned)
        former = carrying.rules_of(
            connection.execute(select(ledgers.c.snapshot).filter_by(monitor=name)).scalar_one()
        )
        history = former if rules is None else former.changed(since, rules)

        before = stored_events(connection, name)
        taken_up = _take_up_overdue(connection, name, router, since)
        watched = takeover.watch_anew(connection, monitor, router)
        _set_time(connection, name, router, watched, pruned)
        catalog = takeover.to_scan(connection, name, router, watched)
        _hide_twins(connection, name, watched, catalog)

        # The workers can still revise the alarms after the floor, so those are reconciled in any case.
        since = max(min(since, router.floor), model.reference_end + 1)
        reports = takeover.scan(connection, monitor, router, catalog)

        published = connection.execute(select(alarms).filter_by(monitor=name)).all()
        ledger = Ledger(model, name, rules=history)
        ledger.rename({}, {row.alarm_id: row.detected_at for row in published})
        replayed = ledger.fold(reports, router.clock, router.floor)
        replace_levels(connection, name, since, ledger.levels(since))
        seen_from = max(model.reference_end + 1, or_beginning(first_stored))
        clock = or_beginning(router.clock)
        scope = Scope(since, seen_from, pruned, clock, news_from=clock - monitor.horizon_ms)
        rule_news, told = (
            RuleNews(model, former, ledger.events, max(seen_from, pruned)),
            find_told(connection, name),
        )
        losses = find_losses(
            model, told, (before, stored_events(connection, name)), replayed, rule_news.lost(told.trips)
        )
        replayed = rule_news.untold_only(replayed, told.trips, scope.news_from)
        events_of = partial(queries.find_alert_events, connection)
        outcome = Reconciler(model, scope, published, replayed, losses, events_of).reconcile()
        ledger.rename(outcome.names, {})
        takeover.store_ledger(connection, monitor, ledger)
        add_alerts(connection, name, [alert.to_feature() for alert in outcome.alerts])
        left = _store_router(connection, monitor, router)
    return Rebuilt(since, taken_up, left, len(catalog), outcome)


def _take_up_overdue(connection: Connection, name: str, router: Router, since: int) -> int:
    """Apply the overdue versions from `since` on, unless the stored one is newer. Returns their count."""
    due = (overdue.c.monitor == name) & (overdue.c.time >= since)
    texts = connection.scalars(select(overdue.c.record).where(due).distinct())
    waiting = [EventRecord.from_bytes(text) for text in texts]
    named = {alias for record in waiting for alias in record.names}
    older = [stored.as_record(*one, router) for one in stored.load_events(connection, name, named).items()]
    registry = {alias: one for one in older for alias in one.names} | stored.load_records(
        connection, name, named
    )
    if not router.model.settings.plane:
        drop_future_updates(registry, now())

    gone: dict[str, None] = {}
    records: dict[str, EventRecord] = {}
    for record in waiting:
        former = [registry[alias] for alias in record.names if alias in registry]
        if all(supersedes(record.version, one.version) for one in former):
            gone |= dict.fromkeys(one.key for one in former)
            known_as = tuple(sorted({alias for one in (record, *former) for alias in one.names}))
            records |= dict.fromkeys(
                known_as, record._replace(names=known_as, watched=bool(router.watched(record.version)))
            )
    stored.store_events(connection, name, gone)
    stored.store_records(connection, name, records, lasting=records)
    connection.execute(overdue.delete().where(due))
    return len(waiting)


def _set_time(
    connection: Connection, name: str, router: Router, watched: dict[str, Event], pruned: int
) -> None:
    """Set a new router's clock and floor. If the floor goes back, refill the registry from `events`."""
    versions = {record.key: record.version for _, record in stored.all_records(connection, name)}
    times = (router.time_kept(version) for version in (versions | watched).values())
    router.catch_up(sorted(time for time in times if time is not None))
    router.floor = max(router.floor, pruned)
    recalled = [
        stored.as_record(key, event, router)
        for key, event in watched.items()
        if event.time >= router.forget_before and key not in versions
    ]
    stored.store_records(connection, name, {alias: one for one in recalled for alias in one.names})


def _hide_twins(connection: Connection, name: str, watched: dict[str, Event], catalog: list[Event]) -> None:
    """Delete from `events` those that have turned out to be twins, if the registry still has them."""
    if len(catalog) < len(watched):
        standing = set(catalog)
        twins = [key for key, event in watched.items() if event not in standing]
        stored.store_events(connection, name, dict.fromkeys(stored.load_records(connection, name, twins)))


def _store_router(connection: Connection, monitor: Row, router: Router) -> int:
    """Store the router, and reset the intake statistics. Returns how many events are still overdue."""
    intake = replace(Intake.of(monitor), mean_gap=router.model.mean_gap, stretches=[])
    review_stored(intake, connection, monitor.monitor, router.model)
    state = {
        "router": router.snapshot(),
        "clock": router.clock,
        "open_from": None if router.floor == BEGINNING else router.floor,
        "intake": asdict(intake),
    }
    connection.execute(monitors.update().filter_by(monitor=monitor.monitor).values(state))
    return intake.overdue
