"""Splits notifications into items, and finds the items that two series of alerts have in common."""

import re
from bisect import bisect, bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import shapely.geometry

from detector.alarms.alert import RETRACTED, RULE
from detector.alarms.notices import FRESH, SAME_SHOCK
from detector.alarms.notification import FAR
from detector.alarms.wording import moment
from detector.model import Model
from detector.rules.rule import FixedRule
from detector.scanning.channels import REGIONAL
from detector.severities import CRITICAL
from detector.units import DAY
from stream_app.exports.features import Feature

_SHOCK = re.compile(r": M(-?\d+\.\d) shock")  # only the summary has the magnitude that was reported


def said(alert: Feature, name: str) -> Any:
    """An alert's property, or None if the release that wrote the alert lacked it."""
    return alert["properties"].get(name)


@dataclass(eq=False)
class NewsItem:
    """One thing that a notification reports: a rule that tripped, a shock, or a rise in activity.

    `stands` is false once a later alert has taken it back.
    """

    alert: Feature
    rule: str | None
    stands: bool = True

    def __post_init__(self) -> None:
        self.alarm_id: str = said(self.alert, "alarm_id")
        self.time = moment(said(self.alert, "notified_at") or said(self.alert, "time"))
        named = None if self.rule else _SHOCK.search(said(self.alert, "summary") or "")
        self.shock = float(named[1]) if named else None


def news_items(alerts: Iterable[Feature]) -> list[NewsItem]:
    """The items of all notifications among these alerts. Each alarm's alerts must be in revision order."""
    by_alarm: dict[str, list[NewsItem]] = {}
    for alert in alerts:
        items = by_alarm.setdefault(said(alert, "alarm_id"), [])
        if said(alert, "status") == RETRACTED:
            for item in items:
                item.stands = False
        elif said(alert, "takes_back"):
            named = list(said(alert, "rules_taken_back") or [None])
            for item in reversed(items):
                if item.stands and item.time == moment(said(alert, "takes_back")):
                    item.stands = bool(said(alert, "takes_back_partly")) and item.rule not in named
                    if item.rule in named:
                        named.remove(item.rule)
        if said(alert, "notify"):
            parts = [*[None] * (said(alert, "reason") != RULE), *(said(alert, "rules") or ())]
            items += [NewsItem(alert, rule) for rule in parts]
    return [item for items in by_alarm.values() for item in items]


def meet(model: Model, one: Feature, other: Feature) -> bool:
    """Whether two alerts' regions are within δ of each other. False for a regional and a local alert."""
    if (said(one, "kind") == REGIONAL) != (said(other, "kind") == REGIONAL):
        return False
    first, second = (shapely.geometry.shape(alert["geometry"]) for alert in (one, other))
    return first.intersects(second) or model.grid.near(first, second, model.grid.delta_km)


def _reach(model: Model, rules: Mapping[str, FixedRule], item: NewsItem) -> float:
    """How far late and revised events can shift the item's time, in ms."""
    if (rule := rules.get(item.rule or "")) and rule.count:
        return rule.within
    return SAME_SHOCK if item.rule or item.shock is not None else FRESH * model.day * DAY


def _repeats(model: Model, rules: Mapping[str, FixedRule], new: NewsItem, told: NewsItem) -> bool:
    """Whether `new` repeats `told`, which is close in time.

    A doubtful case counts as new, since a duplicate notification does less harm than a missing one.
    """
    if new.rule != told.rule or (new.shock is None) != (told.shock is None):
        return False
    if (rule := rules.get(new.rule or "")) and rule.count:
        return True
    if new.shock is not None and told.shock is not None:
        is_graver = said(new.alert, "severity") == CRITICAL != said(told.alert, "severity")
        if new.shock >= told.shock + FAR or (is_graver and new.shock > told.shock):
            return False
    elif not new.rule:
        size, told_size = (said(one.alert, "recent_observed") or 0 for one in (new, told))
        if new.time > told.time + SAME_SHOCK and size > 2 * told_size:
            return False
    return meet(model, new.alert, told.alert)


def pair(
    model: Model, rules: Mapping[str, FixedRule], made: Sequence[NewsItem], told: Sequence[NewsItem]
) -> dict[NewsItem, NewsItem]:
    """Map items in `told` to the items in `made` that repeat them, one to one.

    An item that has not been taken back is preferred, and then the nearest in time.
    """
    time, pairs = attrgetter("time"), []
    told = sorted(told, key=time)
    for new in made:
        reach = _reach(model, rules, new)
        near = told[bisect_left(told, new.time - reach, key=time) : bisect(told, new.time + reach, key=time)]
        pairs += [(new, old) for old in near if _repeats(model, rules, new, old)]
    pairs.sort(
        key=lambda two: (
            not two[0].stands,
            abs(two[0].time - two[1].time),
            two[0].alarm_id != two[1].alarm_id,
        )
    )
    found: dict[NewsItem, NewsItem] = {}
    taken = set()
    for new, old in pairs:
        if old not in found and new not in taken:
            found[old] = new
            taken.add(new)
    return found
