"""The daily digest, read from both kinds of database, and the times at which it is due."""

import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from deploy.local.servers import free_ports
from detector.alarms.alert import TakenBack
from detector.alarms.wording import moment
from detector.units import DAY, HOUR, SECOND, to_datetime
from stream_app import store
from stream_app.exports import attention
from stream_app.notify.digest import MOST_CHARACTERS, MOST_OF_ONE_ALARM, write_digest
from stream_app.notify.digest_times import COMMIT_LAG, DigestPeriod, latest_hour, period_due
from stream_app.store import alerts as stored_alerts
from stream_app.store import tables
from stream_app.store.writes import now
from tests.page import scene

END = scene.CLOCK
TODAY = DigestPeriod(END - DAY, END)
PAGE = "https://monitor.example.org/"
QUIET_PLACE = scene.boxes((-116.0, 33.0, -115.9, 33.1))


def alarm(name, *steps, onset=END - 20 * HOUR, **fields):
    """Each step is a status and fields of its own, an hour after the last."""
    steps = [(status, hours, QUIET_PLACE, own) for hours, (status, own) in enumerate(steps, 1)]
    found = scene.history(name, onset, *steps, events=[], **fields)
    for one in found:
        one["properties"]["summary"] = f"Here: {one['id']}."
    return found


@pytest.fixture
def fill(monkeypatch, tmp_path):
    """Stores alerts as at their own times, unless `stored_at` is given."""

    def store_all(alerts, url=f"sqlite:///{tmp_path / 'digest.db'}", stored_at=None, **columns):
        engine = scene.fill(url, [], horizon_ms=10**13, **columns)
        with engine.begin() as connection:
            for one in alerts:
                time = stored_at or moment(one["properties"]["time"])
                monkeypatch.setattr(stored_alerts, "now", lambda time=time: time)
                stored_alerts.store_alerts(connection, [one])
        return engine

    return store_all


def sections(digest):
    found = (part.splitlines() for part in digest.body.split("\n\n")[1:])
    return {heading: [line.removeprefix("- ") for line in lines] for heading, *lines in found}


def test_a_busy_day(fill, database_url):
    told_at = END - 19 * HOUR
    correction = {"reason": "corrected", "taken_back": TakenBack(told_at, None, None)}
    partial = correction | {"taken_back": TakenBack(told_at, None, None, ("Felt",), True)}
    alerts = [
        *alarm("slow", ("opened", {}), severity="info", max_mag=6.0),
        *alarm("small", ("opened", {}), ("merged", {}), max_mag=2.0),
        *alarm("larger", ("opened", {}), ("closed", {}), ("closed", {"reason": "revised"}), max_mag=3.0),
        *alarm("felt", ("opened", {"rules": ("Felt",)}), ("updated", partial), severity="critical"),
        *alarm("wrong", ("opened", {}), ("updated", correction), severity="critical", max_mag=7.0),
        *alarm("gone", ("opened", {}), ("retracted", {}), max_mag=5.0),
        *alarm("old", ("opened", {}), ("closed", {}), onset=END - 9 * DAY),
    ]
    engine = fill(alerts, database_url)
    with engine.begin() as connection:
        for name in ("slow", "wrong", "felt"):
            attention.acknowledge(connection, "stscore", name, None)
    digest = write_digest(engine, "stscore", TODAY, page_url=PAGE)
    found = sections(digest)
    assert digest.title == (
        "[stscore] Daily digest: 6 notifications, 3 taken back, 3 open alarms, 1 not acknowledged"
    )
    assert found.pop("Notified (6)") == [
        "[critical, partly taken back] Here: felt:1.",
        "[warning] Here: larger:1.",
        "[warning] Here: small:1.",
        "[info] Here: slow:1.",
        "[critical, taken back] Here: wrong:1.",
        "[warning, taken back] Here: gone:1.",
    ]
    assert sorted(found.pop("Taken back (3)")) == ["Here: felt:2.", "Here: gone:2.", "Here: wrong:2."]
    assert found.pop("Not acknowledged (1)") == ["[warning] Here: New alarm, 7 Jul 2019 (alarm larger)."]
    closed, merged = found.pop("Ended (2)")
    assert closed == "Here: larger:2."
    assert merged.endswith(f": 1 alarm merged into alarm {scene.OPEN}.")
    assert list(found) == ["Open (3)", PAGE]
    assert digest[2:] == (True, True)
    engine.dispose()


def test_an_open_alarm_is_counted_up_to_now(fill):
    digest = write_digest(fill(scene.ALERTS), "stscore", TODAY, timezone="America/Los_Angeles")
    days = [scene.within(scene.GROWING[-1], END - back * DAY + 1, END - (back - 1) * DAY) for back in (1, 2)]
    whole = scene.within(scene.GROWING[-1], scene.ONSET, END)
    area = [event.mag for event in scene.EVENTS if END - DAY < event.time <= END]
    assert sections(digest)["Open (1)"][0].partition(": ")[2] == (
        f"{len(whole)} events since 4 Jul 2019, up to M{max(one.mag for one in whole):.1f}. "
        f"{len(days[0])} in the last day, up to M{max(one.mag for one in days[0]):.1f}; "
        f"{len(days[1])} the day before."
    )
    assert digest.body.splitlines()[:2] == [
        "Monitor stscore, from 7 Jul 2019 05:00 PDT to 8 Jul 2019 05:00 PDT.",
        "The monitor is watching. Events are being watched. "
        f"The whole area had {len(area)} events in this time, up to M{max(area):.1f}.",
    ]


def test_late_news_is_in_the_digest_of_the_day_on_which_it_was_stored_and_in_no_other(fill):
    stored_at = now()
    engine = fill(scene.ALERTS, stored_at=stored_at)
    before, after = (
        write_digest(engine, "stscore", DigestPeriod(start, start + DAY))
        for start in (stored_at - DAY, stored_at)
    )
    assert "nothing notified" in before.title
    assert "4 notifications" in after.title
    assert "in the last day" in sections(after)["Open as of 8 Jul 2019 12:00 UTC (1)"][0]


def test_zones_keep_the_alarms_that_are_or_have_notified_in_them(fill):
    alerts = [
        *alarm("in", ("opened", {"zones": ("city", "caldera")}), ("closed", {})),
        *alarm("out", ("opened", {}), ("updated", {}), zones=("coast",)),
        *alarm("nowhere", ("opened", {}), ("retracted", {})),
    ]
    digest = write_digest(fill(alerts), "stscore", TODAY, zones=["caldera"])
    assert (
        digest.title
        == "[stscore] Daily digest for caldera: 1 notification, no open alarm, 1 not acknowledged"
    )
    assert sections(digest)["Ended (1)"] == ["Here: in:2."]


def test_an_alert_with_only_the_first_releases_properties_is_told(fill):
    engine = fill(alarm("early", ("opened", {})))
    names = tables.alarms.columns.keys()
    blank = dict.fromkeys(names[names.index("notify") :])
    with engine.begin() as connection:
        for table in (tables.alarms, tables.alarm_revisions):
            connection.execute(table.update().values(blank))
    found = sections(write_digest(engine, "stscore", TODAY))
    assert found["Open (1)"] == ["Alarm early: 0 events since 7 Jul 2019."]


def test_a_long_digest_keeps_its_counts_its_gravest_news_and_its_link(fill):
    engine = fill([one for at in range(40) for one in alarm(f"a{at}", ("opened", {}), max_mag=at / 10)])
    for most in (MOST_CHARACTERS, 1000, 160):
        digest = write_digest(engine, "stscore", TODAY, page_url=PAGE, most_characters=most)
        assert len(digest.body) <= most
        assert digest.body.endswith(PAGE)
        assert "40 notifications, 40 open alarms" in digest.title
        if most > 160:
            first, *others, rest = sections(digest)["Notified (40)"]
            assert (first, rest) == ("[warning] Here: a39:1.", f"and {39 - len(others)} more")


def test_one_crisis_does_not_crowd_out_news_elsewhere(fill):
    surges = [("updated", {"notify": True, "reason": "surge"})] * 12
    crisis = alarm("crisis", ("opened", {}), *surges, severity="critical")
    digest = write_digest(fill([*crisis, *alarm("other", ("opened", {}))]), "stscore", TODAY)
    assert sections(digest)["Notified (14)"][MOST_OF_ONE_ALARM] == "[warning] Here: other:1."


def test_a_calm_day_has_a_digest_and_a_stopped_monitor_is_named_first(fill):
    digest = write_digest(fill([], heartbeat=now() - HOUR), "stscore", TODAY)
    assert digest.title == "[stscore] Daily digest: the monitor is stopped, nothing notified, no open alarm"
    assert "No worker has read the feed" in digest.body
    assert digest[2:] == (False, True)


def test_a_database_that_cannot_be_read_gives_a_digest_that_says_so(fill):
    away = store.connect(f"postgresql://duty:hunter2@127.0.0.1:{free_ports(1)[0]}/alarms")
    for engine, cause in (
        (away, "Connection refused"),
        (None, "no database"),
        (fill([]), "No worker has run"),
    ):
        digest = write_digest(engine, "etna", TODAY)
        assert digest.title == "[etna] Daily digest: the monitor's state is unknown"
        assert cause in digest.body
        assert "hunter2" not in digest.body
        assert digest[2:] == (False, False)


@pytest.mark.parametrize(
    ("zone", "start", "at", "clocks"),
    [
        ("Europe/Rome", "2024-03-29", "02:30", ["30 02:30 CET", "31 03:30 CEST", "01 02:30 CEST"]),
        ("Europe/Rome", "2024-10-25", "02:30", ["26 02:30 CEST", "27 02:30 CEST", "28 02:30 CET"]),
        ("Europe/Rome", "2024-10-25", "07:00", ["26 07:00 CEST", "27 07:00 CET", "28 07:00 CET"]),
        ("America/Santiago", "2024-09-06", "00:00", ["07 00:00 -04", "08 01:00 -03", "09 00:00 -03"]),
        ("Pacific/Kiritimati", "2024-01-01", "23:45", ["02 23:45 +14", "03 23:45 +14", "04 23:45 +14"]),
    ],
)
def test_one_digest_is_due_each_local_day_and_their_periods_join(zone, start, at, clocks):
    at, first, periods = datetime.time.fromisoformat(at), moment(f"{start}T12:00Z"), []
    last_end = latest_hour(first, at, zone)
    for time in range(first + COMMIT_LAG, first + 3 * DAY, 15 * 60 * SECOND):
        if period := period_due(last_end, time, at, zone):
            periods.append(period)
            last_end = period.end
    assert [f"{to_datetime(one.end).astimezone(ZoneInfo(zone)):%d %H:%M %Z}" for one in periods] == clocks
    assert all(one.end == following.start for one, following in pairwise(periods))


def test_downtime_gives_one_digest_and_a_wrong_clock_does_not_silence_them():
    at, seven = datetime.time(7), moment("2024-05-01T07:00Z")
    back = seven + 3 * DAY + 5 * HOUR
    assert period_due(seven, seven + DAY + COMMIT_LAG - 1, at, "UTC") is None
    assert period_due(seven, back, at, "UTC") == (seven, back - COMMIT_LAG)
    assert period_due(back - COMMIT_LAG, back + HOUR, at, "UTC") is None
    assert period_due(seven + 365 * DAY, back, at, "UTC") == (seven + 2 * DAY, back - COMMIT_LAG)
