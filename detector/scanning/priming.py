"""Scans the reference, to find the initial state of the tiles and the initial thresholds."""

import math
import zlib
from dataclasses import replace

import numpy as np

from detector.geometry.tiles import Grid
from detector.scanning.bar import LOWEST, Bar, Watch
from detector.scanning.paper import PaperRule
from detector.scanning.parameters import Parameters
from detector.scanning.peaks import HEIGHTS
from detector.scanning.scan import Scan
from detector.scanning.scored import joined
from detector.units import DAY

BURN_IN = 0.15  # fraction of the reference in which the boxes only learn their rates
_PRIOR_ARLS = 5.0  # shrinks `Bar.height` towards 0, about halfway for a reference of 5 ARLs
_ROUNDS = 6

Rule = Bar | PaperRule


def rule_type(watch: Watch) -> type[Rule]:
    """The stopping rule of a model's method."""
    return PaperRule if watch.settings.method == "paper" else Bar


def scan_reference(
    grid: Grid, parameters: Parameters, tiles: dict[int, np.ndarray]
) -> tuple[np.ndarray, dict[int, bytes]]:
    """The events as `SCORED`, and each tile's compressed state after them."""
    parts, warm = [], {}
    since = judged_from(parameters.start, max(int(rows["time"][-1]) for rows in tiles.values()))
    for tile, rows in tiles.items():
        scan = Scan(grid, tile, parameters)
        early, late = np.split(rows, [rows["time"].searchsorted(since)])
        parts.append(scan.advance(early))
        scan.drop_evidence()  # it was gathered before the rates were learned
        parts.append(scan.advance(late))
        warm[tile] = zlib.compress(scan.snapshot(), 1)
    return joined(parts), warm


def judged_from(start: int, end: int) -> int:
    """When the burn-in of a reference ends."""
    return start + round(BURN_IN * (end - start))


def first_rule(watch: Watch, events: np.ndarray) -> Rule:
    """The stopping rule, calibrated to notify about once per ARL in the reference, in its state at the end.

    The `SCORED` events are judged by that rule, in place.
    """
    start, end = events["time"][[0, -1]].tolist()
    since = judged_from(start, end)
    early, late = np.split(events, [events["time"].searchsorted(since)])
    days = (end - since) / DAY
    if rule_type(watch) is PaperRule:
        return PaperRule.calibrated(watch, late, days).judge(late).cold()
    promised, blank = days / watch.settings.arl_days, Bar.blank(watch)
    burnt_in = blank.judge(early)
    counted = burnt_in.judge(late)
    peaks = counted.peaks - burnt_in.peaks
    for hit in counted.going:  # a height held ever since the burn-in counts as one peak
        peaks[hit["channel"]] = np.maximum(peaks[hit["channel"]], hit["height"] >= HEIGHTS)
    # With fixed thresholds no lower peaks are counted, which saves most of the work.
    bar = replace(blank, watch=watch.fixed(), rates=peaks / promised, arls=promised, reference_arls=promised)
    for _ in range(_ROUNDS):
        bar.judge(events)
        count = len(np.unique(late["time"][late["news"] > 0]))
        ratio = (count + _PRIOR_ARLS * math.exp(-bar.height)) / (promised + _PRIOR_ARLS)
        bar = replace(bar, height=max(bar.height + math.log(ratio), LOWEST))
    return replace(replace(bar, watch=watch).judge(events), peaks=blank.peaks)
