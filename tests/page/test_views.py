"""The views in Chromium: the same tests on the report, and on the page over each database."""

import re

import pytest
from playwright.sync_api import expect

from detector.alarms.wording import Wording
from detector.units import DAY, HOUR
from stream_app.page import report
from tests.page import scene
from tests.page.tools import painted, plotted, series

PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}


@pytest.fixture(scope="module", params=["report", "sqlite", "postgis"])
def address(request, tmp_path_factory):
    if request.param != "report":
        return request.getfixturevalue(f"server_on_{request.param}").url
    path = tmp_path_factory.mktemp("report") / "report.html"
    report.write(path, alerts=scene.ALERTS, events=scene.EVENTS, levels=scene.LEVELS, title="scene")
    return path.as_uri()


def expect_listed(page, *ids):
    expect(page.locator("#list a")).to_have_count(len(ids))
    for link, alarm_id in zip(page.locator("#list a").all(), ids, strict=True):
        expect(link).to_have_attribute("href", re.compile(f"alarm={alarm_id}"))


def test_the_overview_has_a_list_a_map_and_w_and_filters_by_status_and_time(visit, address):
    page = visit(address)
    expect_listed(page, *scene.IN_ORDER)
    first = "open" if address.startswith("file:") else "New alarm"  # in a report, only what is fresh is news
    expect(page.locator("#list .badge")).to_have_text([first, "merged", "retracted", "closed"])
    expect(page.locator("#map .open.ring")).to_have_count(1)
    expect(page.locator("#map .closed.old.edge")).to_have_count(1)
    assert painted(page, "events") > 0
    assert 0.02 < painted(page, "land") < 0.7  # mostly the Pacific
    (bars, flags), marks = plotted(page, "level-chart")
    assert [flag["x"] for flag in flags][-2:] == [scene.ONSET + 6 * HOUR, scene.ONSET + 18 * HOUR]
    assert marks == {"threshold": 1}
    assert {bar["level"] for bar in bars} == {0.4, 3.5}
    assert all(bar["x"] > scene.ONSET - DAY for bar in bars if bar["y"] > 1)

    page.get_by_label("Status").select_option("closed")
    expect_listed(page, scene.CLOSED)
    expect(page.locator("#map .closed.area:not(.old)")).to_have_count(1)
    page.get_by_label("Time").first.select_option("7")
    expect(page.locator("#list-count")).to_have_text("No alarm matches these filters.")
    page.get_by_label("Status").select_option("")
    expect_listed(page, scene.OPEN, scene.MERGED)
    page.get_by_label("Time").first.select_option("range")
    page.locator("[name=from]").fill("2019-03-13")
    page.locator("[name=to]").fill("2019-06-01")
    expect_listed(page, scene.RETRACTED, scene.CLOSED)
    page.reload()
    expect_listed(page, scene.RETRACTED, scene.CLOSED)


def test_an_alarm_is_told_in_a_sentence_and_charts(visit, address):
    page = visit(address)
    page.locator("#list a").first.click()
    since = scene.within(scene.GROWING[-1], scene.ONSET, scene.CLOCK)
    latest = scene.LATEST[scene.OPEN]["properties"]
    expect(page.locator("#summary .sentence")).to_have_text(Wording().sentence(latest))
    expect(page.locator("#summary h1")).to_contain_text("California")
    expect(page.locator("#facts")).to_contain_text("4 Jul 2019, 18:00 UTC6 hours after it began")
    assert plotted(page, "count-chart")[1] == {"began": scene.ONSET, "detected": scene.ONSET + 6 * HOUR}
    lines = series(page, "count-chart")
    assert lines["later"][-1]["y"] == len(since) > lines["own"][-1]["y"] == latest["observed"]
    usual = lines["usual"][-1]
    assert usual["y"] == pytest.approx(2 * (usual["x"] - scene.ONSET) / (3 * DAY))
    dots = series(page, "magnitude-chart")
    assert {(dot["x"], dot["y"]) for dot in dots["own"] + dots["later"]} <= {(e.time, e.mag) for e in since}
    assert not re.search(
        r"τ|ν|\bW against", page.locator("#words").inner_text() + page.locator("#history").inner_text()
    )
    page.get_by_text("Details of the detection").click()
    expect(page.locator("#statistics")).to_contain_text("W92 against γ = 20")
    page.go_back()
    expect(page.locator("#list")).to_be_visible()


def test_the_slider_shows_the_region_growing_and_the_link_keeps_the_revision(visit, address):
    page = visit(f"{address}#alarm={scene.OPEN}", permissions=["clipboard-read", "clipboard-write"])
    widths = []
    for revision in (3, 1, 2):
        page.get_by_role("slider").fill(str(revision))
        expect(page.locator("#revision-name")).to_contain_text(f"Revision {revision} of 3")
        widths.append(page.locator("#map .open.area").bounding_box()["width"])
    assert [width / widths[0] for width in widths] == pytest.approx([1, 1 / 3, 2 / 3], abs=0.02)
    observed = len(scene.within(scene.GROWING[1], scene.ONSET, scene.ONSET + DAY))
    assert plotted(page, "count-chart")[0][0][-1]["y"] == observed

    page.get_by_text("Copy link").click()
    expect(page.get_by_text("Copied")).to_be_visible()
    shared = visit(page.evaluate("navigator.clipboard.readText()"))
    expect(shared.locator("#summary .sentence")).to_contain_text(f"{observed} events")
    shared.get_by_text("Play").click()
    expect(shared.locator("#revision-name")).to_contain_text("Revision 3 of 3")


def test_an_alarm_across_180_degrees_is_one_shape_with_all_its_events(visit, address):
    page = visit(f"{address}#alarm={scene.CLOSED}")
    shape, frame = page.locator("#map .closed.area").bounding_box(), page.locator("#map").bounding_box()
    assert shape["height"] > frame["height"] / 2
    assert shape["width"] / shape["height"] == pytest.approx(0.2 / 0.15, rel=0.1)
    assert shape["x"] + shape["width"] / 2 == pytest.approx(frame["x"] + frame["width"] / 2, abs=3)
    on_outline = """path => {
        const { x, y, width, height } = path.getBBox();
        return [x, x + width / 2].map((at) => path.isPointInStroke(new DOMPoint(at, y + height / 2)));
    }"""
    assert page.locator("#map .closed.edge").evaluate(on_outline) == [True, False]
    assert plotted(page, "count-chart")[0][0][-1]["y"] == scene.LATEST[scene.CLOSED]["properties"]["observed"]
    expect(page.locator("#facts")).to_contain_text("16.875°S 180°")
    assert 0.05 < painted(page, "land") < 0.6  # Taveuni


def test_a_link_to_a_merged_or_unknown_alarm_leads_on(visit, address):
    page = visit(f"{address}#alarm={scene.MERGED}")
    page.get_by_role("link", name="another alarm").click()
    expect(page.locator("#facts")).to_contain_text(scene.OPEN)
    page.goto(f"{address}#alarm=lost&status=odd&days=odd")
    expect(page.get_by_role("alert")).to_have_text("There is no alarm lost here.")
    expect_listed(page, *scene.IN_ORDER)


def test_a_phone_shows_the_sentence_at_once_and_nothing_overflows(visit, address):
    page = visit(address, **PHONE)
    page.get_by_role("button", name="List 4 alarms").tap()
    expect(page.locator("#list a").first).to_be_in_viewport(ratio=1)
    page.evaluate("scrollTo(0, 0)")
    for sentence, chart in (("#verdict a", "#level-chart"), ("#summary .sentence", "#count-chart")):
        expect(page.locator(sentence)).to_contain_text("2 are usual")
        expect(page.locator(sentence)).to_be_in_viewport(ratio=1)
        expect(page.locator("#map")).to_be_in_viewport()
        assert page.locator(chart).bounding_box()["width"] > 300
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.locator(sentence).tap()
