"""The latest events of all tiles, in time order. Alarms are outlined and counted on these."""

from collections.abc import Sequence

import cramjam
import numpy as np

from detector import archive, stored
from detector.alarms.reports import Report
from detector.scanning.scored import NO_EVENTS, SCORED, joined
from detector.scores.history import MEMORY
from detector.units import DAY, HOUR

KEPT = 1 << 16  # events that an alarm can look back on, unless they are older than `MEMORY`
_ONLY_TO_JUDGE = ("w", "size", "wide_weight")
_FOR_ALARMS = ("time", "x", "y", "mag", "depth", "type", "weight", "delta", "news")
_LEVEL = ("tile", "statistic", "threshold")


class EventLog:
    """`events` are `SCORED`. They lie in a larger array, so that adding a few copies none."""

    def __init__(self, day: float, events: np.ndarray = NO_EVENTS) -> None:
        self._memory = round(MEMORY * day * DAY)
        self.events = self._room = events.copy()

    def index(self, time: int) -> int:
        """How many events are from this time or before."""
        return int(self.events["time"].searchsorted(time, "right"))

    def between(self, after: int, until: int) -> np.ndarray:
        """The events that are later than the first time, up to and including the second."""
        return self.events[self.index(after) : self.index(until)]

    def memory(self, time: int) -> np.ndarray:
        """What an alarm can look back on at this time. It does not depend on what has been forgotten."""
        stop = self.index(time)
        return self.events[max(stop - KEPT, self.index(time - self._memory)) : stop]

    def forgotten(self, time: int) -> int:
        """The latest moment of which `memory` may lack events."""
        memory = self.memory(time)
        return int(memory["time"][0]) if len(memory) == KEPT else time - self._memory

    def take(self, reports: Sequence[Report]) -> None:
        """Put each report in the place of what it replaces."""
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
        """Drop what no moment after `time` can look back on."""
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
        """For `restore`. Of events that will not be judged again, it keeps only what alarms need."""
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
    """numpy copies these sooner than records, which it takes field by field."""
    return events.view(f"V{SCORED.itemsize}")
