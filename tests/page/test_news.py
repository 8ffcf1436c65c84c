"""What is new: the order of alarms, the banner, and acknowledging by command, route and button."""

import json

import pytest
from playwright.sync_api import expect

from detector.events import Event
from detector.units import DAY, HOUR
from stream_app import cli
from stream_app.exports import attention, queries
from stream_app.exports.criteria import Criteria
from stream_app.page import live, report
from stream_app.page.server import TOKEN_HEADER
from stream_app.store.alerts import store_alerts
from tests.page import scene
from tests.page.scene import CLOCK, GROWING, MARKUP
from tests.page.tools import Server, series

TOKEN = "open sesame"
HERE, THERE = GROWING[-1], scene.boxes((-118.1, 35.3, -118, 35.4))
SINCE = CLOCK - 13 * HOUR
RECENT = len(scene.within(HERE, SINCE, CLOCK - HOUR))
SURGE = {"notify": True, "reason": "surge", "priority": 9.0}
SURGE |= {"recent_since": SINCE, "recent_observed": RECENT, "recent_expected": 2.0}

OLD = scene.history(
    "old",
    CLOCK - 100 * DAY,
    ("opened", 24, HERE),
    ("updated", 2399, HERE, SURGE),
    ("updated", 2400, HERE, SURGE),
)
ALERTS = [
    *OLD[:2],
    *scene.history("large", CLOCK - 20 * DAY, ("opened", 1, THERE), ("updated", 480, THERE), priority=50.0),
    *scene.history("brief", CLOCK - 2 * DAY, ("opened", 1, THERE), ("closed", 24, THERE), priority=1.0),
    *scene.history("past", CLOCK - 9 * DAY, ("opened", 1, THERE), ("closed", 200, THERE), priority=99.0),
]


def unseen(engine):
    with queries.reading(engine) as connection:
        found = set(attention.find_unseen(connection, "stscore"))
    engine.dispose()
    return found


def publish(engine, *alerts):
    with engine.begin() as connection:
        store_alerts(connection, alerts)
    engine.dispose()


def test_fresh_news_leads_until_it_is_acknowledged_and_again_when_it_notifies(database_url, capsys):
    engine = scene.fill(database_url, ALERTS)

    def run(*words):
        assert cli.main([*words, "--database-url", database_url]) == 0
        return [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]]

    assert run("alarms", "--order", "priority") == ["old", "brief", "large", "past"]
    for alarm_id in ("old", "brief"):
        run("ack", alarm_id, "--note", "a quarry")
    assert unseen(engine) == {"large"}
    assert run("alarms", "--order", "priority") == ["large", "old", "brief", "past"]
    publish(engine, OLD[2])
    assert run("alarms", "--order", "priority", "--limit", "2") == ["old", "large"]


def test_a_merged_alarm_leaves_its_news_to_its_heir(database_url):
    merging = [one for one in scene.ALERTS if one["properties"]["alarm_id"] == scene.MERGED]
    engine = scene.fill(database_url, [one for one in scene.ALERTS if one not in merging])
    acknowledge = ["ack", scene.OPEN, "--database-url", database_url]
    assert cli.main(acknowledge) == 0
    publish(engine, *merging)
    assert unseen(engine) == {scene.OPEN}
    with engine.connect() as connection:
        (listed,) = live.alarm_list(connection, "stscore", Criteria(alarm_id=scene.OPEN))["features"]
    assert listed["properties"]["notification"]["summary"] == merging[0]["properties"]["summary"]
    assert cli.main(acknowledge) == 0
    assert unseen(engine) == set()


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["lost"], 1, "has no alarm 'lost'"),
        ([scene.OPEN, "--monitor", "other"], 1, "It has neighbour, stscore"),
        ([scene.OPEN, "--note", "x" * 1001], 2, "at most 1,000 characters"),
    ],
)
def test_a_wrong_acknowledgement_names_its_cause(scene_on_sqlite, capsys, words, status, cause):
    assert cli.main(["ack", *words, "--database-url", scene_on_sqlite]) == status
    assert cause in capsys.readouterr().err


def test_only_the_token_from_the_page_itself_may_write(tmp_path, server_on_sqlite):
    url = f"sqlite:///{tmp_path / 'stscore.db'}"
    engine, right = scene.fill(url, ALERTS), {TOKEN_HEADER: TOKEN}

    def post(server, headers, body=None, alarm_id="old"):
        with server.request(
            f"alarms/{alarm_id}/ack", "POST", json.dumps(body or {}).encode(), **headers
        ) as got:
            return got.status, json.load(got).get("error", "")

    assert post(server_on_sqlite, right, alarm_id=scene.OPEN)[1].startswith("this page is read-only")
    with Server(url, STSCORE_PAGE_TOKEN=TOKEN) as server:
        assert post(server, {}) == post(server, {TOKEN_HEADER: "open"}) == (403, "the token is wrong")
        assert post(server, right | {"Sec-Fetch-Site": "cross-site"})[0] == 403
        with server.request("alarms/old/ack", "OPTIONS", Origin="http://127.0.0.1:1") as preflight:
            assert "Access-Control-Allow-Origin" not in preflight.headers
        for body in ({"note": 1}, {"revision": 0}, {"notes": "x"}, ["x"]):
            assert post(server, right, body)[0] == 400
        assert post(server, right, alarm_id="lost")[0] == 404
        assert post(server, right, {"revision": 1}) == (200, "")  # from a page that had not shown the surge
        assert "old" in unseen(engine)
        assert post(server, right, {"revision": 2}) == (200, "")
        assert "old" not in unseen(engine)
        assert TOKEN.encode() not in server.request("").read()
    assert TOKEN not in server.log


def test_the_button_turns_the_banner_green_until_the_next_surge(visit, postgis_url):
    engine = scene.fill(postgis_url, OLD[:2])
    with Server(postgis_url, STSCORE_PAGE_TOKEN=TOKEN) as server:
        page = visit(server.url)
        expect(page.locator("#verdict[data-tone=new] h1")).to_have_text("Surge")
        page.locator("#list a").click()
        page.get_by_label("Note").fill(MARKUP)
        for token, refusal in (("wrong", "Not acknowledged: the token is wrong."), (TOKEN, "")):
            page.get_by_label("Token").fill(token)
            page.get_by_role("button", name="Acknowledge").click()
            expect(page.locator("#refusal")).to_have_text(refusal)
        expect(page.locator("#summary .seen")).to_contain_text(MARKUP)
        expect(page.locator("#acknowledge")).to_be_hidden()
        page.get_by_text("All alarms").click()
        expect(page.locator("#verdict[data-tone=good] h1")).to_have_text("Nothing new")
        expect(page.locator("#map .new")).to_have_count(0)
        publish(engine, OLD[2])
        expect(page.locator("#verdict[data-tone=new]")).to_be_visible()
        expect(page.locator("#list .badge")).to_have_text("Surge")
        expect(page.locator("img")).to_have_count(0)
        page.locator("#list a").click()
        expect(page.locator("#acknowledge")).to_be_visible()
        page.get_by_role("slider").fill("2")  # which does not show the new surge
        expect(page.locator("#acknowledge")).to_be_hidden()


def test_without_a_token_the_page_names_the_command(visit, server_on_sqlite):
    page = visit(f"{server_on_sqlite.url}#alarm={scene.OPEN}")
    expect(page.locator("#read-only")).to_contain_text(f"stscore ack {scene.OPEN}")
    expect(page.locator("#acknowledge")).to_be_hidden()


def test_a_surge_in_an_old_alarm_tops_the_list_and_is_drawn_against_what_was_expected(visit, tmp_path):
    report.write(tmp_path / "r.html", alerts=ALERTS, events=scene.EVENTS, levels=scene.LEVELS, title="news")
    page = visit((tmp_path / "r.html").as_uri())
    expect(page.locator("#list .badge")).to_have_text(["Surge", "New alarm", "open", "closed"])
    expect(page.locator("#verdict h1")).to_have_text("Surge, and 1 more")
    red = (
        "Chart.getChart('level-chart').data.datasets[1].pointBackgroundColor.map((one) => one === '#c92a12')"
    )
    assert page.evaluate(red) == [False, False, False, True, True]
    page.locator("#list a").first.click()
    expect(page.locator("#summary .news")).to_contain_text(
        f"{RECENT} events in 12 hours where 2 were expected"
    )
    expect(page.locator("#notifications a")).to_have_text(["Surge", "New alarm"])
    assert [flag["x"] for flag in series(page, "count-chart")["flags"]] == [CLOCK - 99 * DAY, CLOCK - HOUR]
    bars = series(page, "recent-chart")
    stretch = [bar["y"] for bar in bars["stretch"] if bar["x"] > SINCE]
    assert sum(stretch) == RECENT > 10
    assert bars["expected"][0]["y"] * len(stretch) == 2


def test_a_shock_is_named_and_marked_where_it_struck_until_it_is_corrected(visit, tmp_path):
    url, struck = f"sqlite:///{tmp_path / 'stscore.db'}", CLOCK - 2 * HOUR
    shock = {"notify": True, "reason": "main_shock", "shock": (struck, 6.8), "news_place": (-117.46, 35.79)}
    stretch = {"recent_since": struck, "recent_observed": 1, "recent_expected": 0.0, "notified_at": struck}
    events = [*scene.EVENTS, Event(struck, 35.79, -117.46, 6.8, id="shock")]
    alerts = scene.history(
        "a",
        scene.ONSET,
        ("opened", 6, HERE),
        ("updated", 94, HERE, shock | stretch),
        ("updated", 93, HERE, {"reason": "corrected", "shock": (struck, 6.8)}),
        place=(-117.59, 35.66),
        events=events,
    )
    engine = scene.fill(url, alerts[:2], events)
    with Server(url) as server:
        page = visit(server.url)
        expect(page.locator("#verdict h1")).to_have_text("M6.8 shock")
        expect(page.locator("#map .named")).to_contain_text("Searles Valley")
        expect(page.locator("#list h2")).to_contain_text("Ridgecrest")
        page.locator("#list a").click()
        expect(page.locator("#summary .news")).to_contain_text("Searles Valley, California: M6.8 shock")
        expect(page.locator("#map .named.new")).to_have_text("M6.8")
        bars, followed = series(page, "recent-chart"), scene.within(HERE, struck, CLOCK, events)
        assert (sum(bar["y"] for bar in bars["stretch"] + bars["later"]), bars["expected"]) == (
            len(followed),
            [],
        )
        assert "Searles Valley" in [town[0] for town in server.get("page/alarms/a")["towns"]]
        publish(engine, alerts[2])
        expect(page.locator("#notifications a")).to_have_text(["Correction", "M6.8 shock", "New alarm"])
        page.get_by_text("All alarms").click()
        expect(page.locator("#list .news")).to_contain_text("was withdrawn")


def test_an_alarm_that_has_grown_since_it_opened_is_told_as_it_is_now(visit, server_on_sqlite):
    first, *_, last = (one["properties"] for one in scene.ALERTS if one["id"].startswith(scene.OPEN))
    page = visit(server_on_sqlite.url)
    expect(page.locator("#list .news")).to_contain_text(f"{last['observed']} events in 3 days")
    page.locator("#list a").first.click()
    expect(page.locator("#summary .news small")).to_contain_text(f", at {first['observed']} event")
