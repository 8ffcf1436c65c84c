"""After a restore, stores the alerts that the backup lacks, and queues the new ones still needed."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection, func, select

from detector.alarms import carrying
from detector.alarms.alert import RETRACTED
from detector.model import Model
from stream_app.exports.criteria import OPEN
from stream_app.exports.features import Feature, alert_feature
from stream_app.service.publish.news_items import said
from stream_app.service.publish.numbering import new_ids, renamed
from stream_app.service.publish.outbox import add_alerts
from stream_app.service.publish.reading_back import OnTopic
from stream_app.service.publish.retelling import Account, Retelling
from stream_app.service.publish.support import Support
from stream_app.service.stage import log
from stream_app.store import alerts as stored
from stream_app.store.tables import acknowledgements, alarm_revisions, alarms, ledgers
from stream_app.store.writes import among


def store_lost(
    connection: Connection, monitor: str, model: Model, published: Sequence[OnTopic], made: Sequence[Feature]
) -> None:
    """Store the `published` alerts from the topic, and queue what `made` adds to them.

    `made` are the unpublished alerts stored since the restore. The caller has removed them from the outbox.
    """
    lost = sorted((one.feature for one in published), key=lambda one: said(one, "revision"))
    stored.unstore_alerts(connection, monitor, made)
    before = _before(connection, monitor, {said(one, "alarm_id") for one in (*lost, *made)})
    stored.store_alerts(connection, lost)
    stored.backdate(connection, monitor, published)
    _limit_acknowledgements(connection, monitor, {said(one, "alarm_id") for one in made})

    standing = [
        name for name, one in Account(before, made).latest().items() if said(one, "status") != RETRACTED
    ]
    ids = new_ids(connection, monitor, standing)
    ledger = Account(renamed(before, ids), renamed(made, ids))
    snapshot = connection.execute(select(ledgers.c.snapshot).filter_by(monitor=monitor)).scalar_one()
    rules = {rule.name: rule for rule in carrying.rules_of(snapshot).present.rules}
    try:
        news = Retelling(model, rules, Support(connection, monitor), Account(before, lost), ledger).alerts()
    except (LookupError, TypeError, ValueError):  # a retry would fail too, and block all alerts forever
        log.exception("the lost alerts could not be compared with the new ones, which are all published")
        news = list(ledger.since)
    # Revision 1 is right for an alarm with a new id. `add_alerts` renumbers the others.
    add_alerts(
        connection, monitor, [one | {"properties": one["properties"] | {"revision": 1}} for one in news]
    )
    counts = {"recovered": len(lost), "queued": len(news)}
    log.warning("stored the alerts that the database had lost", extra=counts)


def _limit_acknowledgements(connection: Connection, monitor: str, alarm_ids: Collection[str]) -> None:
    """Cap acknowledgements at the stored revision, so that none covers an alert that is yet to come."""
    seen = acknowledgements.c
    own = select(alarms.c.revision).where(alarms.c.monitor == monitor, alarms.c.alarm_id == seen.alarm_id)
    latest = func.coalesce(own.scalar_subquery(), 0)
    ahead = acknowledgements.update().where(seen.monitor == monitor, seen.revision > latest)
    for named in among(connection, seen.alarm_id, alarm_ids):
        connection.execute(ahead.where(named).values(revision=latest))


def _before(connection: Connection, monitor: str, alarm_ids: Collection[str]) -> list[Feature]:
    """For these alarms and all open ones: the notifications, the corrections and the latest alert."""
    still_open = connection.scalars(
        select(alarms.c.alarm_id).filter_by(monitor=monitor).where(alarms.c.status.in_(OPEN))
    )
    alert = alarm_revisions.c
    query = (
        select(alarm_revisions)
        .join(alarms, (alarms.c.monitor == alert.monitor) & (alarms.c.alarm_id == alert.alarm_id))
        .where(alert.monitor == monitor)
        .where(alert.notify | alert.takes_back.is_not(None) | (alert.revision == alarms.c.revision))
        .order_by(alert.revision)
    )
    named = among(connection, alert.alarm_id, {*alarm_ids, *still_open})
    return [alert_feature(row) for some in named for row in connection.execute(query.where(some))]
