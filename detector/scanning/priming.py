"""Watches a reference, to find the state in which the tiles and the bar begin."""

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

BURN_IN = 0.15  # of the reference, in which the boxes only learn their rates
_PRIOR_ARLS = 5.0  # a reference of so many ARLs moves the bar half of the way from 0 to where it asks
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
        scan.drop_evidence()  # it was gathered against rates that were still to be learned
        parts.append(scan.advance(late))
        warm[tile] = zlib.compress(scan.snapshot(), 1)
    return joined(parts), warm


def judged_from(start: int, end: int) -> int:
    """When the burn-in of a reference ends."""
    return start + round(BURN_IN * (end - start))


def first_rule(watch: Watch, events: np.ndarray) -> Rule:
    """The rule that makes the reference notify as often as promised, as it stands after the reference.

    The `SCORED` events are left as that rule has judged them.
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
    for hit in counted.going:  # a height that has been held since the burn-in is no rare one
        peaks[hit["channel"]] = np.maximum(peaks[hit["channel"]], hit["height"] >= HEIGHTS)
    # A bar with fixed thresholds counts no lower peaks, which saves most of the work.
    bar = replace(blank, watch=watch.fixed(), rates=peaks / promised, arls=promised, reference_arls=promised)
    for _ in range(_ROUNDS):
        bar.judge(events)
        count = len(np.unique(late["time"][late["news"] > 0]))
        ratio = (count + _PRIOR_ARLS * math.exp(-bar.height)) / (promised + _PRIOR_ARLS)
        bar = replace(bar, height=max(bar.height + math.log(ratio), LOWEST))
    return replace(replace(bar, watch=watch).judge(events), peaks=blank.peaks)
