"""Checks a reference: its magnitude of completeness, and reasons to warn about it."""

import numpy as np

from detector.baseline.reference import Columns

_FEWEST_MAGNITUDES = 50  # with fewer, the most frequent magnitude is unreliable
_BIN, _CORRECTION = 0.1, 0.2  # magnitude units; see `completeness`
_MAG_DRIFT = 0.2  # magnitude units; at b = 1 that changes the rate by more than half
_SHARE_DRIFT, _SHARE_ERRORS = 0.08, 3  # a drift must change the share of small events by 0.08 and 3σ
_RATE_DRIFT, _RATE_ERRORS = 1.5, 4  # a change of rate is reported from a ratio of 1.5 and 4σ
_CUT_OFF = 0.25  # a catalog whose least magnitude is this near its completeness is already cut there
_FEW_EVENTS, _FEW_ARLS = 500, 5  # below either, thresholds are rough


def completeness(mag: np.ndarray, weights: np.ndarray) -> float | None:
    """The magnitude of completeness, or None without magnitudes.

    By maximum curvature (Wiemer and Wyss 2000), with the correction of +0.2 (Woessner and Wiemer 2005).
    """
    given = ~np.isnan(mag)
    if given.sum() < _FEWEST_MAGNITUDES:
        return None
    bins, which = np.unique(np.floor(mag[given] / _BIN + 1e-6), return_inverse=True)
    return round(float(bins[np.argmax(np.bincount(which, weights[given]))] * _BIN + _CORRECTION), 1)


def advised_min_mag(events: Columns, background: np.ndarray) -> float | None:
    """The `--min-mag` above which the whole reference is complete, or None if no cut is needed."""
    if drift := _completeness_drift(events.mag, *_first_and_last_third(events, background)):
        return max(drift)
    complete = completeness(events.mag, background)
    return complete if complete is not None and np.nanmin(events.mag) < complete - _CUT_OFF else None


def _first_and_last_third(events: Columns, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    third = events.periods(3)
    return background * (third == 0), background * (third == 2)


def doubts(events: Columns, background: np.ndarray, arl_days: float) -> list[str]:
    """Warnings about a reference that is short, small, or recorded differently at its end.

    `background` is each event's chance of not being triggered, so that a large sequence is not taken
    for a change in the seismic network.
    """
    found = []
    if events.days < _FEW_ARLS * arl_days:
        found.append(
            f"the reference ({events.days:.4g} days) is only {events.days / arl_days:.2g} times the ARL, "
            "so the thresholds are extrapolated, and alarms may come several times more or less often than "
            f"promised; give a longer reference, or --arl {events.days / _FEW_ARLS:.3g}d or less"
        )
    if len(events.time) < _FEW_EVENTS:
        can_lower = not np.isnan(events.mag).all() and advised_min_mag(events, background) is None
        more_events = ", a wider area or a lower --min-mag" if can_lower else " or a wider area"
        found.append(
            f"the reference has only {len(events.time)} events, so usual rates and thresholds are rough; "
            f"a longer period{more_events} would help"
        )
    first, last = _first_and_last_third(events, background)
    drift = _completeness_drift(events.mag, first, last)
    if drift:
        found.append(
            f"the magnitude of completeness drifts from {drift[0]} to {drift[1]} across the reference, "
            f"as when a seismic network changes; consider --min-mag {max(drift)}, or a later --start"
        )
    fewer, more = sorted((first.sum(), last.sum()))
    if not drift and more > _RATE_DRIFT * fewer and more - fewer > _RATE_ERRORS * np.sqrt(more + fewer):
        before, after = (3 * weights.sum() / events.days for weights in (first, last))
        found.append(
            f"background events go from {before:.3g} to {after:.3g} a day across the reference; "
            "if the way they are recorded changed, give a later --start"
        )
    return found


def _completeness_drift(mag: np.ndarray, first: np.ndarray, last: np.ndarray) -> tuple[float, float] | None:
    given = ~np.isnan(mag)
    before, after = (completeness(mag[weights > 0], weights[weights > 0]) for weights in (first, last))
    if before is None or after is None or abs(after - before) < _MAG_DRIFT - 1e-9:
        return None
    # The commonest magnitude jumps about by chance; the share of events below it must have moved as well.
    small = mag[given] < max(before, after) - _CORRECTION
    shares = [np.average(small, weights=weights[given]) for weights in (first, last)]
    error = np.sqrt(
        sum(np.mean(shares) * (1 - np.mean(shares)) / weights[given].sum() for weights in (first, last))
    )
    moved = (shares[1] - shares[0]) * np.sign(before - after)
    return (before, after) if moved > max(_SHARE_DRIFT, _SHARE_ERRORS * error) else None
