"""The served page as the database changes under it."""

import re
import threading
from dataclasses import asdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from detector.units import HOUR
from stream_app import cli
from stream_app.page import report
from stream_app.store import tables
from stream_app.store.alerts import store_alerts
from stream_app.store.condition import Intake, Stretch
from stream_app.store.writes import now
from tests.page import scene
from tests.page.tools import Server, painted, plotted


def test_the_page_follows_alarms_the_feed_the_worker_and_its_server(visit, database_url):
    engine = scene.fill(database_url, alerts=[])
    alerts = [alert for alert in scene.ALERTS if alert["properties"]["alarm_id"] == scene.OPEN]

    def change(*alerts, **state):
        with engine.begin() as connection:
            store_alerts(connection, alerts)
            connection.execute(tables.monitors.update().values(clock=scene.CLOCK, **state))
        engine.dispose()

    with Server(database_url) as server:
        page = visit(server.url)
        expect(page.locator("#feed")).to_contain_text("Feed alive")
        expect(page.locator("#verdict[data-tone=good]")).to_contain_text("No open alarms")
        change(last_arrival=now() - 3 * HOUR)
        expect(page.locator("#feed")).to_have_text("Feed quiet for 3 hours")
        expect(page.locator("#verdict[data-tone=warn]")).to_contain_text("A change would go unseen")
        change(alerts[0], heartbeat=now() - 2 * HOUR)
        expect(page.locator("#feed")).to_have_text("No worker for 2 hours")
        expect(page).to_have_title("(1 new) Monitor stscore")
        page.locator("#list a").click()
        expect(page.locator("#revision-name")).to_contain_text("Revision 1 of 1")
        page.get_by_role("button", name="Zoom out").click()
        scale = page.locator(".leaflet-control-scale-line").get_attribute("style")
        change(*alerts[1:])
        expect(page.locator("#revision-name")).to_contain_text("Revision 3 of 3")
        assert page.locator(".leaflet-control-scale-line").get_attribute("style") == scale
    expect(page.get_by_role("alert")).to_contain_text("the server does not answer. What you see is from")
    expect(page.locator("#feed")).to_have_text("Not updating")
    if database_url.startswith("sqlite"):
        with Server(database_url, "--port", re.search(r":(\d+)/", server.url)[1]):
            expect(page.get_by_role("alert")).to_be_hidden()


@pytest.mark.slow
def test_ten_thousand_alarms_come_a_page_at_a_time(visit, database_url):
    scene.fill(database_url, scene.many(10_000))
    with Server(database_url) as server:
        page = visit(server.url)
        expect(page.locator("#list-count")).to_have_text("200 of 10,000 alarms")
        expect(page.locator("#list a").first).to_have_attribute("href", "#alarm=n0")
        page.get_by_text("Show more").click()
        expect(page.locator("#list a")).to_have_count(400)
        page.get_by_label("Time").first.select_option("1")
        expect(page.locator("#list-count")).to_have_text("25 alarms")


@pytest.mark.slow
def test_ten_thousand_alarms_in_a_report(visit, tmp_path):
    report.write(tmp_path / "r.html", alerts=scene.many(10_000), events=[], levels=[], title="many")
    assert (tmp_path / "r.html").stat().st_size < 20e6
    page = visit((tmp_path / "r.html").as_uri())
    expect(page.locator("#list-count")).to_have_text("200 of 10,000 alarms")


class Tiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "image/svg+xml")
        self.end_headers()
        self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>')

    def log_message(self, *_):
        pass


def test_basemap_tiles_are_a_setting_and_their_credit_stays_text(visit, scene_on_sqlite):
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles:
        threading.Thread(target=tiles.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{tiles.server_port}"
        flags = "--basemap", origin + "/{z}/{x}/{y}.svg", "--basemap-credit", scene.MARKUP
        with Server(scene_on_sqlite, *flags) as server:
            page = visit(server.url, may_fetch=[origin])
            expect(page.locator(".leaflet-tile-loaded").first).to_have_js_property("naturalWidth", 256)
            expect(page.locator(".leaflet-control-attribution")).to_contain_text(scene.MARKUP)
            assert painted(page, "land") > 0
        tiles.shutdown()


def test_a_monitor_that_watches_none_of_its_events_is_not_shown_as_calm(visit, tmp_path):
    url = f"sqlite:///{tmp_path / 'stscore.db'}"
    stretch = Stretch(now() - 5 * HOUR, scene.CLOCK - 5 * HOUR, {"outside": 18_692})
    scene.fill(url, [], intake=asdict(Intake(60_000, [stretch])))
    with Server(url) as server:
        page = visit(server.url)
        expect(page.locator("#feed")).to_have_text("Blind: events are outside the area")
        expect(page.locator("#verdict[data-tone=warn] h1")).to_have_text("The monitor is blind")
        expect(page.locator("#verdict")).to_contain_text("18,692 outside the area")
        assert [server.get("status.json")[name] for name in ("feed", "cause")] == ["blind", "outside"]
    expect(page.locator("#verdict[data-tone=warn] h1")).to_have_text("Not updating")


def test_what_was_pruned_is_said_and_not_drawn_as_quiet(visit, tmp_path, capsys):
    url, cut = f"sqlite:///{tmp_path / 'stscore.db'}", scene.ONSET + HOUR
    scene.fill(url, events=[event for event in scene.EVENTS if event.time > scene.JUNE], pruned_before=cut)
    observed = scene.LATEST[scene.CLOSED]["properties"]["observed"]
    with Server(url) as server:
        page = visit(server.url)
        assert plotted(page, "level-chart")[1]["← pruned"] == cut
        page.goto(f"{server.url}#alarm={scene.OPEN}")
        expect(page.locator("#summary .notice")).to_contain_text(
            "Other events before 4 Jul 2019 have been pruned"
        )
        expect(page.locator("#facts")).to_contain_text("Largest event")
        page.goto(f"{server.url}#alarm={scene.CLOSED}")
        expect(page.locator("#summary .notice")).to_contain_text("the count is that of its alerts")
        expect(page.locator("#facts")).not_to_contain_text("Largest event")
        assert plotted(page, "count-chart")[0][0][-1]["y"] == observed
    assert cli.main(["alarms", "--database-url", url, "--id", scene.CLOSED, "--events"]) == 0
    assert f"0 events. Its latest alert counted {observed}:" in capsys.readouterr().err
