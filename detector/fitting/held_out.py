"""A stream that is scored once, and can then be watched at any thresholds."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import spatial

from detector.baseline.levels import FRESH
from detector.baseline.rates import TileRates
from detector.baseline.reference import FOLDS, Layout, TileEvents
from detector.scanning import scan
from detector.scanning.cusum import Evidence, Trace
from detector.scanning.findings import Finding
from detector.scanning.parameters import Parameters
from detector.scanning.tracker import Tracker
from detector.scores.history import History, Kernel, Neighbourhoods
from detector.units import BEGINNING, DAY

Records = tuple[np.ndarray, np.ndarray, np.ndarray]


class Piece(NamedTuple):
    """One tile's events of one fold, with rates that were estimated without them."""

    events: TileEvents
    fold: int
    rates: TileRates
    neighbourhoods: Neighbourhoods


def pieces(
    layout: Layout, kernel: Kernel, rates: Callable[[int, int], TileRates], histories: dict[int, History]
) -> Iterator[Piece]:
    """`rates` takes a tile and a fold. `histories` is filled with what each tile knows at the end."""
    for tile in layout.tiles:
        history = histories[tile.tile] = History(layout.grid.lattice(tile.tile))
        folds, starts = np.unique(layout.fold[tile.serial], return_index=True)
        for fold, span in zip(folds.tolist(), map(slice, starts, [*starts[1:], None]), strict=True):
            events = TileEvents(tile.tile, *(column[span] for column in tile[1:]))
            usual = rates(tile.tile, fold)
            yield Piece(events, fold, usual, scan.describe(history, events.rows, usual, kernel)[1])


class ScoredStream:
    """A catalog with the evidence of each event."""

    def __init__(self, layout: Layout, scored: Iterator[tuple[Piece, Parameters]]) -> None:
        """Each piece comes with the score models that are to judge it."""
        self.layout, self.days = layout, layout.events.days
        self.since = BEGINNING  # what comes before it does not count
        self._pieces: list[tuple[TileEvents, Evidence, TileRates]] = [
            (
                piece.events,
                scan.weigh(piece.events.rows, piece.events.position, piece.neighbourhoods, judge),
                piece.rates,
            )
            for piece, judge in scored
        ]

    def warmed_up(self) -> "ScoredStream":
        """The same, counted from its second period on.

        In the first, levels have no past to follow, so what was going on already looks like a change.
        """
        later, time = copy(self), self.layout.events.time
        later.since, later.days = int(time[0] + (time[-1] - time[0]) // FOLDS), self.days * (1 - 1 / FOLDS)
        return later

    def watch(self, parameters: Parameters) -> tuple[list[Finding], dict[int, Tracker]]:
        """The findings, and each tile's tracker at the end."""
        trackers: dict[int, Tracker] = {}
        return [finding for _, found, _ in self._run(parameters, trackers) for finding in found], trackers

    def records(self, parameters: Parameters) -> list[Records]:
        """For each alternative, the events that took its W to a new height: index, old height and new height.

        Those in the boxes of an episode are left out, and so are those just before one: a crossing there
        would bring its notification forward, and not add another.
        """
        traces = [(events.serial, trace) for events, _, trace in self._run(parameters, {})]
        serial = np.concatenate([index for index, _ in traces])
        covered, before, reached = (
            np.concatenate([getattr(trace, name) for _, trace in traces])
            for name in ("covered", "before", "reached")
        )
        if covered.any():
            covered = covered | self._just_before(serial[covered], serial, FRESH * parameters.bank.day * DAY)
        new = (reached > before) & (~covered & (self.layout.events.time[serial] >= self.since))[:, None]
        return [(serial[rose], before[rose, k], reached[rose, k]) for k, rose in enumerate(new.T)]

    def _just_before(self, later: np.ndarray, asked: np.ndarray, span: float) -> np.ndarray:
        """For each of the events `asked`, whether one of `later` follows within δ and `span`."""
        events, grid = self.layout.events, self.layout.grid
        place = grid.cartesian(events.longitude, events.latitude) / grid.delta_km
        points = np.c_[place, (events.time - events.time[0]) / (span / 2)]
        ahead = points[asked]
        ahead[:, -1] += 1  # the middle of the span
        return spatial.KDTree(points[later]).query(ahead, p=np.inf, distance_upper_bound=1)[0] < 1

    def _run(
        self, parameters: Parameters, trackers: dict[int, Tracker]
    ) -> Iterator[tuple[TileEvents, list[Finding], Trace]]:
        for events, evidence, rates in self._pieces:
            if events.tile not in trackers:
                trackers[events.tile] = Tracker(self.layout.grid, events.tile, parameters)
            yield events, *trackers[events.tile].run(evidence, rates)
