"""The alarm life cycle, on findings that are written by hand or drawn at random."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report
from detector.geometry.projection import KM_PER_DEGREE
from detector.scanning.findings import Finding
from detector.units import BEGINNING, DAY
from tests.engine.streams import histories, standing, statuses


def strip(west, east):
    """In kilometres along the equator. δ is 5."""
    return shapely.MultiPolygon([shapely.box(west / KM_PER_DEGREE, 0, east / KM_PER_DEGREE, 0.05)])


def finding(day, west=0, east=10, tile=1, episode=1, until=10, **fields):
    usual = {"kind": "burst", "statistic": 12.0, "threshold": 10.0, "recurrence_days": 100.0}
    usual |= {
        "change_time": 0,
        "observed": 10,
        "observed_own": 10,
        "max_mag": None,
        "opened": 0,
        "region": strip(west, east),
    }
    return Finding(tile=tile, episode=episode, time=int(day * DAY), until=int(until * DAY), **usual | fields)


def tell(ledger, *findings, clock=0, since=None, tiles=()):
    reports = []
    for tile in sorted({*tiles, *(one.tile for one in findings)}):
        own = [one for one in findings if one.tile == tile]
        reports.append(Report(tile, own[0].time if since is None else since * DAY, own))
    return ledger.fold(reports, int(clock * DAY), BEGINNING)


@pytest.fixture
def ledger(model):
    return Ledger(model)


def test_an_alarm_opens_is_updated_when_it_matters_and_closes(ledger):
    assert statuses(tell(ledger, finding(1))) == ["opened"]
    assert not tell(ledger, finding(2, observed=11, statistic=20.0, until=12))
    for day, news in enumerate([{"observed": 15}, {"max_mag": 3.0}, {"kind": "swarm"}, {"east": 11}], 3):
        assert statuses(tell(ledger, finding(day, until=12, **news))) == ["updated"]
    assert not tell(ledger, clock=12)
    (closed,) = tell(ledger, clock=40)
    assert (closed.status, closed.time, closed.detected_at) == ("closed", 12 * DAY, DAY)
    assert (closed.reason, closed.notify) == ("ended", False)
    assert ledger.alarms() == []
    assert statuses(tell(ledger, finding(41, episode=2, until=50), clock=41)) == ["opened"]


def test_two_tiles_at_one_moment_make_one_alarm(ledger):
    one = finding(1, 0, 10, observed=12, observed_own=8, max_mag=2.0)
    other = finding(
        1, 6, 16, tile=2, observed=11, observed_own=7, change_time=-DAY, kind="sustained", threshold=5.0
    )
    (alert,) = tell(ledger, one, other)
    assert alert.region.equals(strip(0, 16))
    assert (alert.observed, alert.change_time, alert.kind, alert.max_mag) == (15, -DAY, "burst", 2.0)
    assert (alert.statistic, alert.threshold, alert.notify) == (12.0, 5.0, True)


def test_equal_alarms_that_meet_merge_into_the_older(ledger):
    older, younger = tell(ledger, finding(1, 30, 40, tile=2), finding(2, 0, 10))
    heir, merged = tell(ledger, finding(3, 0, 27))
    assert (heir.alarm_id, heir.status, heir.detected_at) == (older.alarm_id, "updated", DAY)
    assert (merged.alarm_id, merged.status, merged.merged_into) == (
        younger.alarm_id,
        "merged",
        older.alarm_id,
    )

    undone = tell(ledger, since=3, tiles=[1])
    assert [(alert.alarm_id, alert.status, alert.region) for alert in undone] == [
        (older.alarm_id, "updated", older.region),
        (younger.alarm_id, "updated", younger.region),
    ]


def test_alarms_that_opened_weeks_apart_do_not_merge(ledger):
    tell(ledger, finding(1, until=50), finding(20, 30, 40, tile=2, until=50))
    assert statuses(tell(ledger, finding(21, 5, 40, tile=2, until=50), clock=21)) == ["updated"]
    assert len(ledger.alarms()) == 2


def surge(day, reason="surge", mag=3.0, **fields):
    time = int(day * DAY)
    return finding(day, until=50, noticed=time, surging=time, reason=reason, shock=(time, mag), **fields)


def told(alerts):
    return [(alert.status, alert.reason) for alert in alerts if alert.notify]


def test_a_surge_beside_a_calm_alarm_is_a_new_one_and_beside_a_surging_one_is_no_news(ledger):
    tell(ledger, finding(1, until=50))
    assert told(tell(ledger, surge(20, west=8, east=20, episode=2))) == [("opened", "new")]
    assert told(tell(ledger, surge(23, west=28, east=40, tile=2))) == []
    assert len(ledger.alarms()) == 2


def test_one_shock_that_two_tiles_see_notifies_once(ledger):
    tell(ledger, surge(1), surge(1, tile=2))
    shock = {"reason": "main_shock", "mag": 6.0, "major": True}
    assert told(tell(ledger, surge(1.5, **shock), surge(1.5, tile=2, **shock))) == [("updated", "main_shock")]
    assert told(tell(ledger, surge(4, tile=2, **shock | {"mag": 5.0}))) == []


def test_what_an_alarm_told_is_not_told_again_by_the_one_that_takes_its_place(ledger):
    tell(ledger, finding(1, until=50), surge(20, episode=2))
    alerts = tell(ledger, surge(20.01), since=19, clock=21)
    assert sorted(statuses(alerts)) == ["merged", "updated"]
    assert told(alerts) == []


def test_an_alarm_that_one_rewind_absorbs_and_the_next_restores_is_not_announced_again(ledger):
    _, second = tell(ledger, finding(1), finding(2, 30, 40, episode=2))
    assert statuses(tell(ledger, finding(2, 0, 40), since=2)) == ["updated", "merged"]
    ledger = Ledger.restore(ledger.model, ledger.snapshot())
    alerts = tell(ledger, finding(2.1, 30, 40, episode=2), since=2)
    assert told(alerts) == []
    assert (second.alarm_id, "updated") in [(alert.alarm_id, alert.status) for alert in alerts]


def test_a_later_change_does_not_take_the_id_of_an_absorbed_alarm(ledger):
    tell(ledger, finding(1), finding(2, 30, 40, episode=2))
    tell(ledger, finding(2, 0, 40), since=2)
    assert told(tell(ledger, finding(3), finding(6, 30, 40, episode=2))) == [("opened", "new")]


def test_a_surge_that_a_rewind_moves_to_the_neighbouring_alarm_is_not_told_again(ledger):
    tell(ledger, finding(1, until=50), finding(12, 30, 40, tile=2, until=50))
    tell(ledger, finding(13, 12, 40, tile=2, until=50))
    assert told(tell(ledger, surge(20))) == [("updated", "surge")]
    alerts = tell(ledger, surge(20.01, west=12, east=40, tile=2), since=19, tiles=[1])
    assert (statuses(alerts), told(alerts)) == (["updated", "updated"], [])


def test_a_shock_that_comes_after_its_aftershocks_have_opened_the_alarm_is_told_once(ledger):
    tell(ledger, finding(1.1, until=50, max_mag=2.5))
    for mag, expected in ((6.0, [("updated", "main_shock")]), (6.4, []), (5.5, []), (6.4, [])):
        ledger = Ledger.restore(ledger.model, ledger.snapshot())
        assert told(tell(ledger, surge(1, "main_shock", mag, max_mag=mag), since=1)) == expected


@pytest.mark.parametrize("earlier", [3.0, 7.1])
def test_a_withdrawn_shock_is_corrected_once_and_does_not_silence_a_real_one(ledger, earlier):
    tell(ledger, finding(1, until=50, max_mag=earlier))
    assert told(tell(ledger, surge(20, "main_shock", 6.8, major=True, max_mag=max(earlier, 6.8))))
    calm = {"until": 50, "max_mag": earlier, "recent_since": 13 * DAY, "recent_max_mag": 2.5}
    (corrected,) = tell(ledger, finding(20.1, observed=20, **calm), since=20)
    assert (corrected.reason, corrected.notify) == ("corrected", False)
    assert ": the M6.8 shock of 21 Jan 1970 00:00 UTC was withdrawn" in corrected.summary
    ledger = Ledger.restore(ledger.model, ledger.snapshot())
    assert ledger.alarms()[0].summary == corrected.summary
    assert [alert.reason for alert in tell(ledger, finding(20.2, observed=40, **calm))] == ["grown"]
    assert told(tell(ledger, surge(20.5, "main_shock", 6.0, major=True))) == [("updated", "main_shock")]


def test_a_shock_that_a_rewind_gives_to_the_neighbouring_alarm_is_not_corrected(ledger):
    tell(ledger, finding(1, until=50), finding(12, 30, 40, tile=2, until=50))
    tell(ledger, surge(20, "main_shock", 6.0, max_mag=6.0))
    moved = surge(20, "main_shock", 6.0, max_mag=6.0, west=30, east=40, tile=2)
    assert "corrected" not in {alert.reason for alert in tell(ledger, moved, since=19, tiles=[1])}


def test_an_alarm_is_named_after_its_largest_shock_and_its_news_after_where_that_is(ledger):
    def shock(day, mag, largest, point):
        fields = {"major": True, "max_mag": largest, "place": point, "news_place": point}
        return tell(ledger, surge(day, "main_shock", mag, **fields))[0]

    ridgecrest, south = (-117.671, 35.622), (-117.986, 35.126)
    alerts = shock(1, 6.4, 6.4, south), shock(2, 7.1, 7.1, ridgecrest), shock(30, 6.5, 7.1, south)
    assert [alert.place for alert in alerts] == [south, ridgecrest, ridgecrest]
    assert alerts[2].summary.startswith("California City, California: M6.5 shock")


def test_the_latest_stretch_stays_that_of_the_episode_which_notified(ledger):
    tell(ledger, finding(1, until=50))
    tell(ledger, surge(20, "main_shock", 7.1, recent_since=20 * DAY, recent_observed=1))
    beside = {"recent_since": int(20.01 * DAY), "recent_observed": 19}
    (alert,) = tell(ledger, finding(20.02, 8, 20, episode=2, until=50, **beside))
    assert (alert.recent_since, alert.recent_observed) == (20 * DAY, 20)


def test_a_change_of_the_whole_area_takes_in_no_local_alarm(ledger):
    alerts = tell(
        ledger,
        finding(1, -100, 100, tile=0, kind="regional"),
        finding(2),
        finding(3, -90, 90, tile=0, kind="regional"),
    )
    assert told(alerts) == [("opened", "new")] * 2
    assert len(ledger.alarms()) == 2


def test_an_alarm_that_settles_says_so_and_its_priority_fades(ledger):
    tell(ledger, surge(1, urgency=8.0))
    grown, closed = tell(ledger, finding(15, until=50, observed=30, settled=True), clock=60)
    assert (grown.priority, grown.reason, closed.priority, closed.reason) == (2.0, "grown", 0.0, "settled")


@pytest.mark.parametrize(("observed", "began"), [(8, 0), (400, -5 * DAY)])
def test_an_episode_that_joins_later_dates_the_alarm_only_if_it_is_large(ledger, observed, began):
    tell(ledger, finding(1, observed=500, observed_own=500))
    joining = finding(2, 12, 20, tile=2, observed=observed, observed_own=observed, change_time=-5 * DAY)
    assert [alert.change_time for alert in tell(ledger, joining)] == [began]


def test_findings_of_format_1_absorb_episodes_and_take_the_references_rates(ledger):
    tell(ledger, finding(1, opened=None), finding(2, 30, 40, episode=2, opened=None))
    heir, merged = tell(ledger, finding(3, 0, 40, observed=25, observed_own=25, absorbed=(2,), opened=None))
    assert (heir.observed, merged.status) == (25, "merged")
    assert heir.expected == pytest.approx(3 * ledger.model.usual_per_day(heir.region))


def test_an_episode_that_is_over_leaves_the_outline_after_a_month_and_stays_in_the_counts(ledger):
    tell(ledger, finding(1, until=3, recurrence_days=900.0), finding(2, 10, 20, tile=2, until=50))
    for day, west in ((5, 0), (40, 10)):
        (alert,) = tell(ledger, finding(day, 10, 20 + day, tile=2, until=50), clock=day)
        assert alert.region.equals(strip(west, 20 + day))
        assert (alert.status, alert.observed, alert.recurrence_days) == ("updated", 20, 900.0)


def test_a_survivor_keeps_its_id_when_its_opening_moves(ledger):
    (opened,) = tell(ledger, finding(2))
    (moved,) = tell(ledger, finding(1, 2, 12, episode=7), since=0)
    assert (moved.alarm_id, moved.status, moved.detected_at) == (opened.alarm_id, "updated", DAY)
    assert not tell(ledger, finding(1, 2, 12, episode=8), since=0)


def test_a_retraction_is_final(ledger):
    (opened,) = tell(ledger, finding(2))
    (retracted,) = tell(ledger, since=0, tiles=[1], clock=3)
    assert (retracted.alarm_id, retracted.status, retracted.time) == (opened.alarm_id, "retracted", 3 * DAY)
    (again,) = tell(ledger, finding(2), clock=3)
    assert again.status == "opened"
    assert again.alarm_id != opened.alarm_id


def test_an_id_does_not_pass_to_another_place(ledger):
    tell(ledger, finding(2))
    assert sorted(statuses(tell(ledger, finding(2, 50, 60), since=0))) == ["opened", "retracted"]


def test_a_late_finding_reopens_an_alarm_and_takes_in_its_successor(ledger):
    first, _, second = tell(ledger, finding(1, until=3), finding(4, episode=2, until=9), clock=5)
    reopened, merged = tell(ledger, finding(2, until=9), since=2, clock=5)
    assert (reopened.alarm_id, reopened.status) == (first.alarm_id, "updated")
    assert (merged.alarm_id, merged.status, merged.merged_into) == (second.alarm_id, "merged", first.alarm_id)


def test_a_finding_ahead_of_the_clock_closes_nothing(ledger):
    tell(ledger, finding(1))
    assert statuses(tell(ledger, finding(500, 50, 60, tile=2, until=510), clock=2)) == ["opened"]
    assert len(ledger.alarms()) == 2


def test_infinite_figures_survive_a_snapshot_and_are_published_as_null(ledger):
    (alert,) = tell(ledger, finding(1, recurrence_days=float("inf")))
    assert Ledger.restore(ledger.model, ledger.snapshot()).alarms() == [alert]
    assert alert.to_feature()["properties"]["recurrence_days"] is None


def test_a_change_that_a_new_model_finds_again_keeps_its_own_alarm_beside_a_fresh_one(ledger):
    found = finding(1, until=40), finding(20, 18, 28, tile=2, until=40, opened=20 * DAY)
    old, fresh = tell(ledger, *found, clock=21)
    heir = Ledger.inherit(ledger.model, ledger.snapshot())
    assert not any(alert.notify for alert in tell(heir, *found, clock=21))
    regions = {alarm.alarm_id: alarm.region.bounds for alarm in heir.alarms()}
    assert regions == {old.alarm_id: old.region.bounds, fresh.alarm_id: fresh.region.bounds}


def test_a_new_model_carries_on_the_open_alarms(ledger):
    alerts = tell(
        ledger, finding(1, -50, -40, tile=3, until=2), finding(2), finding(3, 50, 60, tile=2), clock=5
    )
    _, found_again, not_found = histories(alerts)
    refitted = replace(ledger.model, reference_start=ledger.model.reference_start - 1)
    heir = Ledger.inherit(refitted, ledger.snapshot())
    assert [alert.alarm_id for alert in heir.alarms()] == [found_again, not_found]

    alerts += tell(heir, finding(1.5, -50, -40, tile=9, until=3), finding(2.5, tile=8, until=20), clock=3)
    heir = Ledger.restore(refitted, heir.snapshot())
    alerts += tell(heir, finding(4, tile=8, until=20, observed=30, observed_own=30), clock=5)
    alerts += tell(heir, clock=30)
    last = {alarm_id: history[-1] for alarm_id, history in histories(alerts).items()}
    assert len(last) == 3
    assert (last[found_again].status, last[found_again].time, last[found_again].observed) == (
        "closed",
        20 * DAY,
        30,
    )
    assert (last[not_found].status, last[not_found].time) == ("closed", 10 * DAY)


def random_findings(rng, tile, earlier, since, stop):
    """A tile's findings from `since` on, which carry on from the `earlier` ones as a scan's would."""
    latest = {one.episode: one for one in earlier}
    absorbed = {episode for one in earlier for episode in one.absorbed}
    findings = []
    for day in range(since, stop):
        if rng.random() < 0.6:
            continue
        going = [one for one in latest.values() if one.until >= day * DAY and one.episode not in absorbed]
        west, until, gone = 15 * tile + rng.integers(20), day + rng.integers(1, 5), ()
        episode, began = len(latest) + 1, (day - 1) * DAY
        if going and rng.random() < 0.6:
            gone = tuple(one.episode for one in going[1:] if rng.random() < 0.3)
            began = min(one.change_time for one in going)
            episode, until = going[0].episode, max(until, *(one.until / DAY for one in going))
        counts = {"observed": int(rng.integers(10, 20)), "change_time": began, "absorbed": gone}
        if gone:
            counts["opened"] = None
        elif rng.random() < 0.3:
            counts |= {"noticed": day * DAY, "surging": day * DAY, "reason": "surge"}
        latest[episode] = finding(day, west, west + rng.integers(1, 12), tile, episode, until, **counts)
        absorbed |= set(gone)
        findings.append(latest[episode])
    return findings


# In 66 and 170 an alarm comes out of a merge after the id of its opening has passed to another.
@pytest.mark.parametrize("seed", [*range(25), 66, 170])
def test_after_any_rewinds_the_alarms_are_those_of_the_final_findings(model, seed):
    rng, ledger, alerts = np.random.default_rng(seed), Ledger(model), []
    final = {tile: [] for tile in range(4)}
    for today in range(8, 30):
        reports = []
        for tile in rng.choice(4, rng.integers(4), replace=False).tolist():
            since = today - int(rng.integers(6))
            kept = [one for one in final[tile] if one.time < since * DAY]
            reports.append(Report(tile, since * DAY, random_findings(rng, tile, kept, since, today + 1)))
            final[tile] = kept + reports[-1].findings
        alerts += ledger.fold(reports, today * DAY, (today - 5) * DAY)
        if today % 7 == 0:
            ledger = Ledger.restore(model, ledger.snapshot())
    expected = Ledger(model).fold([Report(tile, 0, found) for tile, found in final.items()], 29 * DAY, 0)
    assert standing(alerts) == standing(expected) != []
