"""Thresholds for a promised ARL.

Each alternative gets a curve of how often it reaches each height. Where the reference agrees with a long
simulation of itself, the curves come from the simulation, which is more precise; where it does not, from
the reference. One common factor then makes the whole pipeline notify as often as was promised.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from detector.alarms.merging import count_notifications
from detector.fitting.held_out import Records, ScoredStream
from detector.scanning.alternatives import MODULES
from detector.scanning.exceedance_curve import ExceedanceCurve
from detector.scanning.parameters import Parameters
from detector.scanning.visit import NO_MAGNITUDES
from detector.units import DAY

_FEWEST_PEAKS, _PEAKS_FOR_EACH = 12, 6  # that a curve is drawn through; the second, for each promised alarm
_LOWEST_HEIGHT = 0.5
# For the reference to differ from its simulation: in any one peak, and in all its notifications.
_SIGNIFICANCE, _SIGNIFICANCE_OF_ALL = 0.002, 0.01
_MINOR = 0.1  # of the budget; an alternative with less that disagrees takes the reference's curve alone
_SIMULATION_WORTH = 30  # notifications of the reference; a simulation misses a real catalog's rate by a fifth
_CLOSE_ENOUGH = 0.15  # the change in the log of the common factor, at which it stands
_PRIOR_ALARMS = 4  # damps the correction for overlap where the alarms are few
# Crossings for each notification. Beyond these bounds, notifications are few only because alarms stay open.
_OVERLAPS = (0.8, 2.5)
_LARGEST_SEQUENCES, _MOST_GENEROUS = 3, 4  # see `_from_reference`
_SAME_PLACE, _SAME_TIME = 3.0, 7.0  # in δ and in detector days: crossings so close are one
_STEEPEST = 3.0  # the greatest exponent of a power law beyond the highest peak
# The share of the promise that a reference which sets its own thresholds is given. What follows it is
# usually wilder: new places wake, and records are there to be broken.
_CAUTION = 0.82
_OTHER_ARLS = (0.25, 0.5, 1.0, 2.0, 4.0)  # times the ARL, for the report


class Calibration(NamedTuple):
    """Parameters with their thresholds, and how those came about."""

    parameters: Parameters
    source: str  # of the curves: the reference or the simulation
    notifications_by_arl: list[tuple[float, int]]  # in the reference


@dataclass
class _Budget:
    """Each alternative's notifications a day, and the curves that are known so far."""

    parameters: Parameters
    rates: np.ndarray
    curves: dict[int, ExceedanceCurve] = field(default_factory=dict)
    peaks: dict[int, np.ndarray] = field(default_factory=dict)  # that the curves were drawn through

    @property
    def order(self) -> list[int]:
        """Each alternative adds its notifications to those of the ones before it."""
        return sorted(
            np.flatnonzero(self.rates).tolist(), key=lambda k: (not MODULES[k].URGENT, -self.rates[k])
        )

    def at(self, factor: float, silent: int | None = None) -> Parameters:
        """For `factor` times the rates. Those with a curve are watched, and one more that never crosses."""
        heights = np.where(np.arange(len(self.rates)) == silent, np.inf, np.nan)
        for k, curve in self.curves.items():
            heights[k] = max(curve.height(factor * self.rates[k]), getattr(MODULES[k], "LEAST_THRESHOLD", 0))
        return replace(self.parameters, thresholds=heights, rarities=dict(self.curves))

    def measure(self, stream: ScoredStream, alternative: int, fewest: int, factor: float = 1.0) -> np.ndarray:
        """The alternative's peaks in a stream, away from the episodes of the others."""
        records = stream.records(self.at(factor, alternative))[alternative]
        return self.peaks_of(stream, records, alternative, fewest)

    def peaks_of(self, stream: ScoredStream, records: Records, alternative: int, fewest: int) -> np.ndarray:
        """As many as a curve needs."""
        wanted = max(_PEAKS_FOR_EACH * self.rates[alternative] * stream.days, fewest)
        return _peaks(stream, records, self.parameters.bank.day, wanted)

    def notifications(self, stream: ScoredStream, factor: float) -> int:
        """Of the whole pipeline."""
        findings = stream.watch(self.at(factor))[0]
        return count_notifications(stream.layout.grid, findings, stream.since, self.parameters.bank.day)

    def overlap(self, stream: ScoredStream, least: float) -> float:
        """Crossings for each notification: a change can cross one threshold and then another."""
        factor = 1.0
        for _ in range(2):
            heights = self.at(factor).thresholds
            crossings = sum((peaks >= heights[k]).sum() for k, peaks in self.peaks.items())
            overlap = (crossings + _PRIOR_ALARMS) / (self.notifications(stream, factor) + _PRIOR_ALARMS)
            before, factor = factor, float(np.clip(overlap, least, _OVERLAPS[1]))
            if abs(np.log(factor / before)) < _CLOSE_ENOUGH:
                break
        return factor


def calibrate(
    parameters: Parameters, shares: np.ndarray, reference: ScoredStream, simulation: ScoredStream
) -> Calibration:
    """Thresholds that give each alternative its share."""
    budget, source = _Budget(parameters, shares / parameters.arl_days), "simulation"
    factor = _from_simulation(budget, reference, simulation)
    if factor is None:
        budget, source = _Budget(parameters, budget.rates), "reference"
        factor = _CAUTION * _from_reference(budget, reference.warmed_up(), simulation)
    by_arl = [
        (times * parameters.arl_days, budget.notifications(reference, factor / times))
        for times in _OTHER_ARLS
    ]
    return Calibration(budget.at(factor), source, by_arl)


def _from_simulation(budget: _Budget, reference: ScoredStream, simulation: ScoredStream) -> float | None:
    """Fill in the curves, and return the common factor; or None if the reference belies them."""
    promised = reference.days / budget.parameters.arl_days
    # A short reference sets poor thresholds, so it takes stronger evidence to overrule its simulation.
    # Not so with magnitudes: a simulation of earthquakes is nearly always too tame.
    worth = min(promised / _SIMULATION_WORTH, 1) if budget.parameters.bank.heavy_from == NO_MAGNITUDES else 1
    level = _SIGNIFICANCE * worth**2
    real, drawn = (stream.records(budget.parameters) for stream in (reference, simulation))
    for k in budget.order:
        seen = budget.peaks_of(reference, real[k], k, _FEWEST_PEAKS)
        budget.peaks[k] = budget.peaks_of(simulation, drawn[k], k, 5 * _FEWEST_PEAKS)
        budget.curves[k] = _tail(budget.peaks[k], simulation.days, heavy=False)
        if len(seen) >= 3 and _p_value(seen, budget.curves[k], reference.days, k == budget.order[0]) < level:
            if budget.rates[k] >= _MINOR * budget.rates.sum():
                return None
            budget.curves[k] = _tail(seen, reference.days, heavy=True)
    factor = budget.overlap(simulation, _OVERLAPS[0])
    seen_all = budget.notifications(reference, factor)
    if special.pdtrc(seen_all - 1, promised) < _SIGNIFICANCE_OF_ALL:
        return None
    return factor * (promised + _SIMULATION_WORTH) / (seen_all + _SIMULATION_WORTH)


def _from_reference(budget: _Budget, reference: ScoredStream, simulation: ScoredStream) -> float:
    """Fill in the curves, and return the common factor."""
    # Large sequences cross every threshold, and in a short reference they would set them all. So the
    # other alternatives are judged away from the largest few, at the price of some more alarms.
    generous = float(np.clip(_LARGEST_SEQUENCES / (budget.rates.max() * reference.days), 1, _MOST_GENEROUS))
    for k in budget.order:
        budget.peaks[k] = budget.measure(reference, k, _FEWEST_PEAKS, generous)
        if len(budget.peaks[k]) >= 3:
            budget.curves[k] = _tail(budget.peaks[k], reference.days, heavy=True)
        else:
            budget.curves[k] = _tail(
                budget.measure(simulation, k, 5 * _FEWEST_PEAKS), simulation.days, heavy=False
            )
    return budget.overlap(reference, 1 if generous > 1 else _OVERLAPS[0])


def _peaks(stream: ScoredStream, records: Records, day: float, wanted: float) -> np.ndarray:
    """The heights at which an alternative with these records would cross 1, 2, … times."""
    events, grid = stream.layout.events, stream.layout.grid
    index, before, reached = (column[np.argsort(records[0], kind="stable")] for column in records)
    place = np.c_[
        grid.cartesian(events.longitude[index], events.latitude[index]) / (_SAME_PLACE * grid.delta_km),
        (events.time[index] - events.time[0]) / (_SAME_TIME * day * DAY),
    ]
    # A large sequence has thousands of records; a few of them show as well where it is.
    patch = np.unique(np.floor(4 * place), axis=0, return_inverse=True)[1].ravel()
    peaks: list[float] = []
    height = reached.max(initial=0)
    while height > _LOWEST_HEIGHT and len(peaks) < wanted:
        above = np.flatnonzero(reached >= height)
        above = above[np.sort(np.unique(patch[above], return_index=True)[1])]
        starts = before[above] < height
        starts[spatial.KDTree(place[above]).query_pairs(1, np.inf, output_type="ndarray")[:, 1]] = False
        peaks += [height] * (starts.sum() - len(peaks))
        height /= 1.01 if height < 30 else 1.03
    return np.array(peaks)


def _tail(peaks: np.ndarray, days: float, *, heavy: bool) -> ExceedanceCurve:
    """A smooth curve through the peaks.

    `heavy` peaks are smoothed as logarithms. Beyond the highest the curve is exponential, as the paper has
    it; a `heavy` one goes on as a power law, as the sizes of sequences do.
    """
    log_counts = np.linspace(np.log(20 * len(peaks) + 20), -25, 200)
    if len(peaks) < 3:
        # A likelihood CUSUM's crossings become e times rarer with each unit of height.
        heights = peaks.max(initial=_LOWEST_HEIGHT) - log_counts
    else:
        ranks, values = np.arange(1, len(peaks) + 1), np.log(peaks) if heavy else peaks
        heights = np.empty(len(log_counts))
        for k, log_count in enumerate(log_counts):
            # A straight line through the nearby ranks; the fewer those are, the further it must reach.
            centre = np.clip(log_count, 1, np.log(len(peaks)))
            reach = 0.25 + 1.5 * np.exp(-centre / 2)
            weights = np.exp(-0.25 * ((np.log(ranks) - centre) / reach) ** 2)
            slope, middle = np.polyfit(np.log(ranks) - centre, values, 1, w=weights)
            heights[k] = middle + min(slope, -0.02 if heavy else -0.3) * (log_count - centre)
        # Smoothing steadies the curve but misses its bends; the peaks themselves are unsteady but unbiased.
        smooth = np.interp(np.log(ranks), log_counts[::-1], heights[::-1])
        heights += np.interp(log_counts, np.log(ranks), values - smooth) / 2
        if heavy:
            heights = np.where(
                log_counts < 0,
                np.maximum(heights, np.interp(0, -log_counts, heights) - log_counts / _STEEPEST),
                heights,
            )
        heights = np.maximum.accumulate(np.exp(np.minimum(heights, 50)) if heavy else heights)
    return ExceedanceCurve(np.maximum(heights, _LOWEST_HEIGHT), log_counts - np.log(days))


def _p_value(peaks: np.ndarray, curve: ExceedanceCurve, days: float, both_ways: bool) -> float:
    """Of the reference's peaks, by the simulation's curve. Too few count only `both_ways`.

    A simulation that is too wild shows it in its bursts; elsewhere it only errs on the safe side.
    """
    expected = np.array([curve.rate(peak) for peak in peaks]) * days
    too_many = special.pdtrc(np.arange(len(peaks)), expected).min()
    too_few = special.pdtr(len(peaks) - 1, expected[-1]) if both_ways else 1
    return float(min(too_many, too_few))
