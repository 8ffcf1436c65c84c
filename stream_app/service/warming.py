"""Compiles the detector and loads the towns before a worker starts, so that no alert has to wait for that."""

import numpy as np

from detector.alarms.ledger import Ledger
from detector.alarms.reports import pack_reports, unpack_reports
from detector.baseline import rates
from detector.engine.changes import changes_by_tile, pack_changes, unpack_changes
from detector.engine.tile import SPACING, Tile
from detector.events import Event
from detector.geometry import towns
from detector.model import Model
from detector.scanning import peaks
from detector.scanning.scored import SCORED
from detector.scores.history import longest_silence
from detector.units import DAY

_SHOCKS = 3.0, 4.0  # how far the two made-up shocks exceed the least magnitude that can notify


def warm_up(model: Model) -> None:
    """Run an alarm on made-up events, so that numba compiles the detector, and discard the result.

    numba compiles a function once for each array layout. So the data is packed and unpacked as in the worker.
    """
    start, ledger = model.reference_end + 1, Ledger(model)
    tiles: dict[int, bytes] = {}
    for events in _bursts(model):
        reports = []
        for number, change in unpack_changes(pack_changes(changes_by_tile(model, events, []))).items():
            tile = Tile.restore(model, tiles[number]) if number in tiles else Tile(model, number)
            reports.append(tile.apply(change, start))
            tiles[number] = tile.snapshot()
        ledger = Ledger.restore(model, ledger.snapshot())
        ledger.fold(unpack_reports(pack_reports(reports)), events[-1].time, start)
    ledger.sensitivity()
    _compile_for_alarms()
    if not model.settings.plane:
        towns.place(*model.grid.origin)


def _compile_for_alarms() -> None:
    """Compile the loops that run only after a threshold is crossed, which the made-up events may not do."""
    hits = np.zeros(0, peaks.HIT)
    peaks.sift(hits, hits, 0, np.zeros((0, 0)), np.zeros(0, np.uint8))
    longest_silence(1.0, 0.0)
    for count in (1, 2):  # numba treats a field of one record as contiguous, and of two as strided
        events = np.zeros(count, SCORED)
        rates.between(events["x"], events["y"], 0.0, 0.0, 0.0, 0.0)
        rates.total(events["weight"])


def _bursts(model: Model) -> list[list[Event]]:
    """Two made-up bursts, the second with a larger shock. Each is long enough for a tile checkpoint."""
    (longitude, latitude), least = model.grid.origin, model.parameters.least_shock
    day, count, bursts = round(model.day * DAY), 2 * SPACING, []
    for number, excess in enumerate(_SHOCKS, 1):
        times = (model.reference_end + number * day + at * day // count for at in range(count))
        first, *rest = (Event(time, latitude, longitude, least) for time in times)
        bursts.append([first._replace(mag=None if least is None else least + excess), *rest])
    return bursts
