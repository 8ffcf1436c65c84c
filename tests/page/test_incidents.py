"""A city's incidents: dates, a time zone, no magnitudes, zones, a regional alarm and the list of cases."""

import csv
import io
import json
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from detector.events import Event
from detector.geometry.zones import Zone
from detector.selection import Selection
from detector.settings import ModelSettings
from detector.units import DAY
from stream_app import cli
from stream_app.page import report
from tests.page import scene
from tests.page.tools import Server, painted, plotted, tooltip

CITY, BLOCK = scene.boxes((-93.33, 44.89, -93.19, 45.05)), scene.boxes((-93.24, 44.94, -93.23, 44.955))
SELECTION = Selection(region=Zone(CITY.wkt), exclude=Zone(scene.boxes((-93.3, 45, -93.28, 45.02)).wkt))
SETTINGS = ModelSettings(0.5, 45, 12, SELECTION, timezone="America/Chicago")
MIDNIGHT = scene.moment("2020-05-27T00:00-05:00")
CASES = [
    Event(MIDNIGHT + at // 4 * DAY, 44.948, -93.235, id=f"={at}", type=scene.MARKUP if at else "arson")
    for at in range(8)
]
EVENTS = [Event(MIDNIGHT - days * DAY, 44.9 + days / 300, -93.26, id=f"e{days}") for days in range(30, 0, -1)]
EVENTS += CASES
_DATED = {"events": EVENTS, "interval_days": 1, "timezone": SETTINGS.timezone}
ALERTS = [
    *scene.history("block", MIDNIGHT, ("opened", 24, BLOCK), priority=2.0, **_DATED),
    *scene.history(
        "city", MIDNIGHT - 5 * DAY, ("opened", 144, CITY), kind="regional", priority=3.0, **_DATED
    ),
]


def filled(url):
    scene.fill(url, ALERTS, EVENTS, settings=SETTINGS.to_plain(), clock=MIDNIGHT + DAY)
    return url


@pytest.fixture(params=["report", "page"])
def address(request, tmp_path):
    if request.param == "page":
        with Server(filled(f"sqlite:///{tmp_path / 'stscore.db'}")) as server:
            yield server.url
        return
    options = {"timezone": SETTINGS.timezone, "selection": SELECTION}
    report.write(tmp_path / "r.html", alerts=ALERTS, events=EVENTS, levels=[], title="city", **options)
    yield (tmp_path / "r.html").as_uri()


def test_the_page_speaks_of_dates_and_cases_and_not_of_magnitudes(visit, address):
    page = visit(address)
    expect(page.locator("#list h2").first).to_have_text("Wide area around Minneapolis, Minnesota")
    expect(page.locator("#verdict h1")).to_have_text("2 new alarms")
    expect(page.locator("#map .zone.edge")).to_have_count(2)
    expect(page.locator("#map-key")).to_contain_text("watchedleft out")
    expect(page.locator("#basemap-advice")).to_contain_text("--basemap")
    page.locator("#map .region.area:not(.regional)").click(force=True)  # through the regional one
    expect(page.locator("#summary .sentence")).to_contain_text("8 events in 2 days")
    assert painted(page, "events") > 0
    box = page.locator("#map .own.area").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] * 7 / 15)
    expect(page.locator(".leaflet-tooltip")).to_have_text("8 events, the latest 28 May 2020")
    page.get_by_text("Its 8 events").click()
    expect(page.locator("#case-table th")).to_have_text(["Time", "Lat, lon", "Id", "Type"])
    expect(page.locator("#case-table tr").last).to_have_text("27 May 202044.9480, -93.2350=0arson")
    expect(page.locator("#case-table")).to_contain_text(scene.MARKUP)
    assert not re.search(r"(?i)magnitude|\bM ?\d|largest|\d:\d\d", page.locator("main").inner_text())
    steps = [((step["x"] - MIDNIGHT) / DAY, step["y"]) for step in plotted(page, "count-chart")[0][0]]
    assert {(0, 0), (1, 4), (2, 8)} <= set(steps)
    title, text = tooltip(page, "count-chart", MIDNIGHT + DAY, 3)  # where the first date's step ends
    assert (title, text.split(",")[0]) == ("27 May 2020", "4 events")


@pytest.mark.parametrize("zone", ["America/Chicago", "Asia/Tokyo"])
def test_a_report_of_dates_without_alarms_shows_dates(visit, tmp_path, zone):
    midnight = int(datetime(2020, 5, 27, tzinfo=ZoneInfo(zone)).timestamp() * 1000)
    events = [Event(midnight + days * DAY, 44.9, -93.2) for days in (-1, 0, 0, 1)]
    options = {"levels": [(midnight, 0.8)], "title": "calm", "timezone": zone}
    report.write(tmp_path / "r.html", alerts=[], events=events, **options)
    page = visit((tmp_path / "r.html").as_uri())
    assert tooltip(page, "level-chart", midnight, 0.4)[0] == "27 May 2020"
    ticks = page.evaluate("Chart.getChart('level-chart').scales.x.ticks")
    assert [tick["label"] for tick in ticks][:3] == ["26 May", "27 May", "28 May"]


def test_a_page_of_dates_without_alarms_shows_dates(visit, tmp_path):
    url = f"sqlite:///{tmp_path / 'stscore.db'}"
    scene.fill(url, [], EVENTS, settings=SETTINGS.to_plain(), clock=MIDNIGHT + DAY)
    with Server(url) as server:
        expect(visit(server.url).locator("#clock")).to_have_text("Events up to 28 May 2020")


def test_times_are_those_of_the_models_zone_and_not_the_browsers(visit, tmp_path):
    options = {"levels": [], "title": "zone", "timezone": "America/Los_Angeles"}
    report.write(tmp_path / "r.html", alerts=scene.ALERTS, events=scene.EVENTS, **options)
    page = visit(f"{(tmp_path / 'r.html').as_uri()}#alarm={scene.OPEN}")
    expect(page.locator("#facts")).to_contain_text("Detected4 Jul 2019, 11:00 PDT")
    ticks = page.evaluate("Chart.getChart('count-chart').scales.x.ticks")
    assert {tick["label"]: tick["value"] for tick in ticks}["6 Jul"] == scene.moment("2019-07-06T00:00-07:00")


def test_the_command_lists_an_alarms_cases(database_url, capsys):
    def printed(*flags):
        assert cli.main(["alarms", "--database-url", database_url, "--id", "block", *flags]) == 0
        return capsys.readouterr()

    filled(database_url)
    out, err = printed("--events")
    lines = [re.split(r"  +", line) for line in out.splitlines()]
    assert lines[0] == ["time (America/Chicago)", "id", "type", "latitude", "longitude"]
    assert (lines[1][:3], len(lines), err) == (["2020-05-27", "=0", "arson"], 9, "8 events.\n")
    rows = csv.DictReader(io.StringIO(printed("--events", "--format", "csv").out))
    assert [(row["id"], row["type"]) for row in rows] == [(f"'{one.id}", one.type) for one in CASES]
    features = json.loads(printed("--events", "--format", "geojson").out)["features"]
    assert [one["properties"]["id"] for one in features] == [one.id for one in CASES]
    assert "max M" not in printed().out
    assert cli.main(["alarms", "--database-url", database_url, "--events"]) == 2
