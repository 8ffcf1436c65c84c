"""The rows that the measures print."""

import math
from typing import NamedTuple

from benchmarks.measuring import show
from detector.evaluation import judging, planting, upkeep
from detector.units import DAY


class Changes(NamedTuple):
    """Changes of one sort. Those to be planted have a `length`, and are kept `apart` (in δ)."""

    title: str
    each: list[planting.Plant]
    length: int | None = None
    apart: float = planting.APART


def promised(contest):
    return (contest.events[-1].time - contest.events[0].time) / DAY / contest.model.settings.arl_days


def notifications_row(contest):
    due = promised(contest)
    return {"": f"Notifications, over the {due:.1f} promised"} | {
        name: f"{count}, {count / due:.2f}" for name, count in contest.alarms.items()
    }


def found_row(contest, changes):
    title, each, length, apart = changes
    if length is None:
        recalls = {
            name: judging.recall(each, list(map(first, each)), [math.inf] * len(each))
            for name, first in contest.judges(contest.plain).items()
        }
    else:
        groups = planting.separate(contest.model, [plant.site for plant in each], length, apart)
        recalls = contest.score([[each[k] for k in group] for group in groups])
    return {"": f"{title}, of {len(each)}"} | {
        name: f"{round(found * len(each))}" + (f" on {events:g}" if events else "")
        for name, (found, events, _) in recalls.items()
    }


def show_all(contest, rows):
    show("Changes that notified, and on how many of their events (median)", rows)
    model, alerts = contest.model, contest.plain.alerts
    burden = upkeep.measure(model, alerts, contest.events[0].time, contest.events[-1].time)
    figures = {
        "Over promised, by third": ", ".join(f"{ratio:.2f}" for ratio in burden.over_promised_by_third),
        "Regional": burden.regional_notifications,
        "Time under alarm": f"{burden.time_under_alarm:.0%}",
        "Map under alarm": f"{burden.map_under_alarm:.1%}",
        "In the last third": f"{burden.map_under_alarm_last_third:.1%}",
        "Longest alarm, days": round(burden.longest_alarm_days),
        "Largest, in boxes of side 2δ": burden.largest_alarm_km2 / (2 * model.settings.delta_km) ** 2,
    }
    show("stscore's alarms", [figures])
