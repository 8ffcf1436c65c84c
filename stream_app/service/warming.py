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

_SHOCKS = 3.0, 4.0  # magnitudes above the least that can be news


def warm_up(model: Model) -> None:
    """Rehearse an alarm on made-up events, and throw it away.

    numba compiles a function anew for each kind of array, so all takes the worker's route, through bytes.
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
    """The loops that only a crossing reaches. Under some models the rehearsal has none."""
    hits = np.zeros(0, peaks.HIT)
    peaks.sift(hits, hits, 0, np.zeros((0, 0)), np.zeros(0, np.uint8))
    longest_silence(1.0, 0.0)
    for count in (1, 2):  # to numba, a field of one record is contiguous, and a field of more is not
        events = np.zeros(count, SCORED)
        rates.between(events["x"], events["y"], 0.0, 0.0, 0.0, 0.0)
        rates.total(events["weight"])


def _bursts(model: Model) -> list[list[Event]]:
    """Each begins with a larger shock, and is long enough for a tile to take a checkpoint."""
    (longitude, latitude), least = model.grid.origin, model.parameters.least_shock
    day, count, bursts = round(model.day * DAY), 2 * SPACING, []
    for number, excess in enumerate(_SHOCKS, 1):
        times = (model.reference_end + number * day + at * day // count for at in range(count))
        first, *rest = (Event(time, latitude, longitude, least) for time in times)
        bursts.append([first._replace(mag=None if least is None else least + excess), *rest])
    return bursts
