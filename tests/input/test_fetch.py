import random
from dataclasses import replace

import pytest

from detector.units import DAY, format_time
from stream_app import catalogs
from stream_app.cli import main
from stream_app.feeds import web
from tests.input.agencies import DIALECTS, Agency, Quake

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
    assert len(agency.statuses) < 150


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
