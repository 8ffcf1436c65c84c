"""Settings that `fit` chooses when the user gives none."""

from zoneinfo import available_timezones

import numpy as np

from detector.baseline.reference import Columns
from detector.fitting import box_size
from detector.geometry.tiles import Grid

TILE_DELTAS = 24  # a tile's side in δ; its halo then adds a sixth to the work
LONGEST_ARL_DAYS = 365
MOST_ALARMS, FEWEST_ALARMS = 20, 2  # ARLs in the reference; 20 is enough to measure thresholds well
EVENTS_BETWEEN_ALARMS = 50  # with fewer, an alarm rests on a handful of events
_ROUND_FIGURES = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


def round_figure(value: float) -> float:
    """The nearest number that a person would have typed.

    >>> round_figure(4.7), round_figure(0.0143)
    (5.0, 0.015)
    """
    power = 10 ** np.floor(np.log10(value))
    return float(f"{_ROUND_FIGURES[np.argmin(np.abs(np.log(_ROUND_FIGURES * power / value)))] * power:.2g}")


def choose_arl_days(events: Columns) -> float:
    """The default ARL: a twentieth of the reference, longer if events are few, and at most 400 days."""
    alarms = min(MOST_ALARMS, max(FEWEST_ALARMS, len(events.time) / EVENTS_BETWEEN_ALARMS))
    return round_figure(min(LONGEST_ARL_DAYS, events.days / alarms))


def choose_origin(events: Columns, planar: bool) -> tuple[float, float]:
    """The middle of the catalog, also when it straddles 180°."""
    around = 0.0 if planar else np.degrees(np.angle(np.exp(1j * np.radians(events.longitude)).mean()))
    east = events.longitude if planar else (events.longitude - around + 180) % 360 - 180
    return float(around + np.quantile(east, [0.02, 0.98]).mean()), float(
        np.quantile(events.latitude, [0.02, 0.98]).mean()
    )


def choose_delta_km(grid: Grid, events: Columns, rng: np.random.Generator) -> float:
    """A round δ that suits the catalog; `box_size` says how it is found."""
    return round_figure(box_size.choose_km(grid, events, rng))


def choose_display_timezone(timezone: str | None) -> str:
    """The zone in which the catalog was read, if that is an IANA name, or else UTC."""
    return timezone if timezone and timezone in available_timezones() else "UTC"
