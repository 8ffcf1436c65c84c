"""An `updated` in the future, in a running worker."""

import pytest

from detector.events import Withdrawal
from detector.units import DAY
from stream_app.store import events as stored
from stream_app.store.condition import REFUSED, Intake
from stream_app.store.writes import now
from tests.service import scene


@pytest.mark.slow
def test_it_is_no_refusal_and_a_stored_one_gives_way(rig, model, events):
    far = now() + 400 * DAY
    sent = scene.named(list(filter(model.settings.selection.accepts, events[:40])))
    rig.worker().ready()
    rig.send([event._replace(updated=far) for event in sent])
    rig.drain()
    assert len(rig.rejections()) == len(rig.rows("events")) == len(sent)
    assert REFUSED not in Intake.of(rig.reading().monitor).totals

    revised, withdrawn = sent[-2:]
    with rig.engine.begin() as connection:  # as an earlier release stored them
        records = stored.load_records(connection, rig.settings.monitor, [revised.id, withdrawn.id])
        for name, one in records.items():
            records[name] = one._replace(version=one.version._replace(updated=far))
        stored.store_records(connection, rig.settings.monitor, records)
    rig.send([revised._replace(mag=3.33, updated=now()), Withdrawal(withdrawn.id, now())])
    rig.drain()
    mags = {row.id: row.mag for row in rig.rows("events")}
    assert (mags[revised.id], withdrawn.id in mags) == (3.33, False)
