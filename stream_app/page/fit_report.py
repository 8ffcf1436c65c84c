"""What `fit` learned, as one file that needs no server and no network."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from detector.alarms import wording
from detector.alarms.ledger import Ledger
from detector.geometry.projection import KM_PER_DEGREE
from detector.model import Model
from detector.units import DAY
from stream_app.page import document, report, zones

MOST_CELLS = 30_000  # more cells are slow to draw, so their side is doubled until they fit
MOST_ACROSS = 400  # cells across the bulk of the events, so that each is a pixel or more
BULK = 0.002, 0.998  # the quantiles that set the map's scale, so that outliers do not


def _cells(model: Model) -> dict[str, Any]:
    """The usual events a day in cells of side δ, or of a multiple of it."""
    x, y, rate = model.usual_map()
    plane, km = model.settings.plane, model.settings.delta_km
    km_per_unit = plane.km_per_unit if plane else KM_PER_DEGREE
    south, middle, north = np.quantile(y, (BULK[0], 0.5, BULK[1]))
    while True:
        height = km / km_per_unit
        # A whole number of cells goes round the globe, so that none lies across 180°.
        width = height if plane else 180 / math.ceil(180 * math.cos(math.radians(middle)) / height)
        cells, members = np.unique(np.floor(np.c_[x / width, y / height]), axis=0, return_inverse=True)
        if len(cells) <= MOST_CELLS and north - south <= MOST_ACROSS * height:
            break
        km *= 2
    rates = np.bincount(members.ravel(), rate)
    column, row = cells[rates > 0].astype(int).T.tolist()
    rounded = [float(f"{value:.4g}") for value in rates[rates > 0]]
    return {"km": km, "width": width, "height": height, "column": column, "row": row, "rate": rounded}


def _notifications(diagnostics: dict[str, Any]) -> list[dict[str, Any]]:
    """The notifications that the reference would have given, in time order."""
    return sorted(
        (
            {"time": wording.moment(one["time"]), "x": one["longitude"], "y": one["latitude"]}
            | {"summary": one["summary"]}
            for one in diagnostics.get("notifications", [])
        ),
        key=lambda one: one["time"],
    )


def _watched(model: Model) -> list[str]:
    """The model's filters in words."""
    selection = model.settings.selection
    filters = {
        f"of magnitude {selection.min_mag} and above": selection.min_mag is not None,
        f"in the box {', '.join(f'{edge:g}' for edge in selection.bbox or ())}": selection.bbox,
        f"of the types {', '.join(selection.types)}": selection.types,
        "inside the region": selection.region,
        "outside the excluded zone": selection.exclude,
    }
    return [words for words, given in filters.items() if given]


def write(
    path: str | PathLike[str],
    model: Model,
    *,
    title: str,
    basemap: document.Basemap | None = None,
    by_arl: list[list[float]] | None = None,
) -> None:
    """The map of usual rates, the calendar, completeness, and the reference's notifications."""
    settings, diagnostics = model.settings, getattr(model, "diagnostics", {})
    longitude, latitude, _ = model.usual_map()
    days = (model.reference_end - model.reference_start) / DAY + model.interval_days
    learned = {
        "plane": settings.plane._asdict() if settings.plane else None,
        "timezone": settings.timezone,
        "interval_days": diagnostics.get("interval_days", 0),
        "start": model.reference_start,
        "judged_from": diagnostics.get("judged_from", model.reference_start),
        "end": model.reference_end,
        "delta_km": settings.delta_km,
        "arl": settings.arl_days * DAY,
        "events": diagnostics.get("events"),
        "days": days,
        "watched": _watched(model),
        "advised_min_mag": diagnostics.get("advised_min_mag"),
        "sensitivity": wording.sensitivity(Ledger(model).sensitivity(), model.interval_days),
        "warnings": model.warnings,
        "cells": _cells(model),
        "zones": zones.outlines(settings.selection),
        "notifications": _notifications(diagnostics),
        "completeness": diagnostics.get("completeness"),
        "magnitudes": diagnostics.get("magnitudes") or [],
        "calendar": diagnostics.get("calendar") or {},
        "by_arl": by_arl or [],
        "ground": {} if settings.plane else report.ground(report.busiest(latitude, longitude)),
    }
    Path(path).write_text(document.render(title, learned, basemap, body="fit"), encoding="utf-8")
