"""What a fit has learned, for people to read: in its printout, its report and the model."""

import calendar
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from detector.alarms.alert import MERGED, Alert
from detector.alarms.ledger import Ledger
from detector.alarms.reports import Report
from detector.alarms.wording import duration
from detector.baseline.calendar import Calendar
from detector.baseline.reference import Columns, route
from detector.baseline.timescales import day_for
from detector.events import Event
from detector.fitting.diagnostics import advised_min_mag
from detector.fitting.intake import take_in_more
from detector.model import Model
from detector.scanning import priming
from detector.units import BEGINNING, DAY

_OTHER_ARLS = (0.25, 0.5, 1, 2, 4)  # multiples of the model's ARL


def rhythms(learned: Calendar, interval_days: float, timezone: str) -> list[str]:
    """Lines for the printout on the observation interval and each calendar cycle, if there are any."""
    lines = [f"each time stands for {duration(round(interval_days * DAY))}"] if interval_days else []
    hours = [f"{hour:02}:00" for hour in range(24)]
    for name, factors, labels in (
        (f"hour of day ({timezone}, without summer time)", learned.hour, hours),
        ("weekday", learned.weekday, list(calendar.day_name)),
        ("season", learned.season, calendar.month_name[1:]),
    ):
        if factors:
            low, high = (
                f"{factors[at]:.2f} ({labels[at]})" for at in (np.argmin(factors), np.argmax(factors))
            )
            lines.append(f"the rate varies with the {name}, from {low} to {high} times its mean")
    return lines


def reference_alerts(model: Model, events: np.ndarray) -> list[Alert]:
    """The alerts that the reference's `SCORED` events would have raised, at the thresholds of `fit`.

    There are none in the burn-in, when the boxes were still learning their rates.
    """
    since = priming.judged_from(model.reference_start, model.reference_end)
    early, late = np.split(events.copy(), [events["time"].searchsorted(since)])
    rule = replace(model.rule, watch=model.rule.watch.fixed()).cold().judge(early)
    return Ledger(replace(model, rule=rule)).fold([Report(0, since, late)], model.reference_end, BEGINNING)


def notifications_by_arl(model: Model, reference: Iterable[Event]) -> list[list[float]]:
    """[ARL, notifications in the reference] for the model's ARL and a few others, each recalibrated.

    An ARL that changes the detector day is left out, since it would also change Δ.
    """
    catalog = Columns.of(take_in_more(reference, model.settings.selection, model.settings.plane).events)
    events, counts = priming.scan_reference(model.grid, model.parameters, route(model.grid, catalog))[0], []
    for arl in (model.settings.arl_days * factor for factor in _OTHER_ARLS):
        if arl == model.settings.arl_days:
            counts.append([arl, len(model.diagnostics["notifications"])])
        elif day_for(arl, model.interval_days) == model.day and model.settings.method != "paper":
            settings = replace(model.settings, arl_days=arl)
            rule = priming.first_rule(model.rule.watch._replace(settings=settings), events.copy())
            others = reference_alerts(replace(model, settings=settings, rule=rule), events)
            counts.append([arl, sum(alert.notify for alert in others)])
    return counts


def standing(alerts: list[Alert]) -> list[dict[str, Any]]:
    """The properties of each alarm's last alert, unless it was merged."""
    latest = {alert.alarm_id: alert for alert in alerts}
    return [alert.to_feature()["properties"] for alert in latest.values() if alert.status != MERGED]


def for_report(
    model: Model, events: np.ndarray, completeness: float | None, alerts: list[Alert]
) -> dict[str, Any]:
    """A model's `diagnostics`."""
    bins, counts = np.unique(
        np.floor(events["mag"][~np.isnan(events["mag"])] * 10 + 1e-6), return_counts=True
    )
    columns = Columns(*(events[name] for name in ("time", "x", "y", "mag")))
    return {
        "events": len(events),
        "completeness": completeness,
        "advised_min_mag": advised_min_mag(columns, events["weight"]),
        "magnitudes": [
            [edge / 10, count] for edge, count in zip(bins.tolist(), counts.tolist(), strict=True)
        ],
        "calendar": {
            name: one for name, one in asdict(model.parameters.calendar).items() if name != "offset"
        },
        "interval_days": model.interval_days,
        "judged_from": priming.judged_from(model.reference_start, model.reference_end),
        "notifications": [alert.to_feature()["properties"] for alert in alerts if alert.notify],
    }
