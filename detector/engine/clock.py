"""How far a stream has come, judged by its events alone."""

from bisect import bisect_left, insort
from collections.abc import Iterable

from detector.model import Model

WITNESSES = 2
REACH_GAPS = 20  # a witness may come so many mean gaps after an event, if that is longer than the horizon
_KEPT = 32  # events before the clock, for it to fall back on when the latest are withdrawn


def witness_reach(model: Model, horizon: int) -> int:
    return max(horizon, round(REACH_GAPS * model.mean_gap))


class Clock:
    """The time of the latest event that two others follow within `reach`.

    One or two events with a wrong date therefore never take it past the true stream, however near or far
    they are, while three events after an outage set it going again. The order of arrival does not matter.

    >>> Clock(reach=10, times=[1, 2, 3, 4, 900]).time
    2
    """

    def __init__(self, reach: int, times: Iterable[int] = ()) -> None:
        self.reach, self.times = reach, sorted(times)
        self.time: int | None = None
        self._read()

    def add(self, time: int) -> None:
        insort(self.times, time)
        self._read()

    def remove(self, time: int) -> None:
        at = bisect_left(self.times, time)
        if self.times[at : at + 1] == [time]:
            del self.times[at]
            self._read()

    def _read(self) -> None:
        times, at = self.times, len(self.times) - WITNESSES - 1
        while at >= 0 and times[at + WITNESSES] - times[at] > self.reach:
            at -= 1
        self.time = times[at] if at >= 0 else None
        if at > _KEPT:
            del times[: at - _KEPT]
