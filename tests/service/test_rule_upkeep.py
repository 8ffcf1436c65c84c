"""What a rebuild and a new model do to the notifications of fixed rules."""

import pytest

from detector.engine.monitor import Monitor
from detector.errors import InputError
from detector.events import Event, Withdrawal
from detector.identity import EventRecord
from detector.rules.file import read_rules
from detector.units import DAY, HOUR
from stream_app import store
from stream_app.service.admin import registration
from stream_app.service.admin.replacement import replace_model
from stream_app.service.rebuild.rebuilding import rebuild
from stream_app.service.scanner.bookkeeper import Bookkeeper
from stream_app.store import schema
from stream_app.store.alerts import store_alerts
from stream_app.store.events import store_events, store_overdue
from tests.service import scene

RULES = '[[rule]]\nname = "Felt"\nmin_mag = 2.5\n[[rule]]\nname = "Three"\ncount = 3\nwithin = "1h"'


@pytest.fixture
def desk(model, tmp_path):
    """A database in which a shock, a felt event and a count have notified, a month ago."""
    (path := tmp_path / "rules.toml").write_text(RULES)
    start = model.reference_end + DAY
    events = [Event(start, 44.2, 10.2, 5.5, id="shock"), Event(start + DAY, 45.8, 11.8, 2.6, id="felt")]
    events += [Event(start + 2 * DAY + k * HOUR // 4, 44.5 + k / 2, 11, 1.5, id=f"n{k}") for k in range(3)]
    events += [Event(start + day * DAY, 45.9 - day / 20, 10.1, 1.5, id=f"calm{day}") for day in range(3, 33)]
    engine = store.connect(f"sqlite:///{tmp_path}/db", create=True)
    schema.upgrade(engine)
    registration.register(engine, "stscore", model, 1, 7 * DAY, DAY)
    alerts = Monitor(model, rules=path).feed(events)
    assert [one.rules for one in alerts if one.notify] == [("Felt",), ("Felt",), ("Three",)]
    Bookkeeper("stscore", model).put_in_force(engine, read_rules(path, model), 7 * DAY)
    with engine.begin() as connection:
        store_events(connection, "stscore", {one.id: one for one in events})
        store_alerts(connection, [one.to_feature() for one in alerts])
    return engine, {one.id: one for one in events}


def rebuilt(engine, model, *late):
    with engine.begin() as connection:
        time = model.reference_end + DAY
        records = {one.id: EventRecord(one.id, (one.id,), one, False, time) for one in late}
        store_overdue(connection, "stscore", records)
    return [one.to_feature()["properties"] for one in rebuild(engine, "stscore", 0, model).outcome.alerts]


@pytest.mark.parametrize(("name", "rule"), [("shock", "Felt"), ("felt", "Felt"), ("n1", "Three")])
def test_a_rebuild_takes_back_a_trip_whose_event_was_withdrawn_too_late(model, desk, name, rule):
    assert rebuilt(desk[0], model) == []
    (alert,) = (one for one in rebuilt(desk[0], model, Withdrawal(name, 5)) if one["takes_back"])
    assert (alert["reason"], alert["rules_taken_back"], alert["takes_back_partly"]) == (
        "retracted",
        [rule],
        False,
    )
    assert rebuilt(desk[0], model) == []


def test_a_rebuild_leaves_the_trip_of_a_shock_that_was_only_downgraded(model, desk):
    engine, events = desk
    alerts = rebuilt(engine, model, events["shock"]._replace(mag=2.7, updated=5))
    (correction,) = (one for one in alerts if one["takes_back"])
    assert (correction["reason"], correction["rules_taken_back"]) == ("corrected", [])
    assert correction["takes_back_partly"]
    assert not any(one["notify"] for one in alerts)
    alerts = rebuilt(engine, model, events["shock"]._replace(mag=2.0, updated=6))
    assert [one["rules_taken_back"] for one in alerts if one["takes_back"]] == [["Felt"]]


def test_a_rebuild_tells_each_trip_that_the_workers_had_not_reached_and_no_old_one(model, desk):
    engine, events = desk
    last = events["calm32"].time
    for hours in ((2, 4), (6, 8)):  # in a new alarm, and then in a published one
        fresh = [Event(last + hour * HOUR, 45, 11.5, 2.6, id=f"new{hour}") for hour in hours]
        with engine.begin() as connection:
            store_events(connection, "stscore", {one.id: one for one in fresh})
        alerts = rebuilt(engine, model, Event(last - 20 * DAY, 45, 11.5, 2.6, id=f"old{hours}"))
        assert [(one["rules"], one["reason"]) for one in alerts if one["notify"]] == [(["Felt"], "rule")] * 2
    assert rebuilt(engine, model) == []


def test_a_model_under_which_a_rule_could_not_be_kept_is_refused(model, desk):
    coarser = scene.fit_model(
        min_mag=2.6,
        arl="30d",
        events=[one._replace(mag=one.mag + 2) for one in scene.background(40, scene.START, seed=1)],
    )
    with pytest.raises(
        InputError, match=r"rule 'Felt' could not be kept .* below the model's --min-mag 2\.6"
    ):
        replace_model(desk[0], "stscore", coarser)
    assert rebuilt(desk[0], model) == []
