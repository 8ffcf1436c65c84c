"""When the monitor's condition is worth a message."""

from detector.units import HOUR, SECOND
from stream_app.notify.lookout import STEADY_SECONDS, UNKNOWN_SECONDS, Lookout
from stream_app.store import tables
from stream_app.store.writes import now
from tests.page import scene


def test_a_flicker_is_not_told_but_a_database_that_stays_unknown_is(tmp_path):
    engine = scene.fill(f"sqlite:///{tmp_path / 'stscore.db'}", [])
    known, mistyped = Lookout(engine, "stscore"), Lookout(engine, "stscor")
    for seconds, heartbeat in ((0, HOUR), (20, HOUR), (22, -HOUR), (24, -HOUR), (26, HOUR), (60, HOUR)):
        with engine.begin() as connection:
            connection.execute(tables.monitors.update().values(heartbeat=now() + heartbeat))
        known.look(seconds)
        mistyped.look(seconds)
        assert seconds == 0 or known.condition[0] == "watching"
    assert mistyped.condition is None
    mistyped.look(UNKNOWN_SECONDS)
    assert mistyped.condition[0] == "blind"
    assert "It has stscore" in mistyped.condition[1]
    engine.dispose()


def test_a_new_monitor_is_given_time_for_its_worker_and_its_first_event(tmp_path):
    engine = scene.fill(f"sqlite:///{tmp_path / 'stscore.db'}", [], heartbeat=None, last_arrival=None)
    lookout = Lookout(engine, "stscore")

    def steady(seconds):
        lookout.look(seconds)
        lookout.look(seconds + STEADY_SECONDS)
        return lookout.condition

    assert steady(0) is None
    with engine.begin() as connection:
        connection.execute(tables.monitors.update().values(heartbeat=now() + HOUR))
    assert steady(20)[0] == steady(HOUR / SECOND)[0] == "watching"
    assert steady(20 + HOUR / SECOND) == ("quiet", "No event has come yet.")
    engine.dispose()
