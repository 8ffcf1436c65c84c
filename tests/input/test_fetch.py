import random
from dataclasses import replace

import pytest

from detector.units import DAY, format_time
from stream_app import catalogs
from stream_app.cli import main
from stream_app.feeds import query, web
from tests.input.agencies import DIALECTS, Agency, Quake, quakeml

START = 1451606400000  # 2016


@pytest.fixture
def waits(monkeypatch):
    """Records the waits after failures instead of sitting through them."""
    asked = []

    async def sleep(seconds):
        asked.append(seconds)

    monkeypatch.setattr(web, "sleep", sleep)
    return asked


def sequence():
    """A quiet year with one busy day and some tied times."""
    rng = random.Random(0)
    times = [START + rng.randrange(366 * DAY) for _ in range(40)] + [START, *[START + 90 * DAY] * 5]
    times += [START + 200 * DAY + rng.randrange(DAY) for _ in range(80)]
    return [Quake(f"q{number}", time, time) for number, time in enumerate(times)]


def fetch(url, out, *options):
    return main(["fetch", "--fdsn", url, "--start", "2016", "--end", "2017", "--out", str(out), *options])


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_event_once(dialect, tmp_path):
    wanted = sequence()
    others = [
        Quake("gone", START + 400, deleted=True),
        Quake("early", START - 1),
        Quake("late", START + 366 * DAY),
    ]
    with Agency(DIALECTS[dialect], wanted + others) as agency:
        assert fetch(agency.url, tmp_path / "out.csv.gz") == 0
    catalog = catalogs.read(tmp_path / "out.csv.gz")
    assert {(e.id, e.time, e.depth) for e in catalog.events} == {(q.id, q.time, 7) for q in wanted}
    assert catalog.superseded == 0
    assert len(agency.statuses) < 150 * (1 + (dialect == "seiscomp"))  # which is asked in two formats


@pytest.mark.parametrize("dialect", ["seiscomp", "emsc"])
def test_more_events_at_one_time_than_a_page_holds(dialect, tmp_path):
    quakes = [Quake(f"q{n}", START + DAY + (n > 22) - (n < 2)) for n in range(25)]
    with Agency(DIALECTS[dialect], quakes) as agency:
        assert fetch(agency.url, tmp_path / "out.jsonl") == 0
    assert len(catalogs.read(tmp_path / "out.jsonl").events) == 25


def test_a_period_with_deleted_events_only(tmp_path):
    with Agency(quakes=[Quake("gone", START + DAY, deleted=True)]) as agency:
        assert fetch(agency.url + "/fdsnws/event/1/", tmp_path / "out.csv") == 0
    assert 409 in agency.statuses
    assert catalogs.read(tmp_path / "out.csv").events == []


def test_an_area_across_180_and_text_that_stays_text(tmp_path):
    east = Quake("=1+1", START + DAY, latitude=-30, longitude=179.5)
    west = replace(east, id="west", time=START + 2 * DAY, longitude=-179.5)
    with Agency(
        quakes=[east, west, replace(east, id="far", longitude=0), replace(east, id="small", mag=1)]
    ) as agency:
        assert fetch(agency.url, tmp_path / "out.csv", "--bbox", "170,-40,-170,-20", "--min-mag", "1.5") == 0
    assert ",'=1+1," in (tmp_path / "out.csv").read_text()
    assert [event.id for event in catalogs.read(tmp_path / "out.csv").events] == ["=1+1", "west"]


def test_faults_are_waited_out(tmp_path, waits):
    faults = [
        None,
        (500, "", {}),
        (200, "<html>Down for maintenance</html>", {}),
        (200, '{"type": "FeatureCollection", "features": [', {"Content-Length": 999}),
        (200, '{"error": "busy"}', {}),
        (429, "", {"Retry-After": "120"}),
    ]
    with Agency(quakes=sequence(), faults=faults) as agency:
        assert fetch(agency.url, tmp_path / "out.csv") == 0
    assert waits == pytest.approx([0.9, 1.8, 3.6, 7.2, 120], rel=0.12)
    assert len(catalogs.read(tmp_path / "out.csv").events) == len(sequence())


def test_a_lasting_fault_keeps_the_old_file_and_what_came(tmp_path, waits, capsys):
    (tmp_path / "out.csv").write_text("old")
    quakes = [Quake("first", START + DAY), Quake("second", START + 100 * DAY)]
    with Agency(quakes=quakes, faults=[None] * 3 + [(502, "Bad gateway", {})] * 9) as agency:
        assert fetch(agency.url.replace("//", "//me:secret@") + "?format=geojson", tmp_path / "out.csv") == 1
    error = capsys.readouterr().err
    assert "HTTP 502: Bad gateway" in error
    assert f"--start {format_time(START + 30 * DAY)}" in error
    assert "secret" not in error
    assert (tmp_path / "out.csv").read_text() == "old"
    assert [event.id for event in catalogs.read(tmp_path / "partial-out.csv").events] == ["first"]


def test_wrong_calls(tmp_path, capsys):
    with Agency() as agency:
        assert fetch(agency.url + "/elsewhere", tmp_path / "out.csv") == 1
        assert "/elsewhere/fdsnws/event/1/query answers HTTP 404" in capsys.readouterr().err
        assert fetch(agency.url + "?limit=5", tmp_path / "out.csv") == 2
        assert fetch(agency.url, tmp_path / "out.csv", "--bbox", "32,-121,37,-114") == 2
        assert fetch(agency.url, tmp_path / "absent/out.csv") == 2
    assert fetch("catalog.csv", tmp_path / "out.csv") == 2


TYPES = [
    "earthquake",
    None,
    "volcano-tectonic",
    "outside of network interest",
    "duplicate",
    "not locatable",
    "quarry blast",
]


def volcano():
    return [Quake(f"2016p{n}", START + (n + 1) * DAY, type=kind) for n, kind in enumerate(TYPES)]


def test_geonet_is_asked_for_text_and_its_quakeml_gives_the_same_catalog(tmp_path):
    with Agency(DIALECTS["geonet"], volcano()) as agency:
        assert fetch(agency.url, tmp_path / "text.csv") == 0
        assert agency.formats.count("xml") == 1  # one event, to weigh it
        assert fetch(agency.url + "?format=xml", tmp_path / "xml.csv") == 0
    text, xml = (
        [event[:7] for event in catalogs.read(tmp_path / name).events] for name in ("text.csv", "xml.csv")
    )
    assert text == xml
    assert [event[6] for event in text] == TYPES[:4]


@pytest.mark.parametrize(("dialect", "kept"), [("geonet", ["2016p0", "2016p2"]), ("usgs", ["2016p0"])])
def test_an_other_event_in_a_file_counts_only_from_geonet(read, dialect, kept):
    speaking = replace(DIALECTS["geonet"], prefix=DIALECTS[dialect].prefix)
    catalog = read(quakeml(volcano()[::2][:2] + volcano()[-1:], speaking))
    assert [event.id for event in catalog.events] == kept


def test_geonets_quakeml_is_heavy_though_the_event_that_is_weighed_has_no_picks(tmp_path):
    quakes = [
        Quake(f"q{n}", START + DAY + n * 90_000, mag=2 + (n == 0), picks=None if n else 0) for n in range(20)
    ]
    with Agency(DIALECTS["geonet"], quakes) as agency:
        assert fetch(agency.url, tmp_path / "out.csv") == 0
    assert agency.formats.count("xml") == 1


def test_any_quakeml_that_turns_out_heavy_is_asked_for_no_more(tmp_path, capsys):
    quakes = [
        Quake(f"q{n}", START + (1 + n // 20 * 50) * DAY + n * 90_000, picks=None if n else 0)
        for n in range(60)
    ]
    quakes[0].mag = 3  # so it is the one that is weighed
    with Agency(replace(DIALECTS["seiscomp"], page=None, picks=1500), quakes) as agency:
        assert fetch(agency.url, tmp_path / "out.csv") == 0
    assert agency.formats.count("xml") == 2  # the light event, and one answer that is cut off
    assert "a rejected origin is not noticed" in capsys.readouterr().err
    assert len(catalogs.read(tmp_path / "out.csv").events) == 60


@pytest.mark.parametrize("chosen", ["", "?format=xml"])
def test_seiscomp_calls_a_duplicate_an_other_event_in_every_format(tmp_path, chosen):
    with Agency(DIALECTS["seiscomp"], volcano()) as agency:
        assert fetch(agency.url + chosen, tmp_path / "out.csv") == 0
    catalog = catalogs.read(tmp_path / "out.csv")
    assert [event.type for event in catalog.events] == TYPES[:3]
    assert catalog.non_earthquakes == {"other event": 3, "quarry blast": 1}
    assert ("text" in agency.formats) != bool(chosen)  # beside QuakeML, its text would add nothing


def test_text_without_types_gives_way_to_quakeml(tmp_path):
    with Agency(DIALECTS["old seiscomp"], [volcano()[0], volcano()[-1]]) as agency:
        assert fetch(agency.url, tmp_path / "out.csv") == 0
    assert catalogs.read(tmp_path / "out.csv").non_earthquakes == {"quarry blast": 1}


def test_a_busy_day_is_halved_until_its_answers_fit(tmp_path, monkeypatch, waits, capsys):
    monkeypatch.setattr(web, "ANSWER_BYTES", 200_000)
    quakes = [Quake(f"q{n}", START + 9 * DAY + n * 90_000) for n in range(40)]
    with Agency(DIALECTS["geonet"], quakes) as agency:
        assert fetch(agency.url + "?format=xml", tmp_path / "out.csv") == 0
        assert (len(catalogs.read(tmp_path / "out.csv").events), waits) == (40, [])
        monkeypatch.setattr(web, "ANSWER_BYTES", 2000)
        assert fetch(agency.url + "?format=xml", tmp_path / "out.csv") == 1
    assert "for the one second from 2016-01-09T23:59:59" in capsys.readouterr().err


def test_the_whole_circle_is_not_asked_for():
    area = {"minlongitude": "-180", "maxlongitude": "180", "minlatitude": "-50"}
    assert query.without_whole_circle(area) == {"minlatitude": "-50"}
    assert len(query.without_whole_circle(area | {"minlongitude": "160"})) == 3
