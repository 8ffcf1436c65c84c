"""Columns are chosen by their values as well as their names. The headings follow real exports."""

import json

import pytest

from detector.errors import InputError
from detector.units import format_time

MEANT = ["2021-03-04T05:06", "2021-03-15T16:17", "2021-04-26T20:30"]
DAYS = [moment[:10] + "T00:00" for moment in MEANT]
PLACES = [(41.81, -87.61), (41.82, -87.62), (41.83, -87.63)]

ISO = "2021-03-04 | 2021-03-15 | 2021-04-26"
US = "03/04/2021 12:00:00 AM | 03/15/2021 12:00:00 AM | 04/26/2021 12:00:00 AM"
WHOLE = "2021-03-04T05:06:00Z | 2021-03-15T16:17:00Z | 2021-04-26T20:30:00Z"
LATER = "2021-05-01T01:00:00Z | 2021-05-01T02:00:00Z | 2021-05-02T03:00:00Z"
LATER_DAYS = "2021-05-01 | 2021-05-01 | 2021-05-02"
CLOCK, OTHER_CLOCK = "05:06 | 16:17 | 20:30", "09:00 | 18:40 | 23:10"
LOCAL = "2021-03-03 23:06 | 2021-03-15 11:17 | 2021-04-26 15:30"
UPLOADED = "1620000000 | 1620000000 | 1620000000"
POSITION = {"lat": "41.81 | 41.82 | 41.83", "lon": "-87.61 | -87.62 | -87.63"}
PARTS = {"year": "2021 | 2021 | 2021", "month": "3 | 3 | 4", "day": "4 | 15 | 26"}


def table(columns):
    rows = zip(
        *([name, *(cell.strip() for cell in cells.split("|"))] for name, cells in columns.items()),
        strict=True,
    )
    return "".join(",".join(f'"{cell}"' if "," in cell else cell for cell in row) + "\n" for row in rows)


def times(catalog):
    return [format_time(event.time)[:16] for event in catalog.events]


@pytest.mark.parametrize(
    ("columns", "meant"),
    [
        ({"event_date": ISO, "year": PARTS["year"], "timestamp": UPLOADED}, DAYS),
        ({"year": PARTS["year"], "incident_date": ISO}, DAYS),
        ({"created_at": LATER, "occurred_on": WHOLE, "updated_at": LATER}, MEANT),
        ({"reportdate": LATER_DAYS, "occurdate": ISO, "occurtime": CLOCK}, MEANT),
        ({"Date Rptd": LATER_DAYS, "DATE OCC": US, "TIME OCC": "506 | 1617 | 2030"}, MEANT),
        (
            {
                "CMPLNT_FR_DT": ISO,
                "CMPLNT_FR_TM": CLOCK,
                "CMPLNT_TO_DT": LATER_DAYS,
                "CMPLNT_TO_TM": OTHER_CLOCK,
            },
            MEANT,
        ),
        (
            {
                "Incident Datetime": WHOLE,
                "Incident Date": ISO,
                "Incident Time": CLOCK,
                "Report Datetime": LATER,
            },
            MEANT,
        ),
        ({"first_occurrence_date": WHOLE, "last_occurrence_date": LATER, "reported_date": LATER}, MEANT),
        ({"Created Date": WHOLE, "Closed Date": LATER, "Due Date": LATER}, MEANT),
        (
            {"DT_NOTIFIC": LATER_DAYS, "onset": ISO, "date_of_birth": "1980-01-01 | 1990-01-01 | 2000-01-01"},
            DAYS,
        ),
        ({"date": ISO, "timestamp": WHOLE}, MEANT),
        ({"date": "|||"[:2], "timestamp": WHOLE}, MEANT),
        ({"date_": ISO.replace(" |", " 00:00:00+00 |") + " 00:00:00+00", "time": CLOCK}, MEANT),
        (
            {"Olus tarihi": ISO.replace("-", "."), "Olus zamani": "05:06:00.00 | 16:17:00.00 | 20:30:00.00"},
            MEANT,
        ),
        ({"Date": ISO, "Local time(*)": OTHER_CLOCK, "UTC time": CLOCK}, MEANT),
        ({"Date": ISO, "Time": "5:06 AM | 4:17 PM | 8:30 PM", "End time": OTHER_CLOCK}, MEANT),
        ({"Date": ISO, "Time": "1899-12-30 05:06:00 | 1899-12-30 16:17:00 | 1899-12-30 20:30:00"}, MEANT),
        ({"Date": ISO, "Time": "0.2125 | 0.67847223 | 0.85416667"}, MEANT),
        ({"Date": ISO, "Time": "50600 | 161700 | 203000"}, MEANT),
        ({"Date": ISO, "Hour": "5 | 16 | 20"}, [moment[:14] + "00" for moment in MEANT]),
        ({"Date": ISO, "Hour": "506 | 1617 | 2030"}, MEANT),
        ({"Date": ISO, "response_time": "00:05:00 | 00:04:00 | 00:09:00"}, DAYS),
        ({"date": "1614816000000 | 1615766400000 | 1619395200000", "time": CLOCK}, MEANT),
        ({"date": "1614837600000 | 1615784400000 | 1619413200000", "time": CLOCK}, MEANT),
        ({"iyear": PARTS["year"], "imonth": PARTS["month"], "iday": PARTS["day"]}, DAYS),
        (
            {
                "OCC_YEAR": PARTS["year"],
                "OCC_MONTH": "March | March | April",
                "OCC_DAY": PARTS["day"],
                "REPORT_DATE": LATER,
            },
            DAYS,
        ),
        ({"yy": "21 | 21 | 21", "mm": PARTS["month"], "dd": PARTS["day"], "time": CLOCK}, MEANT),
        ({"year": PARTS["year"], "doy": "63 | 74 | 116", "time": CLOCK}, MEANT),
        (PARTS | {"hour": "5 | 15 | 20", "minute": "7 | 77 | 29", "second": "-0.5 | 0 | 61.5"}, MEANT),
        ({"time": "2021-03-04 05:07:-0.5 | 2021-03-15 15:77:00 | 2021-04-26T20:29:61.5Z"}, MEANT),
        ({"time": LOCAL, "CZ_TIMEZONE": "CST-6 | CDT-5 | EST-5"}, MEANT),
        ({"time": LOCAL, "where": "America/Chicago | US/Central | America/Chicago"}, MEANT),
        ({"Local time": LOCAL, "utc_offset": "-6 | -5 | -300"}, MEANT),
        ({"time (UTC)": WHOLE.replace("Z", ""), "timezone": "Asia/Tokyo | Asia/Tokyo | Asia/Tokyo"}, MEANT),
        (
            {
                "Fecha": "2021-03-03 | 2021-03-15 | 2021-04-26",
                "Hora": "23:06 | 10:17 | 15:30",
                "Fecha UTC": ISO,
                "Hora UTC": CLOCK,
            },
            MEANT,
        ),
        (
            {
                "Year": PARTS["year"],
                "Mo": PARTS["month"],
                "Da": PARTS["day"],
                "Ho": "5 | 16 | 20",
                "Mi": "6 | 17 | 30",
                "Se": "99||0",
            },
            MEANT,
        ),
        (
            {
                "YEAR": "1950 | 1950 | 1951",
                "BEGIN_DATE_TIME": "28-APR-50 14:45:00 | 29-APR-50 15:30:00 | 01-MAY-51 00:10:00",
            },
            ["1950-04-28T14:45", "1950-04-29T15:30", "1951-05-01T00:10"],
        ),
        ({"time": WHOLE, "tz": "CST | IST | 7a"}, MEANT),
        ({"time": WHOLE.replace("Z", ""), "zone": "WEST | Z | 3"}, MEANT),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_the_time(read, columns, meant):
    catalog = read(table(columns | POSITION))
    assert (times(catalog), catalog.notes, catalog.unusable) == (meant, [], [])


@pytest.mark.parametrize(
    ("columns", "options", "days", "first"),
    [
        ({"date": US}, {}, 1, "2021-03-04"),
        ({"date": WHOLE}, {}, 0, "2021-03-04"),
        ({"Month": "2021-03 | 2021-03 | 2021-04"}, {}, 30.44, "2021-03-01"),
        ({"date": "Mar 2021 | 03/2021 | Apr-21"}, {}, 30.44, "2021-03-01"),
        ({"yearmonth": "202103 | 202103 | 202104"}, {}, 30.44, "2021-03-01"),
        ({"year": PARTS["year"], "month": PARTS["month"]}, {}, 30.44, "2021-03-01"),
        ({"year": PARTS["year"], "month": PARTS["month"], "report_date": ISO}, {}, 1, "2021-03-04"),
        ({"year": PARTS["year"]}, {"columns": "time=year"}, 365.25, "2021-01-01"),
    ],
)
def test_the_observation_interval(read, columns, options, days, first):
    catalog = read(table(columns | POSITION), **options)
    assert (catalog.interval_days, times(catalog)[0][:10], len(catalog.events)) == (days, first, 3)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"report_date": ISO, "court_date": LATER_DAYS},
            "'report_date' and 'court_date' both look like the time",
        ),
        ({"event_date": ISO, "time": LATER}, "'time' and 'event_date' both .* --columns time=time"),
        ({"onset_date": "2021-03-04||", "report_date": LATER_DAYS}, "'onset_date' and 'report_date'"),
        ({"date": ISO, "a": CLOCK, "b": OTHER_CLOCK}, r"'date\+a' and 'date\+b'"),
        ({"date": ISO, "time": "5.06 | 16.17 | 20.3"}, "neither HHMM, HHMMSS nor hours"),
        (
            {"event_date": "4 marzo 2021 | 15 marzo 2021 | 26 aprile 2021", "timestamp": UPLOADED},
            "'4 marzo 2021'",
        ),
        ({"year": PARTS["year"]}, "no time among .* --columns time=year takes the years alone"),
        ({"updated": WHOLE}, "no time among"),
        (
            {"year": PARTS["year"], "month": PARTS["month"], "gg": PARTS["day"]},
            r"if 'gg' is the day.*time=1\+2\+3",
        ),
        ({"Time (Philippine Time)": LOCAL}, "name the zone with --timezone"),
        ({"Time (IST)": LOCAL}, "name the zone with --timezone"),
        ({"time": LOCAL, "tz": "3 | 3 | 3"}, "the zone '3' is unknown"),
        ({"date": "210304 | 210315 | 210426"}, "if it is a date give --date-order"),
        ({"time": LOCAL, "timezone": "CST | CST | CST"}, "'CST' is unknown or has several meanings"),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_doubt_about_the_time_stops(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(table(columns | POSITION))


def whole(pattern):
    return " | ".join(pattern.format(lat=lat, lon=lon) for lat, lon in PLACES)


FAR = "1.5 | 2.5 | 3.5"


@pytest.mark.parametrize(
    "columns",
    [
        {"Location": whole("({lat}, {lon})")},
        {"Location": whole("5 Main St, Chicago ({lat}, {lon})")},
        {"where": whole("{lat},{lon}")},
        {"lon_lat": whole("{lon} {lat}")},
        {"the_geom": whole("POINT ({lon} {lat})")},
        {"geom": whole("SRID=4326;POINT Z({lon} {lat} 180)")},
        {"gps": whole("{lat}°N {lon}°W").replace("-", "")},
        {"BEGIN_LAT": POSITION["lat"], "BEGIN_LON": POSITION["lon"], "END_LAT": FAR, "END_LON": FAR},
        {"station_lat": FAR, "station_lon": FAR, "event_lat": POSITION["lat"], "event_lon": POSITION["lon"]},
        POSITION
        | {"X Coordinate": "1180000 | 1181000 | 1182000", "Y Coordinate": "1870000 | 1871000 | 1872000"},
        {"latitude": "||", "longitude": "||", "Location": whole("({lat}, {lon})")},
        {"X": POSITION["lon"], "Y": POSITION["lat"], "OBJECTID": "1 | 2 | 3"},
        POSITION | {"latitude_error": FAR, "violation": FAR, "Latitude": POSITION["lat"]},
    ],
    ids=",".join,
)
def test_the_position(read, columns):
    assert [event[1:3] for event in read(table({"time": WHOLE} | columns)).events] == PLACES


def test_two_positions_stop(read):
    columns = {
        "time": WHOLE,
        "home_lat": FAR,
        "home_lon": FAR,
        "work_lat": POSITION["lat"],
        "work_lon": POSITION["lon"],
    }
    with pytest.raises(InputError, match="'home_lat' and 'work_lat' both look like the latitude"):
        read(table(columns))
    assert [event[1:3] for event in read(table(columns), columns="latitude=work_lat").events] == PLACES


def test_a_pair_beyond_90_shows_its_order(read):
    [event] = read('time,location\n2021-03-04,"(-117.4, 34.1)"\n').events
    assert event[1:3] == (34.1, -117.4)


def test_projected_coordinates(read):
    """The position is that of the UTM zone's central meridian, 87° W, on the equator and 1,000 km north."""
    text = "date,easting,northing\n2021-03-04,500000,1000000\n2021-03-05,500000,10\n2021-03-06,0,0\n"
    with pytest.raises(InputError, match="--crs"):
        read(text)
    catalog = read(text, crs=32616)
    assert [axis for event in catalog.events for axis in event[1:3]] == pytest.approx(
        [9.0466, -87, 0, -87], abs=1e-4
    )
    assert [row.reason for row in catalog.unusable] == ["0,0 is no position"]
    with pytest.raises(InputError, match=r"no degrees.*--crs"):
        read(text.replace("easting,northing", "lon,lat"))
    assert read(text.replace("easting,northing", "lon,lat"), crs="EPSG:32616").events == catalog.events


@pytest.mark.parametrize(
    ("columns", "mags"),
    [
        ({"MD": "||", "ML": "2.0 | 2.1 | 2.2", "Mw": "|| 4.0"}, [2.0, 2.1, 2.2]),
        ({"MD": "1.9 | -.- | -.-", "ML": "0.0 | 2.1 | 2.2", "Mw": "0.0 | 0.0 | 0.0"}, [1.9, 2.1, 2.2]),
        ({"Mw": "3 | 4 | 5", "ML": "2.0 | 2.1 | 2.2"}, [3, 4, 5]),
        ({"mag": "0.0 | 0.0 | 1", "mag_error": FAR}, [0, 0, 1]),
        ({"Magnitude ML": "2.0 | 2.1 | 2.2", "Magnitude Mw": "|| 4.0"}, [2.0, 2.1, 2.2]),
        ({"MAGNITUDE": "52 | 1.75 | 61"}, [None] * 3),
        ({"mb": "3 | 4 | 5", "preferred_magnitude": "2.0 | 2.1 | 2.2"}, [2.0, 2.1, 2.2]),
        ({"ErMwDef": FAR, "MwDef": "2.0 | 2.1 | 2.2"}, [2.0, 2.1, 2.2]),
        ({"ms": "650 | 120 | 300"}, [None] * 3),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_the_magnitude(read, columns, mags):
    assert [event.mag for event in read(table({"time": WHOLE} | POSITION | columns)).events] == mags


def test_the_type_of_an_earthquake_is_told_by_its_values(read):
    catalog = read(
        table({"time": WHOLE, "mag": FAR, "Type": "ML | Mw | Mi", "Tip": "Ke | Sm | Ke"} | POSITION)
    )
    assert (len(catalog.events), catalog.non_earthquakes) == (2, {"mining explosion": 1})


def test_dates_of_digits_alone_need_their_order(read):
    assert times(read(table({"date": "210304 | 210315 | 210426"} | POSITION), date_order="ymd")) == DAYS
    assert times(read(table({"date": "4032021 | 15032021 | 26042021"} | POSITION), date_order="dmy")) == DAYS


def test_the_isc_lists_more_magnitudes_than_it_names(read):
    [event] = read("DATE,LAT,LON,AUTHOR,TYPE,MAG\n2021-03-04,1,2,ISC,mb,4.1,NEIC,MS,4.4\n").events
    assert event.mag == 4.1


def test_a_column_is_judged_by_the_whole_file(read):
    rows = [
        f"2021-03-04T05:06:07Z,41.8,{-87 - n / 1e5},{'4.0' if n < 3000 else ''},2.0\n" for n in range(20_000)
    ]
    assert {event.mag for event in read("time,lat,lon,Mw,ML\n" + "".join(rows)).events} == {2.0}


@pytest.mark.parametrize(
    ("columns", "field", "reason"),
    [
        ({"depth": "011 | deep | 020", "mag": FAR}, "depth", "depth 'deep' is not a number"),
        ({"mag": "2 | 45 | 3"}, "mag", "magnitude 45 is impossible"),
        ({"updated": "2021-05-01 | never | 2021-05-01"}, "updated", "updated 'never' is not a date and time"),
        ({"time": "0506 | 9999 | 2030"}, "time of day", "the time of day '9999' is neither HHMM nor HHMMSS"),
    ],
)
def test_a_bad_optional_value_costs_only_itself(read, columns, field, reason):
    catalog = read(table({"date": ISO} | POSITION | columns))
    assert [moment[:10] for moment in times(catalog)] == [moment[:10] for moment in MEANT]
    [note] = catalog.notes
    assert note.startswith(f"Kept 1 event without the {field}")
    assert note.endswith(f"line 3: {reason}")


def test_the_columns_are_printed_and_a_correct_file_has_no_note(read):
    catalog = read(table({"Day of fire": ISO, "ML": FAR} | POSITION))
    assert catalog.summary().splitlines()[1:] == [
        "Columns: time=Day of fire (dates), latitude=lat, longitude=lon, mag=ML",
        "Time zone: UTC is assumed for times that name none; --timezone sets another",
    ]


def test_a_unit_of_time_is_for_the_numbers(read):
    [event] = read("x,y,t,date\n3,4,28,2021-03-04\n", xy_unit="m", time_unit="d").events
    assert event.time == 28 * 86_400_000


def test_hxl_tags_alone(read):
    [event] = read("#geo+lat,#geo+lon,#date+occurred\n41.81,-87.61,2021-03-04\n").events
    assert (format_time(event.time)[:16], event[1:3]) == (DAYS[0], PLACES[0])


def test_hxl_tags_name_the_columns(read):
    columns = {
        "Signalé": LATER_DAYS,
        "Survenu": ISO,
        "Nord": POSITION["lat"],
        "Est": POSITION["lon"],
        "Quoi": "a|b|c",
    }
    header, *rows = table(columns).splitlines(keepends=True)
    catalog = read("".join([header, "#date+reported,#date +occurred,#geo+lat,#geo+lon,#event+type\n", *rows]))
    assert (times(catalog), [event[1:3] for event in catalog.events]) == (DAYS, PLACES)
    assert ([event.type for event in catalog.events], catalog.unusable) == (["a", "b", "c"], [])


def test_columns_by_position_are_not_taken_for_names(read):
    text = "% relocated\n 21  3  4  5  6  0.0 8 41.81 -87.61 9\n 21  3 15 16 17  0.0 9 41.82 -87.62 1\n"
    catalog = read(text, columns="time=1+2+3+4+5+6,latitude=8,longitude=9,id=7")
    assert (times(catalog), [event.id for event in catalog.events]) == (MEANT[:2], ["8", "9"])
    with pytest.raises(InputError, match=r"no header.*by position"):
        read("2021-03-04,41.81,-87.61\n2021-03-05,41.81,-87.61\n")


def test_a_record_that_lacks_the_date_does_not_take_the_upload_time(read):
    records = [{"event_date": day[:10], "timestamp": 1620000000, "lat": 1, "lon": 2} for day in DAYS]
    catalog = read(json.dumps([*records, {"timestamp": 1620000000, "lat": 1, "lon": 2}]))
    assert (times(catalog), len(catalog.unusable)) == (DAYS, 1)
