"""No case is lost or made up: identical rows, counts, types, stand-ins and twins."""

import json
import random

import pytest

from detector.catalogs.catalog import read_all
from detector.catalogs.options import Options
from detector.errors import InputError, UsageError
from detector.events import Event, Withdrawal
from detector.identity import resolve
from detector.units import DAY, HOUR, format_time
from stream_app import catalogs, messages
from stream_app.cli import main

VICTIMS = (
    "date,lat,lon,age\n"
    + "2021-03-04,41.8,-87.6,20\n" * 2
    + "2021-03-04,41.8,-87.6,31\n2021-03-05,41.8,-87.6,20\n"
)
QUAKE = "2021-03-04T05:06:07Z,41.8,-87.6,2.1"


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 4),
        ({"identical_rows": "repeats"}, 3),
        ({"seismic": True}, 3),
        ({"seismic": True, "identical_rows": "distinct"}, 4),
    ],
)
def test_identical_rows(read, options, count):
    assert len(read(VICTIMS, **options).events) == count
    records = [
        dict(zip(["date", "lat", "lon", "age"], row.split(","), strict=True)) for row in VICTIMS.split()[1:]
    ]
    assert len(read(json.dumps(records), **options).events) == count


def test_earthquakes_are_repeats_only_if_their_rows_agree(write):
    one = write(f"time,lat,lon,mag,rms\n{QUAKE},0.1\n{QUAKE},0.1\n{QUAKE},0.2\n", "one")
    other = write(f"time,lat,lon,mag\n{QUAKE}\n", "other")
    assert [len(catalogs.read(*paths).events) for paths in ([one], [other, one], [other, other])] == [2, 2, 1]


def test_ids_are_the_same_in_any_order_and_survive_the_topic(write):
    header, *rows = VICTIMS.splitlines(keepends=True)
    sent = []
    for order in (rows, rows[::-1], rows[:1]):  # the last is an earlier export, with one of the victims
        items = read_all([write("".join([header, *order]))], Options()).items
        sent += messages.parse(json.dumps([messages.encode(item) for item in items]).encode())[0]
    assert set(sent[:4]) == set(sent[4:8])
    assert len(resolve(sent)) == 4


def test_files_of_incidents_that_overlap_are_warned_of(write):
    catalog = catalogs.read(write(VICTIMS, "a"), write(VICTIMS, "b"))
    assert len(catalog.events) == 8
    assert "overlap in 4 rows" in catalog.summary()


def test_rows_that_share_an_id(read):
    rows = [
        "7,2021-03-04,41.8,-87.6,theft",
        "7,2021-03-04,41.8,-87.6,assault",
        "7,2021-03-04,41.8,-87.6,theft",
    ]
    rows += [
        "8,2021-03-05,41.8,-87.6,arson",
        "8,2021-03-05,41.9,-87.6,arson",
        "8,2022-03-05,41.8,-87.6,theft",
    ]
    catalog = read("id,date,lat,lon,offense\n" + "\n".join(rows))
    assert sorted((event.id, event.latitude, event.type) for event in catalog.events) == [
        ("7", 41.8, "theft"),
        ("7#2", 41.8, "assault"),
        ("8", 41.9, "arson"),
        ("8#2", 41.8, "theft"),
    ]
    assert "1 row reused an id ('8'" in catalog.summary()


def test_an_id_that_numbers_districts_is_not_taken(read):
    catalog = read(
        "id,date,lat,lon\n" + "".join(f"7,2021-03-{1 + n // 2 * 3:02},41.{n},-87\n" for n in range(8))
    )
    assert [event.id for event in catalog.events] == [None] * 8
    assert "many ids recur on other days ('7'" in catalog.summary()


def test_a_count_gives_that_many_cases(read):
    rows = [
        "2021-03-04,1,2,3",
        "2021-03-04,1,2,2",
        "2021-03-05,1,2,0",
        "2021-03-06,1,2,",
        "2021-03-07,1,2,-1",
    ]
    catalog = read("date,lat,lon,Count\n" + "\n".join(rows))
    assert [format_time(event.time)[8:10] for event in catalog.events] == ["04"] * 5 + ["06"]
    assert [row.reason for row in catalog.unusable] == ["the count -1 is not between 0 and 100,000"]
    assert len(read("date,lat,lon,ill\n2021-03-04,1,2,3\n", columns="count=ill").events) == 3
    assert len(read(f"time,lat,lon,mag,count\n{QUAKE},14\n").events) == 1


def test_the_count_of_the_standing_version(read):
    text = "id,date,lat,lon,cases,updated\na,2021-03-04,1,2,2,2021-03-09\na,2021-03-04,1,2,5,2021-03-08\n"
    assert sorted(event.id for event in read(text).events) == ["a", "a#2"]


def test_counts_are_limited(read):
    with pytest.raises(InputError, match="more than 10,000,000 cases"):
        read("date,lat,lon,count\n" + "2021-03-04,1,2,100000\n" * 101)


def test_incidents_keep_every_type_as_it_is_spelled(read):
    types = ["Traffic crash", "Explosion", "RB", "Theft", "Other", "UK"]
    text = "date,lat,lon,Crime type\n" + "".join(
        f"2021-03-0{n},1,2,{kind}\n" for n, kind in enumerate(types, 1)
    )
    catalog = read(text)
    assert ([event.type for event in catalog.events], catalog.seismic) == (types, False)
    assert [event.type for event in read(text, types="theft,explosion").events] == ["Explosion", "Theft"]
    with pytest.raises(InputError, match=r"no event of the type 'arson'.*'Traffic crash'"):
        read(text, types="arson")


def city(count, pattern):
    rng = random.Random(0)
    return "".join(pattern.format(n=n, a=rng.random(), b=rng.random()) + "\n" for n in range(count))


def test_rows_that_were_never_located(read):
    located = city(30, "2021-03-04,47.{n:02},-122.{n:02}")
    catalog = read(
        "date,lat,lon\n" + located + "2021-03-05,0.0,0\n" * 40 + "2021-03-05,-1,-1\n2021-03-05,47.1,0\n"
    )
    assert (len(catalog.events), len(catalog.unusable)) == (30, 40)
    assert "Left out 2 rows at -1,-1 and 47.1,0" in catalog.summary()
    assert len(read("date,lat,lon\n" + city(30, "2021-03-04,51.{n:02},-0.{n:02}")).events) == 30  # Greenwich


def test_stand_ins_on_a_plane(read):
    units = {"xy_unit": "m", "time_unit": "d"}
    catalog = read("t,x,y\n" + city(30, "{n},35{n:02}00,55{n:02}00") + "3,0,0\n4,-9999,-9999\n", **units)
    assert (len(catalog.events), len(catalog.notes)) == (30, 1)
    assert len(read("t,x,y\n" + city(30, "{n},{a},{b}") + "3,0,0\n", **units).events) == 31


def agency(prefix, shift):
    rows = (
        f"{format_time(n * HOUR + shift)},{34 + shift / 1e5},-117,{2 + n % 3},{prefix}{n}\n"
        for n in range(1, 41)
    )
    return "time,lat,lon,mag,id\n" + "".join(rows)


def test_twins(write, read):
    paths = write(agency("ci", 0), "ci"), write(agency("us", 1500), "us")
    assert "40 of 80 events look like a second report" in catalogs.read(*paths).summary()
    merged = catalogs.read(*paths, merge_twins=True)
    assert (merged.events, merged.twins, merged.notes) == (catalogs.read(paths[0]).events, 40, [])
    with pytest.raises(UsageError, match="for earthquakes"):
        read(VICTIMS, merge_twins=True)


def test_events_keeps_to_zones(write, capsys):
    def square(west, east):
        ring = [[west, 0], [east, 0], [east, 9], [west, 9], [west, 0]]
        return str(write(json.dumps({"type": "Polygon", "coordinates": [ring]}), f"{west}.geojson"))

    path = write("date,lat,lon\n" + "".join(f"2021-03-04,5,{east}\n" for east in range(1, 8)))
    assert main(["events", str(path), "--region", square(1.5, 6.5), "--exclude", square(2.5, 4.5)]) == 0
    out, err = capsys.readouterr()
    assert [json.loads(line)["longitude"] for line in out.splitlines()] == [2, 5, 6]
    assert "Kept 3 events after --region and --exclude" in err


def test_an_alias_that_many_events_share_joins_none_of_them():
    events = [Event(n * DAY, 1, 2, id=f"e{n}", aliases=("batch",)) for n in range(2000)]
    assert resolve(events) == events


def test_an_event_without_an_id_can_be_withdrawn_by_the_name_of_its_content(read):
    first, second = read(VICTIMS, identical_rows="repeats").events[:2]
    assert resolve([first._replace(id=None), second, Withdrawal(first.id)]) == [second]
