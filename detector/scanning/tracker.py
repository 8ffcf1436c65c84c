"""Runs a tile's CUSUMs over scored events, and follows each change as an episode: the paper's Algorithm 2."""

import numpy as np

from detector.archive import Arrays, prefixed, section
from detector.baseline.levels import RECENT
from detector.baseline.rates import TileRates
from detector.baseline.usual import Usual
from detector.geometry.tiles import Grid
from detector.scanning import aftermath, cusum, recent
from detector.scanning.boxes import WATCHERS, Boxes, overlapping
from detector.scanning.crossings import Crossings
from detector.scanning.cusum import Evidence, Trace
from detector.scanning.episode import Episode
from detector.scanning.episodes import Episodes
from detector.scanning.findings import Finding
from detector.scanning.parameters import Parameters
from detector.scanning.recent import FREE, Moment
from detector.scanning.reporting import Reporter
from detector.scanning.restraint import Restraint
from detector.units import DAY

_STILL_SUSPECT = 0.5  # of γ; a box that its region has left stays with an episode until W is below that


class Tracker:
    """The state of one tile's detector, apart from the history that scores its events."""

    def __init__(self, grid: Grid, tile: int, parameters: Parameters, saved: Arrays | None = None) -> None:
        self.parameters, self.lattice, saved = parameters, grid.lattice(tile), saved or {}
        self.usual = Usual(self.lattice, parameters.timescales, section("usual", saved))
        self.boxes = Boxes(self.lattice, section("boxes", saved))
        self.episodes = Episodes(self.lattice, saved)
        self.restraint = Restraint(parameters, section("restraint", saved))
        self.recent = saved.get("recent", np.zeros((0, recent.COLUMNS)))
        self._reporter = Reporter(grid, tile, parameters)
        self._scanned = tuple(not np.isnan(parameters.thresholds.take(some)).all() for some in WATCHERS)

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return self.boxes.nbytes + self.usual.squares.nbytes + self.recent.nbytes

    def state(self) -> Arrays:
        """To be passed back as `saved`."""
        arrays = prefixed("boxes", self.boxes.state()) | prefixed("usual", self.usual.state())
        arrays |= prefixed("restraint", self.restraint.state())
        return arrays | self.episodes.state() | {"recent": self.recent}

    def run(self, evidence: Evidence, rates: TileRates) -> tuple[list[Finding], Trace]:
        """Take events that are later than all before."""
        count, parameters, usual, episodes = len(evidence.time), self.parameters, self.usual, self.episodes
        trace, findings, start = Trace.blank(count), [], 0
        self.boxes.reserve(count, self._scanned)
        usual.squares.reserve(count)
        fixed = evidence, trace, parameters.bank, parameters.thresholds, self._scanned, usual.normal(rates)
        restraint, counted = self.restraint, 0
        months = evidence.calendar_days / restraint.month_days
        tables = usual.squares.arrays, *(table.arrays for table in self.boxes.tables)
        tick = 0.0 if parameters.timescales.interval else parameters.kernel.tick / DAY
        while start < count:
            if months[start] >= restraint.due:
                restraint.count(months[counted:start])
                restraint.review(months[start], rates, usual.tile[0]["factor"])
                counted = start
            stop = int(months.searchsorted(restraint.due))
            for episode in episodes.end_before(evidence.time[start]):
                self._close(episode, rates)
            if episodes.all:
                until = int(episodes.timers["until"][1:].min())
                stop = min(stop, int(evidence.time.searchsorted(until, "right")))
            stop, attention = cusum.advance(
                *(start, stop, *fixed, restraint.damping, rates.by_box, parameters.gap_terms, usual.tile),
                *(*tables, episodes.box_owners, episodes.cell_owners, episodes.timers),
            )
            self._keep(recent.as_rows(evidence, trace, slice(start, stop)))
            if attention:
                moment = Moment(int(evidence.time[stop - 1]), self.recent, usual, rates, tick)
                for finding in self._attend(moment):
                    findings.append(finding)
                    if finding.noticed == moment.time:
                        restraint.spend(months[stop - 1])
            start = stop
        restraint.count(months[counted:])
        return findings, trace

    def _keep(self, events: np.ndarray) -> None:
        self.recent = np.concatenate([self.recent, events])
        if len(self.recent) > recent.KEPT:
            half = recent.KEPT // 2
            old = (len(self.recent) - half - 1) // half * half
            for episode in self.episodes.all:
                episode.remember(self.recent[:old])
            self.recent = self.recent[old:].copy()

    def _close(self, episode: Episode, rates: TileRates) -> None:
        """Its evidence has been reported; left standing, it would raise the alarm again."""
        boxes, cells = episode.boxes | overlapping(episode.extent), episode.extent
        for other in self.episodes.all:
            boxes, cells = boxes & ~other.boxes, cells & ~other.region
        self.boxes.clear(boxes)
        self.recent[cells[recent.cells(self.recent)], FREE] = 0
        self._reporter.forget(episode)
        events = recent.within(self.recent, cells)
        aftermath.linger(episode, events, self.boxes, self.usual, rates)
        if aftermath.has_passed(episode, events, self.usual):
            aftermath.unlearn(boxes, self.boxes, self.usual, rates)

    def _attend(self, moment: Moment) -> list[Finding]:
        """Bring the episodes that are due up to date, explain the crossings, and report."""
        episodes, thresholds = self.episodes, self.parameters.thresholds
        for episode in episodes.going_on():
            is_stale = moment.time - (episode.facts.refined or episode.facts.opened) > RECENT * moment.day
            if episode.timer("due") and (episode.timer("events_left") <= 0 or is_stale):
                episodes.refine(episode, moment)
        urgency, findings = Crossings(moment, self.boxes, episodes, self.parameters).explain(), []
        for row, episode in enumerate(episodes.all, 1):
            if episode.timer("due"):
                suspect = self.boxes.above(episode.boxes, _STILL_SUSPECT * thresholds)
                episode.boxes = suspect | overlapping(episode.region)
                findings.append(self._reporter.report(episode, moment, float(urgency[row])))
        episodes.index()
        return findings
