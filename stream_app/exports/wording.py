"""An alert in plain words."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from detector.events import Plane
from detector.units import DAY, HOUR, SECOND, from_datetime

YEAR = 365.25 * DAY
RAREST_YEARS = 1000  # beyond this a recurrence is all extrapolation, and its digits would mislead

_SPANS = (("year", YEAR), ("month", YEAR / 12), ("day", DAY), ("hour", HOUR), ("minute", 60 * SECOND))


def moment(text: str) -> int:
    return from_datetime(datetime.fromisoformat(text))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(milliseconds: float) -> str:
    """
    >>> duration(3.2 * DAY), duration(40 * HOUR), duration(900)
    ('3 days', '40 hours', '1 second')
    """
    for name, length in _SPANS:
        if milliseconds >= (3 if name == "month" else 2) * length:
            return counted(round(milliseconds / length), name)
    return counted(max(1, round(milliseconds / SECOND)), "second")


def amount(value: float) -> str:
    """
    >>> amount(0.0312), amount(2.4), amount(1234.5), amount(0)
    ('0.03', '2', '1,234', '<0.01')
    """
    if value < 0.01:
        return "<0.01"
    return f"{value:.1g}" if value < 1 else f"{value:,.0f}"


def _activity(alert: Mapping[str, Any]) -> str:
    span = moment(alert["time"]) - moment(alert["change_time"])
    events = counted(alert["observed"], "event") + (f" in {duration(span)}" if span > 0 else " at once")
    if alert["expected"] is None:
        return events
    usual = "almost none" if alert["expected"] < 0.01 else amount(alert["expected"])
    return f"{events} where {usual} {'is' if usual == '1' else 'are'} usual"


def _onset(alert: Mapping[str, Any], plane: Plane | None) -> str:
    if plane:
        return f"began about t = {moment(alert['change_time']) / plane.ms_per_unit:.6g}"
    began = datetime.fromisoformat(alert["change_time"])
    recent = moment(alert["time"]) - moment(alert["change_time"]) < 2 * DAY
    return f"began about {began.day} {began:%B %Y}" + (f", {began:%H:%M} UTC" if recent else "")


def _rarity(days: float | None) -> str | None:
    if days is None:
        return None
    if days * DAY > RAREST_YEARS * YEAR:
        return f"rarer than once in {RAREST_YEARS:,} years of normal activity"
    return f"seen once in {duration(days * DAY)} of normal activity"


def sentence(alert: Mapping[str, Any], plane: Plane | None = None) -> str:
    """`alert` is the properties of an alert."""
    return (
        "; ".join(filter(None, (_activity(alert), _onset(alert, plane), _rarity(alert["recurrence_days"]))))
        + "."
    )


def position(longitude: float, latitude: float) -> str:
    """
    >>> position(-117.5, 35.7)
    '35.70°N 117.50°W'
    """
    return f"{abs(latitude):.2f}°{'NS'[latitude < 0]} {abs(longitude):.2f}°{'EW'[longitude < 0]}"
