"""All that the scans and the bar take from a fit."""

from dataclasses import dataclass

import numpy as np

from detector.baseline.calendar import Calendar
from detector.baseline.timescales import Timescales
from detector.scores.inference import Weights
from detector.units import DAY


@dataclass(frozen=True)
class Parameters:
    """A magnitude is None where the reference has none."""

    calendar: Calendar
    timescales: Timescales
    start: int  # of the reference
    median_mag: float | None
    least_shock: float | None  # no smaller event is tested for its magnitude
    f0: Weights
    f1: Weights | None = None  # from post-change data
    fine_tune: bool = True
    rounds: int = 3  # of the I-step and the O-step: the paper's K

    def days(self, time: np.ndarray) -> np.ndarray:
        """Detector days' worth of usual activity, from 1970 until each time."""
        return self.calendar.days(time) / self.timescales.day

    def days_through(self, time: np.ndarray) -> np.ndarray:
        """The same, until the end of the observation interval that each time stands for."""
        return self.days(time + round(self.timescales.interval * DAY))
