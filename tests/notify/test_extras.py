"""Pictures and digests are made beside the alerts, and their failures stay their own."""

import threading
from datetime import time

from detector.alarms.wording import moment
from detector.errors import StscoreError
from detector.units import DAY, HOUR
from stream_app.notify import attachments, digest_round
from stream_app.notify.digest import Digest
from stream_app.notify.progress import Progress
from stream_app.notify.subscriptions import DigestHour


def test_pictures_are_drawn_once_and_not_waited_for_when_they_hang_or_fail(monkeypatch):
    drawn, released = [], threading.Event()

    def draw(alarm_id, revision):
        drawn.append(alarm_id)
        if alarm_id == "broken":
            raise StscoreError("no such alert")
        if alarm_id == "slow":
            released.wait(60)
        return [alarm_id]

    monkeypatch.setattr(attachments, "WAIT_SECONDS", 60)
    pictures = attachments.Attachments(draw)
    assert [pictures.of(name, 1) for name in ("a", "a", "broken")] == [["a"], ["a"], []]
    monkeypatch.setattr(attachments, "WAIT_SECONDS", 0)
    assert [pictures.of(name, 1) for name in ("slow", "next")] == [[], []]
    released.set()
    assert (drawn[:2], "next" in drawn) == (["a", "broken"], False)


def test_a_digest_comes_once_a_day_and_covers_a_day_that_could_not_be_read(monkeypatch):
    def at_once(work):
        (future := background(work)).exception()
        return future

    background = digest_round.in_background
    monkeypatch.setattr(digest_round, "in_background", at_once)
    midnight, progress, periods = moment("2026-01-10T00:00+01:00"), Progress(timezone="Europe/Rome"), []

    def write(period, timezone):
        periods.append(tuple((one - midnight) // HOUR for one in period))
        return Digest("", "", True, is_complete=len(periods) != 2)

    for now in range(midnight + 9 * HOUR + HOUR // 2, midnight + 4 * DAY, HOUR):
        restarted = digest_round.DigestRound(DigestHour(time(8)), write)
        if restarted.ready(progress, now):
            restarted.note_sent(progress)
        progress = Progress.from_metadata(0, progress.to_metadata())
    assert periods == [(8, 32), (32, 56), (32, 80)]
