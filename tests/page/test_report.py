"""What only the report has to cope with."""

from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from detector.alarms.wording import Wording
from detector.events import Event, Plane
from detector.units import DAY
from stream_app import store
from stream_app.page import report
from tests.page import scene
from tests.page.tools import ALERT, painted, plotted, series


@pytest.fixture
def written(tmp_path):
    def write(alerts=(), events=(), levels=(), title="report", **options):
        report.write(tmp_path / "r.html", alerts=alerts, events=events, levels=levels, title=title, **options)
        return (tmp_path / "r.html").as_uri()

    return write


def test_a_report_of_nothing_says_so(visit, written):
    page = visit(written(), offline=True)
    expect(page.locator("#verdict")).to_have_text("No alarmsin 0 events")
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.locator("#sensitivity")).to_be_hidden()
    assert 0.05 < painted(page, "land") < 0.6


def test_text_stays_text(visit, written):
    alerts = scene.history(scene.MARKUP, scene.ONSET, ("opened", 6, scene.GROWING[0]), kind=scene.MARKUP)
    address = written(alerts, scene.EVENTS, title=scene.MARKUP + "$title")
    page = visit(f"{address}#alarm={quote(scene.MARKUP)}")
    expect(page).to_have_title(scene.MARKUP + "$title")
    expect(page.locator("#facts dd").last).to_have_text(scene.MARKUP)
    page.get_by_text("All alarms").click()
    expect(page.locator("#list .labels")).to_contain_text(scene.MARKUP)
    expect(page.locator("img")).to_have_count(0)


@pytest.mark.parametrize(("side", "corner"), [(1, 0), (90_000, 300_000)])
def test_planar_data_keeps_its_own_units(visit, written, side, corner):
    plane, rng = Plane(1 if side == 1 else 0.001, DAY), np.random.default_rng(0)
    places = corner + side * rng.random((400, 2))
    events = [Event(at * DAY // 20, y, x) for at, (x, y) in enumerate(places)]
    region = scene.boxes(corner + side * np.array([0.25, 0.25, 0.75, 0.75]))
    alerts = scene.history("a", 10 * DAY, ("opened", 60, region), events=events, plane=plane)
    ALERT.validate(alerts[0])
    page = visit(written(alerts, events, [(11 * DAY, 1.5)], plane=plane))
    page.get_by_label("Time").first.select_option("range")
    page.locator("[name=to]").fill("12")
    page.keyboard.press("Enter")
    expect(page.locator("#list a")).to_have_count(0)
    page.goto(page.url + "&alarm=a")
    middle = f"{corner + side / 2:g}"
    expect(page.locator("#summary h1")).to_have_text(f"Around x = {middle}, y = {middle}")
    expect(page.locator("#summary .sentence")).to_contain_text("t = 10")
    expect(page.locator("#facts")).to_contain_text("Detectedt = 12.5")
    expect(page.locator("#magnitudes")).to_be_hidden()
    assert series(page, "count-chart")["later"][-1]["y"] == len(
        scene.within(region, 10 * DAY, np.inf, events)
    )
    shape, bar = page.locator("#map .open.area").bounding_box(), page.locator(".leaflet-control-scale-line")
    assert shape["width"] == pytest.approx(shape["height"], abs=2)
    length, unit = bar.inner_text().split()
    km_per_pixel = float(length) * {"m": 0.001, "km": 1}[unit] / bar.bounding_box()["width"]
    assert shape["width"] * km_per_pixel == pytest.approx(side / 2 * plane.km_per_unit, rel=0.05)


def test_an_alarm_of_one_instant_with_no_recurrence(visit, written):
    events = [Event(scene.ONSET, 35.66, -117.59 + at / 1000) for at in range(30)]
    step = "opened", 0, scene.GROWING[0]
    alerts = scene.history("a", scene.ONSET, step, events=events, recurrence_days=np.inf)
    page = visit(written(alerts, events) + "#alarm=a")
    expect(page.locator("#summary .sentence")).to_have_text(Wording().sentence(alerts[0]["properties"]))
    expect(page.locator("#statistics")).not_to_contain_text("Recurrence")
    assert plotted(page, "count-chart")[0][0][-1]["y"] == 30


def test_the_report_of_a_database_has_its_alarms_events_and_levels(visit, scene_url, tmp_path):
    engine = store.connect(scene_url)
    report.write_stored(tmp_path / "r.html", engine, "stscore", title="stored")
    engine.dispose()
    page = visit((tmp_path / "r.html").as_uri())
    expect(page.locator("#verdict")).to_contain_text(f"4 alarmsin {len(scene.EVENTS)} events; 1 still open")
    assert {bar["level"] for bar in plotted(page, "level-chart")[0][0]} == {0.4, 3.5}
    expect(page.locator("#sensitivity")).to_have_text("To notify at the end, it took a shock of M4.6.")
