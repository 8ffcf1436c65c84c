"""Advances the detector's alarms through a run of events."""

import numpy as np

from detector.alarms import following, general_rise, grading, merging, news, opening
from detector.alarms.alarm import Alarm, Origin, View
from detector.alarms.alert import MERGED, UPDATED
from detector.alarms.drawing import draw, is_whole, joined, with_present
from detector.alarms.growth import Tripling
from detector.alarms.log import EventLog
from detector.model import Model
from detector.scanning.channels import MAGNITUDE, WHOLE_AREA
from detector.scanning.scored import OUTGROWN

Views = dict[Origin, list[View]]


class Step:
    """Opens, updates and merges alarms, for events that `Bar.judge` has marked."""

    def __init__(self, model: Model, log: EventLog, alarms: dict[Origin, Alarm], views: Views) -> None:
        self.model, self.log, self.alarms, self.views = model, log, alarms, views

    def run(self, events: np.ndarray) -> int:
        """Process the events, and return the number of notifications."""
        count, crossings = 0, events.compress(events["news"] > 0)
        for now in np.unique(crossings["time"]).tolist():
            self._follow(now)
            together = crossings[crossings["time"] == now]
            told = set()
            # Among crossings with one time stamp, the largest shock comes first and the whole area last.
            rank = 1 * (together["channel"] == WHOLE_AREA) - (together["channel"] == MAGNITUDE)
            for event in together[np.lexsort((-together["statistic"], rank))]:
                found, has_outgrown = opening.opened(self.model, self.log, event), event["news"] == OUTGROWN
                if alarm := news.told(self.model, self.log, self.alarms.values(), found, has_outgrown):
                    self._update(alarm)
                    told.add(alarm.origin)
            count += len(told)
        self._follow(int(events["time"][-1]))
        return count

    def tell_of(self, tripling: Tripling) -> bool | None:
        """Report a tripling. Returns True if it notifies, False if already reported, None if not general."""
        found = opening.tripled(self.model, self.log, tripling)
        if not general_rise.is_general(self.model, self.log, self.alarms.values(), found):
            return None
        if alarm := general_rise.told_of_tripling(self.model, self.log, self.alarms.values(), found):
            self._update(alarm)
        return alarm is not None

    def _follow(self, until: int) -> None:
        """Advance every open alarm to this time, redrawing those that fall due, earliest first."""
        ahead = {
            origin: following.follow(self.model, self.log, alarm, until)
            for origin, alarm in self.alarms.items()
            if alarm.is_open(alarm.seen + 1)
        }
        while due := [(alarm.seen, origin) for origin, (alarm, is_due) in ahead.items() if is_due]:
            for origin in self._redraw(ahead[min(due)[1]][0]):
                ahead[origin] = following.follow(self.model, self.log, self.alarms[origin], until)
        self.alarms |= {origin: alarm for origin, (alarm, _) in ahead.items()}

    def _redraw(self, alarm: Alarm) -> list[Origin]:
        """Redraw an alarm and merge it with any that it now meets.

        Returns the origins of all changed alarms.
        """
        is_grown = min(alarm.due) <= 0 or alarm.latest.max_mag != alarm.shown.max_mag
        alarm = alarm._replace(latest=alarm.latest._replace(status=UPDATED))
        alarm = draw(self.model, self.log, alarm) if is_grown else alarm
        changed = [alarm.origin]
        for origin in sorted(self.alarms.keys() - {alarm.origin}):
            if merged := self._merged(alarm, self.alarms[origin]):
                alarm = merged
                changed.append(origin)
        is_news = len(changed) > 1 or not is_grown or alarm.latest.is_news_after(alarm.shown)
        if is_news:
            self._update(alarm)
        else:
            self.alarms[alarm.origin] = alarm
        return changed

    def _merged(self, one: Alarm, other: Alarm) -> Alarm | None:
        """Merge two alarms at the time `one.seen` and return the heir, or None if they do not merge."""
        now, model, log = one.seen, self.model, self.log
        if not (one.is_local and other.is_local and other.is_open(other.seen)) or other.is_spoken_for(now):
            return None
        is_one = merging.are_one(model, one, other)
        is_one = is_one and all(is_whole(model, log, alarm, now) for alarm in (one, other))
        if not (is_one or merging.has_taken_over(model, log, one, other)):
            return None
        other = following.follow(model, log, other, now)[0]
        if not other.is_open(now):
            return None
        other = other._replace(seen=now)
        heir, gone = merging.heir_first(one, other) if is_one else (one, other)
        last = gone.latest._replace(status=MERGED, time=now, merged_into=heir.origin, priority=0.0)
        self._show(gone._replace(latest=last, shown=last, until=now))
        heir = heir._replace(latest=heir.latest._replace(status=UPDATED))
        return joined(model, log, heir, gone) if is_one else heir

    def _update(self, alarm: Alarm) -> None:
        """Mark the alarm's latest view for publication, with its current figures and severity."""
        alarm = with_present(self.model, self.log, alarm)
        if (view := alarm.latest).notice.time == view.time:
            severity = grading.severity_of_notice(self.model, self.log, view)
            view = view._replace(severity=severity).having_told(severity)
        self._show(alarm._replace(latest=view, shown=view))

    def _show(self, alarm: Alarm) -> None:
        self.alarms[alarm.origin] = alarm
        self.add_view(alarm.origin, alarm.shown)

    def add_view(self, origin: Origin, view: View) -> None:
        """Queue a view for publication. It replaces the alarm's earlier view with the same time."""
        views = self.views[origin]
        views[-1:] = [*(one for one in views[-1:] if one.time < view.time), view]
