"""Magnitudes, counts, depths and ids as agencies spell them, and the warnings when they are in doubt."""

import json
import shlex

import pytest
from yarl import URL

from detector.errors import InputError
from stream_app import catalogs, messages
from stream_app.feeds import web

ORIGINS = [
    "2021-03-04T05:06:07Z,41.81,-87.61",
    "2021-03-15T16:17:18Z,41.82,-87.62",
    "2021-04-26T20:30:40Z,41.83,-87.63",
]
WEEKS = [f"2021-07-{day},{place}" for day in ("06", "13") for place in ("45.11,10.21", "45.22,11.32")]
DEPTHS, MAGS = "8 | 9.5 | 12", "2.1 | 3.2 | 4.3"
NEW, TOTAL = "2 | 0 | 0 | 1", "2 | 0 | 2 | 1"


def table(columns, rows=ORIGINS):
    cells = [[f'"{cell.strip()}"' for cell in values.split("|")] for values in columns.values()]
    lines = [",".join(row) for row in zip(rows, *cells, strict=True)]
    return "\n".join([",".join(["time,lat,lon", *columns]), *lines]) + "\n"


def advised(note):
    """The value of the first --columns in a warning, as a shell would pass it."""
    return shlex.split(note.partition("--columns ")[2].partition(";")[0])[0]


@pytest.mark.parametrize(
    "name",
    [
        "Büyüklük",
        "Μέγεθος",
        "Магнитуда",
        "マグニチュード",
        "Mww",
        "M_JMA",
        "xM",
        "magValue",
        "localmagnitude",
        "Richter",
        "pref_ml",
        "Magnitud Local",
    ],
)
def test_names_of_the_magnitude(read, name):
    catalog = read(table({name: MAGS}))
    assert ([event.mag for event in catalog.events], catalog.notes) == ([2.1, 3.2, 4.3], [])


@pytest.mark.parametrize(
    "columns",
    [
        {"mag": "||", "mag_value": MAGS},
        {"mag_ml": "2.1 | 3.2 |", "mag_mw": "|| 4.3"},
        {"mag": "2.1 ± 0.2 | 3.2 SR | M4.3"},
    ],
)
def test_magnitudes_in_several_columns_or_with_remarks(read, columns):
    assert [event.mag for event in read(table(columns)).events] == [2.1, 3.2, 4.3]


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("value", {"depth": "8.0 km | 9 km | 5 km", "value": MAGS, "rms": "0.1 | 0.2 | 0.3"}),
        ("size", {"type": "Sismo | Sismo | Sismo", "size": MAGS}),
        ("FMAG", {"magType": "ml | ml | mw", "FMAG": MAGS}),
        ("info", {"info": "2.1 Ml | 3.2 Ml | 4.3 Mw"}),
    ],
)
def test_a_guessed_magnitude_is_said(read, name, columns):
    catalog = read(table(columns))
    assert [event.mag for event in catalog.events] == [2.1, 3.2, 4.3]
    [note] = catalog.notes
    assert f"'{name}' was read as the magnitude" in note


@pytest.mark.parametrize(
    "columns",
    [
        {"value": MAGS},
        {"FRP (MW)": MAGS},
        {"dep": "75 | 13 | 69"},
        {"type": "flood | flood | flood", "depth": DEPTHS, "size": MAGS},
    ],
)
def test_incidents_get_no_magnitude_and_no_warning(read, columns):
    catalog = read(table(columns))
    assert ([event.mag for event in catalog.events], catalog.notes) == ([None] * 3, [])


def test_earthquakes_without_magnitudes_are_warned_of(read):
    text = table({"depth": DEPTHS, "gap": "80 | 120 | 95", "how big": MAGS})
    [note] = read(text).notes
    assert "none has a magnitude. If it is in 'how big'," in note
    followed = read(text, columns=advised(note))
    assert ([event.mag for event in followed.events], followed.notes) == ([2.1, 3.2, 4.3], [])
    assert read(text, columns="mag=").notes == read(text, seismic=False).notes == []
    assert "--columns mag=NAME" in read(table({"depth": DEPTHS, "mag": "||"})).notes[0]


def test_a_guessed_magnitude_is_read_in_records_without_a_depth_too(read):
    record = {"time": "2021-03-04T05:06:07Z", "lat": 1.5, "lon": 2.5, "value": 2.1}
    catalog = read(json.dumps([record, record | {"lat": 3.5, "depth": 8}]))
    assert ([event.mag for event in catalog.events], len(catalog.notes)) == ([2.1, 2.1], 1)


def test_one_record_without_a_magnitude_is_no_cause_for_a_warning(read):
    record = {"time": "2021-03-04T05:06:07Z", "lat": 1.5, "lon": 2.5, "depth": 8}
    assert read(json.dumps([record, record | {"lat": 3.5, "mag": 2.1}])).notes == []


@pytest.mark.parametrize(
    "name",
    [
        "new_cases",
        "NEWCASES",
        "Cases (new)",
        "daily_confirmed",
        "confirmed_cases",
        "No. of cases",
        "num_incidents",
        "casos_nuevos",
        "casosNovos",
        "nuovi_positivi",
        "AnzahlFall",
        "nb_cas",
        "newCasesBySpecimenDate",
        "新規陽性者数",
        "crime_count",
    ],
)
def test_names_of_the_count(read, name):
    catalog = read(table({"total_cases": TOTAL, name: NEW, "cases_per_100k": "7 | 0 | 0 | 3"}, WEEKS))
    assert ([event.latitude for event in catalog.events], catalog.notes) == ([45.11, 45.11, 45.22], [])


def test_new_cases_come_before_cases(read):
    assert len(read(table({"cases": TOTAL, "cases_new": NEW}, WEEKS)).events) == 3


@pytest.mark.parametrize("name", ["dengue_cases", "pertussis cases", "n", "Freq"])
def test_a_guessed_count_is_said(read, name):
    catalog = read(table({name: NEW}, WEEKS))
    assert len(catalog.events) == 3
    assert f"'{name}' was read as the number of cases" in catalog.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "total_cases",
        "Cases (cumulative)",
        "cumCases",
        "casos_acumulados",
        "totale_casi",
        "cases to date",
        "active_cases",
        "cases_7d",
        "Confirmed",
        "victim count",
        "Number",
        "cases_since_start",
        "ill",
    ],
)
def test_a_count_that_is_not_used_is_warned_of(read, name):
    text = table({name: TOTAL}, WEEKS)
    catalog = read(text)
    [note] = catalog.notes
    assert (len(catalog.events), f"'{name}' may be a count" in note) == (4, True)
    assert len(read(text, columns=advised(note)).events) == 5
    assert read(text, columns="count=").notes == []


def test_neither_of_two_kinds_of_case_is_taken(read):
    catalog = read(table({"dengue_cases": NEW, "zika_cases": TOTAL}, WEEKS))
    assert len(catalog.events) == 4
    assert "'dengue_cases' or 'zika_cases' may be" in catalog.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "station_count",
        "Case Number",
        "case_no",
        "numero_cas",
        "NO_INCIDENT",
        "NUMBER OF PERSONS INJURED",
        "county",
        "Total Cost",
        "age",
    ],
)
def test_what_is_no_count_of_cases(read, name):
    catalog = read(table({name: "4 | 0 | 7"}))
    assert (len(catalog.events), catalog.notes) == (3, [])


@pytest.mark.parametrize("name", ["count", "N"])
def test_a_bare_count_among_earthquakes_is_not_taken(read, name):
    assert len(read(table({"depth": DEPTHS, name: "14 | 9 | 22"})).events) == 3
    assert read(table({"mag": MAGS, name: "14 | 9 | 22"})).notes == []


def test_a_running_total_is_told_by_its_values(read):
    def totals(days):
        rows = (
            f"2021-07-{day + 1:02},45.{place},10,{day * place}\n" for day in range(days) for place in (1, 2)
        )
        return "date,lat,lon,cases\n" + "".join(rows)

    assert "as a running total does" in read(totals(3)).notes[0]
    with pytest.raises(InputError, match=r"running total.*--columns count=cases"):
        read(totals(7))
    assert len(read(totals(7), columns="count=cases").events) == 63
    assert read(totals(7).replace("cases", "new_cases")).notes == []


def test_an_empty_count_is_said(read):
    assert "Kept 1 event without the count" in read(table({"cases": "2 | | 0 | 1"}, WEEKS)).notes[0]


@pytest.mark.parametrize(
    "columns",
    [
        {"Depth (metres)": "950 | 8400 | -1400"},
        {"depth_in_meters": "950 | 8,400 | -1 400"},
        {"Depth Below Surface (m)": "950 | 8400 | -1400"},
        {"DEPTHM": "950 | 8400 | -1400"},
        {"depth_m_bsl": "950 | 8400 | -1400"},
        {"Глубина (м)": "950 | 8400 | -1400"},
        {"Depth In Km": "0.95 | 8.4 | -1.4"},
        {"Hypocentral depth": "0,95 | 8,400 | -1,4"},
        {"Kedalaman": "950 m | 8.4 Km | -1400M"},
        {"depth (m)": "0.95 km | 8400 | -1400"},
        {"depth": "~0.95 | 8.4F | -1.4*"},
        {"depth": "0.95 ± 0.3 km | 8.4 km (5.2 mi) | -1.4 (fixed)"},
        {"depth": "950 | 8.4 | -1400", "depth_unit": "m | km | m"},
    ],
    ids=str,
)
def test_depths_with_a_unit_or_a_remark(read, columns):
    catalog = read(table(columns | {"mag": MAGS}))
    assert ([event.depth for event in catalog.events], catalog.notes) == ([0.95, 8.4, -1.4], [])


@pytest.mark.parametrize(
    ("columns", "depths", "said"),
    [
        ({"depth": "950.5 | 8400 | -1400"}, [0.9505, 8.4, -1.4], "read as metres"),
        ({"depth": "250 | 8400 | -999"}, [0.25, 8.4, None], "read as metres"),
        ({"depth": "950 | 8,400 | 500"}, [0.95, 8.4, 0.5], "read as metres"),
        ({"depth": "011 | <001 | > 700"}, [11, 1, 700], "only a bound, like '<001'"),
        ({"depth": "10 | 8400 | 12"}, [10, None, 12], "a depth of 8400 km is impossible"),
        ({"depth": "999 | 999 | 12"}, [None, None, 12], "Kept 2 events without the depth"),
        ({"depth": "10 | shallow | 5 fathoms"}, [10, None, None], "Kept 2 events without the depth"),
        ({"depth": "550 | 610 | 680"}, [550, 610, 680], None),
        ({"depth_ft": "1000 | 0 | 5000"}, [0.3048, 0, 1.524], None),
        ({"water_depth": DEPTHS, "depth_error": DEPTHS}, [None] * 3, None),
    ],
    ids=str,
)
def test_what_is_inferred_or_lost_of_a_depth_is_said(read, columns, depths, said):
    catalog = read(table(columns | {"mag": MAGS}))
    assert [event.depth for event in catalog.events] == depths
    assert [said in note for note in catalog.notes] == ([True] if said else [])


def test_a_named_depth_comes_before_the_third_coordinate(read):
    point = {"type": "Point", "coordinates": [2.5, 1.5, 0]}
    properties = {"time": "2021-03-04T05:06:07Z", "mag": 2, "depth_m": 950}
    [event] = read(json.dumps({"type": "Feature", "geometry": point, "properties": properties})).events
    assert event.depth == 0.95


def test_a_message_is_read_by_the_same_names():
    record = {"time": "2021-03-04T05:06:07Z", "latitude": 1.5, "longitude": 2.5}

    def items(**more):
        return messages.parse(json.dumps(record | more).encode())[0]

    assert [len(items(new_cases=cases, total_cases=9)) for cases in (0, 2)] == [0, 2]
    assert [items(**more)[0].depth for more in ({"depth": "950 m"}, {"depthMeters": 950})] == [0.95, 0.95]


def quakes(*rows):
    return "id,time,lat,lon,mag\n" + "".join(f"{name},2021-03-{rest}\n" for name, rest in rows)


@pytest.mark.parametrize(
    ("name", "later"),
    [(name, "04T05:09:00Z") for name in ("9999999", "0", "-1", "TBD", "no id", "2021p000000")]
    + [("ci1234", "04T09:00:00Z"), ("ci1234", "26T20:30:40Z")],
)
def test_distinct_earthquakes_that_share_an_id(read, name, later):
    catalog = read(quakes((name, "04T05:06:07Z,41.81,-87.61,2.1"), (name, f"{later},41.82,-87.61,3.2")))
    assert [(event.mag, event.id) for event in catalog.events] == [(2.1, None), (3.2, None)]
    [note] = catalog.notes
    assert f"2 rows share the id '{name}'" in note


@pytest.mark.parametrize(
    ("name", "revised"),
    [
        ("ci1234", "04T05:06:29Z,42.3,-87.9"),
        ("9999", "04T05:06:08Z,41.82,-87.6"),
        ("ci1234", "04T13:06:07Z,41.81,-87.61"),
    ],
)
def test_revisions_still_merge(read, name, revised):
    catalog = read(quakes((name, "04T05:06:07Z,41.81,-87.61,2.1"), (name, f"{revised},2.4")))
    assert [(event.mag, event.id) for event in catalog.events] == [(2.4, name)]


def test_revisions_merge_under_an_id_that_is_also_reused(read):
    rows = ["04T05:06:08Z,41.81,-87.61,2.1", "26T20:30:40Z,41.83,-87.63,4.3", "04T05:06:07Z,41.82,-87.61,2.4"]
    assert [event.mag for event in read(quakes(*(("99999", row) for row in rows))).events] == [2.4, 4.3]


def test_a_placeholder_beside_dates_of_updates(read):
    columns = {"mag": MAGS, "id": "0 | 0 | 0", "updated": "2021-05-01 | 2021-05-02 | 2021-05-03"}
    assert len(read(table(columns)).events) == 3


def test_incidents_that_share_a_placeholder(read):
    records = [{"id": "PENDING", "date": "2021-03-04", "lat": 41.8 + n / 100, "lon": -87.6} for n in range(3)]
    assert len(read(json.dumps(records)).events) == 3


CASES = "A 2 2021/7/6\nB 1 2021/7/13\n"
PLACES = [(45.11, 10.21), (45.11, 10.21), (45.22, 11.32)]


@pytest.mark.parametrize(
    ("places", "cases"),
    [
        ("region,long,lat\nA,10.21,45.11\nB,11.32,45.22\n", CASES),
        ("id lat lon\nA 45.11 10.21\nB 45.22 11.32\n", CASES),
        ("# Districts\n# id X Y\nA 10.21 45.11\nB 11.32 45.22\n", CASES),
        ("Location ID\tLongitude (deg)\tLatitude (deg)\nA\t10.21\t45.11\nB\t11.32\t45.22\n", CASES),
        ("id;Longitud;Latitud\nA;10,21;45,11\nB;11,32;45,22\n", CASES),
        ("id,name,centroid_lng,centroid_lat\nA,Old Town,10.21,45.11\nB,Port,11.32,45.22\n", CASES),
        ("lon,lat,id\n10.21,45.11,A\n11.32,45.22,B\n", CASES),
        ('"","id","long","lat"\n"1","A",10.21,45.11\n"2","B",11.32,45.22\n', CASES),
        ('"long" "lat"\n"A" 10.21 45.11\n"B" 11.32 45.22\n', CASES),
        ("A 45.11 10.21\nB 45.22 11.32\n", "date,region,cases\n2021/7/6,A,2\n2021/7/13,B,1\n"),
    ],
)
def test_satscan_headers(write, places, cases):
    write(places, "a.geo")
    catalog = catalogs.read(write(cases, "a.cas"))
    assert ([event[1:3] for event in catalog.events], catalog.notes, catalog.unusable) == (PLACES, [], [])


def test_satscan_header_on_a_plane(write):
    write("id northing easting\nA 30 10\n", "a.geo")
    [event] = catalogs.read(write("A 1 28\n", "a.cas"), xy_unit="km", time_unit="d").events
    assert event[1:3] == (30, 10)


def test_a_satscan_header_that_names_no_axes_is_warned_of(write):
    write("id c1 c2\nA 10.21 45.11\nB 11.32 45.22\n", "a.geo")
    path = write(CASES, "a.cas")
    assert "give --swap-coordinates" in catalogs.read(path).notes[0]
    followed = catalogs.read(path, swap_coordinates=True)
    assert ([event[1:3] for event in followed.events], followed.notes) == (PLACES, [])


def test_a_column_of_small_whole_values_is_named_as_a_possible_count(read):
    catalog = read("date,lat,lon,value\n2021-03-01,35,139,2\n2021-03-02,36,139,0\n2021-03-03,37,139,3\n")
    assert "--columns count=value" in catalog.summary()


def test_a_live_source_says_what_was_guessed_or_dropped(capsys):
    rows = b"2021-03-01T01:00Z,35,139,10500,2.1\n2021-03-02T01:00Z,36,139,7300,big\n"
    web.read_answer(URL("http://127.0.0.1/quakes"), b"time,lat,lon,depth,mag\n" + rows)
    web.read_answer(URL("http://127.0.0.1/cases"), b"date,lat,lon,cases\n2021-03-01,35,139,0\n")
    said = capsys.readouterr().err
    assert "Dropped an unusable `mag`" in said
    assert "so they were read as metres\n" in said
    assert "counts are ignored" in said


@pytest.mark.parametrize("name", ["offenses", "CAS", "new_case", "Incidents Number", "nearby_cases", "n"])
def test_a_guessed_count_is_not_taken_in_a_list_of_incidents(read, name):
    timed = table({name: "220 | 0 | 13"})
    line_list = table({"case_id": "a | b | c | d", name: NEW}, WEEKS)
    for text, rows in ((timed, 3), (line_list, 4)):
        catalog = read(text)
        assert (len(catalog.events), f"'{name}' may be a count" in catalog.notes[0]) == (rows, True)
    message = {"time": "2021-03-04T05:06:07Z", "latitude": 1.5, "longitude": 2.5, name: 220}
    assert len(messages.parse(json.dumps(message).encode())[0]) == 1


@pytest.mark.parametrize("name", ["events", "dengue_cases"])
def test_a_guessed_count_by_the_hour_is_taken_and_said(read, name):
    catalog = read(table({name: NEW}, [row.replace(",", "T07:00Z,", 1) for row in WEEKS]))
    assert (len(catalog.events), f"'{name}' was read as the number" in catalog.notes[0]) == (3, True)


@pytest.mark.parametrize("name", ["N", "Cases No"])
@pytest.mark.parametrize("numbers", [range(12, 0, -1), range(1, 60, 5), [5 * n % 13 for n in range(1, 13)]])
def test_row_numbers_in_any_order_are_no_count(read, name, numbers):
    rows = [f"2021-07-{day},45.{day},10" for day in range(10, 22)]
    catalog = read(table({name: "|".join(map(str, numbers))}, rows))
    assert (len(catalog.events), catalog.notes) == (12, [])


@pytest.mark.parametrize(
    "columns",
    [
        {"victim_count": "1 | 2 | 1"},
        {"number_of_casualties": "1 | 0 | 3"},
        {"Number of Alarms": "1 | 2 | 1"},
        {"Total_Incidents": "1 | 1 | 1"},
    ],
    ids=str,
)
def test_the_details_of_one_incident_are_not_warned_of_as_counts(read, columns):
    catalog = read(table(columns))
    assert (len(catalog.events), catalog.notes) == (3, [])


def test_counts_by_day_are_taken_beside_a_depth(read):
    catalog = read(table({"depth": "3 | 4.5 | 2 | 8", "count": NEW}, WEEKS))
    assert (len(catalog.events), catalog.notes) == (3, [])


@pytest.mark.parametrize(
    ("columns", "depths"),
    [
        ({"depth_in": "2 | 1 | 4"}, [None] * 3),
        ({"mag": MAGS, "depth_quality": "2 | 1 | 4"}, [None] * 3),
        ({"mag": MAGS, "depth": DEPTHS, "depth_unit": "Kilometers (km) | km bsl | km"}, [8, 9.5, 12]),
    ],
    ids=str,
)
def test_columns_that_only_mention_depth(read, columns, depths):
    assert [event.depth for event in read(table(columns)).events] == depths


def test_the_details_of_a_scale_are_no_magnitudes(read):
    catalog = read(table({"ML": "2.1 | | 4.3", "ML_n": "4 | 1 | 6", "ML_res": "0.1 | 0.2 | 0.1"}))
    assert [event.mag for event in catalog.events] == [2.1, None, 4.3]


@pytest.mark.parametrize(("name", "neighbour"), [(0, 1), (99, 98)])
def test_a_revised_incident_whose_number_looks_like_a_placeholder(read, name, neighbour):
    first = {"id": name, "time": "2021-03-04T05:06:07Z", "lat": 41.8, "lon": -87.6, "updated": "2021-03-05"}
    moved = first | {"lat": 41.81, "updated": "2021-03-06"}
    catalog = read(json.dumps([first, first | {"id": neighbour, "lat": 41.9}, moved]))
    assert (sorted(event.latitude for event in catalog.events), catalog.notes) == ([41.81, 41.9], [])
