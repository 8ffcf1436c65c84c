"""The fitted parameters that the scans and the thresholds use."""

from dataclasses import dataclass

import numpy as np

from detector.baseline.calendar import Calendar
from detector.baseline.timescales import Timescales
from detector.scores.inference import Weights
from detector.units import DAY


@dataclass(frozen=True)
class Parameters:
    """Fitted parameters. The magnitudes are None if the reference has no magnitudes."""

    calendar: Calendar
    timescales: Timescales
    start: int  # time of the reference's start
    median_mag: float | None
    least_shock: float | None  # smaller events are left out of the test of magnitude
    f0: Weights
    f1: Weights | None = None  # from post-change data
    fine_tune: bool = True
    rounds: int = 3  # of the I-step and the O-step: the paper's K

    def days(self, time: np.ndarray) -> np.ndarray:
        """Detector days since 1970, rescaled by the calendar, for times in milliseconds."""
        return self.calendar.days(time) / self.timescales.day

    def days_through(self, time: np.ndarray) -> np.ndarray:
        """Like `days`, but to the end of each time's observation interval."""
        return self.days(time + round(self.timescales.interval * DAY))
