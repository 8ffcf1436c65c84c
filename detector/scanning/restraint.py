"""Damps W in places that have grown busier for good, while their tile has more news than the ARL allows.

A level absorbs a higher rate, but not what comes with it: ten times the swarms and large shocks, each as
unusual as the reference's. So a tile runs up a *debt* of news, which drains by one in each ARL. The debt
counts only after a lasting growth, so a crisis is told in full; and only in boxes whose own level has risen,
so a restless place does not silence its neighbours.
"""

import math

import numpy as np

from detector.archive import Arrays, from_records, to_records
from detector.baseline.levels import RECENT
from detector.baseline.rates import TileRates
from detector.scanning.alternatives import MODULES
from detector.scanning.parameters import Parameters

_MONTHS = 9  # the second quietest of so many shows the growth; sequences leave it as it was
_SLACK = 3.0  # news that a tile may owe without any damping
# News beyond that, for each e-fold by which crossings are made rarer. Surges and shocks give way last.
_STEP, _URGENT_STEP = 1.0, 4.0
_POWER = 4.0  # of the growth: the most by which a surge is made rarer

_STATE = np.dtype(
    [
        ("month", "i8"),
        ("counts", "i8", (_MONTHS + 1,)),  # events in that month, and in those before it
        ("debt", "f8"),
        ("debt_at", "f8"),
        ("excess", "f8"),  # the debt beyond the slack at the last review, which sets the damping
        ("pending", "?"),  # whether the next month needs a review
    ],
    align=True,
)


class Restraint:
    """One tile's debt. Times are in months: the calendar's days over `month_days`.

    `damping` is the log of the factor by which each alternative's W is divided. It changes as a month begins.
    """

    def __init__(self, parameters: Parameters, saved: Arrays) -> None:
        self._parameters, self.month_days = parameters, RECENT * parameters.timescales.day
        self._records = to_records(saved, _STATE) if saved else np.zeros(1, _STATE)
        self._state = self._records[0]
        self.damping = self._damping()

    def state(self) -> Arrays:
        """To be passed back as `saved`."""
        return from_records(self._records)

    @property
    def due(self) -> float:
        """The time from which an event must be preceded by a `review`."""
        return math.floor(self._state["debt_at"]) + 1 if self._state["pending"] else math.inf

    def count(self, times: np.ndarray) -> None:
        """Note events, which are later than all before."""
        if len(times):
            self._turn_to(times[-1])
            ago = self._state["month"] - np.floor(times).astype(int)
            self._state["counts"] += np.bincount(ago[ago <= _MONTHS], minlength=_MONTHS + 1)

    def spend(self, time: float) -> None:
        """Note one piece of news."""
        self._drain(time)
        self._state["debt"] += 1
        self._state["pending"] = True

    def review(self, time: float, rates: TileRates, factor: float) -> None:
        """Set the damping. A growth that the common `factor` has taken up is allowed for already."""
        state = self._state
        self._turn_to(time)
        self._drain(time)
        usual = (rates.total * self.month_days + 1) * max(factor, 1)
        growth = max(np.sort(state["counts"][1:])[1] / usual, 1)
        state["debt"] = min(state["debt"], _SLACK + _URGENT_STEP * _POWER * math.log(growth))
        state["excess"] = max(state["debt"] - _SLACK, 0)
        state["pending"] = state["excess"] > 0
        self.damping = self._damping()

    def _turn_to(self, time: float) -> None:
        if passed := math.floor(time) - self._state["month"]:
            counts = self._state["counts"]
            counts[:] = np.roll(counts, passed)
            counts[:passed] = 0
            self._state["month"] += passed

    def _drain(self, time: float) -> None:
        state = self._state
        drained = max(time - state["debt_at"], 0) * self.month_days / self._parameters.arl_days
        state["debt"], state["debt_at"] = max(state["debt"] - drained, 0), time

    def _damping(self) -> np.ndarray:
        thresholds = self._parameters.thresholds
        damping = np.zeros(len(thresholds))
        if excess := self._state["excess"]:
            for k, curve in self._parameters.rarities.items():
                rarer = math.exp(excess / (_URGENT_STEP if MODULES[k].URGENT else _STEP))
                height = curve.height(curve.rate(thresholds[k]) / rarer)
                damping[k] = math.log(max(height / thresholds[k], 1))
        return damping
