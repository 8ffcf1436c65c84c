"""An alert's summary: what each reason says, in which zone, and how exactly."""

# ruff: noqa: E501

from dataclasses import replace

import pytest

from detector.alarms.alert import Alert
from detector.alarms.present import Present
from detector.alarms.wording import Wording, moment, sensitivity
from detector.events import Plane
from detector.scanning.sensitivity import Sensitivity
from detector.units import DAY, HOUR
from tests.page.scene import DATELINE, boxes
from tests.page.tools import ALERT

ONSET = moment("2019-07-04T17:00Z")
FIRST = Alert(
    *("stscore", "a", 1, "opened", ONSET + 3 * HOUR, ONSET + 3 * HOUR, ONSET, "burst", 30.0, 20.0, 400.0),
    *(14, 0.004, 42.0, 6.4, boxes((-117.6, 35.67, -117.5, 35.77))),
    timezone="America/Los_Angeles",
)
LATER = replace(
    FIRST,
    **{"revision": 9, "status": "updated", "time": ONSET + 30 * DAY, "observed": 3000, "expected": 1.2},
    **{"recent_observed": 40, "recent_expected": 2.2, "recent_max_mag": 5.9},
    recent_since=ONSET + 30 * DAY - 5 * HOUR,
)
WHOLE = "3,000 events in 30 days where 1 is usual, up to M6.4."
NEWS = [
    (FIRST, "new activity since 4 Jul 2019 10:00 PDT, 14 events in 3 hours where almost none are usual, up to M6.4."),
    (replace(FIRST, kind="clustering", expected=9), "events closer together than usual since 4 Jul 2019 10:00 PDT, 14 events in 3 hours where 9 are usual, up to M6.4."),
    (replace(FIRST, reason="main_shock", observed=1, shock=(FIRST.time, 6.4)), "M6.4 shock, 4 Jul 2019 13:00 PDT."),
    (replace(FIRST, reason="main_shock", shock=(FIRST.time - HOUR // 2, 6.4)), "M6.4 shock, 4 Jul 2019 12:30 PDT; 14 events in 3 hours where almost none are usual."),
    (replace(LATER, reason="main_shock", shock=(LATER.time, 6.4)), "M6.4 shock, 3 Aug 2019 10:00 PDT; the largest of 3,000 events since 4 Jul 2019."),
    (replace(LATER, reason="main_shock", shock=(LATER.time, 5.9)), "M5.9 shock, 3 Aug 2019 10:00 PDT; one of 3,000 events since 4 Jul 2019, up to M6.4."),
    (replace(LATER, reason="main_shock", shock=(LATER.time, 6.38)), "M6.4 shock, 3 Aug 2019 10:00 PDT; one of the largest of 3,000 events since 4 Jul 2019."),
    (replace(LATER, reason="surge"), "surge since 3 Aug 2019 05:00 PDT, 40 events in 5 hours where 2 were expected, up to M5.9."),
    (replace(LATER, reason="corrected", shock=(LATER.time, 6.8)), "the M6.8 shock of 3 Aug 2019 10:00 PDT was withdrawn, downgraded or moved. The alarm stays, with 3,000 events, up to M6.4."),
    (replace(LATER, reason="ended", observed=1), "back to normal after the M6.4 shock of 4 Jul 2019."),
    (replace(LATER, reason="grown"), f"now {WHOLE}"),
    (replace(LATER, reason="revised"), f"revised to {WHOLE}"),
    (replace(LATER, status="closed", reason="ended"), f"back to normal after {WHOLE}"),
    (replace(LATER, status="closed", reason="settled"), "the activity since 4 Jul 2019 has lasted, and now counts as normal."),
    (replace(LATER, status="merged", reason="merged", merged_into="b"), "this alarm goes on as part of alarm b."),
    (replace(LATER, status="retracted", reason="retracted"), "retracted, as revised events no longer support the alarm that began 4 Jul 2019."),
]  # fmt: skip


@pytest.mark.parametrize(("alert", "news"), NEWS)
def test_each_reason_has_its_sentence(alert, news):
    assert alert.summary == f"15 km NE of Ridgecrest, California: {news}"
    assert len(alert.summary) <= 160
    ALERT.validate(alert.to_feature())


def test_a_closed_alarm_is_as_long_as_its_events():
    closed = replace(
        FIRST, status="closed", reason="ended", time=ONSET + 21 * DAY, expected=0.4, max_mag=None
    )
    closed = replace(closed, last_event_at=ONSET + HOUR // 60)
    assert closed.summary.endswith(
        ": back to normal after 14 events in 1 minute where almost none are usual."
    )


@pytest.mark.parametrize(("is_bound", "words"), [(False, "seen"), (True, "rarer than")])
def test_a_recurrence_that_was_cut_off_is_no_estimate(is_bound, words):
    properties = replace(FIRST, recurrence_is_bound=is_bound).to_feature()["properties"]
    assert Wording().sentence(properties).endswith(f"; {words} once in 13 months of normal activity.")


def test_an_update_says_what_is_happening_now():
    now = Present("rising", 12, 8, 240, 110, 4.9, 9.4, 12.2, 50.0, -3.1, 5.2)._asdict()
    alert, moved = replace(LATER, reason="grown", **now), "moved 12 km NE and 3 km shallower in 5 days."
    assert alert.summary.endswith(
        f"{WHOLE} 240 in the last day (110 the day before), up to M4.9; rising; {moved}"
    )
    young = replace(alert, change_time=alert.time - DAY, trend=None, moved_days=None)
    assert young.summary.endswith("up to M6.4. 12 in the last hour (8 the hour before).")
    assert Wording().now(alert.to_feature()["properties"]) == (
        "In the last hour 12 events, after 8 in the one before. "
        "In the last day 240 events, up to M4.9, after 110 in the one before. "
        f"From day to day, activity is rising. It is about 9 km deep. It has {moved}"
    )
    assert Wording().now(LATER.to_feature()["properties"]) is None
    ALERT.validate(alert.to_feature())


@pytest.mark.parametrize("midnight", ["2020-05-28T00:00Z", "2020-05-28T00:00-05:00"])
def test_a_date_is_a_whole_day_and_no_magnitude_is_made_up(midnight):
    times = dict.fromkeys(("time", "detected_at", "change_time"), moment(midnight))
    alert = replace(FIRST, **times, interval_days=1, max_mag=None, expected=0.3, timezone="America/Chicago")
    assert alert.summary.endswith(": new activity on 28 May 2020, 14 events where 0.3 are usual.")
    later = replace(alert, time=alert.time + DAY)
    assert later.summary.endswith(
        ": new activity since 28 May 2020, 14 events in 2 days where 0.3 are usual."
    )


def test_months_and_years_are_named_and_counted_as_such():
    times = dict.fromkeys(("time", "detected_at", "change_time"), moment("2020-01-01T00:00Z"))
    alert = replace(FIRST, **times, interval_days=30.4, max_mag=None, expected=3)
    assert alert.summary.endswith(": new activity in Jan 2020, 14 events where 3 are usual.")
    later = replace(alert, time=moment("2020-02-01T00:00Z"))
    assert later.summary.endswith(": new activity since Jan 2020, 14 events in 2 months where 3 are usual.")
    years = replace(alert, interval_days=365.25, change_time=moment("2019-01-01T00:00Z"))
    assert years.summary.endswith(": new activity since 2019, 14 events in 2 years where 3 are usual.")


def test_news_is_told_where_it_is_while_the_alarm_keeps_its_point():
    surge = replace(LATER, reason="surge", place=(-117.671, 35.622), news_place=(-117.986, 35.126))
    assert surge.summary.startswith("California City, California: surge")
    assert surge.to_feature()["properties"]["latitude"] == 35.622
    assert replace(surge, reason="grown", notify=False).summary.startswith("Ridgecrest, California: now")


def test_the_place_is_the_given_point_or_else_the_middle():
    assert replace(FIRST, place=(-117.671, 35.622)).summary.startswith("Ridgecrest, California: ")
    regional = replace(FIRST, kind="regional").summary
    assert regional.startswith("Wide area around Ridgecrest, California: a general rise since ")
    across = replace(FIRST, region=DATELINE).to_feature()["properties"]
    assert (across["longitude"], across["latitude"]) == (-180, -16.875)
    planar = replace(FIRST, region=boxes((400, 10, 407, 16)), plane=Plane(1, HOUR), change_time=HOUR)
    assert planar.summary.startswith("Around x = 403.5, y = 13: new activity since t = 1, ")


def test_an_alert_without_a_reason_notifies_only_when_it_opens():
    assert (FIRST.notify, FIRST.reason, FIRST.notified_at) == (True, "new", FIRST.detected_at)
    closed = replace(FIRST, status="closed", reason="", notify=False)
    assert (closed.notify, closed.reason) == (False, "ended")


@pytest.mark.parametrize(
    ("figures", "interval", "days", "words"),
    [
        ((4.6, 25, 2.0), 0, 2, "a shock of M4.6, or about 25 events in two days in a quiet place"),
        ((0.0, None, 2.0), 0, 2, "a shock of M0.0"),
        ((None, 8, 0.25), 0, 0.25, "about 8 events in 6 hours in a quiet place"),
        ((None, 8, 2.0), 1, 2, "about 8 events in two days in a quiet place"),
        ((None, 8, 12.0), 7, 14, "about 8 events in 14 days in a quiet place"),
        ((None, 8, 52.2), 365.25 / 12, 365.25 / 6, "about 8 events in two months in a quiet place"),
        ((None, 8, 626.1), 365.25, 730.5, "about 8 events in two years in a quiet place"),
        ((None, None, 2.0), 0, 2, None),
    ],
)
def test_what_it_takes_to_notify(figures, interval, days, words):
    expected = {"magnitude": figures[0], "events": figures[1], "days": days, "words": words}
    assert sensitivity(Sensitivity(*figures), interval) == expected
