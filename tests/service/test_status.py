"""The status names the cause when events are not watched, and an idle worker writes next to nothing."""

from dataclasses import asdict
from types import SimpleNamespace

import pytest
from sqlalchemy import text

from detector.units import DAY, HOUR, SECOND
from stream_app.service.router.intake import note_signs
from stream_app.service.router.ordering import Message
from stream_app.sign_of_life import SignOfLife
from stream_app.store import tables
from stream_app.store.condition import Intake, Stretch, judge, read_condition
from tests.service import scene
from tests.service.rig import wait_for
from tests.service.scene import days


def test_each_way_of_going_blind_is_named(rig, events, tmp_path):
    scene.fit_model(bbox=scene.BBOX).save(tmp_path / "boxed")
    worker = rig.worker(model=tmp_path / "boxed").ready()
    faults = {
        "outside": lambda event: event._replace(longitude=-event.longitude),
        "filtered": lambda event: event._replace(mag=event.mag - 4),
        "refused": lambda event: event._replace(latitude=event.latitude + 100),
        "old": lambda event: event._replace(time=event.time - 365 * DAY),
    }
    for at, (cause, spoil) in enumerate(faults.items()):
        rig.send(days(events, 20 * at, 20 * at + 10), size=50)
        rig.drain()
        worker.ready()
        spoilt = [spoil(event) for event in days(events, 20 * at + 10, 20 * at + 20)]
        rig.send(spoilt, size=50)
        rig.drain()
        wait_for(lambda cause=cause: worker.health()["condition"]["cause"] == cause, f"the cause {cause}")
        health = worker.health()
        assert health["status"] == health["feed"] == "blind"
        assert health["problems"][0].startswith(f"blind ({cause})")
        assert worker.get("/live")[0] == 200
        labels = f'{{cause="{cause}",monitor="{rig.settings.monitor}"}}'
        assert f"stscore_blind{labels} 1.0" in worker.get("/metrics")[1]
        assert (worker.metrics()["blind"], worker.metrics()["healthy"]) == (1, 0)
        assert worker.entries(level="error", message="the monitor is blind", cause=cause)
        with rig.engine.connect() as connection:
            assert read_condition(connection, rig.settings.monitor)[:2] == ("blind", cause)

    sound = days(events, 80, 90)
    twins = [event._replace(id=f"us{event.id}", time=event.time + 900) for event in sound]
    rig.send(sorted(sound + twins), size=50)
    wait_for(lambda: "--merge-twins" in worker.ready().health()["condition"]["words"], "a word of twins")
    metrics = worker.metrics()
    assert metrics["events_watched_total"] == len(rig.rows("events"))
    assert metrics["events_watched_total"] + metrics["events_left_out_total"] == len(
        days(events, 0, 90) + twins
    )


def test_a_model_without_a_box_is_blind_while_all_events_lie_far_from_its_reference(rig, events):
    def state_after(sent):
        rig.send(sorted(sent), size=50)
        rig.drain()
        with rig.engine.connect() as connection:
            return read_condition(connection, rig.settings.monitor)[:2]

    def mirrored(some):
        return [event._replace(id=f"far{event.id}", longitude=-event.longitude) for event in some]

    rig.topics()
    rig.worker()
    assert state_after(days(events, 0, 10) + mirrored(days(events, 0, 10))) == ("watching", None)
    assert state_after(mirrored(days(events, 10, 20))) == ("blind", "outside")
    assert state_after(days(events, 20, 21)) == ("watching", None)

    blasts = [event._replace(type="quarry blast") for event in days(events, 21, 36)]
    stray = blasts[0]._replace(id="stray", time=blasts[0].time + 365 * DAY)
    assert state_after([*blasts[:12], stray]) == ("watching", None)
    assert state_after(blasts[12:]) == ("blind", "filtered")  # though blasts do not move the clock
    assert state_after(days(events, 36, 37)) == ("watching", None)


@pytest.mark.slow
def test_an_idle_worker_writes_only_its_heartbeat(rig, events):
    def versions():
        """PostgreSQL gives a row a new `xmin` when it is written, and a new `xmax` when it is locked."""
        names = set(tables.metadata.tables) - {"monitors"}
        with rig.engine.connect() as connection:
            return {
                name: set(connection.execute(text(f"SELECT xmin::text, xmax::text FROM {name}")))
                for name in names
            }

    def heartbeat():
        last = rig.reading().monitor.heartbeat
        wait_for(lambda: rig.reading().monitor.heartbeat > last, "a heartbeat")

    rig.topics()
    rig.send(days(events, 0, 24), size=100)
    rig.worker()
    rig.drain()
    assert rig.reading().open_alarms
    heartbeat()
    before = versions()
    heartbeat()
    assert versions() == before


NOW = 2000 * DAY
LONG_AGO = NOW - 91 * SECOND


def fault(cause, seen_at=NOW):
    return {"cause": cause, "words": "Something is wrong.", "seen_at": seen_at}


def condition(*, gap=HOUR, since=HOUR, left_out=None, **columns):
    """Of a monitor that expects an event each `gap`, and whose last three came `since` ago."""
    stretches = [Stretch(NOW - since, NOW - since) for _ in range(3)]
    stretches[-1].left_out = left_out or {}
    row = {"heartbeat": NOW, "last_arrival": NOW, "clock": NOW, "settings": {}}
    row |= {"confirmed_at": NOW, "fault": None}
    row |= {"quiet_after_ms": 20 * gap, "horizon_ms": 7 * DAY, "intake": asdict(Intake(gap, stretches))}
    return judge(SimpleNamespace(**row | columns), NOW)[:2]


def after_signs(*heard):
    """The condition now. Each of `heard` is how long ago a message came, and its sign, if any."""
    intake = Intake(HOUR)
    for ago, sign in heard:
        note_signs(intake, [Message(0, [] if sign else ["an event"], [], 0, 0, 0, sign)], NOW - ago)
    return condition(intake=asdict(intake))


USGS, EMSC = SignOfLife("usgs", 300 * SECOND), SignOfLife("emsc", 300 * SECOND)
RETIRED = USGS._replace(is_last=True)


@pytest.mark.parametrize(
    ("heard", "is_missed"),
    [
        ([(299 * SECOND, USGS)], False),
        ([(301 * SECOND, USGS)], True),
        ([(HOUR, USGS), (0, USGS)], False),
        ([(9 * DAY, USGS)], True),
        ([(HOUR, USGS), (0, EMSC), (0, None)], True),  # half of the feed is gone
        ([(2 * DAY, USGS), (0, EMSC)], False),
        ([(2 * DAY, USGS), (0, None)], False),
        ([(10 * SECOND, RETIRED)], False),  # it may be restarting
        ([(HOUR, RETIRED)], True),
        ([(HOUR, RETIRED), (0, EMSC)], False),
        ([(HOUR, RETIRED), (0, None)], False),
    ],
)
def test_a_feeder_is_missed_until_something_has_replaced_it(heard, is_missed):
    assert after_signs(*heard) == (("quiet", "feeder") if is_missed else ("watching", None))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, ("watching", None)),
        ({"intake": None}, ("watching", None)),
        ({"since": DAY, "left_out": {"outside": 5000}}, ("watching", None)),  # a feed of the whole world
        ({"since": 3 * DAY, "left_out": {"outside": 70}}, ("blind", "outside")),
        ({"since": 3 * DAY, "left_out": {"repeated": 70}, "clock": NOW - 3 * DAY}, ("blind", "old")),
        ({"since": 3 * DAY}, ("quiet", "few")),
        ({"left_out": {"refused": 3}}, ("watching", None)),
        ({"left_out": {"refused": 30}}, ("blind", "refused")),
        ({"last_arrival": NOW - DAY}, ("quiet", "silent")),
        ({"last_arrival": None}, ("quiet", "silent")),
        ({"confirmed_at": NOW - 80 * SECOND, "fault": fault("unpublished")}, ("watching", None)),
        ({"confirmed_at": LONG_AGO, "fault": fault("unpublished")}, ("blind", "unpublished")),
        ({"confirmed_at": LONG_AGO, "fault": fault("stalled")}, ("blind", "stalled")),
        (
            {"confirmed_at": LONG_AGO},
            ("stopped", "no_worker"),
        ),  # no fault is known, and yet nothing is proved
        ({"heartbeat": LONG_AGO, "fault": fault("broker")}, ("blind", "broker")),
        ({"heartbeat": LONG_AGO, "fault": fault("broker", LONG_AGO)}, ("stopped", "no_worker")),
        (
            {"heartbeat": LONG_AGO, "confirmed_at": LONG_AGO, "fault": fault("stalled")},
            ("stopped", "no_worker"),
        ),
        ({"heartbeat": NOW - 61 * SECOND}, ("stopped", "no_worker")),
    ],
)
def test_the_judgement(given, expected):
    assert condition(**given) == expected
