"""What comes after the horizon is reported and kept, and `stscore rebuild` takes it up."""

import json

import pytest

from detector.events import Withdrawal
from detector.units import DAY, format_time
from stream_app import kafka
from stream_app.notify.progress import Progress
from stream_app.service.admin import registration
from stream_app.settings import Settings
from tests.service import scene
from tests.service.rig import Rig, comparable, wait_for
from tests.service.scene import assert_levels_as_replay, assert_stands_as_replay, days


def swarm_on(day, west, south, name):
    start = scene.START + round((scene.REFERENCE_DAYS + day) * DAY)
    return scene.named(scene.swarm(start, west, south, seed=round(day), days=1), name)


def alarm_over(rig, swarm):
    (alarm,) = (
        row
        for row in rig.rows("alarms")
        if swarm[0].time <= row.detected_at <= swarm[-1].time and row.status != "merged"
        if row.region.contains(scene.centre(swarm))
    )
    return alarm


def published_since(rig, before):
    return [properties for name, (properties, _) in comparable(rig.stored()).items() if name not in before]


def test_a_catalog_that_was_reviewed_weeks_later(
    broker, database_url, monitor_name, model, model_path, events, tmp_path, capsys
):
    phantom, missed = swarm_on(28, 10.02, 45.9, "phantom"), swarm_on(38, 11.88, 44.02, "missed")
    live = sorted(days(events, 0, 84) + phantom)
    # What was outdated or withdrawn in time must not come back when it is sent again much later.
    first, second, third = (event._replace(mag=2.0) for event in live[:3])
    outdated = [first._replace(id="draft", updated=1), second._replace(id="gone"), third._replace(id="small")]
    live[:1] = [
        *outdated,
        live[0]._replace(aliases=("draft",)),
        Withdrawal("gone"),
        outdated[2]._replace(mag=0.2, updated=third.time + 1),
    ]
    review = [
        event._replace(mag=event.mag + 0.3, updated=event.time + 40 * DAY) for event in days(events, 13, 15)
    ]
    review += [Withdrawal(event.id, event.time + 40 * DAY) for event in phantom] + missed
    with Rig(Settings(broker, database_url, monitor_name), model_path, tmp_path) as rig:
        rig.topics()
        rig.send(live, size=100)
        worker = rig.worker()
        rig.drain()
        wait_for(lambda: len(rig.rows("identities")) < 800, "the registry to forget")
        rig.send(live[:600], size=100)
        rig.drain()
        assert rig.rejections() == [], "an unchanged event was rejected"

        before, alarms = comparable(rig.stored()), rig.rows("alarms")
        false_alarm = alarm_over(rig, phantom)
        rig.send(review * 2, size=100)
        rig.drain()
        rejected = rig.rejections()
        reported = [json.loads(one["message"])["id"] for one in rejected]
        assert len(reported) == len(set(reported)) > 0.8 * len(review)
        assert {event.id for event in phantom + missed if event.mag > 1.05} <= set(reported)
        assert all("older than the revision horizon" in one["reason"] for one in rejected)
        assert comparable(rig.stored()) == before
        wait_for(lambda: worker.metrics().get("events_overdue") == len(reported), "the count of late events")
        assert "stscore rebuild --from 2017-11-24" in worker.health()["condition"]["words"]
        floor = rig.reading().monitor.open_from
        wait_for(lambda: kafka.open_from(rig.settings) == floor, "the floor to be told to producers", 30)

        assert rig.call("rebuild", "--from", format_time(missed[0].time - DAY)) == 0
        assert "Still kept from before then" in capsys.readouterr().err
        assert alarm_over(rig, missed).status != "retracted"
        assert alarm_over(rig, phantom) == false_alarm

        assert rig.call("rebuild", "--from", "2017") == 0
        assert rig.rows("overdue") == []
        assert_stands_as_replay(rig, model, live + review)
        told = Progress(sent={row.alarm_id: row.revision for row in alarms})
        assert not any(alert["notify"] or told.takes_back(alert) for alert in published_since(rig, before))
        latest = {row.alarm_id: row for row in rig.rows("alarms")}
        assert latest[false_alarm.alarm_id].status == "retracted"
        survivors = [row for row in alarms if row != false_alarm and row.status != "merged"]
        assert all(latest[row.alarm_id].status != "retracted" for row in survivors)
        assert any(latest[row.alarm_id].max_mag > row.max_mag for row in survivors)
        assert_levels_as_replay(rig, model, live + review)

        before = comparable(rig.stored())
        assert rig.call("rebuild", "--from", "2017") == 0
        rig.send(phantom + review, size=100)
        rig.drain()
        assert (comparable(rig.stored()), len(rig.rejections())) == (before, len(rejected))

        # The worker, which was never stopped, goes on from the rebuilt tiles, and can rewind into them.
        straggler = days(events, 80, 84)[0]._replace(id="straggler", mag=3.0)
        later = days(events, 84, 110)
        later[-20] = later[-20]._replace(mag=6.5)
        rig.send([straggler, *later], size=100)
        assert_stands_as_replay(rig, model, [*live, *review, straggler, *later])
        assert_levels_as_replay(rig, model, [*live, *review, straggler, *later])
        assert any(alert["notify"] for alert in published_since(rig, before))


@pytest.mark.slow
def test_a_long_run_of_the_wrong_year_is_undone_and_present_news_is_told(rig, model, events):
    """So long a run passes for the true stream, whose next events are then refused."""
    true, wrong = (
        days(events, 0, 40),
        [e._replace(id=f"w{e.id}", time=e.time + 365 * DAY) for e in days(events, 40, 85)],
    )
    going_on = swarm_on(49, 11.88, 44.02, "now")
    refused = sorted(days(events, 40, 50) + going_on)
    rig.topics()
    rig.send(true + wrong, size=100)
    worker = rig.worker()
    rig.drain()
    rig.send([Withdrawal(event.id) for event in wrong] + refused, size=100)
    rig.drain()
    wait_for(lambda: worker.health()["status"] == "blind", "the worker to say that it is blind")
    assert worker.health()["condition"]["cause"] == "refused"
    assert worker.end() == 0

    before = comparable(rig.stored())
    assert rig.call("rebuild", "--from", "2017") == 0
    told = [alert for alert in published_since(rig, before) if alert["notify"]]
    assert alarm_over(rig, going_on).alarm_id in {alert["alarm_id"] for alert in told}
    assert all(alert["time"] > format_time(refused[-1].time - 8 * DAY) for alert in told)
    worker = rig.worker().ready()
    rig.send(days(events, 50, 70), size=100)
    assert_stands_as_replay(rig, model, true + refused + days(events, 50, 70))


def test_a_rebuild_says_what_it_lacks(rig, model, capsys):
    assert rig.call("migrate") == 0
    assert rig.call("rebuild", "--from", "2017") == 1
    assert "has no monitor" in capsys.readouterr().err
    registration.register(rig.engine, rig.settings.monitor, model, 2, 7 * DAY, DAY)
    assert rig.call("rebuild", "--from", "lately") == rig.call("rebuild", "--from", "2017") == 2
    assert "give --model" in capsys.readouterr().err
    assert rig.call("rebuild", "--from", "2017", "--model", rig.model_path) == 0
    assert "scanned 0 events" in capsys.readouterr().err
