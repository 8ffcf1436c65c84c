"""Alerts as a pandas DataFrame. pandas is optional, so it is imported only on use."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from detector.errors import StscoreError

if TYPE_CHECKING:
    from pandas import DataFrame

    from detector.alarms.alert import Alert

_TIMES = ("time", "detected_at", "change_time", "recent_since", "notified_at", "last_event_at", "takes_back")


def import_pandas() -> Any:
    """The module, or an error that says how to install it."""
    try:
        import pandas
    except ImportError:
        raise StscoreError("a DataFrame needs pandas: pip install 'stscore[pandas]'") from None
    return pandas


def to_frame(alerts: Iterable["Alert"], latest: bool = False) -> "DataFrame":
    """A DataFrame of the alerts' properties, with times in UTC, and the region as `geometry`.

    Args:
        alerts: What `replay` or `feed` returned.
        latest: Keep only the latest alert of each alarm.
    """
    pandas = import_pandas()
    chosen = list({alert.alarm_id: alert for alert in alerts}.values() if latest else alerts)
    rows = [alert.to_feature()["properties"] | {"geometry": alert.region} for alert in chosen]
    frame = pandas.DataFrame(rows, columns=None if rows else _columns())
    for name in frame.columns.intersection(_TIMES):
        frame[name] = pandas.to_datetime(frame[name], utc=True, format="ISO8601")
    return frame


def _columns() -> list[str]:
    """The columns of a frame without rows, so that a quiet period breaks no script."""
    from dataclasses import fields

    from detector.alarms.alert import Alert

    # The fields that an alert does not publish are also left out of its repr.
    names = [field.name for field in fields(Alert) if field.repr and field.name != "place"]
    taking_back = ["takes_back", "rules_taken_back", "takes_back_partly"]
    return ["schema", *names, *taking_back, "longitude", "latitude", "summary", "geometry"]
