"""The person on duty, in Chromium: the banner, the button, notes, the handover, and rules and zones."""

import pytest
from playwright.sync_api import expect

from detector.units import HOUR
from stream_app.page import report
from tests.page import crisis, scene
from tests.page.crisis import HERE, correction, merging, publish, shock
from tests.page.scene import MARKUP
from tests.page.tools import Server


@pytest.fixture
def night(tmp_path):
    """A writable page of the crisis, and its database."""
    url = f"sqlite:///{tmp_path / 'stscore.db'}"
    engine = scene.fill(url, crisis.ALERTS, crisis.EVENTS)
    with Server(url, STSCORE_PAGE_TOKEN="word") as server:
        yield server, engine


def test_the_button_clears_what_is_shown_and_the_handover_says_who_did(visit, night):
    server, engine = night
    page = visit(f"{server.url}#alarm=sequence&revision=1")
    banner, button = page.locator("#verdict h1"), page.get_by_role("button", name="Acknowledge")
    expect(banner).to_have_text("M7.1 shock, and 2 more")
    for label, words in (("Note", "Called in"), ("Name", MARKUP), ("Token", "word")):
        page.get_by_label(label).fill(words)
    button.click()
    expect(page.locator("#summary .seen")).to_contain_text(f"by {MARKUP}: Called in")
    page.locator("#verdict a").first.click()
    expect(page.locator("#summary .news")).to_contain_text("M7.1 shock")
    expect(page.locator("#unacknowledged a")).to_have_text(["M4.6 shock"])

    # An alarm is merged in, and the click comes before the page has heard of it.
    held = []
    page.route("**/status.json*", lambda route: held.append(route))
    publish(engine, *merging("beside", "sequence", 91, 7.3))
    expect(button).to_have_text("Acknowledge all 2")
    with page.expect_response("**/ack") as answer:
        button.click()
    assert answer.value.json()["cleared"] == ["sequence:3", "sequence:4"]
    page.unroute_all()
    page.reload()
    expect(banner).to_have_text("M7.3 shock, and 2 more")
    expect(page.locator("#summary .news")).to_contain_text("has merged into this one")
    button.click()
    expect(banner).to_have_text("Felt shock, and 1 more")
    page.get_by_role("button", name="Add a note").click()
    page.get_by_label("Note").fill("No damage")
    page.keyboard.press("Enter")
    expect(page.locator("#summary .seen")).to_contain_text("No damage")

    page.get_by_role("link", name="Handover").click()
    rows = page.locator("#shift-news li")
    expect(rows.locator("a")).to_have_text(["Felt shock", "M7.3 shock", "M4.6 shock", "M7.1 shock"])
    expect(rows.locator(".magnitude")).to_have_text("max M3.6")
    expect(rows.nth(0)).to_contain_text("Waits to be acknowledged")
    expect(rows.nth(2).locator(".entry")).to_contain_text(["✓ Acknowledged", f"by {MARKUP}: No damage"])
    page.get_by_label("Period").select_option("7")
    expect(rows.nth(4)).to_contain_text("Called in")
    expect(page.locator("#tally")).to_contain_text("6 notifications from 1 Jul 2019, 12:00 UTC; 2 waiting")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    rows.locator("a").first.click()
    page.get_by_label("Note").fill("Looking into it")
    page.get_by_role("button", name="Save note").click()
    expect(page.locator("#notifications .entry")).to_contain_text(["Waits to be", "Looking into it"])
    expect(page.locator("img")).to_have_count(0)


def test_the_banner_outlasts_filters_bad_dates_and_an_outage(visit, night):
    server, _ = night
    page = visit(f"{server.url}#status=retracted")
    banner, fault = page.locator("#verdict h1"), page.locator("#filters .fault")
    expect(page.locator("#list-count")).to_have_text("No alarm matches these filters.")
    expect(banner).to_have_text("M7.1 shock, and 2 more")
    for dates, words, listed in (
        ("from=2019-07-09&to=2019-07-01", "From is after To", 3),
        ("from=0002-01-01&to=2019-07-03", "From: this is not a date", 1),
        ("from=2019-02-31&to=20190-01-01", "From and To: this is not a date", 3),
        ("to=9999-12-31", "To: this is not a date", 3),
    ):
        page.goto(f"{server.url}#days=range&{dates}")
        expect(fault).to_contain_text(words)
        expect(page.locator("#list a")).to_have_count(listed)
        expect(page.locator("#feed")).to_contain_text("Feed alive")
    page.locator("[name=from]").press_sequentially("07042019", delay=30)
    page.locator("[name=to]").fill("2019-07-04")
    expect(page.locator("#list a")).to_have_count(2)
    expect(fault).to_be_hidden()
    expect(page.locator("#verdict")).to_contain_text("Events are being watched")
    server.stop()
    expect(page.locator("#verdict[data-tone=new]")).to_contain_text("A change would go unseen")
    expect(page.locator("#verdict")).not_to_contain_text("being watched")
    expect(banner).to_have_text("M7.1 shock, and 2 more")


def test_a_report_shows_severities_rules_and_zones_and_does_not_name_a_withdrawn_shock(visit, tmp_path):
    back = correction(scene.ONSET + 85 * HOUR, mag=7.8)
    withdrawn = crisis.history(
        "gone", ("opened", 85, HERE, shock(85, 7.8, "critical")), ("updated", 86, HERE, back)
    )
    alerts = [*crisis.ALERTS, *withdrawn]
    report.write(tmp_path / "r.html", alerts=alerts, events=crisis.EVENTS, levels=[], title="night")
    page = visit((tmp_path / "r.html").as_uri())
    expect(page.locator("#verdict h1")).to_have_text("M7.1 shock, and 2 more")
    expect(page.locator("#list .badge")).to_have_text(["Felt shock", "M7.1 shock", "Correction", "open"])
    expect(page.locator("#list .severity")).to_have_text(["warning", "critical", "critical", "info"])
    expect(page.locator("#list .rules")).to_have_text("rule: Strong shock")
    expect(page.locator("#list .zones")).to_have_text([f"zones: {crisis.ZONE}, {MARKUP}", "zone: valley"])
    expect(page.get_by_role("link", name="Handover")).to_be_hidden()
    page.locator("#list a").first.click()
    expect(page.locator("#facts")).to_contain_text("A fixed rule was met")
    expect(page.locator("#summary .labels")).to_contain_text("fixed rule")
    expect(page.locator("#method")).to_be_hidden()
    expect(page.locator("img")).to_have_count(0)
    assert not {"null", "NaN", "undefined", "Detected"} & set(page.locator("main").inner_text().split())
    page.goto(f"{(tmp_path / 'r.html').as_uri()}#alarm=gone")
    expect(page.locator("#summary .news")).to_contain_text("was withdrawn")
    expect(page.locator("#notifications .taken-back")).to_have_text("taken back")
