"""An alarm's view against a plain count of the catalog: at every revision, in a report and on the page."""

import csv
import io
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
import shapely
from playwright.sync_api import expect

from detector.alarms.present import Present
from detector.alarms.wording import Wording, moment
from detector.events import Event
from detector.geometry.projection import KM_PER_DEGREE
from detector.selection import Selection
from detector.units import DAY, HOUR, format_time
from stream_app.page import report
from tests.page import scene
from tests.page.scene import CLOCK, ONSET, boxes
from tests.page.tools import Server, pixel, series

PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}
WEST, SOUTH, NORTH = -117.6, 35.6, 35.65
FIRST, BESIDE = boxes((WEST, SOUTH, -117.5, NORTH)), boxes((-117.45, SOUTH, -117.3, NORTH))
JOINED = shapely.MultiPolygon([*FIRST.geoms, *BESIDE.geoms])
SHRUNK = boxes((-117.55, SOUTH, -117.3, NORTH))
ODD_IDS = ["=1+1", "-2", 'a "b", c', "two\nlines", "@é", scene.MARKUP]


def _events():
    """A swarm that moves east and up, with events on an edge, just beyond it, and at the ends of a period."""
    rng = np.random.default_rng(0)
    shares = np.r_[rng.uniform(-0.2, 0.75, 500), rng.uniform(0.75, 1, 20)]
    found = [
        Event(
            ONSET + round(share * 4 * DAY),
            rng.normal(35.625, 0.012),
            rng.normal(-117.56 + 0.25 * share, 0.03),
            round(1 + rng.exponential(0.4), 2),
            round(rng.normal(12 - 8 * share, 0.5), 1),
        )
        for share in shares.tolist()
    ]
    found += [
        Event(ONSET, NORTH, -117.56, 4.25),
        Event(ONSET - 1, 35.62, -117.56, 5.0),
        Event(ONSET + HOUR, NORTH + 1e-9, -117.56, 6.5),
        Event(ONSET + 6 * HOUR, 35.62, -117.5, 4.1),
        Event(ONSET + 6 * HOUR + 1, 35.62, -117.58, 5.1),
        Event(ONSET + 20 * HOUR, 35.62, -117.4, 5.4),
        Event(CLOCK, 35.62, -117.35, 5.9),
    ]
    found += [Event(ONSET + 9 * HOUR + at, 35.62, -117.56, 1.5, 9.0, name) for at, name in enumerate(ODD_IDS)]
    ordered = sorted(found, key=attrgetter("time"))
    return [one._replace(id=one.id or f"e{at}", type="earthquake") for at, one in enumerate(ordered)]


EVENTS = _events()
RISING = Present("rising", 9, 2, 300, 100, 5.4, 7.0, 12.0, 90.0, -3.0, 2.0)._asdict()
SURGE = {"notify": True, "reason": "surge", "recent_since": ONSET + 40 * HOUR, "recent_expected": 3.0}
SURGE |= {"recent_observed": len(scene.within(JOINED, ONSET + 40 * HOUR, ONSET + 48 * HOUR, EVENTS))}
LATER_ONSET = {"change_time": ONSET + 8 * HOUR, "place": (-117.4, 35.77), "recurrence_is_bound": True}
ALERTS = [
    *scene.history(
        "heir",
        ONSET,
        ("opened", 6, FIRST),
        ("updated", 30, FIRST),
        ("updated", 48, JOINED, SURGE),
        ("updated", 72, SHRUNK, LATER_ONSET | RISING),
        events=EVENTS,
        place=(-117.67, 35.62),
    ),
    *scene.history(
        "taken",
        ONSET + 20 * HOUR,
        ("opened", 0, BESIDE),
        ("merged", 28, BESIDE),
        events=EVENTS,
        merged_into="heir",
    ),
]
LATER = scene.within(SHRUNK, ONSET + 72 * HOUR + 1, CLOCK, EVENTS)


def own(alert):
    start, end = (moment(alert["properties"][name]) for name in ("change_time", "time"))
    return scene.within(shapely.geometry.shape(alert["geometry"]), start, end, EVENTS)


def written(folder, alerts=ALERTS, events=EVENTS, **options):
    report.write(folder / "r.html", alerts=alerts, events=events, levels=[], title="swarm", **options)
    return (folder / "r.html").as_uri()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('view') / 'stscore.db'}"
    scene.fill(url, ALERTS, EVENTS, pruned_before=ONSET - 100 * DAY)
    with Server(url) as running:
        yield running


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    return written(tmp_path_factory.mktemp("view"))


@pytest.fixture(params=["report", "page"])
def address(request):
    is_report = request.param == "report"
    return request.getfixturevalue("reported") if is_report else request.getfixturevalue("server").url


def each_revision(page):
    for alert in ALERTS:
        alarm_id, revision = alert["properties"]["alarm_id"], alert["properties"]["revision"]
        if revision == 1:
            page.evaluate("id => location.assign(`#alarm=${id}`)", alarm_id)
            expect(page.locator("#facts dd").last).to_have_text(alarm_id)
        page.get_by_role("slider").fill(str(revision))
        expect(page.locator("#revision-name")).to_contain_text(f"Revision {revision} of")
        yield alert["properties"], own(alert)


def expect_drawn(page, alert, events):
    """The map and the charts have the count, the largest shock and the moment of these events."""
    top = max(one.mag for one in events)
    assert (alert["observed"], alert["max_mag"]) == (len(events), top)
    assert series(page, "count-chart")["own"][-1]["y"] == len(events)
    dots = series(page, "magnitude-chart")["own"]
    assert (sum(dot["count"] for dot in dots), dots[-1]["y"]) == (len(events), top)
    total = sum(10 ** (1.5 * one.mag + 9.1) for one in events)
    assert series(page, "moment-chart")["own"][-1]["y"] == pytest.approx(total, rel=1e-3)
    if len(events) >= 10:
        assert sum(dot["count"] for dot in series(page, "distance-chart")["own"]) == len(events)
    expect(page.locator("#map-key .counted")).to_contain_text(f"{len(events)} event")
    expect(page.locator("#map .named").first).to_have_text(f"M{top:.1f}")
    expect(page.locator("#case-count")).to_contain_text(f"Its {len(events)} event")
    assert not [
        text for text in page.locator(".notice").all_inner_texts() if "pruned" in text or "counted" in text
    ]


def downloaded(page, words):
    with page.expect_download() as download:
        page.locator("#case-links").get_by_text(words).click()
    return list(csv.DictReader(io.StringIO(Path(download.value.path()).read_bytes().decode(), newline="")))


def test_every_revision_shows_the_events_of_its_region_and_time(visit, address):
    page = visit(f"{address}#alarm=heir")
    page.locator("#case-count").click()
    for alert, events in each_revision(page):
        expect_drawn(page, alert, events)
        expect(page.locator("#summary h1")).to_have_text(Wording().place(alert))
        expect(page.locator("#summary .sentence")).to_have_text(Wording().sentence(alert))
        depths = series(page, "depth-chart")["own"] if len(events) > 1 else []
        assert sum(dot["count"] for dot in depths) == sum(one.depth is not None for one in events)
        listed = page.locator("#case-table .own tr:not(.part) td:nth-last-child(2)").all_text_contents()
        assert listed == [one.id for one in reversed(events)]
        if alert["reason"] == "surge":
            count = alert["recent_observed"]
            assert sum(bar["y"] for bar in series(page, "recent-chart")["stretch"]) == count
            expect(page.locator("#stretch-key")).to_have_text(f"{count} events since 6 Jul 2019, 04:00 UTC")
            expect(page.locator("#facts")).to_contain_text(
                f"stretch{count} events in 8 hours, against 3 expected"
            )
        is_ongoing = (alert["alarm_id"], alert["revision"]) == ("heir", 4)
        expect(page.locator("#case-table .later tr:not(.part)")).to_have_count(len(LATER) * is_ongoing)
        assert (
            sum(dot["count"] for dot in series(page, "magnitude-chart")["later"]) == len(LATER) * is_ongoing
        )


def test_thinning_keeps_each_revisions_figures_and_a_partial_download_says_so(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "STORY_EVENTS", 100)
    page = visit(written(tmp_path))
    for alert, events in each_revision(page):
        expect_drawn(page, alert, events)
    page.goto(f"{page.url.split('#')[0]}#alarm=heir&revision=3")
    expect(page.locator("#map-key")).to_contain_text("thinned")
    assert sum(bar["y"] for bar in series(page, "recent-chart")["stretch"]) == SURGE["recent_observed"]
    page.locator("#case-count").click()
    rows, count = downloaded(page, "CSV"), len(own(ALERTS[2]))
    assert len(rows) < count
    expect(page.locator("#case-links")).to_contain_text(f"CSV of {len(rows)} of {count} events")
    expect(page.locator("#case-table .part")).to_contain_text(f"{count} events; {len(rows)} of them")


def test_the_list_is_downloaded_whole_and_no_text_becomes_a_formula(visit, address):
    page = visit(f"{address}#alarm=heir&revision=3", may_fetch=["blob:"])
    page.locator("#case-count").click()
    events = own(ALERTS[2])
    assert set(ODD_IDS) <= {one.id for one in events}
    numbers = ("latitude", "longitude", "depth", "mag")
    assert [
        (row["time"], row["id"], row["type"], *(float(row[name]) if row[name] else None for name in numbers))
        for row in downloaded(page, f"CSV of all {len(events)} events")
    ] == [
        (format_time(one.time), "'" * (one.id[0] in "=-@") + one.id, one.type, *attrgetter(*numbers)(one))
        for one in events
    ]
    page.get_by_text("Show the latest").click()
    assert [row["id"] for row in downloaded(page, f"all {len(LATER)} since")] == [one.id for one in LATER]


def test_the_route_gives_the_events_of_each_revision(server):
    for alert in ALERTS:
        found = server.get(
            "alarms/{alarm_id}/events.geojson?revision={revision}".format(**alert["properties"])
        )
        assert [one["properties"]["id"] for one in found["features"]] == [one.id for one in own(alert)]
    assert server.get("alarms/heir/events.geojson")["numberMatched"] == len(own(ALERTS[3]) + LATER)
    for query, cause in (
        ("revision=5", "no revision 5"),
        ("revision=x", "whole number"),
        ("rev=1", "no parameter"),
    ):
        assert cause in server.get(f"alarms/heir/events.geojson?{query}", 400)["error"]
    assert "no such alarm" in server.get("alarms/lost/events.csv?revision=1", 404)["error"]


def test_a_catalog_that_was_revised_is_said_to_differ_and_not_to_be_pruned(visit, tmp_path):
    events = own(ALERTS[1])
    left = [one for one in events if one.mag < 1.2]
    page = visit(written(tmp_path, ALERTS[:2], left) + "#alarm=heir")
    expect(page.locator(".notice")).to_contain_text(f"counted {len(events)} events, up to M5.1")
    expect(page.locator(".notice")).to_contain_text(f"now has {len(left)} events, up to M1.2")
    assert series(page, "count-chart")["own"][-1]["y"] == len(left) < len(events) / 2


def test_an_open_alarm_speaks_of_the_clock_and_each_revision_of_its_own_time(visit, address):
    page = visit(address)
    expect(page.locator("#list .trend")).to_have_text(["↘ falling"])  # although its latest alert says rising
    page.locator("#list a").first.click()
    day, before = (scene.within(SHRUNK, CLOCK - (n + 1) * DAY + 1, CLOCK - n * DAY, EVENTS) for n in (0, 1))
    expect(page.locator("#happening small")).to_contain_text("8 Jul 2019, 12:00 UTC↘ falling")
    for figure in (f"{len(day)} events", "M5.9", str(len(before))):
        expect(page.locator("#happening p").first).to_contain_text(figure)
    expect(page.locator("#since")).to_have_text(f"Since this alert: {len(LATER)} events, up to M5.9.")
    expect(page.locator("#facts")).to_contain_text("300 events, up to M5.4, after 100 in the one before")
    expect(page.locator("#statistics")).to_contain_text("Recurrencemore than 9 years")
    page.get_by_role("slider").fill("3")
    expect(page.locator("#happening")).to_have_count(0)  # as in an alert of an earlier release
    expect(page.locator("#statistics")).to_contain_text("Recurrenceabout 9 years")


def test_an_earlier_revision_says_what_was_happening_then(visit, tmp_path):
    alerts = scene.history("a", ONSET, ("opened", 6, FIRST, RISING), ("closed", 30, FIRST), events=EVENTS)
    page = visit(written(tmp_path, alerts, selection=Selection(seismic=False)) + "#alarm=a&revision=1")
    expect(page.locator("#happening small")).to_have_text("At this alert, 4 Jul 2019, 18:00 UTC↗ rising")
    expect(page.locator("#happening p")).to_have_text(Wording().now(alerts[0]["properties"]))
    expect(page.locator("#magnitudes")).to_be_visible()
    expect(page.locator("#moments")).to_be_hidden()  # these are no earthquakes


def test_the_charts_show_the_migration_in_the_colours_of_the_key(visit, reported):
    page = visit(f"{reported}#alarm=heir")
    events = own(ALERTS[3])
    expect(page.locator("#axis-direction")).to_contain_text("km towards E")
    middle = np.mean([one.longitude for one in events])
    for dot in series(page, "distance-chart")["own"]:
        east = (dot["event"]["x"] - middle) * KM_PER_DEGREE * np.cos(np.radians(35.625))
        assert dot["y"] == pytest.approx(east, abs=0.25)
    depths = {(one.time, one.depth) for one in events}
    assert {(dot["x"], dot["y"]) for dot in series(page, "depth-chart")["own"]} <= depths
    assert pixel(page, "depth-chart", ONSET, 10)[1] > pixel(page, "depth-chart", ONSET, 8)[1]
    read = "Chart.getChart('magnitude-chart').data.datasets[0].pointBackgroundColor"
    times = [dot["x"] for dot in series(page, "magnitude-chart")["own"]]
    colours = [colour[:7] for _, colour in sorted(zip(times, page.evaluate(read), strict=True))]
    ends = "[1, 5].map((at) => getComputedStyle(document.body).getPropertyValue(`--time-${at}`))"
    assert [colours[0], colours[-1]] == page.evaluate(ends)
    named = (events[0], events[(len(events) - 1) // 2], events[-1])
    key = [Wording().when(one.time).replace("2019", "2019,") for one in named]
    expect(page.locator("#time-key span")).to_have_text(key)


def test_a_flag_opens_its_own_revision_and_an_unknown_one_is_named(visit, reported):
    page = visit(reported)
    page.mouse.click(*pixel(page, "level-chart", ONSET + 6 * HOUR, 2.25))
    expect(page.locator("#revision-name")).to_contain_text("Revision 1 of 4")
    expect(page.locator(".notice")).to_contain_text("1 notification came later")
    page.get_by_text("Show the latest").click()
    expect(page.locator("#revision-name")).to_contain_text("Revision 4 of 4")
    flag = series(page, "count-chart")["flags"][-1]
    page.mouse.click(*pixel(page, "count-chart", flag["x"], flag["y"]))
    expect(page.locator("#revision-name")).to_contain_text("Revision 3 of 4")
    expect(page.locator("#summary")).to_have_attribute("data-tone", "new")
    page.goto(f"{reported}#alarm=heir&revision=9")
    expect(page.get_by_role("alert")).to_have_text(
        "This alarm has no revision 9. You see its latest, revision 4."
    )
    page.get_by_role("slider").fill("2")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_link_that_is_followed_just_after_the_slider_has_moved_is_not_undone(visit, reported):
    page = visit(f"{reported}#alarm=heir")
    page.evaluate("""() => {
        const [slider, later, delayed] = [document.getElementById("revision"), setTimeout, []];
        window.setTimeout = (act) => delayed.push(act);
        slider.value = 2;
        slider.dispatchEvent(new Event("input"));
        window.setTimeout = later;
        location.assign("#alarm=taken");
        delayed.forEach((act) => act());
    }""")
    expect(page.locator("#facts dd").last).to_have_text("taken")


def test_a_name_on_the_map_opens_its_own_alarm_and_not_the_one_under_it(visit, tmp_path):
    wide = scene.history("wide", ONSET - 9 * DAY, ("opened", 1, boxes((-118, 35.3, -117, 36))))
    page = visit(written(tmp_path, [*wide, *ALERTS[:4]]))
    box = page.locator("#map .named").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(page.locator("#facts dd").last).to_have_text("heir")


@pytest.mark.parametrize("screen", [PHONE, {"viewport": {"width": 1000, "height": 700}}])
def test_the_slider_and_the_map_stay_where_they_are(visit, reported, screen):
    page = visit(f"{reported}#alarm=heir", **screen)
    page.evaluate("document.getElementById('map').scrollIntoView({ block: 'center' })")
    places = []
    for revision in (4, 1, 3, 2):
        page.get_by_role("slider").fill(str(revision))
        expect(page.locator("#revision-name")).to_contain_text(f"Revision {revision} of")
        places.append(
            [*page.get_by_role("slider").bounding_box().values(), page.locator("#map").bounding_box()["y"]]
        )
    assert np.ptp(places, axis=0).max() <= 1.5
