"""Who is sent what, without Kafka. Progress is stored and read again after every alert."""

import json

import pytest

from detector.units import HOUR, SECOND
from stream_app.notify.choosing import Chooser
from stream_app.notify.destination import Destination
from stream_app.notify.letters import Letters
from stream_app.notify.progress import ESCALATION_MINUTES, MOST_BYTES, Progress
from stream_app.notify.subscriptions import Interest, Subscription
from tests.notify.alerts import START, alert, merged, shock
from tests.notify.stand_ins import PagerDuty, Webhook


class Reader:
    def __init__(self, service, *interests, progress=None):
        destination = Destination(service.url, 1)
        self.chooser = Chooser(
            Subscription(destination, interests or (Interest(),)), Letters("etna", "http://e/")
        )
        (self._recipient,), self.progress = destination.recipients, progress or Progress()

    def read(self, *alerts):
        for one in (feature["properties"] for feature in alerts):
            letter = self.chooser.news(one, self.progress) or self.chooser.sequel(one, self.progress)
            if letter:
                self._recipient.send(letter)
            (self.progress.note_sent if letter and letter.body else self.progress.note_passed)(one)
            self.progress = Progress.from_metadata(0, self.progress.to_metadata())

    def see(self, *states):
        for state in states:
            if letter := self.chooser.condition(self.progress.condition, state, "Words."):
                self._recipient.send(letter)
                self.progress.condition = state


def corrected(alarm_id, revision, status="updated", **fields):
    return alert(alarm_id, revision, status, reason="corrected", **fields)


def test_news_goes_by_severity_and_zone(start):
    hook = start(Webhook())
    Reader(hook, Interest("critical"), Interest("warning", ("caldera", "coast"))).read(
        alert("slow", severity="info", zones=("caldera",)),
        alert("near", zones=("town", "coast")),
        alert("far", zones=("town",)),
        alert("nowhere"),
        shock("large", 1, 6.4),
        alert("earlier", properties={"severity": None, "zones": None}),
    )
    assert [name for name, _ in hook.told] == ["near", "large", "earlier"]
    assert [one["type"] for one in hook.got] == ["warning", "failure", "warning"]


def test_what_follows_goes_to_whoever_was_told_whatever_the_filters(start):
    hook = start(Webhook())
    reader = Reader(hook, Interest("critical", ("caldera",)))
    reader.read(*(shock(name, 1, 6.4, zones=("caldera",)) for name in "abc"), alert("untold"))
    reader.read(corrected("a", 2), alert("a", 3, "closed"), alert("a", 4, "closed", reason="revised"))
    reader.read(alert("b", 2, "retracted"), merged("c", 2, "heir"), merged("heir", 2, "last"))
    reader.read(
        corrected("untold", 2), alert("untold", 3, "closed"), alert("last", 7, "closed", reason="settled")
    )
    assert hook.told[3:] == [("a", "corrected"), ("a", "ended"), ("b", "retracted"), ("last", "settled")]
    assert {one["type"] for one in hook.got[3:]} == {"info"}


def test_a_rebuild_that_ends_an_open_alarm_is_told_but_not_its_old_news(start):
    hook = start(Webhook())
    Reader(hook).read(
        *(alert("a"), alert("a", 2, "closed", reason="revised"), alert("a", 3, "retracted", reason="revised"))
    )
    assert [title.partition(":")[0] for title in hook.titles] == ["New alarm", "Ended"]


def test_progress_of_format_1_is_carried_on(start):
    hook, sent = start(Webhook()), {f"2019{day:04}-0ba8ad1b44": 12 for day in range(138)}
    first, second, *_ = sent
    stored = json.dumps([1, sent, "20180101-old", "blind"], separators=(",", ":"))
    reader = Reader(hook, progress=Progress.from_metadata(7, stored))
    reader.read(alert(first, 13, "closed"), alert(second, 13, "closed", reason="revised"))
    reader.read(alert(second, 14, "retracted"), alert("20170101-older", 2, "retracted"))
    assert hook.told == [(first, "ended"), (second, "retracted"), ("20170101-older", "retracted")]
    assert (reader.progress.condition, sent.keys() - reader.progress.sent.keys()) == ("blind", set())


def test_an_open_alarm_is_forgotten_last():
    progress = Progress()
    progress.note_sent(alert("20190101-long")["properties"])
    for day in range(400):
        progress.note_sent({"alarm_id": f"{20200000 + day}-0ba8ad1b44", "revision": 2, "status": "closed"})
    assert len(progress.to_metadata()) <= MOST_BYTES
    assert progress.forgotten > "2020"
    assert progress.ends(alert("20190101-long", 9, "closed")["properties"])


def test_each_shock_pages_under_the_alarms_one_key_and_lesser_news_calls_off_no_page(start):
    pager = start(PagerDuty())
    reader = Reader(pager)
    reader.read(alert("a"), shock("a", 2, 6.4), alert("a", 3, "updated"), shock("a", 4, 7.1))
    reader.read(alert("a", 5, "updated", notify=True, reason="surge"), corrected("a", 6, severity="critical"))
    assert pager.pages == [("alarm/a", "warning"), ("alarm/a", "critical"), ("alarm/a", "critical")]
    assert "M7.1 shock" in pager.open["etna/alarm/a"]["summary"]
    assert "Correction" in pager.got[-1]["payload"]["summary"]
    reader.read(corrected("a", 7), alert("a", 8, "updated", notify=True, reason="surge"))
    assert pager.pages[3:] == [("alarm/a", "warning")]


def test_aftershocks_that_trip_a_rule_leave_the_main_shocks_page_time_to_escalate(start, monkeypatch):
    def trip(revision, minutes, largest=7.1):
        age = HOUR - minutes * 60 * SECOND
        return shock("a", revision, largest, reason="rule", rules=("Felt",), age=age)

    pager = start(PagerDuty())
    reader = Reader(pager)
    monkeypatch.setattr("stream_app.notify.progress.now", lambda: START)
    reader.read(shock("a", 1, 7.1), trip(2, 1), trip(3, ESCALATION_MINUTES - 1))
    assert (len(pager.got), len(pager.pages)) == (3, 1)
    reader.read(trip(4, ESCALATION_MINUTES), trip(5, ESCALATION_MINUTES + 1, largest=7.2))
    assert len(pager.pages) == 3
    monkeypatch.setattr("stream_app.notify.progress.now", lambda: START + HOUR)
    reader.read(trip(6, ESCALATION_MINUTES + 1, largest=7.2))  # an event that came late
    assert len(pager.pages) == 4


@pytest.mark.parametrize(
    "ending",
    [
        alert("a", 2, "closed"),
        alert("a", 2, "closed", reason="settled"),
        alert("a", 2, "closed", reason="revised"),
        alert("a", 2, "retracted"),
        corrected("a", 2, "closed"),
        corrected("a", 2, "merged", merged_into="b"),
        merged("a", 2, "b"),
    ],
    ids=lambda one: "{status}-{reason}".format(**one["properties"]),
)
def test_every_end_resolves_the_incident_and_pages_nobody(start, ending):
    pager = start(PagerDuty())
    Reader(pager).read(alert("a"), alert("b"), ending, corrected("a", 3, "closed"))
    assert (list(pager.open), len(pager.pages)) == (["etna/alarm/b"], 2)


@pytest.mark.parametrize("heir", [alert("b", severity="info"), alert("b"), shock("b", 1, 5.5)])
def test_a_merge_into_a_lesser_alarm_leaves_the_page_until_that_ends(start, heir):
    pager = start(PagerDuty())
    reader = Reader(pager, Interest("warning"))
    reader.read(heir, shock("a", 1, 7.1))
    pages = list(pager.pages)
    reader.read(merged("a", 2, "b"), corrected("b", 2), merged("b", 3, "c"))
    assert "etna/alarm/a" in pager.open
    reader.read(alert("c", 9, "closed"))
    assert (pager.open, pager.pages) == ({}, pages)


def test_each_trouble_has_its_incident_and_a_quiet_feed_is_not_critical(start):
    pager = start(PagerDuty())
    reader = Reader(pager)
    reader.see("watching", "quiet", "quiet", "stopped")
    assert list(pager.open) == ["etna/condition/stopped"]
    reader.see("watching")
    assert (pager.open, pager.pages) == (
        {},
        [("condition/quiet", "warning"), ("condition/stopped", "critical")],
    )


def test_troubles_go_by_severity_but_to_every_zone(start):
    urgent, public, pager = start(Webhook()), start(Webhook()), start(PagerDuty())
    critical = Interest("critical", ("caldera",))
    for reader in (
        Reader(urgent, critical),
        Reader(pager, critical),
        Reader(public, Interest(troubles=False)),
    ):
        reader.see("quiet", "watching", "blind", "quiet", "watching")
    assert urgent.titles == ["Monitor has gone blind", "Monitor has gone quiet", "Monitor is watching again"]
    assert (public.got, pager.open, pager.pages) == ([], {}, [("condition/blind", "critical")])
