"""Compares the notifications already sent with a new fold, to find which to take back and which to send."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from detector.alarms.alarm import Origin, View
from detector.alarms.alert import MERGED, NEW, RULE, TakenBack
from detector.alarms.notices import FRESH, SAME_SHOCK
from detector.alarms.notification import FAR, Notification
from detector.alarms.published import Published
from detector.alarms.step import Views
from detector.model import Model
from detector.units import DAY


class Notifications:
    """The detector's sent notifications that a rewind can still affect, even if their alarms have ended."""

    def __init__(self, model: Model, told: Iterable[Notification] = ()) -> None:
        self.model, self.told, self._day = model, list(told), model.day * DAY

    @classmethod
    def restore(cls, model: Model, state: dict[str, Any]) -> "Notifications":
        """Read from a ledger's state. An older state has only each alarm's latest notification."""
        if "notifications" in state:
            return cls(model, map(Notification.from_plain, state["notifications"]))
        published = (Published.from_plain(plain) for _, *plain in state["published"])
        return cls(model, (Notification.of(model, one.alarm_id, one.view) for one in published))

    def keep_borne_out(self, events: np.ndarray) -> None:
        """After a change of model, forget notifications that its events do not support.

        They are not taken back: the new model may just not watch those events.
        """
        self.told = [
            one._replace(holder=None)
            for one in self.told
            if one.is_taken_back or one.stands(self.model, events, ())
        ]

    def review(
        self, views: Views, events: np.ndarray, since: int
    ) -> tuple[dict[str, list[TakenBack]], Views]:
        """Compare the sent notifications with a fold that was redone from `since` on.

        1. Match the notices in the fold's `views` with the notifications that they repeat.
        2. Check each unmatched notification against the `events`.
        3. Find the notices that are new.

        Returns the notifications to take back, by alarm id, and the first view of each new notice.
        """
        self.told = [one._replace(holder=None) if one.held_at >= since else one for one in self.told]
        first_views = _first_views(views, since)
        found = [Notification.of(self.model, "", view, origin) for origin, view in first_views]
        repeated = self._pair(found, events)
        lost, news = self._judge(events, since), defaultdict(list)
        for at, (origin, view) in enumerate(first_views):
            new, old = found[at], repeated.get(at)
            if self._is_news_again(new, old) if old else self._is_news(new):
                news[origin].append(view)
        return lost, news

    def note(self, alarm_id: str, origin: Origin, view: View, events: np.ndarray) -> None:
        """Record that the view's notice is sent. It replaces a notification that it repeats."""
        new = Notification.of(self.model, alarm_id, view, origin)
        new = new.counted(self.model, events, view.expected if new.is_opening else view.recent_expected)
        self.told = [*(one for one in self.told if (one.holder, one.held_at) != (origin, new.held_at)), new]

    def retract(self, alarm_id: str) -> None:
        """Mark all of an alarm's notifications as taken back."""
        self.told = [
            one._replace(is_taken_back=True) if one.alarm_id == alarm_id else one for one in self.told
        ]

    def of(self, alarm_id: str) -> list[Notification]:
        """An alarm's notifications that have not been taken back."""
        return [one for one in self._standing() if one.alarm_id == alarm_id]

    def is_void(self, alarm_id: str) -> bool:
        """Whether all of an alarm's notifications are taken back, including its opening."""
        return not self.of(alarm_id) and any(one.is_opening and one.alarm_id == alarm_id for one in self.told)

    def forget(self, floor: int) -> None:
        """Drop those that no notice after the floor can repeat."""
        oldest = floor - FRESH * self._day - SAME_SHOCK
        self.told = [one for one in self.told if max(one.notice.time, one.held_at) >= oldest]

    def _standing(self) -> list[Notification]:
        return [one for one in self.told if not one.is_taken_back]

    def _pair(self, found: list[Notification], events: np.ndarray) -> dict[int, Notification]:
        """Match notifications to the notices `found`, closest pairs first.

        Returns them by index in `found`.
        """
        pairs = sorted(
            (old.is_taken_back, mismatch, old.km_to(self.model, new.place), old_at, new_at)
            for old_at, old in enumerate(self.told)
            if old.holder is None
            for new_at, new in enumerate(found)
            if (mismatch := self._mismatch(old, new, events)) < math.inf
        )
        repeated: dict[int, Notification] = {}
        for *_, old_at, new_at in pairs:
            old, new = self.told[old_at], found[new_at]
            if old.holder is None and new_at not in repeated:
                repeated[new_at] = self.told[old_at] = old._replace(holder=new.holder, held_at=new.held_at)
        return repeated

    def _mismatch(self, old: Notification, new: Notification, events: np.ndarray) -> float:
        """How far a new notice is from an old notification. Infinite unless both report the same thing."""
        if old.shock or new.shock:
            return old.mismatch(self.model, new.shock, new.place) if old.shock and new.shock else math.inf
        apart = abs(new.notice.time - old.notice.time)
        if apart > FRESH * self._day or new.notice.adds_to(old.notice, self._day):
            return math.inf
        is_there = old.meets(self.model, new) and (
            not old.is_taken_back or old.stands(self.model, events, ())
        )
        return apart if is_there else math.inf

    def _judge(self, events: np.ndarray, since: int) -> dict[str, list[TakenBack]]:
        """Mark as taken back those whose evidence has gone. Returns them by alarm."""
        lost, standing = defaultdict(list), self._standing()
        for at, one in enumerate(self.told):
            is_in_doubt = one.holder is None and max(one.notice.time, one.held_at) + SAME_SHOCK >= since
            if is_in_doubt and not one.is_taken_back and not one.stands(self.model, events, standing):
                self.told[at] = one._replace(is_taken_back=True)
                lost[one.alarm_id].append(one.taken_back)
                self.told = [_without_shock(self.model, other, one) for other in self.told]
        return lost

    def _is_news_again(self, new: Notification, old: Notification) -> bool:
        """Whether to notify again: the evidence is back, or the shock is far larger or more severe."""
        is_far_larger = bool(new.shock and old.shock and round(new.shock[1] - old.shock[1], 6) >= FAR)
        return old.is_taken_back or is_far_larger or (new.is_graver_than(old) and self._is_news(new))

    def _is_news(self, new: Notification) -> bool:
        """Whether an unmatched notice is sent.

        It is not if a later notification of its alarm covers it, or a nearby one that a rewind has undone.
        """
        if new.notice.reason == NEW:  # an opening notifies only if its alarm gets a new id
            return False
        for old in self._standing():
            if new.shock:
                is_as_large = old.max_mag is not None and old.max_mag + FAR > new.shock[1]
                covers = is_as_large and old.notice.time > new.notice.time and not new.is_graver_than(old)
            else:
                covers = not new.notice.adds_to(old.notice, self._day)
            if covers and (
                (old.holder == new.holder and old.held_at > new.held_at)
                or (old.holder is None and old.meets(self.model, new))
            ):
                return False
        return True


def _first_views(views: Views, since: int) -> list[tuple[Origin, View]]:
    """The view in which each alarm first has each of its notices, from this time on."""
    first: dict[tuple[Origin, int], View] = {}
    for origin in sorted(views):
        for view in views[origin]:
            if view.notice.time >= since and view.status != MERGED and view.kind != RULE:
                first.setdefault((origin, view.notice.time), view)
    return [(origin, view) for (origin, _), view in first.items()]


def _without_shock(model: Model, one: Notification, lost: Notification) -> Notification:
    """Reset `max_mag` in a later notification, so that a shock that was taken back suppresses no others."""
    if lost.shock and one.notice.time > lost.notice.time and one.meets(model, lost):
        return one._replace(max_mag=one.shock and one.shock[1])
    return one
