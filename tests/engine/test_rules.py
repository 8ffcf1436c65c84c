"""What a desk is told by its fixed rules, case by case."""

import pytest
import shapely

from detector import simulate
from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report
from detector.engine.changes import rows_by_tile
from detector.engine.monitor import Monitor
from detector.engine.replay import replay
from detector.events import Event, Withdrawal
from detector.fitting.pipeline import fit
from detector.geometry.projection import KM_PER_DEGREE
from detector.rules.region import around
from detector.units import BEGINNING, DAY, HOUR, SECOND
from tests.engine.streams import BOX, columns, histories, named, sequence, swarm

ZONE = '[[zone]]\nname = "cone"\ncentre = [0.0, 179.9]\nradius = "10km"\n'
FELT = ZONE + '[[rule]]\nname = "Felt"\nzone = "cone"\nmin_mag = 2.5\nseverity = "critical"\n'
COUNT = '[[rule]]\nname = "Four"\ncount = 4\nwithin = "1d"\n'


@pytest.fixture
def write(tmp_path):
    def write(text):
        (path := tmp_path / "rules.toml").write_text(text)
        return path

    return write


@pytest.fixture
def event(model):
    def event(hours, mag=1.5, km=0.0, **more):
        time = model.reference_end + 2 * DAY + round(hours * HOUR)
        return Event(time, km / KM_PER_DEGREE, 179.9, mag, id=f"at {hours}", updated=1)._replace(**more)

    return event


@pytest.fixture
def scattered(event):
    """Far enough apart for the detector to say nothing."""
    return lambda *hours: [event(one, km=one * 37 % 60 - 30) for one in hours]


def said(alerts):
    return [(one.status, one.reason, one.rules) for one in alerts]


def news(alert):
    return alert.summary.partition(": ")[2]


def test_limits_are_inclusive_and_a_circle_is_exact(model, write, event):
    events = [event(0, 2.5, 9.999), event(30, 2.5, -10.001), event(60, 2.49), event(90, None)]
    (alert,) = (one for one in replay(model, events, rules=write(FELT)) if one.notify)
    assert (alert.kind, alert.reason, alert.severity, alert.zones) == ("rule", "rule", "critical", ("cone",))
    assert (alert.time, alert.observed, alert.max_mag) == (events[0].time, 1, 2.5)
    assert news(alert) == 'the M2.5 event of 29 Oct 1970 20:30 UTC trips the rule "Felt".'


def test_a_revision_up_notifies_and_one_back_down_is_taken_back(model, write, event):
    monitor, first = Monitor(model, rules=write(FELT)), event(0, 2.4)
    assert monitor.feed([first]) == []
    assert said(monitor.feed([first._replace(mag=2.6, updated=2)])) == [("opened", "rule", ("Felt",))]
    moved = first._replace(mag=2.8, time=first.time - 5 * SECOND, latitude=0.02, updated=3)
    assert said(monitor.feed([moved])) == [("updated", "revised", ())]
    assert said(monitor.feed([event(1, 2.7)])) == [("updated", "rule", ("Felt",))]
    (correction,) = monitor.feed([first._replace(updated=4)])
    properties = correction.to_feature()["properties"]
    assert (correction.reason, correction.taken_back.notified_at) == ("corrected", first.time)
    assert (properties["rules_taken_back"], properties["takes_back_partly"]) == (["Felt"], False)
    assert news(correction).startswith("the M2.6 event of 29 Oct 1970 20:30 UTC was withdrawn or revised")
    (retraction,) = monitor.feed([Withdrawal("at 1", 5)])
    assert retraction.status == "retracted"
    assert news(retraction).endswith('no longer trips the rule "Felt".')
    assert said(monitor.feed([first._replace(mag=2.6, updated=6)])) == [("opened", "rule", ("Felt",))]


@pytest.mark.parametrize(
    ("limit", "before", "after"),
    [("max_depth = 3", {"depth": 3.1}, {"depth": 3.0}), ('types = ["tremor"]', {}, {"type": "Tremor"})],
)
def test_a_revision_of_depth_or_type_alone_counts(model, write, event, limit, before, after):
    monitor = Monitor(model, rules=write(f'[[rule]]\nname = "R"\n{limit}'))
    assert monitor.feed([event(0, **before)]) == []
    assert said(monitor.feed([event(0, updated=2, **after)])) == [("opened", "rule", ("R",))]
    assert said(monitor.feed([event(0, updated=3, **before)])) == [("retracted", "retracted", ())]


def test_the_rule_and_the_detector_give_one_message_and_each_is_taken_back_alone(model, write, event):
    monitor, shock = Monitor(model, rules=write(FELT)), event(0, 5.5)
    (alert,) = monitor.feed([shock])
    assert (alert.kind, alert.reason, alert.rules) == ("burst", "main_shock", ("Felt",))
    assert news(alert) == 'M5.5 shock, 29 Oct 1970 20:30 UTC. It also trips the rule "Felt".'
    (correction,) = monitor.feed([shock._replace(mag=2.6, updated=2)])
    assert (correction.alarm_id, correction.kind, correction.reason) == (alert.alarm_id, "rule", "corrected")
    assert (correction.taken_back.rules, correction.taken_back.is_partial) == ((), True)
    assert said(monitor.feed([shock._replace(mag=2.0, updated=3)])) == [("retracted", "retracted", ())]

    monitor = Monitor(model, rules=write(FELT))
    monitor.feed([shock])
    (correction,) = monitor.feed([shock._replace(latitude=10.1 / KM_PER_DEGREE, updated=2)])
    assert (correction.taken_back.rules, correction.taken_back.is_partial) == (("Felt",), True)
    assert correction.taken_back.shock is None


def test_an_event_that_turns_out_a_large_shock_is_news_of_the_detector(model, write, event):
    monitor = Monitor(model, rules=write(FELT))
    (by_rule,) = monitor.feed([event(0, 2.6)])
    opened, merged = monitor.feed([event(0, 5.5, updated=2)])
    assert said([opened, merged]) == [("opened", "main_shock", ()), ("merged", "merged", ())]
    assert (merged.alarm_id, merged.merged_into) == (by_rule.alarm_id, opened.alarm_id)


def test_rules_are_never_damped_among_aftershocks(model, write, event):
    events = named(sequence(event(0).time, 179.9, 0, 6.0, 200))
    alerts = replay(model, events, rules=write('[[rule]]\nname = "M2"\nmin_mag = 2'))
    times = [one.time for one in events if one.mag >= 2]
    assert [one.time for one in alerts if one.rules] == times
    assert len(times) > 10 > sum(one.notify for one in replay(model, events))


def test_a_count_trips_again_only_after_it_has_fallen_below_half(model, write, scattered):
    # The count never falls below 2 until hour 62, and an event of 24 hours ago no longer counts.
    events = scattered(0, 1, 2, 24, 24.5, 37, 38, 39, 40, 100, 101, 102, 103)
    alerts = replay(model, events, rules=write(COUNT))
    first, second = (one for one in alerts if one.notify)
    assert [first.time, second.time] == [events[4].time, events[12].time]
    assert news(first) == '4 events in the 24 hours to 30 Oct 1970 21:00 UTC trip the rule "Four".'
    assert (first.observed, first.change_time, first.statistic, first.threshold) == (4, events[1].time, 4, 4)
    ended = histories(alerts)[first.alarm_id][-1]
    assert (ended.reason, ended.time) == ("ended", events[7].time + DAY)


def test_a_count_goes_to_the_alarm_that_has_most_of_its_events(model, write, event):
    events = [event(0, 5.5), event(1), event(2), event(3, km=30)]
    shock, count = (one for one in replay(model, events, rules=write(COUNT)) if one.notify)
    assert (count.alarm_id, count.rules, count.notified_at) == (shock.alarm_id, ("Four",), events[3].time)
    assert (count.time, count.observed) == (events[3].time, 3)


def test_the_alert_of_a_count_over_the_whole_globe_stays_small(model, event):
    events = [
        event(k / 100, latitude=k * 0.618 % 1 * 178 - 89, longitude=k * 0.414 % 1 * 360 - 180)
        for k in range(300)
    ]
    x, y = columns(events)["x"], columns(events)["y"]
    region = around(model.grid, x, y, None)
    assert region.is_valid
    assert shapely.intersects_xy(region, x, y).all()
    assert len(shapely.to_geojson(region)) < 200_000


def test_late_and_withdrawn_events_move_a_count_without_telling_it_twice(model, write, scattered):
    monitor = Monitor(model, rules=write(COUNT))
    assert sum(one.notify for one in monitor.feed(scattered(1, 2, 3, 9))) == 1
    for message in (*scattered(0), Withdrawal("at 1")):
        assert said(monitor.feed([message])) == [("updated", "revised", ())]
    (retraction,) = monitor.feed([Withdrawal("at 2")])
    assert 'revised events no longer trip the rule "Four"' in retraction.summary
    assert said(monitor.feed(scattered(10))) == [("opened", "rule", ("Four",))]


def test_other_rules_tell_no_old_news_and_take_back_nothing(model, write, event, scattered):
    monitor = Monitor(model, rules=write(FELT))
    assert sum(one.notify for one in monitor.feed([event(0, 2.6), event(2, 2.2), *scattered(3)])) == 1
    other = FELT.replace("Felt", "Small").replace("2.5", "2.1") + COUNT
    monitor = Monitor.restore(model, monitor.snapshot(), rules=write(other))
    assert monitor.feed([event(0, 2.6, depth=3.0, updated=2)])[0].reason == "revised"
    monitor = Monitor.restore(model, monitor.snapshot())
    assert [set(one.rules) for one in monitor.feed([event(4, 2.2)]) if one.notify] == [{"Small", "Four"}]
    assert [one.rules for one in monitor.feed([event(1, 2.5)]) if one.rules] == [("Felt",)]


def test_an_event_with_a_wrong_year_does_not_put_off_new_rules(model, write, event, scattered):
    monitor = Monitor(model)
    monitor.feed([*scattered(0, 10, 20), event(24 * 3650, 2.9)])
    monitor = Monitor.restore(model, monitor.snapshot(), rules=write(FELT))
    assert [one.time for one in monitor.feed([event(30, 2.6)]) if one.notify] == [event(30).time]


def test_a_refitted_model_keeps_the_rules_their_counts_and_their_alarms(model, write, event, scattered):
    monitor, before = Monitor(model, rules=write(FELT + COUNT)), [event(0, 2.6), *scattered(1, 2)]
    (told,) = monitor.feed(before)
    reference = simulate.hawkes(6, 300, bbox=BOX, branching=0.3, seed=1) + before[:2]
    refitted = fit(reference, delta="5km", arl="15d", tile="25km", min_mag=1.0)

    def reports(*events):
        rows = rows_by_tile(refitted, events)
        return [Report(tile, events[0].time, refitted.scan(tile, True).advance(rows[tile])) for tile in rows]

    ledger = Ledger.inherit(refitted, monitor._ledger.snapshot(), reports(before[2]), BEGINNING + 1)
    (alert,) = ledger.fold(reports(event(3, 2.7)), before[2].time, BEGINNING + 1)
    assert (alert.alarm_id, alert.revision, alert.rules) == (told.alarm_id, 2, ("Felt", "Four"))


def test_a_notification_has_its_own_severity_and_other_alerts_the_alarms_highest(model, write, event):
    monitor = Monitor(model, rules=write('[[rule]]\nname = "Any"\nmin_mag = 1\nseverity = "info"'))
    alerts = monitor.feed([event(0, 6.0), event(1)]) + monitor.advance(event(24 * 90).time)
    assert [(one.reason, one.severity) for one in alerts] == [
        ("main_shock", "critical"),
        ("rule", "info"),
        ("ended", "critical"),
    ]


@pytest.fixture
def lesser(model):
    """The magnitude of a shock that only just notifies. One that is 0.9 larger is critical."""
    return round(Monitor(model)._ledger.sensitivity().magnitude + 0.1, 2)


def notified(alerts):
    return [(one.severity, one.shock[1]) for one in alerts if one.notify and one.reason == "main_shock"]


def test_a_shock_that_is_revised_up_to_critical_notifies_again_and_only_once(model, event, lesser):
    monitor, larger = Monitor(model), lesser + 0.9
    assert notified(monitor.feed([event(0, lesser)])) == [("warning", lesser)]
    assert notified(monitor.feed([event(0, lesser + 0.05, updated=2)])) == []
    monitor = Monitor.restore(model, monitor.snapshot())
    assert notified(monitor.feed([event(0, larger, updated=3)])) == [("critical", larger)]
    for updated, mag in enumerate((lesser, larger, larger + 0.3), 4):
        assert said(monitor.feed([event(0, mag, updated=updated)])) == [("updated", "revised", ())]


def test_a_late_critical_shock_is_not_passed_over_for_a_later_warning(model, event, lesser):
    monitor, larger = Monitor(model), lesser + 0.9
    assert notified(monitor.feed([event(1, lesser)])) == [("warning", lesser)]
    assert notified(monitor.feed([event(0, larger)])) == [("critical", larger)]


def test_a_foreshock_that_is_revised_up_to_critical_is_no_news_after_its_main_shock(model, event, lesser):
    monitor = Monitor(model)
    assert notified(monitor.feed([event(0, lesser), event(1, 7.0)])) == [("warning", lesser), ("critical", 7)]
    assert notified(monitor.feed([event(0, lesser + 0.9, updated=2)])) == []


def test_a_slow_change_can_wait_and_a_rare_shock_cannot(model, event):
    def first(events):
        return next(one for one in replay(model, named(events)) if one.notify).severity

    def small(events):
        return [one._replace(mag=1.2) for one in events]

    assert first(small(swarm(event(0).time, 179.9, 0, rate=0.5, days=120))) == "info"
    assert first(small(swarm(event(0).time, 179.9, 0, rate=60))) == "warning"
    least = Monitor(model)._ledger.sensitivity().magnitude
    assert [first([event(0, mag)]) for mag in (least + 0.1, 5.6)] == ["warning", "critical"]
