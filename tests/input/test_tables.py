"""A table gives the same events however it was saved, or a message that names the cause."""

import bz2
import gzip
import io
import random
import re
import zipfile

import pytest

from detector.catalogs import limits
from detector.catalogs.formats import tables
from detector.errors import InputError, UsageError
from detector.events import Event, Plane
from detector.units import DAY, HOUR, format_time
from stream_app import catalogs

CLEAN = """time,latitude,longitude,mag,id,place,type
2016-01-01T00:12:50.650Z,34.182,-117.416,0.85,a1,Devore,earthquake
2016-01-13T18:00:00.000Z,-33.5,151.25,,a2,Sydney,earthquake
"""
EVENTS = [
    Event(1451607170650, 34.182, -117.416, 0.85, id="a1", type="earthquake"),
    Event(1452708000000, -33.5, 151.25, id="a2", type="earthquake"),
]
HEADER, FIRST, SECOND = CLEAN.splitlines()


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(catalog=CLEAN),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "a code page in an unused column": CLEAN.replace("Devore", "Cañón").encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": re.sub(r"(\d)\.(\d)", r"\1,\2", CLEAN.replace(",", ";")),
    "bars": "#" + CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",,", ",NaN,").replace(",", "   "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "padded": CLEAN.replace(",", " , "),
    "a title": "sep=,\nEvents by time, latitude, longitude\n# exported 2016-02-01\n\n" + CLEAN,
    "units": f"{HEADER}\nUTC,deg,deg,,,,\n{FIRST}\n{SECOND}\n",
    "empty rows": f"{HEADER}\n\n{FIRST}\n  \n,,,,,,\n# checked\n{SECOND}\n,,,,,,\n\n",
    "files joined": f"{HEADER}\n{SECOND}\n\ufeff{HEADER}\n{FIRST}\n{FIRST}\n",
    "trailing commas": CLEAN.replace("earthquake", "earthquake,,"),
    "other names": CLEAN.replace(HEADER, "Origin Time (UTC),LAT,Long.,Magnitude,Event ID,Place,Event Type"),
    "a line break in a field": CLEAN.replace("Devore", '"Devore,\nCA"'),
    "a stray quote": CLEAN.replace("Devore", '"Devore').replace("Sydney", '"Sydney'),
    "NUL and colours": CLEAN.replace("Devore", "Devore\0").replace("a2", "\x1b[1ma2\x1b[0m"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "typographic minus": CLEAN.replace(",-", ",−"),
    "accountants' minus": CLEAN.replace("-117.416", "(117.416)").replace("-33.5", "33.5-"),
    "full-width": CLEAN.replace("34.182", "３４．１８２").replace("earthquake", "Ｅａｒｔｈｑｕａｋｅ."),
    "longitudes to 360": CLEAN.replace("-117.416", "242.584"),
    "hemispheres": CLEAN.replace("-117.416", "117.416°W").replace("-33.5", "S 33 30"),
    "no magnitude as a word": CLEAN.replace(",,", ",n/a,"),
    "no magnitude as a number": CLEAN.replace(",,", ",-999,"),
    "a magnitude with its scale": CLEAN.replace("0.85", "ML 0.85"),
}


@pytest.mark.parametrize("name", SAME)
def test_same_events(read, name):
    catalog = read(SAME[name])
    assert (catalog.events, catalog.unusable) == (EVENTS, [])


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("date,time", "2016-01-13,07:29:00", {}),
        ("Date,Time", "1/13/2016 12:00:00 AM,7:29 AM", {}),
        ("acq_date,acq_time", "2016-01-13,729", {}),
        ("date,time", "20160113,072900", {}),
        ("date,time", ",2016-01-13T07:29:00Z", {}),
        ("year,month,day,hour,minute,second", "2016,1,13,7,29,0.0", {}),
        ("yr,mo,dy,hr,mn,sec", "2016.0,1.0,13.0,7.0,29.0,", {}),
        ("date,hour,minute", "2016-01-13,7,29", {}),
        ("date,hour", "2016-01-13 07:29,7", {}),
        ("Report Date,Report Time", "2016-01-13,07:29", {}),
        ("地震の発生日,地震の発生時刻", "2016/01/13,16:29:00.0", {}),
        ("year", 2016 + (12 + 449 / 1440) / 366, {}),
        ("Time (JST)", "2016/01/13 16:29", {}),
        ("Time (local),Time (UTC)", "2016-01-13 16:29,2016-01-13 07:29", {}),
        ("time,timezone", "2016-01-13 16:29,Asia/Tokyo", {}),
        ("time", "2016-01-12T23:29:00", {"timezone": "America/Los_Angeles"}),
        ("time", "2016-01-13T07:29:00Z", {"timezone": "+09:00"}),
        ("Tag,Uhr", "13.01.2016,07:29", {"columns": "time=Tag+Uhr"}),
        ("date,time", "42382,07:29", {"time_unit": "d", "time_origin": "1899-12-30"}),
        ("time", "449", {"time_unit": "min", "time_origin": "2016-01-13"}),
    ],
)
def test_time_columns(read, header, cells, options):
    [event] = read(f"{header},lat,lon\n{cells},1,2\n", **options).events
    assert format_time(event.time) == "2016-01-13T07:29:00.000Z"


def test_headings_give_units_and_signs(read):
    [event] = read("time,Lat (S),Lon (°W),Depth (m)\n2016-01-01,33.5,70.5,1500\n").events
    assert (event.latitude, event.longitude, event.depth) == (-33.5, -70.5, 1.5)


def test_columns_by_name_or_number(read):
    assert read(CLEAN.replace("mag", "Size"), columns={"mag": "size"}).events == EVENTS
    assert read(f"{FIRST}\n{SECOND}\n", columns="time=1,lat=2,lon=3,mag=4,id=5,type=7").events == EVENTS


def test_the_whole_column_settles_day_and_month(read):
    rows = "time,lat,lon\n01/02/2024 10:00,1,2\n"
    assert format_time(read(rows + "13/02/2024 10:00,1,2\n").events[0].time).startswith("2024-02-01")
    assert format_time(read(rows + "02/13/2024 10:00,1,2\n").events[0].time).startswith("2024-01-02")
    assert format_time(read(rows, date_order="dmy").events[0].time).startswith("2024-02-01")


def test_a_column_of_numbers_has_one_unit(read):
    events = read("time,lat,lon\n1000000000,1,2\n1451607170650,1,2\n1451607170651,1,2\n").events
    assert [event.time for event in events] == [1000000000, 1451607170650, 1451607170651]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,lat,lon\n01/02/2024,1,2\n", r"line 2: .*'01/02/2024'.*--date-order dmy \(2024-02-01\)"),
        ("time,lat,lon\n13/02/2024,1,2\n02/13/2024,1,2\n", "several orders: give --date-order"),
        ("time,lat,lon\n42382.5,1,2\n", "no unit: give --time-unit"),
        ("time,lat,lon\n1.45161E+12,1,2\n", "lost its last digits"),
        ("time,lat,lon\n2016-01-01,-117.4,34.1\n", "look swapped in 1 of 1 rows: give --swap-coordinates"),
        ("time,lat,lon\n" + "2016-01-01,120,30\n" * 3 + "2016-01-01,60,30\n" * 7, "--swap-coordinates"),
        ("Local time,lat,lon\n2016-01-01 10:00,1,2\n", "--timezone"),
        ("time,lat,lat,lon\n2016-01-01,1,2,3\n", "columns 2 and 3 both look like the latitude"),
        ("when,lat,lon\nsoon,1,2\n", "no time among 'when', 'lat', 'lon'.*--columns time=NAME"),
        ("Tag,time,lat,lon\nMonday,10:00,1,2\n", "has no date.*--columns time=Day"),
        ("time,x,y\n2016-01-01,1,2\n", "--columns longitude=x,latitude=y"),
        (
            "time,lat,lon\n2016-01-01,34,1,-117,4\n",
            "1 of 1 rows cannot be used.*5 fields where the header has 3",
        ),
        ("time,lat,lon\n2016-01-01,1,2\ntime,lon,lat\n2016-01-01,2,1\n", "line 3 starts a table with other"),
        (CLEAN.replace("a1", "é1").encode("cp1252"), "line 2: .*--encoding"),
        ("", "empty"),
        (gzip.compress(CLEAN.encode())[:-20], "cannot be unpacked"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (zipped(mimetype=""), "no workbook that can be read"),
        (random.Random(0).randbytes(2000), "not a text file"),
        ("<html><body>Not found</body></html>", "not QuakeML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_the_message_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_options_that_the_messages_name(read):
    assert read("time,lat,lon\n2016-01-01,-117.4,34.1\n", swap_coordinates=True).events[0][1:3] == (
        34.1,
        -117.4,
    )
    assert read(CLEAN.replace("a1", "é1").encode("cp1252"), encoding="cp1252").events[0].id == "é1"


@pytest.mark.parametrize(
    "options",
    [
        {"start": "soon"},
        {"start": "2017", "end": "2016"},
        {"timezone": "Mars/Olympus"},
        {"encoding": "hex"},
        {"columns": "colour=x"},
        {"xy_unit": "m"},
        {"xy_unit": "km", "time_unit": "d", "plane": Plane(0.001, DAY)},
    ],
    ids=str,
)
def test_wrong_options(read, options):
    with pytest.raises(UsageError):
        read(CLEAN, **options)


def test_unusable_rows_are_named_by_line(read):
    good = [f"2016-01-01T00:00:{second:02}Z,1,2,x" for second in range(9)]
    bad = ["2016-01-01,,,x", "2016-01-01,95,200,x", "2016-02-30,1,2,x", "2016-01-01,1,inf,x"]
    lines = ["time,lat,lon,note", '2015-01-01,1,2,"two\nlines"', *bad, "2016-01-01,1,2," + "x" * 200_000]
    catalog = read("\n".join([*lines, *good, "2016-01-02,1,-11"]))
    assert len(catalog.events) == 10
    assert [(row.where.rpartition(", ")[2], row.reason) for row in catalog.unusable] == [
        ("line 4", "no position"),
        ("line 5", "latitude 95 is beyond ±90"),
        ("line 6", "time '2016-02-30' is not a date and time"),
        ("line 7", "longitude 'inf' is not a number"),
        ("line 8", "a field is longer than 131,072 characters"),
        ("line 18", "the last row is cut short: 3 fields where the header has 4"),
    ]
    assert "6 unusable rows" in catalog.summary()
    assert "catalog, line 5: latitude 95" in catalog.summary()


def test_a_file_that_unpacks_beyond_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2 * limits.MIB)
    with pytest.raises(InputError, match="larger than 2 MiB"):
        read(gzip.compress(bytes(3 * limits.MIB)))


def test_versions_are_resolved_before_types_and_periods(write):
    header = "id,time,lat,lon,type,updated,status\n"
    later = write(
        header + "blast,2016-01-01,1,2,qb,2016-02-02,\nmoved,2017-01-01,1,2,eq,2016-02-02,\n"
        "gone,,,,,2016-02-02,deleted\nkept,2016-01-04,5,6,ke,2016-02-02,\n",
        "later",
    )
    earlier = write(
        header + "".join(f"{n},2016-01-01,1,2,eq,2016-02-01,\n" for n in ("blast", "moved", "gone", "kept"))
    )
    catalog = catalogs.read(later, earlier, end="2017")
    assert [(event.id, event.latitude) for event in catalog.events] == [("kept", 5)]
    assert (catalog.non_earthquakes, catalog.outside, catalog.superseded) == ({"quarry blast": 1}, 1, 5)


def test_row_numbers_taken_for_ids_are_warned_of(write):
    paths = [write(f"id,time,lat,lon\n1,{year}-01-01,1,2\n", str(year)) for year in (2016, 2017)]
    assert "--columns id=" in catalogs.read(*paths).summary()
    assert len(catalogs.read(*paths, columns="id=").events) == 2


def test_ids_that_were_formatted_as_numbers(read):
    rows = "".join(f"{name};2016-01-01;1;2\n" for name in ("1234.0", "2,345", "3 456", "007", "4.50"))
    assert [event.id for event in read("id;time;lat;lon\n" + rows).events] == [
        "1234",
        "2345",
        "3456",
        "007",
        "4.50",
    ]


def test_planar_periods_are_in_the_data_s_unit(read):
    catalog = read("t,x,y\n0.5,0.1,200\n1.5,0.2,300\n2,0.3,400\n", plane=Plane(1, HOUR), start="1", end=2)
    assert (catalog.events, catalog.outside) == ([Event(HOUR * 3 // 2, 300, 0.2)], 2)


@pytest.mark.parametrize("with_ids", [False, True])
def test_reading_by_column_equals_reading_by_row(read, monkeypatch, with_ids):
    rng = random.Random(1)
    lines = ["time,lat,lon,mag,depth,type,updated," + ("id" if with_ids else "note")]
    for number in range(3000):
        time = format_time(rng.randrange(-(10**12), 2 * 10**12))[:-1] + rng.choice(
            ["", "5", "499Z", "5+05:30"]
        )
        mag, kind = rng.choice(["", "-0.0", "99", "2.5"]), rng.choice(["", "qb", "Fire"])
        lines.append(
            f"{time},{rng.uniform(-90, 90)},{rng.uniform(-180, 180)},{mag},{mag},{kind},{time},{number}"
        )
    options = {"seismic": True, "start": "1960", "end": "2020", "timezone": "Pacific/Auckland"}
    with monkeypatch.context() as patch:
        patch.delattr(tables.Table, "_read_row")
        by_column = read("\n".join(lines), **options)
    monkeypatch.setattr(tables, "is_iso", lambda text: False)
    assert by_column == read("\n".join(lines), **options)
    assert 1000 < len(by_column.events) < 2000
