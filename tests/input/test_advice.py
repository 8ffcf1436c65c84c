"""The advice in each of the readers' errors and warnings is followed, and must give the right events."""

import argparse
import json
import shlex

import pytest

from detector.errors import StscoreError
from detector.units import format_time
from stream_app import catalogs

MOMENTS = ["2021-03-04T05:06:07", "2021-03-15T16:17:18"]
DAYS = ["2021-03-04T00:00:00", "2021-03-15T00:00:00"]
PLACES = [(41.81, -87.61), (41.82, -87.62)]
MERCATOR = ["-9752700.6,5132562.0", "-9753813.8,5134055.6"]
NAMED = "time,lat,lon,id\n2021-03-04T05:06:07Z,41.81,-87.61,é1\n2021-03-15T16:17:18Z,41.82,-87.62,é2\n"


def timed(header, *times):
    rows = (f"{time},{lat},{lon}\n" for time, (lat, lon) in zip(times, PLACES, strict=True))
    return f"{header},lat,lon\n" + "".join(rows)


def placed(header, *places):
    return f"time,{header}\n" + "".join(f"{t},{place}\n" for t, place in zip(MOMENTS, places, strict=True))


def records(**fields):
    rows = zip(MOMENTS, *fields.values(), strict=True)
    return json.dumps([dict(zip(["time", *fields], row, strict=True)) for row in rows], ensure_ascii=False)


def run(path, options):
    """Reads as the command line does."""
    parser = argparse.ArgumentParser()
    catalogs.add_options(parser)
    args = parser.parse_args([str(path), *shlex.split(options)])
    return catalogs.read(*args.catalogs, **catalogs.keywords(args))


def said(path, options):
    try:
        return run(path, options).summary()
    except StscoreError as error:
        return str(error)


def follow(path, steps, options=""):
    """A step is the advice as it is printed, or the advice and what a user makes of it."""
    for step in steps:
        advice, typed = (step, step) if isinstance(step, str) else step
        assert advice in said(path, options)
        options += f" {typed}"
    return run(path, options)


def events(catalog):
    return [(format_time(e.time)[:19], round(e.latitude, 2), round(e.longitude, 2)) for e in catalog.events]


def meant(times):
    return [(time, *place) for time, place in zip(times, PLACES, strict=True)]


SPREADSHEET = "--time-unit d --time-origin 1899-12-30"
COUNTED = "give --time-unit, and with --time-origin"
TOKYO = ("--timezone", "--timezone Asia/Tokyo")


@pytest.mark.parametrize(
    ("content", "steps", "times"),
    [
        # KNMI's table and its relatives need no advice.
        (timed("YYMMDD,TIME", "20210304,050607.00", "20210315,161718.00"), [], MOMENTS),
        (timed("YYMMDD,TIME", "210304,50607", "210315,161718"), [], MOMENTS),
        (timed("DDMMYY,HHMMSS", "40321,050607", "150321,161718"), [], MOMENTS),
        (timed("Date (MMDDYYYY),TIME", "03042021,050607", "03152021,161718"), [], MOMENTS),
        (timed("DAG,TIME", "20210304,050607.00", "20210315,161718.00"), [], MOMENTS),
        (
            timed("DAG,TIME", "210304,050607.00", "210315,161718.00"),
            [("--columns time=NAME+TIME", "--columns time=DAG+TIME"), "--date-order ymd"],
            MOMENTS,
        ),
        (
            timed("DAG,time", "210304,05:06:07", "210315,16:17:18"),
            [("--columns time=Day+Hour", "--columns time=DAG+time"), "--date-order ymd"],
            MOMENTS,
        ),
        (timed("date", "040321", "150321"), ["--date-order dmy"], DAYS),
        (timed("date,time", "40321,05:06:07", "150321,16:17:18"), ["--date-order dmy"], MOMENTS),
        (timed("date,time", "04032021,05:06:07", "15032021,16:17:18"), ["--date-order dmy"], MOMENTS),
        (
            timed("date,local time", "210304,14:06:07", "210316,01:17:18"),
            [TOKYO, "--date-order ymd"],
            MOMENTS,
        ),
        (timed("date", "04/03/21", "15/03/21"), ["--date-order dmy"], DAYS),
        (timed("time", "44259.212581019", "44270.678680556"), [SPREADSHEET], MOMENTS),
        (timed("date,time", "44259,05:06:07", "44270,16:17:18"), [SPREADSHEET], MOMENTS),
        (timed("date,time", "44259,0.212581019", "44270,0.678680556"), [SPREADSHEET], MOMENTS),
        (timed("local time", "44259.587581019", "44271.053680556"), [TOKYO, SPREADSHEET], MOMENTS),
        (timed("local time", "2021.171472825813", "2021.202886796043"), [TOKYO], MOMENTS),
        (timed("time", "18367", "1009038"), [(COUNTED, "--time-unit s --time-origin 2021-03-04")], MOMENTS),
        (timed("date", "18690", "18701"), [(COUNTED, "--time-unit d --time-origin 1970")], DAYS),
        (
            timed("time", "-31536000000", "-31449600000"),
            [("--time-unit s or ms", "--time-unit ms")],
            ["1969-01-01T00:00:00", "1969-01-02T00:00:00"],
        ),
        (
            timed("time", "2021-03-03 23:06:07 CST", "2021-03-15 10:17:18 CST"),
            ["--timezone UTC-06:00"],
            MOMENTS,
        ),
        (timed("time,tz", "2021-03-04 14:06:07,I", "2021-03-16 01:17:18,I"), [TOKYO], MOMENTS),
        (timed("time", "2021-03-04 14:06:07", "2021-03-16 01:17:18"), [TOKYO], MOMENTS),
        (
            timed("Day of fire,time", "2021-03-04,5.06", "2021-03-15,16.17"),
            ["--columns 'time=Day of fire'"],
            DAYS,
        ),
        (
            timed("Report date,Court date", "2021-03-04,2021-05-01", "2021-03-15,2021-06-01"),
            ["--columns 'time=Report date'"],
            DAYS,
        ),
        (
            timed("year,month,gg,hour,min,sec", "2021,3,4,5,6,7", "2021,3,15,16,17,18"),
            ["--columns time=1+2+3+4+5+6"],
            MOMENTS,
        ),
        (
            timed("Year", "2020", "2021"),
            ["--columns time=Year"],
            ["2020-01-01T00:00:00", "2021-01-01T00:00:00"],
        ),
        (timed("quando", "1614834367", "1615825038"), [("time=NAME", "--columns time=quando")], MOMENTS),
    ],
    ids=lambda value: value.partition(",lat")[0] if isinstance(value, str) else "",
)
def test_advice_on_times(write, content, steps, times):
    catalog = follow(write(content), steps)
    assert (events(catalog), catalog.unusable, catalog.notes) == (meant(times), [], [])


def geojson(crs):
    points = ({"type": "Point", "coordinates": json.loads(f"[{pair}]")} for pair in MERCATOR)
    features = [{"geometry": g, "properties": {"time": t}} for g, t in zip(points, MOMENTS, strict=True)]
    return json.dumps(
        {"type": "FeatureCollection", "crs": {"properties": {"name": crs}}, "features": features}
    )


CRS = ("--crs", "--crs EPSG:3857")
CP1252 = ("--encoding", "--encoding cp1252")


@pytest.mark.parametrize(
    ("content", "steps"),
    [
        (placed("x,y", *MERCATOR), [CRS]),
        (placed("lon,lat", *MERCATOR), [CRS]),
        (placed("geom", *(f"POINT ({pair.replace(',', ' ')})" for pair in MERCATOR)), [CRS]),
        (geojson("EPSG:999999"), [CRS]),
        (geojson("our own grid"), [CRS]),
        (
            placed("X Coord,Y Coord", "-87.61,41.81", "-87.62,41.82"),
            ["--columns 'longitude=X Coord,latitude=Y Coord'"],
        ),
        (
            placed("a,b", "41.81,-87.61", "41.82,-87.62"),
            [("latitude=NAME", "--columns latitude=a,longitude=b")],
        ),
        (placed("lat,lat,lon", "41.81,1,-87.61", "41.82,2,-87.62"), ["--columns latitude=2"]),
        (
            records(**{"the location": PLACES}),
            ["--columns 'latitude=the location.0,longitude=the location.1'"],
        ),
        (
            "2021-03-04 05:06:07 41.81 -87.61\n2021-03-15 16:17:18 41.82 -87.62\n",
            ["--columns time=1+2,latitude=3,longitude=4"],
        ),
        (
            "seen,filed,x,y\n"
            "2021-03-04 05:06:07,2021-05-01,-87.61,41.81\n2021-03-15 16:17:18,2021-06-01,-87.62,41.82\n",
            ["--columns time=seen", "--columns longitude=x,latitude=y"],
        ),
        (NAMED.encode("cp1252"), [CP1252]),
        (b"\xef\xbb\xbf" + NAMED.encode("cp1252"), ["--columns id="]),
        (
            records(place=["é", "è"], lat=[41.81, 41.82], lon=[-87.61, -87.62], id=["é", "è"]).encode(
                "cp1252"
            ),
            [CP1252],
        ),
    ],
    ids=lambda value: "",
)
def test_advice_on_places_and_text(write, content, steps):
    catalog = follow(write(content), steps)
    assert (events(catalog), catalog.unusable, catalog.notes) == (meant(MOMENTS), [], [])


def test_advice_on_swapped_coordinates(write):
    swapped = write(placed("lat,lon", "-117.5,34.1", "-117.6,34.2"))
    assert [e.latitude for e in follow(swapped, ["--swap-coordinates"]).events] == [34.1, 34.2]
    right = write(placed("lon,lat", "-117.5,34.1", "-117.6,34.2"))
    assert "leave out --swap-coordinates" in said(right, "--swap-coordinates")
    assert [e.latitude for e in run(right, "").events] == [34.1, 34.2]


def test_advice_on_a_plane(write):
    catalog = follow(write("t,x,y\n1.5,300,400\n2,310,410\n"), ["--xy-unit m --time-unit d"])
    assert [(e.time / 86_400_000, e.longitude, e.latitude) for e in catalog.events] == [
        (1.5, 300, 400),
        (2, 310, 410),
    ]


def test_dates_in_several_orders_lose_only_those_that_do_not_fit(write):
    path = write("date,lat,lon\n13/02/2024,1,2\n02/14/2024,1,2\n01/03/2024,1,2\n")
    catalog = follow(path, ["--date-order dmy"])
    assert [format_time(event.time)[:10] for event in catalog.events] == ["2024-02-13", "2024-03-01"]
    assert [row.where for row in catalog.unusable] == [f"{path}, line 3"]


def test_no_advice_where_no_option_helps(write):
    assert "--timezone" not in said(
        write(timed("time", "2021-03-04 05:06 +25:00", "2021-03-04 05:06 +25:00")), ""
    )


def test_advice_on_sheets(write, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for title, time, place in zip(("North", "South"), MOMENTS, PLACES, strict=True):
        sheet = book.create_sheet(title)
        sheet.append(["time", "lat", "lon"])
        sheet.append([time, *place])
    book.save(path := tmp_path / "two.xlsx")
    assert events(follow(path, [("--sheet NAME,...", "--sheet North,South")])) == meant(MOMENTS)


def test_advice_on_the_encoding_of_xml(write):
    origin = "".join(
        f"<{k}><value>{v}</value></{k}>" for k, v in [("time", MOMENTS[0]), ("latitude", 1), ("longitude", 2)]
    )
    events_xml = (
        f"<quakeml><eventParameters><event><origin>{origin}</origin></event></eventParameters></quakeml>"
    )
    path = write('<?xml version="1.0" encoding="ansi-ish"?>' + events_xml)
    assert events(follow(path, [CP1252])) == [(MOMENTS[0], 1, 2)]


def test_advice_on_overlapping_files(write):
    first, second = write(timed("time", *MOMENTS), "a.csv"), write(timed("time", *MOMENTS), "b.csv")
    assert events(follow(first, ["--identical-rows repeats"], str(second))) == meant(MOMENTS)


def test_advice_on_counts(write):
    path = write("date,lat,lon,count\n" + "".join(f"2021-03-04,1,{lon},99999\n" for lon in range(1, 121)))
    assert len(follow(path, ["--columns count="]).events) == 120


def test_advice_on_satscan_files(write):
    cases = write("a 1 2021/03/04\nb 1 2021/03/15\n", "fever.cas")
    places = write(f"a {MERCATOR[0]}\nb {MERCATOR[1]}\n".replace(",", " "), "places.txt")
    write("CoordinatesType=0\n", "fever.prm")
    assert events(follow(cases, [("--coordinates", f"--coordinates {places}"), CRS])) == meant(DAYS)


@pytest.mark.parametrize(
    ("marks", "advice", "count"),
    [
        (["id,mag", "1,2.5", "1,3.5"], "--columns id=", 2),
        (["id", "1", "1"], "--columns id=", 2),
        (["type,mag", "earthquake,2.5", "quarry blast,1.5"], "--all-types", 2),
    ],
)
def test_advice_in_the_summary(write, marks, advice, count):
    rows = (f"{lat},{lon},{mark}" for (lat, lon), mark in zip(PLACES, marks[1:], strict=True))
    catalog = follow(write(placed(f"lat,lon,{marks[0]}", *rows)), [advice])
    assert (len(catalog.events), catalog.notes) == (count, [])
