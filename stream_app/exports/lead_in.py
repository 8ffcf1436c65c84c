"""How far before its onset an alarm's view begins. The page shows those events, so pruning keeps them."""

from detector.units import DAY, HOUR

SHARE = 0.25  # of the alarm's length
INTERVALS = 14  # the least, where events have only a date, a week or a month


def view_start(onset: int, last: int, interval_days: float | None) -> int:
    """The first moment in the view of an alarm that runs from `onset` to `last`."""
    return onset - round(max(SHARE * (last - onset or HOUR), INTERVALS * (interval_days or 0) * DAY))
