"""Thresholds for a promised ARL.

Each alternative gets a curve of how often it reaches each height. Where the reference agrees with a long
simulation of itself, the curve comes from the simulation, which is more precise; where it does not, from
the reference. One common factor then makes the whole pipeline raise as many alarms as were promised.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import spatial, stats

from detector.bank import ALTERNATIVES
from detector.findings import Finding
from detector.parameters import Parameters
from detector.rarity import Rarity
from detector.trial import Trial
from detector.units import DAY

SHARES = np.array([0.4, 0.5, 0.1])  # of the alarms, for each alternative
SHARES_WITH_POST_CHANGE = np.array([0.25, 0.35, 0.4])
_FEWEST_PEAKS, _LOWEST_HEIGHT = 12, 0.5
_SIGNIFICANCE = 0.002
_FEWEST_ALARMS = 8  # that are worth counting to correct the common factor
_SAME_PLACE = 3  # δ


class Calibration(NamedTuple):
    parameters: Parameters
    simulated: list[bool]  # for each alternative, whether its curve comes from the simulation


def calibrate(
    parameters: Parameters, reference: Trial, simulation: Trial, count_alarms: Callable[[list[Finding]], int]
) -> Calibration:
    shares = SHARES if parameters.f1 is None else SHARES_WITH_POST_CHANGE
    days, simulated_days = reference.layout.events.days, simulation.layout.events.days
    rates = shares / parameters.arl_days
    seen = _peaks(reference, parameters, np.maximum(4 * rates * days, _FEWEST_PEAKS))
    drawn = _peaks(simulation, parameters, np.maximum(4 * rates * simulated_days, 5 * _FEWEST_PEAKS))
    rarities, simulated = [], []
    for real, simulated_peaks in zip(seen, drawn, strict=True):
        curve = _tail(simulated_peaks, simulated_days, heavy=False)
        simulated.append(len(real) < 3 or _agrees(real, curve, days))
        rarities.append(curve if simulated[-1] else _tail(real, days, heavy=True))

    def at(factor: float) -> Parameters:
        heights = [rarity.height(factor * rate) for rarity, rate in zip(rarities, rates, strict=True)]
        return replace(parameters, thresholds=np.array(heights), rarities=tuple(rarities))

    # Alternatives fire together and tiles see the same change, so alarms are fewer than crossings.
    trial = simulation if all(simulated[:2]) else reference
    promised = trial.layout.events.days / parameters.arl_days
    boost, factor = max(1, _FEWEST_ALARMS / promised), 1.0
    for _ in range(3):
        ratio = (boost * promised + 3) / (count_alarms(trial.watch(at(boost * factor))[0]) + 3)
        factor = float(np.clip(factor * ratio, 0.2, 4))
        if abs(np.log(ratio)) < 0.04:
            break
    return Calibration(at(factor), simulated)


def _peaks(trial: Trial, parameters: Parameters, wanted: np.ndarray) -> list[np.ndarray]:
    """For each alternative, the heights at which it would raise 1, 2, … alarms."""
    events, grid = trial.layout.events, trial.layout.grid
    apart = np.c_[
        grid.cartesian(events.longitude, events.latitude) / (_SAME_PLACE * grid.delta_km),
        (events.time - events.time[0]) / (parameters.patience_days * DAY),
    ]
    unarmed = replace(parameters, thresholds=np.full(ALTERNATIVES, np.inf))
    found = []
    for (index, before, reached), count in zip(
        trial.records(unarmed, range(ALTERNATIVES)), wanted, strict=True
    ):
        peaks: list[float] = []
        height = reached.max(initial=0)
        while height > _LOWEST_HEIGHT and len(peaks) < count:
            starts = np.unique(index[(before < height) & (height <= reached)])
            followers = spatial.KDTree(apart[starts]).query_pairs(1, np.inf, output_type="ndarray")[:, 1]
            peaks += [height] * (len(starts) - len(np.unique(followers)) - len(peaks))
            height /= 1.01 if height < 50 else 1.03
        found.append(np.array(peaks))
    return found


def _tail(peaks: np.ndarray, days: float, heavy: bool) -> Rarity:
    """A smooth curve through the peaks: exponential, as the paper has it, or a power law if `heavy`."""
    ranks = np.arange(1, len(peaks) + 1)
    if len(peaks) < 3:
        # A likelihood CUSUM's crossings become e times rarer with each unit of height.
        slope, intercept, heavy = -1.0, peaks.max(initial=_LOWEST_HEIGHT), False
    else:
        slope, intercept = np.polyfit(np.log(ranks), np.log(peaks) if heavy else peaks, 1, w=np.sqrt(ranks))
    log_counts = np.linspace(np.log(20 * len(peaks) + 20), -25, 120)
    heights = intercept + min(slope, -0.02 if heavy else -0.3) * log_counts
    heights = np.exp(np.minimum(heights, 50)) if heavy else heights
    return Rarity(np.maximum(heights, _LOWEST_HEIGHT), log_counts - np.log(days))


def _agrees(peaks: np.ndarray, curve: Rarity, days: float) -> bool:
    expected = np.array([curve.rate(peak) for peak in peaks]) * days
    too_many = stats.poisson.sf(np.arange(len(peaks)), expected).min()
    too_few = stats.poisson.cdf(len(peaks) - 1, expected[-1])
    return bool(min(too_many, too_few) > _SIGNIFICANCE)
