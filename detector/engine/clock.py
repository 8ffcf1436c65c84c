"""The stream's clock: the time that it has reached, judged only by the times of its events."""

from bisect import bisect_left, insort
from collections.abc import Iterable

from detector.model import Model

WITNESSES = 2  # later events (*witnesses*) that must confirm a time before the clock moves to it
REACH_GAPS = 20  # a witness must follow within this many mean gaps, or within the horizon if longer
RECENT = 32  # times kept just before the clock, so that it can go back if the latest events are withdrawn
STRETCHES = 28  # bins per reach. Older times are thinned to 3 per bin, in case a whole block is withdrawn


def witness_reach(model: Model, horizon: int) -> int:
    """Milliseconds within which an event's witnesses must follow it."""
    return max(horizon, round(REACH_GAPS * model.mean_gap))


class Clock:
    """The time of the latest event that two others follow within `reach`.

    One or two events with a wrong date therefore never move the clock past the true stream, while three
    events after an outage restart it. It depends on the current set of events and not on their order of
    arrival, so it goes back if the events that moved it are withdrawn.

    >>> Clock(reach=10, times=[1, 2, 3, 4, 900]).time
    2
    """

    def __init__(self, reach: int, times: Iterable[int] = ()) -> None:
        self.reach, self.times = reach, sorted(times)
        self.time: int | None = None
        self._read()

    def add(self, time: int) -> None:
        """Count an event."""
        times = self.times
        if len(times) >= WITNESSES and times[-1] <= time <= times[-WITNESSES] + self.reach:
            self.time = times[-WITNESSES]
            times.append(time)
        else:
            insort(times, time)
            self._read()

    def remove(self, time: int) -> None:
        """Remove an event that was withdrawn, or moved to another time."""
        at = bisect_left(self.times, time)
        if self.times[at : at + 1] == [time]:
            del self.times[at]
            self._read()

    def _read(self) -> None:
        times, at = self.times, len(self.times) - WITNESSES - 1
        while at >= 0 and times[at + WITNESSES] - times[at] > self.reach:
            at -= 1
        self.time = times[at] if at >= 0 else None

    def forget(self, floor: int) -> None:
        """Thin out the times that the clock has passed. It will not have to go back before `floor`."""
        if self.time is None:
            return
        times, width = self.times, max(1, self.reach // STRETCHES)
        recent = max(0, bisect_left(times, self.time) - RECENT)
        at, kept = min(bisect_left(times, floor - self.reach), recent), []
        while at < recent:
            end = bisect_left(times, (times[at] // width + 1) * width, at, recent)
            kept += times[max(at, end - WITNESSES - 1) : end]
            at = end
        self.times = kept + times[recent:]
