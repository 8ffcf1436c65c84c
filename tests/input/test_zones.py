"""An abbreviation is a fixed offset, and the summary says which zone was assumed."""

import json

import pytest

from detector.errors import InputError
from detector.units import format_time
from stream_app import catalogs

LAYOUTS = {
    "column": "date,time,timezone,lat,lon\n2021-01-15,1200,{0},1,2\n2021-07-15,1200,{0},1,2\n",
    "zone": "time,zone,lat,lon\n2021-01-15 12:00,{0},1,2\n2021-07-15 12:00,{0},1,2\n",
    "value": "time,lat,lon\n2021-01-15 12:00 {0},1,2\n2021-07-15 12:00:00 {0},1,2\n",
    "clock": "date,time,lat,lon\n2021-01-15,12:00 {0},1,2\n2021-07-15,12:00 PM {0},1,2\n",
    "digits": "date,time,lat,lon\n2021-01-15,1200 {0},1,2\n2021-07-15,1200 PM {0},1,2\n",
    "heading": "Time ({0}),lat,lon\n2021-01-15T12:00:00,1,2\n2021-07-15T12:00:00,1,2\n",
}


def clocks(catalog):
    return [format_time(event.time)[11:16] for event in catalog.events]


def zone_lines(catalog):
    return [line for line in catalog.summary().splitlines() if line.startswith("Time zone")]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("name", "given", "noon"),
    [
        ("CST", "America/Chicago", "18:00"),
        ("CST", "America/New_York", "18:00"),
        ("CST", "-06:00", "18:00"),
        ("CST", "Asia/Taipei", "04:00"),
        ("CST", "America/Havana", "17:00"),
        ("CST", "Australia/Adelaide", "02:30"),
        ("CDT", "America/Chicago", "17:00"),
        ("EST", "America/Chicago", "17:00"),
        ("EST", "Australia/Sydney", "02:00"),
        ("AST", "America/Chicago", "16:00"),
        ("AST", "America/Halifax", "16:00"),
        ("PST", "Asia/Manila", "04:00"),
        ("PST", "Asia/Tokyo", "20:00"),
        ("BST", "Europe/London", "11:00"),
        ("BST", "Asia/Dhaka", "06:00"),
        ("IST", "Asia/Kolkata", "06:30"),
        ("IST", "Asia/Jerusalem", "10:00"),
        ("IST", "Europe/Dublin", "11:00"),
        ("CLT", "America/Santiago", "16:00"),
        ("MEZ", "Europe/Berlin", "11:00"),
    ],
)
def test_an_abbreviation_has_one_offset_all_year(read, layout, name, given, noon):
    assert clocks(read(LAYOUTS[layout].format(name), timezone=given)) == [noon, noon]


@pytest.mark.parametrize("name", ["cst", "ＣＳＴ", "C.S.T.", "CST-6", "CST -06:00", "CST (UTC-6)"])
def test_spellings_of_an_abbreviation(read, name):
    assert clocks(read(LAYOUTS["column"].format(name), timezone="America/Chicago")) == ["18:00", "18:00"]


@pytest.mark.parametrize("name", ["CT", "LT", "local"])
def test_a_name_of_local_time_follows_the_clocks(read, name):
    for layout in ("column", "value", "heading"):
        assert clocks(read(LAYOUTS[layout].format(name), timezone="America/Chicago")) == ["18:00", "17:00"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_zone_far_from_every_meaning_settles_nothing(read, layout):
    with pytest.raises(InputError, match="--timezone UTC-06:00 or --timezone UTC\\+08:00"):
        read(LAYOUTS[layout].format("CST"), timezone="Europe/Rome")


UNZONED = "Time zone: UTC is assumed for times that name none; --timezone sets another"


@pytest.mark.parametrize(
    ("content", "given", "lines"),
    [
        ("time,lat,lon\n2021-01-15T12:00:00,1,2\n", None, [UNZONED]),
        ("time,lat,lon\n2021-01-15T12:00:00Z,1,2\n2021-01-16T12:00:00,1,2\n", None, [UNZONED]),
        ("date,time,lat,lon\n15.01.2021,1200,1,2\n", None, [UNZONED]),
        (json.dumps([{"time": "2021-01-15 12:00", "lat": 1, "lon": 2}]), None, [UNZONED]),
        (
            "time,lat,lon\n2021-01-15 12:00,1,2\n",
            "Asia/Tokyo",
            ["Time zone: Asia/Tokyo is assumed for times that name none (from --timezone)"],
        ),
        (LAYOUTS["column"].format("CST"), "America/Chicago", ["Time zone: CST is taken as UTC-06:00"]),
        (LAYOUTS["heading"].format("PST"), None, ["Time zone: PST is taken as UTC-08:00"]),
        ("time,updated,lat,lon\n2021-01-15T12:00:00Z,2021-01-16T12:00:00,1,2\n", "Asia/Tokyo", []),
        ("time,lat,lon\n1610712000,1,2\n", None, []),
        *((layout.format("JST"), None, []) for layout in LAYOUTS.values()),
    ],
)
def test_the_summary_says_what_was_assumed(read, content, given, lines):
    assert zone_lines(read(content, timezone=given)) == lines


@pytest.mark.parametrize("time", ["2021-04-26,20: 3:", "2021-04-26,20:03:  ", "2021-04-26,2003Z"])
def test_blank_seconds_are_no_zone(read, time):
    catalog = read(f"date,time,lat,lon\n{time},1,2\n")
    assert (clocks(catalog), catalog.notes) == (["20:03"], [])


def test_the_summary_names_the_file_without_a_zone(write):
    zoned = write("time,lat,lon\n2021-01-15T12:00:00Z,1,2\n", "zoned.csv")
    bare = write("time,lat,lon\n2021-01-16T12:00:00,1,2\n", "bare.csv")
    assert zone_lines(catalogs.read(zoned, bare)) == [UNZONED.replace(";", f", in {bare};")]
