import pytest

from detector.catalogs.values.scalars import number, position
from detector.catalogs.values.times import TimeReader
from detector.errors import InputError
from detector.event_types import is_non_earthquake
from detector.units import format_time


@pytest.mark.parametrize(
    "text",
    [
        "2016-03-14T15:09:26.5Z",
        "2016-03-14 15:09:26.500000000",
        "2016-03-14t15:09:26,5z",
        "2016-03-15T00:09:26.5+0900",
        "2016-03-14T10:09:26.5-05",
        "2016-03-14 15:09:26.5 +00:00",
        "2016-03-14 15:09:26.5 UTC",
        "2016-03-14 15:09:26.5 (UTC)",
        "2016-03-14 20:39:26.5 GMT+5:30",
        "2016-03-15 00:09:26.5 JST",
        "2016-03-14 08:09:26.5 America/Los_Angeles",
        "2016-03-14T16:09:26.5+01:00[Europe/Rome]",
        "2016/3/14 15:9:26.5",
        "2016.03.14 15:09:26.5",
        "2016-03-14_15:09:26.5",
        "2016-03-14T15.09.26.5",
        "2016-074T15:09:26.5",
        "20160314T150926.5Z",
        "20160314150926.5",
        "20160314 15:09:26.5",
        "14.03.2016 15:09:26,5",
        "14/03/2016 15:09:26.5",
        "3/14/2016 3:09:26.5 PM",
        "3/14/16 3:09:26.5 p.m.",
        "14-Mar-2016 15:09:26.5",
        "March 14th, 2016 at 15:09:26.5",
        "Mon, 14 Mar 2016 15:09:26.5 GMT",
        "Mon Mar 14 15:09:26.5 UTC 2016",
        "2016年3月14日 15時09分26.5秒",
        " '2016-03-14 15:09:26.5",
        "1457968166.5",
        1457968166.5,
        1457968166500,
        1457968166500000,
        1457968166500000000,
        2016 + (73 + 54566.5 / 86400) / 366,
    ],
)
def test_times(text):
    assert format_time(TimeReader().read(text)) == "2016-03-14T15:09:26.500Z"


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2016-12-31T23:59:60Z", "2017-01-01T00:00:00.000Z"),
        ("2016-12-31 24:00:00", "2017-01-01T00:00:00.000Z"),
        ("2016-12-31T23:59:59.9996Z", "2017-01-01T00:00:00.000Z"),
        ("1/1/2017 12:00:00 AM", "2017-01-01T00:00:00.000Z"),
        ("01.02.2017", "2017-02-01T00:00:00.000Z"),
        ("1356-10-18T21:00:00", "1356-10-18T21:00:00.000Z"),
        (-303281316000, "1960-05-22T19:11:24.000Z"),
    ],
)
def test_edges_of_the_calendar(text, meant):
    assert format_time(TimeReader().read(text)) == meant


@pytest.mark.parametrize(
    "text",
    [
        "",
        "soon",
        "2016-13-01",
        "2016-01-01T25:00:00",
        "2016-01-01 10:00 CST",
        "2016-01-01T12.30",
        1e300,
        True,
        [],
    ],
    ids=repr,
)
def test_no_time(text):
    with pytest.raises(InputError):
        TimeReader().read(text)


@pytest.mark.parametrize(
    "text",
    [
        "-117.51",
        "242.49",
        "117.51W",
        "W117.51",
        "117,51 w",
        "-117°30.6'",
        "117° 30′ 36″ W",
        "-117:30:36",
        "-1.1751e2",
    ],
)
def test_longitudes(text):
    assert position("0", text) == (0, -117.51)


@pytest.mark.parametrize("text", ["361", "117N", "-117W", "117 75", "1_1", "nan", "0x10", "117.5 30"])
def test_no_longitude(text):
    with pytest.raises(InputError):
        position("0", text)


def test_thousands_are_not_guessed():
    assert {number(text, "x", large=True) for text in ("350,850.5", "350.850,5", "350 850,5")} == {350850.5}
    with pytest.raises(InputError, match="two readings"):
        number("350,850", "x", large=True)


def test_types():
    others = [
        "quarry blast",
        "Quarry_Blast",
        "mining explosion",
        "ice quake",
        "qb",
        "km",
        "sx",
        "ls",
        "not existing",
    ]
    kept = [
        None,
        "earthquake",
        "ke",
        "se",
        "ki",
        "eq",
        "induced or triggered event",
        "not reported",
        "fire",
        "3",
    ]
    assert [kind for kind in others + kept if is_non_earthquake(kind)] == others


@pytest.mark.parametrize("spelling", ["{}", '"{:,}"'])
def test_dates_as_digits_stay_dates_beside_a_total_and_with_commas(read, spelling):
    times = [spelling.format(number) for number in (20210304050607, 20210315161718, 40420619212325)]
    catalog = read("date,lat,lon\n" + "".join(f"{time},41.8,-87.6\n" for time in times))
    assert [event.time for event in catalog.events] == [1614834367000, 1615825038000]
    assert len(catalog.unusable) == 1
