"""What is happening now in an alarm: its latest counts, its trend, its depth and its migration."""

import math
from typing import NamedTuple

import numpy as np

from detector.units import DAY, HOUR

RISING, STEADY, FALLING = "rising", "steady", "falling"
ENOUGH = 20  # events needed to estimate a trend or a position
_RATIO, _DEVIATIONS = 1.5, 2.5  # a trend needs counts to differ by this factor, and by this many σ
_PERIODS = 16  # how many periods back an earlier position is looked for


class Present(NamedTuple):
    """These are properties of an alert, and docs/messages.md says what each means."""

    trend: str | None = None
    last_hour: int | None = None
    hour_before: int | None = None
    last_day: int | None = None
    day_before: int | None = None
    last_day_max_mag: float | None = None
    depth_km: float | None = None
    moved_km: float | None = None
    moved_azimuth: float | None = None
    moved_down_km: float | None = None
    moved_days: float | None = None


def present(
    time: np.ndarray, km: np.ndarray, mag: np.ndarray, depth: np.ndarray, onset: int, now: int, interval: int
) -> Present:
    """The current figures, from a region's events in time order since `needed_from`.

    `km` has two rows, east and north. `interval` is the observation interval, in milliseconds like the times.
    """
    first, stop = time.searchsorted((onset, now + 1)).tolist()
    hour, day = (_counts(time, now, span) if interval <= span else (None, None) for span in (HOUR, DAY))
    top = float(np.fmax.reduce(mag[stop - (day[0] or 0) : stop], initial=np.nan))
    found = Present(None, hour[0], hour[1], day[0], day[1], None if math.isnan(top) else top)
    if first == stop:
        return found
    time, km, depth = time[first:stop], km[:, first:stop], depth[first:stop]
    period = _period(time, now - onset + interval, now, interval)
    latest = depth[time.searchsorted(now - period, "right") :]
    known = latest[~np.isnan(latest)]
    found = found._replace(depth_km=round(float(np.median(known)), 2) if len(known) else None)
    if now - 2 * period < onset - interval or period < HOUR // 2:  # there is nothing yet to compare it with
        return found
    found = found._replace(trend=_trend(*_counts(time, now, period)))
    return _with_migration(found, time, km, depth, (now - time) // period)


def needed_from(time: np.ndarray, onset: int, now: int, interval: int) -> int:
    """The time from which `present` needs a region's events. `time` must cover the last two days."""
    is_daily = sum(_counts(time, now, DAY)) >= 2 * ENOUGH and interval <= DAY  # the period is not doubled
    return min(max(onset, now - (_PERIODS + 1) * DAY) if is_daily else onset, now - 2 * DAY)


def _counts(time: np.ndarray, now: int, span: int) -> tuple[int, int]:
    """The events of the last `span`, and of the one before."""
    first, middle, stop = time.searchsorted((now - 2 * span, now - span, now), "right").tolist()
    return stop - middle, middle - first


def _period(time: np.ndarray, age: int, now: int, interval: int) -> int:
    """The period over which trends are measured: a day, or half the alarm's age if that is less.

    It is doubled until the last two periods hold 40 events, or would reach back before the onset.
    """
    period = max(min(DAY, age // 2), interval, 1)
    while sum(_counts(time, now, period)) < 2 * ENOUGH and 4 * period <= age:
        period *= 2
    return period


def _trend(last: int, before: int) -> str | None:
    """The trend from one count to the next. At a constant Poisson rate, Var(difference) = their sum.

    >>> _trend(60, 30), _trend(12, 9), _trend(0, 9), _trend(4, 1)
    ('rising', 'steady', 'falling', None)
    """
    is_unlike = max(last, before) >= _RATIO * min(last, before)
    if is_unlike and abs(last - before) > _DEVIATIONS * math.sqrt(last + before):
        return RISING if last > before else FALLING
    return STEADY if last + before >= ENOUGH else None


def _with_migration(
    found: Present, time: np.ndarray, km: np.ndarray, depth: np.ndarray, periods_ago: np.ndarray
) -> Present:
    """Add the horizontal and vertical migration, both since the period that gives the longest move."""
    first = int((periods_ago > _PERIODS).sum())
    time, periods_ago, depth = time[first:], periods_ago[first:], depth[first:]
    across, has_depth = _moves(km[:, first:], periods_ago), ~np.isnan(depth)
    down = _moves(depth[None, has_depth], periods_ago[has_depth])[0]
    since = int((np.hypot(*across) ** 2 + down**2).argmax())
    if not since:
        return found
    east, north = across[:, since].tolist()
    if east or north:
        azimuth = round(math.degrees(math.atan2(east, north))) % 360
        found = found._replace(moved_km=round(math.hypot(east, north), 3), moved_azimuth=float(azimuth))
    days = (np.median(time[periods_ago == 0]) - np.median(time[periods_ago == since])) / DAY
    return found._replace(
        moved_down_km=round(float(down[since]), 3) or None, moved_days=round(float(days), 4)
    )


def _moves(points: np.ndarray, periods_ago: np.ndarray) -> np.ndarray:
    """How far the mean position has moved since each period, by (axis, period).

    A move counts as 0 unless it exceeds the sum of the two periods' standard deviations along it.
    """

    def means(values: np.ndarray) -> np.ndarray:
        return np.bincount(periods_ago, values, _PERIODS + 1) / np.maximum(counts, 1)

    counts = np.bincount(periods_ago, minlength=_PERIODS + 1)
    centres = np.array([means(axis) for axis in points])
    apart, moves = points - centres[:, periods_ago], centres[:, :1] - centres
    covariance = np.array([[means(one * other) for other in apart] for one in apart])
    # Both sides of the comparison are multiplied by the move's length, which avoids a division.
    then = np.einsum("ip,ijp,jp->p", moves, covariance, moves)
    lately = np.einsum("ip,ij,jp->p", moves, covariance[..., 0], moves)
    is_clear = (moves**2).sum(0).round(6) > np.sqrt(then.clip(0)) + np.sqrt(lately.clip(0))
    return moves * (is_clear & (np.minimum(counts, counts[0]) >= ENOUGH))
