"""How a new model differs from the one that a monitor runs."""

from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from detector import earlier_models
from detector.alarms.wording import amount
from detector.geometry.zones import Zone
from detector.model import Model
from detector.settings import ModelSettings
from detector.units import DAY, format_time
from stream_app.service.admin import registration
from stream_app.store.tables import events

AREA_SETTINGS = ("bbox", "region", "exclude")
# If a greater share of the activity lies in other tiles, the model watches another area. A refit moves only a
# few percent.
MOST_ELSEWHERE = 1 / 3
SAMPLE = 5000  # how many recent events outline the monitor's area if its model file is not stored

Points = tuple[np.ndarray, np.ndarray, np.ndarray]  # longitude, latitude and weight


class Differences(NamedTuple):
    """One line of text for each difference, and whether the watched area differs."""

    lines: list[str]
    area: bool


def compare(connection: Connection, name: str, new: Model) -> Differences:
    """Compare the settings, the reference and where the usual activity lies."""
    row = registration.load(connection, name)
    if row.model == new.fingerprint:
        return Differences([], False)
    old = _outgoing_model(connection, name)
    before, after = _settings(ModelSettings.from_plain(row.settings)), _settings(new.settings)
    if old:
        before, after = before | _reference(old), after | _reference(new)
    changed = [key for key in after if before[key] != after[key]]
    lines = [f"{key}: {_shown(before[key])} -> {_shown(after[key])}" for key in changed]

    former = old.usual_map() if old else _latest_events(connection, name)
    shares = {"of the monitor's activity lies where the new model expects none": (former, new.usual_map())}
    if old:
        shares["of the new model's activity lies where the old one expects none"] = (new.usual_map(), former)
    moved = [
        f"area: {share:.0%} {words}"
        for words, (points, others) in shares.items()
        if (share := _elsewhere(new, points, others)) > MOST_ELSEWHERE
    ]
    return Differences(lines + moved, bool(moved) or any(key in AREA_SETTINGS for key in changed))


def _outgoing_model(connection: Connection, name: str) -> Model | None:
    """Load the monitor's model with its refit warning muted, as that would seem to be about the new model."""
    earlier_models.log.disabled = True
    try:
        return registration.stored_model(connection, name)
    finally:
        earlier_models.log.disabled = False


def _settings(settings: ModelSettings) -> dict[str, Any]:
    selection = {key: getattr(settings.selection, key) for key in settings.selection.to_plain()}
    return {key: value for key, value in vars(settings).items() if key != "selection"} | selection


def _reference(model: Model) -> dict[str, str]:
    start, end = (format_time(time)[:10] for time in (model.reference_start, model.reference_end))
    return {"reference": f"{start} to {end}", "events a day": amount(DAY / model.mean_gap)}


def _shown(value: object) -> str:
    if isinstance(value, Zone):
        return f"{value.wkt:.50}... ({len(value.wkt):,} characters)"
    if isinstance(value, tuple):
        return ",".join(map(_shown, value)) or "none"
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else str(value)


def _latest_events(connection: Connection, name: str) -> Points:
    query = select(events.c.longitude, events.c.latitude).filter_by(monitor=name)
    rows = connection.execute(query.order_by(events.c.time.desc()).limit(SAMPLE)).all()
    longitude, latitude = np.array(rows, float).reshape(-1, 2).T
    return longitude, latitude, np.ones(len(rows))


def _elsewhere(model: Model, points: Points, others: Points) -> float:
    """The share of the weight of `points` that lies in tiles which none of `others` reaches."""
    longitude, latitude, weights = points
    if not weights.sum():
        return 0.0
    _, tiles, *_ = model.grid.route(*others[:2])
    return float(weights[~np.isin(model.grid.home(longitude, latitude), tiles)].sum() / weights.sum())
