"""Weeks are read as their first day, and never as months. The headings follow health departments' tables."""

import json
import random
from datetime import date, timedelta

import pytest

from detector import fit
from detector.catalogs.columns.keyed import read_lone
from detector.catalogs.values.weeks import week_start
from detector.errors import InputError
from detector.units import format_time

WEEKS = (1, 2, 9)
MONDAYS = ["2021-01-04", "2021-01-11", "2021-03-01"]
SUNDAYS = ["2021-01-03", "2021-01-10", "2021-02-28"]


def table(header, rows):
    return f"{header};lat;lon\n" + "".join(f"{row};41.8;-87.6\n" for row in rows)


def days(catalog):
    return [format_time(event.time).removesuffix("T00:00:00.000Z") for event in catalog.events]


@pytest.mark.parametrize(
    ("header", "spelling", "meant"),
    [
        *(
            ("week", spelling, MONDAYS)
            for spelling in (
                *("2021-W{:02}", "2021W{:02}", "2021-w{}", "2021 W{}", "W{:02}-2021", "Week {}, 2021"),
                *(
                    "2021{:02}",
                    "2021{:02}.0",
                    "2021-{:02}",
                    "2021/{}",
                    "2021_{:02}",
                    "{:02}/2021",
                    "2021.{:02}",
                ),
            )
        ),
        ("date", "2021-W{:02}", MONDAYS),
        ("time", "2021W{:02}", MONDAYS),
        ("anything", "2021-W{:02}", MONDAYS),
        ("year_week", "2021-{:02}", MONDAYS),
        ("YearWeekISO", "2021-W{:02}", MONDAYS),
        ("yearweek", "2021{:02}", MONDAYS),
        ("YYYYWW", "2021{:02}", MONDAYS),
        ("semaine", "2021-S{:02}", MONDAYS),
        ("Kalenderwoche", "KW {}/2021", MONDAYS),
        ("epi_week", "2021-W{:02}", MONDAYS),
        ("year;week", "2021;{}", MONDAYS),
        ("Week;Year", "W{:02};2021", MONDAYS),
        ("ISO_YEAR;ISO_WEEK", "2021.0;{}.0", MONDAYS),
        ("year;week_of_year", "2021;{}", MONDAYS),
        ("year;week", "2,021;{}", MONDAYS),
        ("yearweek", "202,1{:02}", MONDAYS),
        ("yr;wk", "21;{}", MONDAYS),
        ("Meldejahr;Meldewoche", "2021;{}", MONDAYS),
        ("birth_year;year;Week No", "1980;2021;{}", MONDAYS),
        ("epiweek", "2021{:02}", SUNDAYS),
        ("mmwr_week", "2021-W{:02}", SUNDAYS),
        ("SE", "2021{:02}", SUNDAYS),
        ("week", "2021-EW{:02}", SUNDAYS),
        ("MMWR Year;MMWR Week", "2021;{}", SUNDAYS),
        ("Current MMWR Year;MMWR WEEK", "2021;{}", SUNDAYS),
        ("year;epi_year;epi_week", "2020;2021;{}", SUNDAYS),
        ("ano;semana_epidemiologica", "2021;{}", SUNDAYS),
    ],
)
def test_weeks(read, header, spelling, meant):
    content = table(header, map(spelling.format, WEEKS))
    named = "+".join(header.split(";")[-2:])
    for catalog in (read(content), read(content, columns={"time": named})):
        assert (days(catalog), catalog.interval_days, catalog.notes, catalog.unusable) == (meant, 7, [], [])
        assert (
            "ISO weeks, from Monday" if meant is MONDAYS else "MMWR weeks, from Sunday"
        ) in catalog.summary()


@pytest.mark.parametrize(
    ("header", "rows", "meant"),
    [
        ("period", ["2021-09", "2021-13", "2021-30"], ["2021-03-01", "2021-03-29", "2021-07-26"]),
        ("date", ["2021-01", "2021-02", "2021-03", "2021-13", "2021-14"], None),
        ("date", ["2021-W09-3", "2021W101"], ["2021-03-03", "2021-03-08"]),
        ("time", ["2021-W09-3T10:00Z"], ["2021-03-03T10:00:00.000Z"]),
        ("week", ["2021-03-01/2021-03-07"], ["2021-03-01"]),
        ("week", ["20210301"], ["2021-03-01"]),
        ("week_end_date", ["2021-03-06"], ["2021-03-06"]),
        ("year;month;week", ["2021;1;2", "2021;3;9"], ["2021-01-11", "2021-03-01"]),
        ("year;month;week", ["2021;1;2", "2021;3;1"], ["2021-01-01", "2021-03-01"]),
        ("year;week;report_date", ["2015;1;2015-01-10", "2015;2;2015-01-11"], ["2015-01-10", "2015-01-11"]),
        ("year;week;onset_date", ["2021;20;2021-03-04"], ["2021-03-04"]),
        ("year;month;day_of_week", ["2021;1;7", "2021;2;3"], ["2021-01-01", "2021-02-01"]),
        ("year;weekend;report_date", ["2021;1;2021-03-06"], ["2021-03-06"]),
        ("year;month;day", ["2,021;3;4"], ["2021-03-04"]),
        ("YYYYMMDD", ["20,210,304"], ["2021-03-04"]),
        ("time", ["2021.37", "2021.45"], ["2021-05-16T01:12:00.000Z", "2021-06-14T06:00:00.000Z"]),
        ("month", ["2021-01", "2021-02"], ["2021-01-01", "2021-02-01"]),
    ],
)
def test_weeks_beside_months_and_dates(read, header, rows, meant):
    meant = meant or [str(date.fromisocalendar(2021, int(row[5:]), 1)) for row in rows]
    assert days(read(table(header, rows))) == meant


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("report_year;onset_week", ["2021;9"]),
        ("period", ["2019-20", "2020-21"]),
        ("period", ["2021-S1"]),
        ("age_years;week", ["21;9"]),
        ("fiscal_year;week", ["2021;9"]),
        ("ano;sem", ["2021;1", "2021;2"]),
    ],
)
def test_what_is_no_week_is_refused(read, header, rows):
    with pytest.raises(InputError, match="no time"):
        read(table(header, rows))


@pytest.mark.parametrize(
    ("header", "spelling", "named"),
    [
        ("year;week", "2021;{}", "week"),
        ("a;b", "2021;{}", "a+b"),
        ("a", "2021{}", "a"),
        ("a", "2021-{}", "a"),
    ],
)
def test_columns_that_the_user_names(read, header, spelling, named):
    catalog = read(table(header, map(spelling.format, (10, 13, 30))), columns={"time": named})
    assert days(catalog) == ["2021-03-08", "2021-03-29", "2021-07-26"]


def test_a_week_is_never_taken_for_the_month_of_a_date(read):
    with pytest.raises(InputError, match=r"numbers the weeks.*--columns time=NAME\+week"):
        read(table("year;week;day", ["2021;9;3"]), columns="time=year+week+day")


def test_a_model_of_weekly_cases(write):
    rng = random.Random(0)
    rows = [
        f"{year},{week},{rng.uniform(41.7, 41.9):.4f},{rng.uniform(-87.8, -87.6):.4f}\n"
        for year in (2019, 2020, 2021)
        for week in range(1, 53 + (year == 2020))
        for _ in range(rng.randint(2, 10))
    ]
    path = write("MMWR Year,MMWR Week,lat,lon\n" + "".join(rows))
    assert fit(path, delta="2km", arl="180d").interval_days == 7


def test_the_numbering_of_weeks():
    for year in range(1990, 2040):
        for week in range(1, date(year, 12, 28).isocalendar().week + 1):
            assert week_start(year, week, from_sunday=False) == date.fromisocalendar(year, week, 1)
    # The CDC's calendars name a week by the Saturday on which it ends.
    for year, week, end in [(2014, 53, "2015-01-03"), (2020, 1, "2020-01-04"), (2022, 1, "2022-01-08")]:
        assert str(week_start(year, week, from_sunday=True) + timedelta(days=6)) == end


def test_a_week_that_the_year_lacks_is_named(read):
    rows = ["2014;51", "2014;52", "2014;53"]
    [row] = read(table("year;week", rows)).unusable
    assert row.reason == "2014 has no ISO week 53: if these are MMWR weeks, put MMWR in the heading"
    assert days(read(table("year;MMWR week", rows)))[-1] == "2014-12-28"


@pytest.mark.parametrize(
    "time",
    [
        *({"time": "2021-W09"}, {"week": "2021-W09"}, {"week": "2021-09"}, {"epi_week": "2021-W09"}),
        *({"year": 2021, "week": 9}, {"year": 2021, "week": "W09"}),
        {"year": 2021, "week": 8, "report_date": "2021-03-01"},
    ],
    ids=str,
)
def test_a_message_and_a_record_are_read_alike(read, time):
    record = time | {"lat": 41.8, "lon": -87.6}
    assert (
        format_time(read_lone(record).item.time)[:10] == days(read(json.dumps([record])))[0] == "2021-03-01"
    )


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("date;week_start", ["2021-03-04;20210301", "2021-03-17;20210315"]),
        ("report_date;onset_week", ["2021-03-04;2021-W05", "2021-03-17;2021-W07"]),
    ],
)
def test_a_date_is_preferred_to_a_week(read, header, rows):
    assert days(read(table(header, rows))) == ["2021-03-04", "2021-03-17"]


def test_one_date_in_every_row_does_not_silently_replace_the_weeks(read):
    with pytest.raises(InputError, match="both look like the time"):
        read(table("report_date;week", ["2021-12-01;2021-W05", "2021-12-01;2021-W07"]))
