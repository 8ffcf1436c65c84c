"""The latest events of all tiles, in time order. Alarms are outlined and counted on these."""

from collections.abc import Sequence

import cramjam
import numpy as np

from detector import archive, stored
from detector.alarms.reports import Report
from detector.scanning.scored import NO_EVENTS, SCORED, joined
from detector.scores.history import MEMORY
from detector.units import DAY, HOUR

KEPT = 1 << 16  # most events that an alarm can look back on; none is older than `MEMORY`
_ONLY_TO_JUDGE = ("w", "size", "wide_weight")
_FOR_ALARMS = ("time", "x", "y", "mag", "depth", "type", "weight", "delta", "news")
_LEVEL = ("tile", "statistic", "threshold")


class EventLog:
    """`SCORED` events in time order. The array has spare capacity, so that appending seldom copies it."""

    def __init__(self, day: float, events: np.ndarray = NO_EVENTS) -> None:
        self._memory = round(MEMORY * day * DAY)
        self.events = self._room = events.copy()

    def index(self, time: int) -> int:
        """The number of events at or before this time."""
        return int(self.events["time"].searchsorted(time, "right"))

    def between(self, after: int, until: int) -> np.ndarray:
        """The events with `after` < time ≤ `until`."""
        return self.events[self.index(after) : self.index(until)]

    def memory(self, time: int) -> np.ndarray:
        """The events that an alarm can look back on at this time. Calls to `forget` do not change them."""
        stop = self.index(time)
        return self.events[max(stop - KEPT, self.index(time - self._memory)) : stop]

    def forgotten(self, time: int) -> int:
        """The latest time for which `memory` may lack events."""
        memory = self.memory(time)
        return int(memory["time"][0]) if len(memory) == KEPT else time - self._memory

    def take(self, reports: Sequence[Report]) -> None:
        """Replace each tile's events from its report's `since` on with the events in that report."""
        first = self.index(min(report.since for report in reports) - 1)
        tail = self.events[first:]
        kept = np.ones(len(tail), bool)
        for tile, since, _ in reports if len(tail) else ():
            kept &= (tail["tile"] != tile) | (tail["time"] < since)
        tail = joined([tail.compress(kept), *(report.events for report in reports)])
        size = first + len(tail)
        if size > len(self._room):
            self._room = np.zeros(size + first // 4, SCORED)
            _bytes(self._room)[:first] = _bytes(self.events)[:first]
        self.events = self._room[:size]
        _bytes(self.events)[first:] = _bytes(tail)

    def forget(self, time: int) -> None:
        """Drop the events that `memory` cannot return at `time` or later."""
        first = self.index(time) - len(self.memory(time))
        self.events, self._room = self.events[first:], self._room[first:]

    def hourly_peaks(self, since: int) -> list[tuple[int, int, float]]:
        """For each hour and tile from the hour of `since` on, the highest W/γ, where that is above 0."""
        events = self.events[self.index(since // HOUR * HOUR - 1) :]
        levels = events["statistic"] / events["threshold"]
        order = np.argsort(levels)
        order = order[levels[order] > 0]
        keys = zip(
            (events["time"][order] // HOUR * HOUR).tolist(), events["tile"][order].tolist(), strict=True
        )
        return sorted(
            (*key, level) for key, level in dict(zip(keys, levels[order].tolist(), strict=True)).items()
        )

    def state(self, judged_until: int) -> archive.Arrays:
        """The state, for `restore`. Events up to `judged_until` keep only the fields that alarms need."""
        arrays, judged, hour = {}, self.index(judged_until), self.index(judged_until - HOUR)
        for name in (*_FOR_ALARMS, *_ONLY_TO_JUDGE, *_LEVEL):
            first = judged if name in _ONLY_TO_JUDGE else hour if name in _LEVEL else 0
            data = np.ascontiguousarray(self.events[name][first:]).tobytes()
            arrays[name] = stored.as_array(bytes(cramjam.zstd.compress(data, level=-1)))
        return arrays

    @classmethod
    def restore(cls, day: float, saved: archive.Arrays) -> "EventLog":
        """The log that wrote this `state`."""
        columns = {
            name: np.frombuffer(bytes(cramjam.zstd.decompress(data.tobytes())), SCORED[name])
            for name, data in saved.items()
        }
        events = np.zeros(len(columns["time"]), SCORED)
        events["threshold"], events["depth"] = np.inf, np.nan
        for name, column in columns.items():
            events[name][len(events) - len(column) :] = column
        return cls(day, events)


def _bytes(events: np.ndarray) -> np.ndarray:
    """The events as raw bytes, which numpy copies faster than records."""
    return events.view(f"V{SCORED.itemsize}")
